"""The derivative of a prediction by a column of the data, through every term that uses it.

By the chain rule it comes in two steps. First each variable, such as ``log(x)``, is differentiated by
the column. Then all of them are moved a little that way, and the predictions on each side are compared.
So a logarithm near zero gets a short enough step, and a factor made from the column keeps its level.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pcgam.data.table import Table
from pcgam.design.confounding import changes_with_aliases
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, warn
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.change_summary import (
    check_question,
    summarise_changes,
)
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.flat_stretches import without_rounding
from pcgam.results.prediction.grouping import Grouping, read_grouping
from pcgam.results.prediction.population import Change, warn_if_narrow
from pcgam.results.prediction.reading import read_rows
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request

# To differentiate a variable, the column first steps by this share of its range. It is no round
# number, because a round one might be a period.
_FIRST_STEP = 0.73e-5
# That step is cut to a tenth, up to this many times, until the variable's slope has settled.
_MOST_CUTS = 12
# A slope has settled once a cut changes it by less than this share.
_SETTLED = 1e-4
# To compare predictions, a variable is moved by up to this share of its range.
_USUAL_MOVE = 1e-6
# A move is made longer if it would be fewer than this many of the variable's units of rounding.
_FEWEST_ROUNDING_UNITS = 1e5
# Even then, it is at most this share of the variable's range.
_LONGEST_MOVE = 1e-3


def slope(fitted: Fitted, column: Any, newdata: Any, request: Request, how: Report) -> xr.Dataset:
    """Summarise the derivative by a column, which for dates is per day."""
    inputs = fitted.inputs
    if not isinstance(column, str):
        raise FormulaError(f"column must be one column's name, but is {column!r:.60}.")
    how.check()
    check_question(inputs, request, [column])
    source = inputs.table.columns[column]
    if source.coded or source.kind == "boolean" or not _numeric_variables(column, inputs, request):
        raise FormulaError(
            f"{column!r} enters the model as labels, so it has no slope. Compare two of them, with "
            f"contrast({{{column!r}: ...}}, {{{column!r}: ...}})."
        )
    given = read_rows(inputs, newdata, request, request.variables(inputs))
    grouping = read_grouping(inputs, given, how.by, how.average)

    def ask(request: Request) -> Change:
        return _summarise_slopes(Prediction(fitted, given.table, request), column, grouping, how)

    change = ask(request)
    warn_if_narrow(change, ask)
    units = "days" if source.kind == "date" else source.unit
    per = units.removesuffix("s") or f"unit of {column}"
    return change.summary.assign_attrs(grouping.attrs, column=column, per=per)


def _numeric_variables(column: str, inputs: Inputs, request: Request) -> list[Variable]:
    """Return the numeric variables of a prediction that are computed from a column."""
    return [x for x in request.variables(inputs) if not x.is_factor and column in source_names([x])]


def _summarise_slopes(centre: Prediction, column: str, grouping: Grouping, how: Report) -> Change:
    """Summarise the central differences around a prediction."""
    inputs = centre.fitted.inputs
    table = centre.rows.table
    variables = _numeric_variables(column, inputs, centre.request)
    rates = [_Derivative(inputs, x, table, column).two_sided() for x in variables]
    step = _column_step(table, column, variables, rates)
    values_above = {}
    values_below = {}
    for x, rate in zip(variables, rates, strict=True):
        # A variable such as poly(x, 3) has shape (rows, 3), hence the transposes.
        move = np.nan_to_num(rate.T * step).T
        values_above[x.key] = centre.rows.values[x.key] + move
        values_below[x.key] = centre.rows.values[x.key] - move
    above = centre.with_values(values_above)
    below = centre.with_values(values_below)
    below.request = replace(centre.request, progress=False)

    slopes = _central_differences(centre, above, below, step)
    changes = grouping.points(slopes)
    summary = summarise_changes(changes, grouping.layout, centre, how, grouping.rows_to_name(table))
    centre.warn_of_unidentified()
    return Change(summary=summary, rows=centre.rows, averaging=grouping.averaging)


def _column_step(table: Table, column: str, variables: list[Variable], rates: list[Array]) -> Array:
    """Return each row's step in the column: the longest that all of the variables allow.

    `rates` has each variable's derivative by the column, in each row.
    """
    step = np.full(len(table), np.inf)
    for x, rate in zip(variables, rates, strict=True):
        step = np.minimum(step, _longest_step(x, rate))
    is_undefined = np.isnan(step)
    if is_undefined.any():
        rows = table.name_rows(is_undefined)
        warn(
            f"The slope by {column!r} is infinite or undefined in {rows}, as that "
            "of a root is at zero, and is given as NaN. Leave such rows out of newdata."
        )
    # Where no variable changes with the column, any step gives a slope of zero.
    step[np.isinf(step)] = 1.0
    return step


def _longest_step(x: Variable, rate: Array) -> Array:
    """Return how far the column may move in each row, as far as one variable is concerned."""
    span = (x.high - x.low) or 1.0
    rounding_unit = np.spacing(max(abs(x.low), abs(x.high)))
    move = np.clip(_FEWEST_ROUNDING_UNITS * rounding_unit, _USUAL_MOVE * span, _LONGEST_MOVE * span)
    fastest_rate = np.abs(rate.reshape(len(rate), x.width)).max(axis=1)
    with np.errstate(divide="ignore"):
        return move / fastest_rate


def _central_differences(
    centre: Prediction, above: Prediction, below: Prediction, step: Array
) -> Iterator[Array]:
    """Yield the slopes, and mark in `centre` the rows where the data cannot identify them."""
    design = centre.fitted.inputs.design
    aliases = centre.fitted.fixed.aliases
    skipped = [*centre.rows.skipped, *centre.rows.unseen]
    start = 0
    for draws_above, draws_below in zip(above.chunks(), below.chunks(), strict=True):
        rows = slice(start, start + len(draws_above))
        start = rows.stop
        higher, lower = without_rounding(centre.fitted.inputs, draws_above, draws_below)
        slopes = (higher - lower) / (2 * step[rows, None])
        if aliases is not None:
            basis_above = design.basis(above.rows.values, rows, skipped)
            basis_below = design.basis(below.rows.values, rows, skipped)
            # The difference is scaled up, or so short a move would fall within the check's
            # tolerance.
            is_unknown = changes_with_aliases(aliases, (basis_above - basis_below) / _USUAL_MOVE)
            centre.unidentified[rows] = is_unknown | above.unidentified[rows]
            slopes[is_unknown] = np.nan
        yield slopes


class _Derivative:
    """The slope of a variable by one of its columns in the rows of a table, by finite differences."""

    def __init__(self, inputs: Inputs, x: Variable, table: Table, column: str) -> None:
        self.x = x
        self.table = table
        self.column = column
        self.context = inputs.design.context
        self.values = x.values(table, self.context)
        self.column_span = np.ptp(inputs.table.columns[column].values) or 1.0

    def two_sided(self) -> Array:
        """Return the mean of the slopes to the right and left, or whichever one exists."""
        step = _FIRST_STEP * self.column_span
        with np.errstate(all="ignore"):
            sides = np.array([self._one_sided(step), self._one_sided(-step)])
            return np.nansum(sides, axis=0) / np.isfinite(sides).sum(axis=0)

    def _one_sided(self, first_step: float) -> Array:
        """Shorten the step until each row's quotient settles. One that never does is NaN."""
        # This keeps the tolerance above zero where the slope itself is zero.
        typical_slope = (self.x.high - self.x.low) / self.column_span
        slopes = np.full(self.values.shape, np.nan)
        previous = self._quotient(first_step)
        for cuts in range(1, _MOST_CUTS + 1):
            latest = self._quotient(first_step / 10**cuts)
            tolerance = _SETTLED * (np.abs(latest) + typical_slope)
            has_settled = (np.abs(latest - previous) <= tolerance) & np.isfinite(latest)
            np.copyto(slopes, latest, where=has_settled & np.isnan(slopes))
            if not np.isnan(slopes).any():
                break
            previous = latest
        return slopes

    def _quotient(self, step: float) -> Array:
        """Return (x(column + step) - x(column)) / step, with the step as rounding leaves it."""
        moved = self.table.moved(self.column, step)
        try:
            evaluated = self.x.evaluated(moved, self.context)
        except DataError:  # poly() refuses a step that leaves its argument's domain.
            return np.full(self.values.shape, np.nan)
        rise = numbers_of(self.x.name, evaluated) - self.values
        run = moved.columns[self.column].values - self.table.columns[self.column].values
        return (rise.T / run).T
