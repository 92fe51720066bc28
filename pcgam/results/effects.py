"""One term's effect on the link scale: its curve, slope, differences and partial residuals."""

import ast
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial

from pcgam.assembly.sampling import Fitted
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, listing, suggestion, warn
from pcgam.formula.expression import expression
from pcgam.formula.variable import Variable
from pcgam.linalg import Array, Matrix
from pcgam.results.intervals import STATISTICS, summarise
from pcgam.results.labels import Choice
from pcgam.results.posterior import (
    chunk_rows,
    fitted_rows,
    flat,
    free_name,
    mean_coefficients,
    obs_coords,
    typical_parameters,
)
from pcgam.terms.base import Term

# Points along each numeric axis, by the number of such axes.
_POINTS = {1: [200], 2: [60, 60], 3: [40, 40, 4]}
_TAKEN = (
    *STATISTICS,
    "excludes_zero",
    "distance",
    "chain",
    "draw",
    "curve",
    "smooth",
    "U",
    "edf",
    "edf_lower",
    "edf_upper",
    "p_above_U",
)


class Axis(NamedTuple):
    """A variable, and the numbers or codes at which it is shown."""

    variable: Variable
    points: Array


def make_axes(
    variables: Sequence[Variable], spans: Sequence[tuple[float, float]], at: Any
) -> list[Axis]:
    """Lay out a grid: the points in `at` where it gives them, or else the whole range."""
    numeric = [x for x in variables if not x.is_factor]
    names = [x.name for x in variables]
    if at is None:
        at = {}
    elif isinstance(at, Mapping):
        for name in set(at) - set(names):
            raise FormulaError(
                f"at= takes values of a covariate, which {name!r} is not. {suggestion(str(name), names)}"
            )
    elif isinstance(at, pd.DataFrame):
        raise FormulaError(
            f"at= lays out a grid, so give it a dict of values for any of {listing(names)}. For "
            "the rows of a table, use predict()."
        )
    elif len(numeric or variables) == 1:
        at = {(numeric or variables)[0].name: at}
    elif (
        isinstance(at, list | tuple)
        and len(at) == len(numeric)
        and all(np.ndim(each) for each in at)
    ):
        at = {x.name: each for x, each in zip(numeric, at, strict=True)}
    else:
        raise FormulaError(
            f"Give at= as a dict, with a list of values for any of {listing(names)}."
        )
    counts = iter(_POINTS.get(len(numeric), [5] * len(numeric)))
    axes = []
    for x, span in zip(variables, spans, strict=True):
        default = np.arange(len(x.levels)) if x.is_factor else _even(span, next(counts))
        axes.append(Axis(x, x.encode(at[x.name]) if x.name in at else default))
    return axes


def _even(span: tuple[float, float], count: int) -> Array:
    """Spread points over a span. A few slices avoid its ends, which have few rows near them."""
    return np.linspace(*span, count) if count > 5 else np.linspace(*span, 2 * count + 1)[1::2]


def mesh(axes: Sequence[Axis]) -> list[Array]:
    """Return every combination of the axes' points, with the last axis running fastest."""
    return [grid.ravel() for grid in np.meshgrid(*(axis.points for axis in axes), indexing="ij")]


def labelled(
    statistics: Mapping[str, Array], axes: Sequence[Axis], attrs: dict[str, Any]
) -> xr.Dataset:
    """Lay summaries out along the axes. A dimension's ``long_name`` is the name that the user knows."""
    coords: dict[str, Any] = {}
    for x, points in axes:
        coords[free_name(x.name, (*_TAKEN, *coords))] = x.decode(points)
    shape = [len(axis.points) for axis in axes]
    variables = {name: (list(coords), values.reshape(shape)) for name, values in statistics.items()}
    table = xr.Dataset(variables, coords, {name: v for name, v in attrs.items() if v is not None})
    for dimension, (x, _) in zip(coords, axes, strict=True):
        table[dimension].attrs.update(long_name=x.name, kind=x.kind)
    return table


