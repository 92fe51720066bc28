"""The grids that effects are shown on, and where the fitted rows lie on them."""

import ast
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial

from pcgam.data.columns import Column, days_to_dates
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, listing, suggestion, warn
from pcgam.formula.expression import expression
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.intervals import STATISTICS
from pcgam.terms.base import Term

# Further beyond the data than this share of their range, a value in at= is probably a slip.
_FAR = 0.5
CURVE_POINTS = 200
# Points along each numeric axis, by the number of such axes.
_POINTS = {1: [CURVE_POINTS], 2: [60, 60], 3: [40, 40, 4]}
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


class TermGrid:
    """A term's `axes`, and its arguments' values at all their `points`."""

    def __init__(self, inputs: Inputs, term: Term, at: Any) -> None:
        shown = shown_variables(inputs, term, at if isinstance(at, Mapping) else ())
        spans = [
            term.span(i) if x is term.arguments[i] else (x.low, x.high) for i, x in enumerate(shown)
        ]
        self.axes = make_axes(shown, spans, at)
        self.points = mesh(self.axes)
        cyclic = [i for i, splines in enumerate(term.knots()) if splines.cyclic]
        for i, (x, argument) in enumerate(zip(shown, term.arguments, strict=True)):
            if x is not argument:
                column = Column(self.points[i], x.kind, unit=x.unit)
                table = Table({x.name: column}, pd.RangeIndex(len(column.values)))
                self.points[i] = argument.values(table, inputs.design.context)
            if i not in cyclic and argument.width == 1:
                warn_if_far(argument, self.points[i], _raw_column(inputs, x))


def warn_if_far(x: Variable, points: Array, column: str = "") -> None:
    """Warn of points well outside the data. `column` is what they may have been meant for."""
    reach = _FAR * (x.high - x.low)
    far = np.unique(points[(points < x.low - reach) | (points > x.high + reach)])
    if x.is_factor or not len(far):
        return
    low, high = (listing([end]) for end in x.decode(np.array([x.low, x.high])))
    advice = f" For values of {column} itself, write at={{{column!r}: [...]}}." if column else ""
    warn(
        f"at= asks for {x.name} = {listing(x.decode(far), 3)}, far outside the data, which run from "
        f"{low} to {high}. The result there is an extrapolation.{advice}"
    )


def make_axes(
    variables: Sequence[Variable],
    spans: Sequence[tuple[float, float]],
    at: Any,
    counts: Sequence[int] | None = None,
) -> list[Axis]:
    """Lay out a grid: the points in `at` where it gives them, or else `counts` over the spans."""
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
    remaining = iter(counts or _POINTS.get(len(numeric), [5] * len(numeric)))
    axes = []
    for x, span in zip(variables, spans, strict=True):
        default = np.arange(len(x.levels)) if x.is_factor else _even(span, next(remaining))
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
        coords[free_name(x.name, (*_TAKEN, *coords))] = _coordinate(x, points)
    shape = [len(axis.points) for axis in axes]
    variables = {name: (list(coords), values.reshape(shape)) for name, values in statistics.items()}
    table = xr.Dataset(variables, coords, {name: v for name, v in attrs.items() if v is not None})
    for dimension, (x, points) in zip(coords, axes, strict=True):
        table[dimension].attrs.update(long_name=x.name, kind=x.kind)
        if x.kind == "date" and x.unit:
            table[dimension].attrs["zone"] = x.unit
            table.coords[f"{dimension}_utc"] = (dimension, days_to_dates(points, "").to_numpy())
    return table


def _coordinate(x: Variable, points: Array) -> Any:
    """Times are on the local clock, but keep their zone if that clock is put back among them."""
    shown = x.decode(points)
    if x.kind == "date" and np.any(np.diff(shown[np.unique(points, True)[1]]).astype(float) <= 0):
        return days_to_dates(points, x.unit)
    return shown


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
    values = term.row_positions(shown, fitted.inputs.table, fitted.inputs.design.context)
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


def shown_variables(inputs: Inputs, term: Term, asked: Collection[str] = ()) -> list[Variable]:
    """Return what a term is shown along.

    That is the column itself for a parametric term such as ``poly(x, 2)``, and for a smooth such as
    ``s(log(x))`` if the column is `asked` for.
    """
    shown, names = [], [x.name for x in term.arguments]
    for x in term.arguments:
        column = _raw_column(inputs, x)
        if column and (not term.penalised or (column in asked and column not in names)):
            shown.append(column_variable(column, inputs.table.columns[column]))
        elif x.width > 1:
            raise FormulaError(f"{term.label} has no one axis. Use conditional_effect() instead.")
        else:
            shown.append(x)
    return shown


def _raw_column(inputs: Inputs, x: Variable) -> str:
    """Name the one numeric column that a variable is a transform of, if there is one."""
    columns = inputs.table.columns
    sources = [name for name in source_names([x]) if name in columns]
    plain = isinstance(expression(x.text).tree, ast.Name)
    return (
        "" if x.is_factor or plain or len(sources) != 1 or columns[sources[0]].coded else sources[0]
    )
