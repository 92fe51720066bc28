"""The grids that effects are shown on, and where the fitted rows lie on them."""

import ast
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, listing, suggestion, warn
from pcgam.formula.expression import expression
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term

# Further beyond the data than this share of their range, a value in at= is probably a slip.
_FAR = 0.5
# A record that ends within this share of the range counts as reaching the end of it.
NEARLY_THERE = 0.05
# The points along a curve.
CURVE_POINTS = 200
# The points along each numeric axis, by the number of such axes. A third axis is cut into slices.
_POINTS_BY_AXES = {1: [CURVE_POINTS], 2: [60, 60], 3: [40, 40, 4]}
# The points along each numeric axis, if there are more than three.
_POINTS_ON_MANY_AXES = 5
# Up to this many points along an axis are slices through a surface, and do not trace a curve.
_MOST_SLICES = 5
# A warning lists this many of the values that are far outside the data.
_MOST_LISTED = 3


class Axis(NamedTuple):
    """A variable, and the numbers or codes at which it is shown."""

    variable: Variable
    points: Array


class TermGrid:
    """A term's `axes`, and its arguments' values at all their `points`."""

    def __init__(self, inputs: Inputs, term: Term, at: Any, argument_name: str = "at") -> None:
        asked = at if isinstance(at, Mapping) else ()
        shown = shown_variables(inputs, term, asked)
        spans = []
        # What is shown is the argument itself, or else the raw column that it is a transform of.
        for i, variable in enumerate(shown):
            if variable is term.arguments[i]:
                spans.append(term.span(i))
            else:
                spans.append((variable.low, variable.high))
        self.axes = make_axes(shown, spans, at, defaults=term.default_points())
        self.points = mesh(self.axes)

        cyclic = [i for i, splines in enumerate(term.knots()) if splines.cyclic]
        for i, (variable, argument) in enumerate(zip(shown, term.arguments, strict=True)):
            if variable is not argument:
                self.points[i] = _argument_at(inputs, argument, variable, self.points[i])
            # A cycle wraps, so no point is beyond its data. An argument such as poly(x, 2) has
            # several numbers to a row, and no one range.
            if i not in cyclic and argument.width == 1:
                warn_if_far(argument, self.points[i], _raw_column(inputs, variable), argument_name)


def _argument_at(inputs: Inputs, argument: Variable, raw: Variable, points: Array) -> Array:
    """Evaluate an argument such as ``log(x)`` at some points of its `raw` column, ``x``."""
    column = Column(values=points, kind=raw.kind, unit=raw.unit)
    table = Table({raw.name: column}, pd.RangeIndex(len(points)))
    return argument.values(table, inputs.design.context)


def warn_if_far(variable: Variable, points: Array, column: str = "", argument: str = "at") -> None:
    """Warn of points well outside the data. `column` is what they may have been meant for.

    `argument` names what the user gave them in.
    """
    reach = _FAR * (variable.high - variable.low)
    is_far = (points < variable.low - reach) | (points > variable.high + reach)
    if variable.is_factor or not is_far.any():
        return
    far = listing(variable.decode(np.unique(points[is_far])), _MOST_LISTED)
    low, high = variable.decode(np.array([variable.low, variable.high]))
    message = (
        f"{argument}= asks for {variable.name} = {far}, far outside the data, which run from "
        f"{listing([low])} to {listing([high])}. The result there is an extrapolation."
    )
    if column:
        message += f" For values of {column} itself, write {argument}={{{column!r}: [...]}}."
    warn(message)


def make_axes(
    variables: Sequence[Variable],
    spans: Sequence[tuple[float, float]],
    at: Any,
    counts: Sequence[int] | None = None,
    defaults: Mapping[str, Array] | None = None,
) -> list[Axis]:
    """Lay out a grid: the points in `at` where it gives them, or else `counts` over the spans.

    `spans` has a range for each variable, and `counts` a number of points for each numeric one. A
    factor gets all its levels, and a variable that is among the `defaults` its points there.
    """
    stated = _values_by_name(at, variables)
    if not counts:
        n_numeric = sum(not variable.is_factor for variable in variables)
        counts = _POINTS_BY_AXES.get(n_numeric, [_POINTS_ON_MANY_AXES] * n_numeric)
    remaining_counts = iter(counts)
    axes = []
    for variable, span in zip(variables, spans, strict=True):
        points: Array
        if variable.is_factor:
            points = np.arange(len(variable.levels))
        else:
            points = _evenly_spaced(span, next(remaining_counts))
        if defaults and variable.name in defaults:
            points = defaults[variable.name]
        if variable.name in stated:
            points = variable.encode(stated[variable.name])
        axes.append(Axis(variable=variable, points=points))
    return axes


