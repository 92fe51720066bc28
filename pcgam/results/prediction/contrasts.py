"""The difference or ratio between two predictions for the same rows, draw by draw."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pcgam.design.design import source_names
from pcgam.errors import FormulaError, warn
from pcgam.formula.wide_variables import lagged_variables
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.change_summary import check_question, summarise_changes
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.flat_stretches import without_rounding
from pcgam.results.prediction.grouping import Grouping, read_grouping
from pcgam.results.prediction.population import Change, warn_if_narrow
from pcgam.results.prediction.ratios import averaged_ratio, ratios
from pcgam.results.prediction.reading import read_rows
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request
from pcgam.results.prediction.settings import setting_described, with_setting


def contrast(
    fitted: Fitted, settings: tuple[Any, Any], newdata: Any, request: Request, how: Report
) -> xr.Dataset:
    """Compare the prediction with the first of the `settings` to that with the second.

    Each setting maps columns to the values that they take in the rows of `newdata`. The result is a
    - b, or a / b.
    """
    inputs = fitted.inputs
    a, b = settings
    if not (isinstance(a, Mapping) and isinstance(b, Mapping) and (a or b)):
        raise FormulaError(
            f"a and b must be dicts of columns to set, but are {a!r:.60} and {b!r:.60}. Write, for "
            "instance, contrast({'season': 'summer'}, {'season': 'winter'})."
        )
    how.check()
    check_question(inputs, request, [*a, *b])
    set_by_both = set(a) & set(b)
    given = read_rows(inputs, newdata, request, request.variables(inputs), set_later=set_by_both)
    _warn_if_history_differs(inputs, a, b)
    table_a = with_setting(inputs, given, a)
    table_b = with_setting(inputs, given, b)
    grouping = read_grouping(inputs, given, how.by, how.average, set_columns=set_by_both)

    def ask(request: Request) -> Change:
        # Each side gets its own copy of a Generator, so that a new group is the same on both.
        side_a = Prediction(fitted, table_a, copy.deepcopy(request))
        side_b = Prediction(fitted, table_b, replace(request, progress=False))
        return _compare(side_a, side_b, grouping, how)

    change = ask(request)
    warn_if_narrow(change, ask)
    return change.summary.assign_attrs(
        grouping.attrs,
        a=setting_described(a),
        b=setting_described(b),
        contrast="a / b" if how.ratio else "a - b",
    )


def _warn_if_history_differs(inputs: Inputs, a: Mapping[str, Any], b: Mapping[str, Any]) -> None:
    """Warn if a lagged column is set row by row, which looks like a new series but is not one."""
    for name in source_names([*lagged_variables(inputs.design.variables())]):
        if any(np.size(side[name]) > 1 for side in (a, b) if name in side):
            warn(
                f"Each row's value of {name!r} is held at every one of its lags, so this is not the "
                "effect of changing the series. For that, subtract predict_draws(data) from "
                "predict_draws() of a table with the changed series."
            )


def _compare(side_a: Prediction, side_b: Prediction, grouping: Grouping, how: Report) -> Change:
    """Summarise a - b, or a / b."""
    chunks = zip(side_a.chunks(), side_b.chunks(), strict=True)
    sides = (without_rounding(side_a.fitted.inputs, a, b) for a, b in chunks)
    table = grouping.rows_to_name(side_a.rows.table)
    changes: Iterable[Array]
    if not how.ratio:
        changes = grouping.points(a - b for a, b in sides)
    elif grouping.averaging is None:
        changes = ratios(sides, side_a, table)
    else:
        means_first = how.average == "first"
        changes = [averaged_ratio(sides, side_a, grouping.averaging, means_first=means_first)]
    summary = summarise_changes(changes, grouping.layout, side_a, how, table)
    side_a.unidentified |= side_b.unidentified
    side_a.warn_of_unidentified()
    return Change(summary=summary, rows=side_a.rows, averaging=grouping.averaging)
