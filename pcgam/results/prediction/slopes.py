"""The derivative of a prediction by a column of the data, through every term that uses it.

By the chain rule it comes in two steps. First each variable, such as ``log(x)``, is differentiated by
the column. Then all of them are moved a little that way, and the predictions on each side are compared.
So a logarithm near zero gets a short enough step, and a factor made from the column keeps its level.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.table import Table
from pcgam.design.confounding import changes_with_aliases
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, warn
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.change_summary import Report, averaged, check_question, report
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.new_rows import NewRows, Request, read_rows
from pcgam.results.prediction.population import warn_if_narrow

# A variable's first step is this share of the column's range, and no round number, which might be a
# period. It is cut to a tenth, up to so many times, until the slope changes by less than this share.
_FIRST_STEP, _MOST_CUTS, _SETTLED = 0.73e-5, 12, 1e-4
# No variable is moved by more than this share of its range, unless that is too few units of rounding.
_MOVE, _ROUNDINGS, _LONGEST_MOVE = 1e-6, 1e5, 1e-3


def slope(fitted: Fitted, column: Any, newdata: Any, request: Request, how: Report) -> xr.Dataset:
    """Summarise the derivative by a column, which for dates is per day."""
    inputs = fitted.inputs
    if not isinstance(column, str):
        raise FormulaError(f"column must be one column's name, but is {column!r:.60}.")
    how.check()
    check_question(inputs, request, [column])
    source = inputs.table.columns[column]
    if source.coded or source.kind == "boolean" or not _moving_with(column, inputs, request):
        raise FormulaError(
            f"{column!r} enters the model as labels, so it has no slope. Compare two of them, with "
            f"contrast({{{column!r}: ...}}, {{{column!r}: ...}})."
        )
    table, index, complete = read_rows(inputs, newdata, request, request.variables(inputs))

    def ask(request: Request) -> tuple[xr.Dataset, NewRows]:
        return _slopes(Prediction(fitted, table, request), column, index, complete, how)

    result, rows = ask(request)
    if how.average:
        warn_if_narrow(result, rows, lambda other: ask(other)[0])
    unit = "days" if source.kind == "date" else source.unit
    return result.assign_attrs(column=column, per=unit.removesuffix("s") or f"unit of {column}")


def _moving_with(column: str, inputs: Inputs, request: Request) -> list[Variable]:
    return [x for x in request.variables(inputs) if not x.is_factor and column in source_names([x])]


def _slopes(
    centre: Prediction, column: str, index: pd.Index, complete: Array, how: Report
) -> tuple[xr.Dataset, NewRows]:
    inputs = centre.fitted.inputs
    table = centre.rows.table
    request = centre.request
    variables = _moving_with(column, inputs, request)
    rates = [_derivative(inputs, x, table, column) for x in variables]
    step = np.full(len(table), np.inf)
    for x, rate in zip(variables, rates, strict=True):
        step = np.minimum(step, _longest_step(x, rate))
    if (undefined := np.isnan(step)).any():
        warn(
            f"The slope by {column!r} is infinite or undefined in {table.name_rows(undefined)}, as that "
            "of a root is at zero, and is given as NaN. Leave such rows out of newdata."
        )
    step[np.isinf(step)] = 1.0
    moves = {
        x.key: np.nan_to_num(rate.T * step).T for x, rate in zip(variables, rates, strict=True)
    }
    above, below = (
        centre.with_values(
            {key: centre.rows.values[key] + sign * move for key, move in moves.items()}
        )
        for sign in (1, -1)
    )
    below.request = replace(request, progress=False)
    slopes = _quotients(centre, above, below, step)
    changes = [averaged(slopes, complete)] if how.average else slopes
    result = report(changes, centre, index, complete, how)
    centre.warn_of_unidentified()
    return result, centre.rows


def _quotients(
    centre: Prediction, above: Prediction, below: Prediction, step: Array
) -> Iterator[Array]:
    """Yield the slopes, and mark in `centre` the rows where the data cannot identify them."""
    design, aliases, done = centre.fitted.inputs.design, centre.fitted.fixed.aliases, 0
    for high, low in zip(above.chunks(), below.chunks(), strict=True):
        rows, done = slice(done, done + len(high)), done + len(high)
        slopes = (high - low) / (2 * step[rows, None])
        if aliases is not None:
            skipped = [*centre.rows.skipped, *centre.rows.unseen]
            first, second = (
                design.basis(side.rows.values, rows, skipped) for side in (above, below)
            )
            unknown = changes_with_aliases(aliases, (first - second) / _MOVE)
            centre.unidentified[rows] = unknown | above.unidentified[rows]
            slopes[unknown] = np.nan
        yield slopes


def _derivative(inputs: Inputs, x: Variable, table: Table, name: str) -> Array:
    """Return the mean of a variable's slopes to the left and right, or whichever one exists."""
    column, context = table.columns[name], inputs.design.context
    here, span = x.values(table, context), np.ptp(inputs.table.columns[name].values) or 1.0

    def quotient(step: float) -> Array:
        moved = replace(column, values=column.values + step)
        try:
            there = evaluate(
                expression(x.text), table.columns | {name: moved}, context, x.memory, learning=False
            )
        except DataError:  # poly() refuses a step that leaves its argument's domain.
            return np.full(here.shape, np.nan)
        return ((numbers_of(x.name, there) - here).T / (moved.values - column.values)).T

    sides = np.full((2, *here.shape), np.nan)
    with np.errstate(all="ignore"):
        for found, step in zip(sides, (_FIRST_STEP * span, -_FIRST_STEP * span), strict=True):
            longer = quotient(step)
            for cuts in range(1, _MOST_CUTS + 1):
                shorter = quotient(step / 10**cuts)
                settled = np.abs(shorter - longer) <= _SETTLED * (
                    np.abs(shorter) + (x.high - x.low) / span
                )
                np.copyto(found, shorter, where=settled & np.isnan(found) & np.isfinite(shorter))
                if not np.isnan(found).any():
                    break
                longer = shorter
        return np.nansum(sides, axis=0) / np.isfinite(sides).sum(axis=0)


def _longest_step(x: Variable, rate: Array) -> Array:
    """Return how far the column may move in each row, as far as one variable is concerned."""
    span, rounding = x.high - x.low or 1.0, np.spacing(max(abs(x.low), abs(x.high)))
    move = np.clip(_ROUNDINGS * rounding, _MOVE * span, _LONGEST_MOVE * span)
    with np.errstate(divide="ignore"):
        return move / np.abs(rate.reshape(len(rate), x.width)).max(axis=1)