def _values_by_name(at: Any, variables: Sequence[Variable]) -> Mapping[str, Any]:
    """Read ``at=``, in any of its forms, as values for some of the variables."""
    if at is None:
        return {}
    names = [variable.name for variable in variables]
    if isinstance(at, Mapping):
        for name in at:
            if name not in names:
                raise FormulaError(
                    f"at= takes values of a covariate, which {name!r} is not. "
                    f"{suggestion(str(name), names)}"
                )
        return at
    if isinstance(at, pd.DataFrame):
        raise FormulaError(
            f"at= lays out a grid, so give it a dict of values for any of {listing(names)}. For "
            "the rows of a table, use predict()."
        )

    numeric_names = [variable.name for variable in variables if not variable.is_factor]
    if len(numeric_names) == 1:
        return {numeric_names[0]: at}
    if len(names) == 1:
        return {names[0]: at}
    has_entry_per_axis = isinstance(at, list | tuple) and len(at) == len(numeric_names)
    if has_entry_per_axis and all(np.ndim(values) > 0 for values in at):
        return dict(zip(numeric_names, at, strict=True))
    raise FormulaError(f"Give at= as a dict, with a list of values for any of {listing(names)}.")


def _evenly_spaced(span: tuple[float, float], count: int) -> Array:
    """Spread points over a span. A few slices avoid its ends, which have few rows near them."""
    low, high = span
    if count > _MOST_SLICES:
        return np.linspace(low, high, count)
    edges_and_middles = np.linspace(low, high, 2 * count + 1)
    return edges_and_middles[1::2]


def mesh(axes: Sequence[Axis]) -> list[Array]:
    """Return every combination of the axes' points, with the last axis running fastest."""
    points = [axis.points for axis in axes]
    return [grid.ravel() for grid in np.meshgrid(*points, indexing="ij")]


def positions(fitted: Fitted, term: Term, shown: Variable) -> Array:
    """Return where the fitted rows lie along one of a term's axes; on a cycle, within its span.

    `shown` is the axis's variable. The result has its number or code in each row.
    """
    values = term.row_positions(shown, fitted.inputs.table, fitted.inputs.design.context)
    for number, argument in enumerate(term.arguments):
        if argument is shown and not argument.is_factor:
            return wrapped_into(term.span(number), values)
    return values


def is_cycle(term: Term) -> bool:
    """Tell whether a term is a curve whose two ends join."""
    return len(term.knots()) == 1 and term.knots()[0].cyclic


def record_span(fitted: Fitted, term: Term, axis: Axis, level: int) -> tuple[float, float]:
    """Return the stretch of a curve's whole axis that one level's rows cover.

    Beyond it the curve is only a straight line carried on. A cycle has no such part.
    """
    low, high = axis.points[0], axis.points[-1]
    if not (term.by and term.levels) or is_cycle(term):
        return low, high
    record = positions(fitted, term, axis.variable)[positions(fitted, term, term.by) == level]
    slack = NEARLY_THERE * (high - low)
    if record.min() - low > slack:
        low = record.min()
    if high - record.max() > slack:
        high = record.max()
    return low, high


def wrapped_into(span: tuple[float, float], values: Array) -> Array:
    """Move the values that lie outside a span into it, by whole turns of its length."""
    low, high = span
    is_outside = (values < low) | (values > high)
    return np.where(is_outside, low + (values - low) % (high - low), values)


def column_variable(name: str, column: Column) -> Variable:
    """Describe a numeric or date column of the data as it stands, with no transform."""
    return Variable(
        text=f"`{name}`",
        kind="date" if column.kind == "date" else "number",
        unit=column.unit,
        low=column.values.min(),
        high=column.values.max(),
    )


def shown_variables(inputs: Inputs, term: Term, asked: Collection[str] = ()) -> list[Variable]:
    """Return what a term is shown along.

    That is the column itself for a parametric term such as ``poly(x, 2)``, and for a smooth such as
    ``s(log(x))`` if the column is `asked` for.
    """
    argument_names = [argument.name for argument in term.arguments]
    shown = []
    for argument in term.arguments:
        column = _raw_column(inputs, argument)
        is_asked = column in asked and column not in argument_names
        if column and (is_asked or not term.penalised):
            shown.append(column_variable(column, inputs.table.columns[column]))
        elif argument.width > 1:
            raise FormulaError(f"{term.label} has no one axis. Use conditional_effect() instead.")
        else:
            shown.append(argument)
    return shown


def columns_read_by(inputs: Inputs, variables: list[Variable]) -> list[str]:
    """Name the data's columns that some variables read, without the constants of the context."""
    return [name for name in source_names(variables) if name in inputs.table.columns]


def sole_numeric_column(inputs: Inputs, variable: Variable) -> str:
    """Name the one numeric column that a numeric variable reads, or else return ``""``."""
    names = columns_read_by(inputs, [variable])
    if variable.is_factor or len(names) != 1 or inputs.table.columns[names[0]].coded:
        return ""
    return names[0]


def _raw_column(inputs: Inputs, variable: Variable) -> str:
    """Name the one numeric column that a variable is a transform of, or else return ``""``."""
    is_untransformed = isinstance(expression(variable.text).tree, ast.Name)
    if is_untransformed:
        return ""
    return sole_numeric_column(inputs, variable)
