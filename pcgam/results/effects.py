"""One term's effect on the link scale: its curve, slope, differences and partial residuals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.assembly.sampling import Fitted
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, listing, warn
from pcgam.formula.variable import Variable
from pcgam.linalg import Array, Matrix
from pcgam.results.grids import (
    Axis,
    labelled,
    make_axes,
    mesh,
    positions,
    shown_variables,
    with_distance,
)
from pcgam.results.intervals import summarise
from pcgam.results.labels import Choice
from pcgam.results.posterior import (
    chunk_rows,
    fitted_rows,
    flat,
    mean_coefficients,
    obs_coords,
    typical_parameters,
)
from pcgam.terms.base import Term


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
