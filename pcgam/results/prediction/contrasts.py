"""The difference or ratio between two predictions for the same rows, draw by draw."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.columns import Column, dates_to_days, read_column
from pcgam.data.table import Table, one_per_row
from pcgam.design.design import MEAN
from pcgam.errors import DataError, FormulaError, listing, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.original_scale import original_scale
from pcgam.results.prediction.change_summary import (
    Report,
    averaged,
    check_question,
    summarise_changes,
)
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.population import Change, warn_if_narrow
from pcgam.results.prediction.reading import GivenRows, as_fitted, read_rows
from pcgam.results.prediction.request import Request

# For each chunk of rows, the draws of a and those of b.
Pairs = Iterable[tuple[Array, Array]]

# The two ways to average a ratio are worth a warning only if they differ by this share of its value.
_RELATIVE_GAP = 0.15
# They must also differ by this many of its posterior sds.
_GAP_IN_SDS = 0.5


class _Ratio(NamedTuple):
    """The draws of a, b and a / b in some rows, each with shape (rows, draws)."""

    a: Array
    b: Array
    quotient: Array


def contrast(
    fitted: Fitted,
    settings: tuple[Any, Any],
    newdata: Any,
    request: Request,
    ratio: bool,
    how: Report,
) -> xr.Dataset:
    """Compare the prediction with the first of the `settings` to that with the second.

    Each setting maps columns to the values that they take in the rows of `newdata`. The result is a
    - b, or with `ratio` a / b.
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
    table_a = _with_setting(inputs, given, a)
    table_b = _with_setting(inputs, given, b)

    def ask(request: Request) -> Change:
        # Each side gets its own copy of a Generator, so that a new group is the same on both.
        side_a = Prediction(fitted, table_a, copy.deepcopy(request))
        side_b = Prediction(fitted, table_b, replace(request, progress=False))
        return _compare(side_a, side_b, given, how, ratio=ratio)

    change = ask(request)
    if how.average:
        warn_if_narrow(change, ask)
    return change.summary.assign_attrs(
        a=_described(a), b=_described(b), contrast="a / b" if ratio else "a - b"
    )


def _compare(
    side_a: Prediction, side_b: Prediction, given: GivenRows, how: Report, *, ratio: bool
) -> Change:
    """Summarise a - b, or a / b."""
    pairs = zip(side_a.chunks(), side_b.chunks(), strict=True)
    changes: Iterable[Array]
    if ratio and how.average:
        means_first = how.average == "first"
        changes = [_averaged_ratio(pairs, side_a, given.is_complete, means_first=means_first)]
    elif ratio:
        changes = (chunk.quotient for chunk in _ratios(pairs, side_a))
    else:
        changes = (a - b for a, b in pairs)
        if how.average:
            changes = [averaged(changes, given.is_complete)]
    # No change is a ratio of 1, or a difference of 0.
    summary = summarise_changes(changes, side_a, given, how, no_change=float(ratio))
    side_a.unidentified |= side_b.unidentified
    side_a.warn_of_unidentified()
    return Change(summary=summary, rows=side_a.rows)


def _with_setting(inputs: Inputs, given: GivenRows, setting: Mapping[str, Any]) -> Table:
    """Return the complete rows, with some columns set to one value or to one for each row."""
    columns = dict(given.table.columns)
    for name, value in setting.items():
        if pd.api.types.is_list_like(value) and np.size(value) != 1:
            values = _for_each_row(inputs, name, value, given.labels)
            columns[name] = _as_column(inputs, name, values[given.is_complete])
        else:
            one_row = _as_column(inputs, name, _as_one_row(value))
            columns[name] = one_row.take(np.zeros(len(given.table), int))
    return Table(columns=columns, index=given.table.index)


def _for_each_row(inputs: Inputs, name: str, values: Any, labels: pd.Index) -> pd.Series:
    """Match values to the rows. For the fitted rows, a Series may have the dropped ones too."""
    includes_dropped_rows = (
        labels is inputs.table.index
        and inputs.n_dropped > 0
        and len(values) == len(labels) + inputs.n_dropped
    )
    is_labelled = isinstance(values, pd.Series) and values.index.is_unique
    if includes_dropped_rows and is_labelled and labels.isin(values.index).all():
        return values.loc[labels]
    try:
        return one_per_row(name, values, labels)
    except DataError as error:
        if includes_dropped_rows:
            advice = f"Fitting dropped the rows with missing values: start from fit.data[{name!r}]."
        else:
            advice = "To compare at several points, give them as newdata."
        raise DataError(f"{error} {advice}") from None