def with_distance(table: xr.Dataset, axes: Sequence[Axis], data: Sequence[Array]) -> xr.Dataset:
    """Add each grid point's distance from the nearest row, with every covariate's range as one."""
    step = max(1, len(data[0]) // 100_000)
    # Rows of another level count as far away.
    units = [
        0.1 if axis.variable.is_factor else np.ptp(x) or 1.0
        for axis, x in zip(axes, data, strict=True)
    ]
    rows = np.unique(np.round(np.column_stack([x[::step] for x in data]) / units, 3), axis=0)
    distance = spatial.KDTree(rows).query(np.column_stack(mesh(axes)) / units)[0]
    return table.assign_coords(
        distance=(table["estimate"].dims, distance.reshape(table["estimate"].shape))
    )


def positions(fitted: Fitted, term: Term, shown: Variable) -> Array:
    """Return where the fitted rows lie along one of a term's axes; on a cycle, within its span."""
    values = shown.values(fitted.inputs.table, fitted.inputs.design.context)
    for number, x in enumerate(term.arguments):
        if x is shown and not x.is_factor:
            low, high = term.span(number)
            return np.where(
                (values < low) | (values > high), low + (values - low) % (high - low), values
            )
    return values


def column_variable(name: str, column: Column) -> Variable:
    """Describe a numeric or date column of the data as it stands, with no transform."""
    kind, values = "date" if column.kind == "date" else "number", column.values
    return Variable(f"`{name}`", kind, unit=column.unit, low=values.min(), high=values.max())


def shown_variables(fitted: Fitted, term: Term) -> list[Variable]:
    """Return what a term is shown along: for a parametric term such as ``poly(x, 2)``, its column."""
    columns, shown = fitted.inputs.table.columns, []
    for x in term.arguments:
        sources = [name for name in source_names([x]) if name in columns]
        plain = isinstance(expression(x.text).tree, ast.Name)
        if term.penalised or x.is_factor or plain or len(sources) != 1 or columns[sources[0]].coded:
            if x.width > 1:
                raise FormulaError(
                    f"{term.label} has no one axis. Use conditional_effect() instead."
                )
            shown.append(x)
        else:
            shown.append(column_variable(sources[0], columns[sources[0]]))
    return shown


class _Effect:
    """A term's basis on a grid."""

    def __init__(self, fitted: Fitted, position: int, at: Any, slope: bool = False) -> None:
        self.fitted, self.position, design = fitted, position, fitted.inputs.design
        self.term = term = design.terms[position]
        shown = shown_variables(fitted, term)
        spans = [
            term.span(i) if x is term.arguments[i] else (x.low, x.high) for i, x in enumerate(shown)
        ]
        self.axes = make_axes(shown, spans, at)
        points = mesh(self.axes)
        for i, (x, argument) in enumerate(zip(shown, term.arguments, strict=True)):
            if x is not argument:
                column = Column(points[i], x.kind, unit=x.unit)
                points[i] = argument.values(
                    Table({x.name: column}, pd.RangeIndex(len(points[i]))), design.context
                )
        self.basis = (term.slope_basis if slope else term.basis)(points).matrix(term.size)

    def rows(self, level: int) -> slice:
        start = self.fitted.inputs.design.slices[self.position].start + level * self.term.size
        return slice(start, start + self.term.size)

    def coefficients(self, level: Any) -> Array:
        """Return one level's basis coefficients, with shape (basis, draws)."""
        fitted, rows = self.fitted, self.rows(level)
        coefficients = fitted.fixed.to_effects[rows] @ flat(fitted, "coef").T
        if self.term.penalised:
            first = rows.start - fitted.inputs.design.n_parametric
            coefficients += flat(fitted, "spline_coef")[:, first : first + self.term.size].T
        return np.ascontiguousarray(coefficients)


def _products(basis: Matrix, coefficients: Array) -> Iterator[Array]:
    size = chunk_rows(coefficients)
    return (basis[start : start + size] @ coefficients for start in range(0, basis.shape[0], size))


def partial_effect(
    fitted: Fitted,
    choice: Choice,
    at: Any,
    prob: float | None,
    simultaneous: bool,
    slope: bool = False,
) -> xr.Dataset:
    """Return a term's centred effect, or its slope, for one level or for all."""
    effect = _Effect(fitted, choice.term, at, slope)
    term = effect.term
    levels = np.arange(term.n_levels) if choice.level is None else np.array([choice.level])
    each = [
        summarise(_products(effect.basis, effect.coefficients(i)), prob, simultaneous)
        for i in levels
    ]
    statistics = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
    axes = [Axis(term.by, levels), *effect.axes] if term.by and term.levels else effect.axes
    table = labelled(statistics, axes, _attrs(term, prob, simultaneous))
    if term.penalised and len(effect.axes) > 1:
        data = [positions(fitted, term, axis.variable) for axis in axes]
        table = with_distance(table, axes, data)
    if choice.level is not None:
        table = table.squeeze(next(iter(table["estimate"].dims)))
    return _mark_excluded(table) if slope else table


def difference(
    fitted: Fitted, position: int, a: Any, b: Any, at: Any, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Return one level's effect minus another's, their intercepts included."""
    effect, design = _Effect(fitted, position, at), fitted.inputs.design
    term = effect.term
    if not (term.by and term.levels):
        raise FormulaError(f"{term.label} has no levels to compare. Fit it with by= a factor.")
    first, second = term.by.encode([a, b])
    _warn_of_interactions(design.terms, term, term.by)
    gap = np.zeros(len(flat(fitted, "coef")))
    # The intercepts of a factor may be spread over all the terms that have it in by=.
    for other, columns in zip(design.terms, design.slices, strict=True):
        if other.by and other.by.key == term.by.key:
            rows = fitted.fixed.to_intercepts[
                [columns.start + level * other.size for level in (first, second)]
            ]
            gap += np.subtract(*(rows @ flat(fitted, "coef").T))
    products = _products(effect.basis, effect.coefficients(first) - effect.coefficients(second))
    statistics = summarise((chunk + gap for chunk in products), prob, simultaneous)
    attrs = _attrs(term, prob, simultaneous) | {"a": str(a), "b": str(b)}
    table = labelled(statistics, effect.axes, attrs)
    if len(effect.axes) > 1:
        rows = np.isin(positions(fitted, term, term.by), [first, second])
        data = [positions(fitted, term, axis.variable)[rows] for axis in effect.axes]
        table = with_distance(table, effect.axes, data)
    return _mark_excluded(table)


def _warn_of_interactions(terms: Sequence[Term], term: Term, by: Variable) -> None:
    """With ``g:z`` in the model, the gap between two levels of ``g`` has no one value."""
    factor, own = set(source_names([by])), {x.text for x in term.arguments}
    for other in terms:
        rest = [x for x in other.arguments if not set(source_names([x])) <= factor]
        interacts = not other.penalised and len(rest) < len(other.arguments)
        if interacts and any(x.text not in own for x in rest):
            warn(
                f"The difference leaves out {other.label}, so its height holds for one value of "
                f"{listing([x.name for x in rest])} only, as a main effect does. For values of your "
                "own, subtract one row of predict_draws() from another."
            )


def _attrs(term: Term, prob: float | None, simultaneous: bool) -> dict[str, Any]:
    return {
        "term": term.label,
        "prob": prob,
        "band": "simultaneous" if simultaneous else "pointwise",
    }


def _mark_excluded(table: xr.Dataset) -> xr.Dataset:
    if "lower" not in table:
        return table
    return table.assign_coords(excludes_zero=(table["lower"] > 0) | (table["upper"] < 0))


def partial_residuals(fitted: Fitted, choice: Choice) -> xr.DataArray:
    """Return a term's contribution on each row plus the working residual, at the posterior mean."""
    inputs, design = fitted.inputs, fitted.inputs.design
    term, columns, obs = design.terms[choice.term], design.slices[choice.term], inputs.observations
    own = np.zeros(design.width)
    own[columns] = mean_coefficients(fitted, fitted.fixed.to_effects)[columns]
    both = np.column_stack([mean_coefficients(fitted, fitted.fixed.to_basis), own])
    eta, effect = fitted_rows(fitted, both).T
    eta = eta if obs.offset is None else eta + obs.offset
    values = effect + inputs.family.working_residuals(obs, eta[None], typical_parameters(fitted))[0]
    residuals = xr.DataArray(values, obs_coords(inputs.table.index), "obs", "partial_residual")
    if choice.level is None or term.by is None:
        return residuals
    return residuals[term.by.values(inputs.table, design.context) == choice.level]