def _as_one_row(value: Any) -> pd.Series:
    return pd.Series(list(value) if pd.api.types.is_list_like(value) else [value])


def _as_column(inputs: Inputs, name: str, values: pd.Series) -> Column:
    """Read the values that a column is set to, in the same way as the fitted column."""
    if not values.notna().all():
        raise DataError(f"{name!r} is set to a missing value. Give it one in every row.")
    column = read_column(name, values).without_unused_levels()
    fitted_column = inputs.table.columns[name]
    return as_fitted(name, fitted_column, _localised(column, fitted_column))


def _localised(column: Column, fitted: Column) -> Column:
    """Put times that have no zone on the clock of the fitted column, as those in text are."""
    if column.kind == fitted.kind == "date" and fitted.unit and not column.unit:
        return replace(fitted, values=dates_to_days(column.decoded(), fitted.unit))
    return column


def _averaged_ratio(
    pairs: Pairs, prediction: Prediction, is_complete: Array, *, means_first: bool
) -> Array:
    """Return the ratio of the means if they are taken first, or else the mean of the ratios.

    Where the rows' ratios vary much, the second can be above 1 with the two sides either way round.
    """
    chunks = _ratios(pairs, prediction, means_first=means_first)
    stacked = (np.stack([chunk.a, chunk.b, chunk.quotient], axis=1) for chunk in chunks)
    mean_a, mean_b, mean_of_ratios = averaged(stacked, is_complete)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio_of_means = mean_a / mean_b
    if means_first:
        return ratio_of_means[None]
    _warn_if_averages_differ(mean_of_ratios, ratio_of_means)
    return mean_of_ratios[None]


def _warn_if_averages_differ(mean_of_ratios: Array, ratio_of_means: Array) -> None:
    """Warn if the draws of the two ways to average a ratio tell different stories."""
    # For a normal posterior, `low` and `high` are one sd from the median.
    low, median, high = np.quantile(mean_of_ratios, [0.16, 0.5, 0.84])
    sd = (high - low) / 2
    other_median = np.median(ratio_of_means)
    gap = abs(median - other_median)
    if low > 0 and gap > max(_RELATIVE_GAP * median, _GAP_IN_SDS * sd):
        warn(
            f"The ratio varies from row to row, so the mean of the ratios, about {median:.3g}, is not "
            f"the ratio of the means, about {other_median:.3g}. For the second, pass "
            "average='first'."
        )


def _ratios(pairs: Pairs, prediction: Prediction, *, means_first: bool = False) -> Iterator[_Ratio]:
    """Yield the ratios. Then warn if they are not the relative change that they will be taken for.

    With `means_first` only the mean of b is divided by, so single rows of b may reach zero.
    """
    reaches_zero_by_chunk: list[Any] = [np.zeros(0, bool)]
    total_b: Any = 0.0
    for a, b in pairs:
        reaches_zero_by_chunk.append((b <= 0).any(axis=1))
        total_b += b.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            quotient = a / b
        yield _Ratio(a=a, b=b, quotient=quotient)

    reaches_zero = np.concatenate(reaches_zero_by_chunk)
    divides_by_positive_mean = means_first and np.all(total_b > 0)
    if _is_of_transformed_response(prediction):
        response = prediction.fitted.inputs.response
        warn(
            f"The ratio is of {response.name}, and so is no relative change in the response "
            "itself. For that, pass original_scale=True."
        )
    elif reaches_zero.any() and not divides_by_positive_mean:
        rows = prediction.rows.table.name_rows(reaches_zero)
        warn(
            f"The prediction for b can be zero or below in {rows}, "
            "where a ratio means little. Take the difference, or model the logarithm of the response."
        )


def _is_of_transformed_response(prediction: Prediction) -> bool:
    """Tell whether a prediction is of something like ``log(y)``, which could have been undone."""
    request = prediction.request
    if request.kind != "mean" or prediction.parameter != MEAN or request.original_scale:
        return False
    # The way back is linear if there is no transform, or none that can be undone.
    way_back = original_scale(prediction.fitted.inputs, required=False)
    return not way_back.linear


def _described(setting: Mapping[str, Any]) -> str:
    """Put a setting into words, for the result's attributes."""
    if not setting:
        return "the rows as they are"
    phrases = []
    for name, value in setting.items():
        shown = listing(value, most=3) if pd.api.types.is_list_like(value) else value
        phrases.append(f"{name} = {shown}")
    return ", ".join(phrases)
