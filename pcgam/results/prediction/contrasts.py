"""The difference or ratio between two predictions for the same rows, draw by draw."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.columns import Column, dates_to_days, read_column
from pcgam.data.table import Table, one_per_row
from pcgam.errors import DataError, FormulaError, listing, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.original_scale import original_scale
from pcgam.results.prediction.change_summary import Report, averaged, check_question, report
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.new_rows import NewRows, Request, as_fitted, read_rows
from pcgam.results.prediction.population import warn_if_narrow

Pairs = Iterable[tuple[Array, Array]]

# The two ways to average a ratio are worth a warning if they differ by both of these.
_RELATIVE_GAP, _GAP_IN_SDS = 0.15, 0.5


def contrast(
    fitted: Fitted,
    settings: tuple[Any, Any],
    newdata: Any,
    request: Request,
    ratio: bool,
    how: Report,
) -> xr.Dataset:
    """Compare the prediction with the first of the `settings` to that with the second."""
    inputs, (a, b) = fitted.inputs, settings
    if not (isinstance(a, Mapping) and isinstance(b, Mapping) and (a or b)):
        raise FormulaError(
            f"a and b must be dicts of columns to set, but are {a!r:.60} and {b!r:.60}. Write, for "
            "instance, contrast({'season': 'summer'}, {'season': 'winter'})."
        )
    how.check()
    check_question(inputs, request, [*a, *b])
    table, index, complete = read_rows(
        inputs, newdata, request, request.variables(inputs), set(a) & set(b)
    )
    tables = [_with_columns(inputs, table, setting, index, complete) for setting in settings]

    def ask(request: Request) -> tuple[xr.Dataset, NewRows]:
        return _compare(fitted, tables, index, complete, request, ratio, how)

    result, rows = ask(request)
    if how.average:
        warn_if_narrow(result, rows, lambda other: ask(other)[0])
    return result.assign_attrs(
        a=_described(a), b=_described(b), contrast="a / b" if ratio else "a - b"
    )


def _compare(
    fitted: Fitted,
    tables: list[Table],
    index: pd.Index,
    complete: Array,
    request: Request,
    ratio: bool,
    how: Report,
) -> tuple[xr.Dataset, NewRows]:
    # Each side gets its own copy of a Generator, so that a new group is the same on both.
    first = Prediction(fitted, tables[0], copy.deepcopy(request))
    second = Prediction(fitted, tables[1], replace(request, progress=False))
    pairs = zip(first.chunks(), second.chunks(), strict=True)
    changes: Iterable[Array]
    if ratio and how.average:
        changes = [_averaged_ratio(pairs, first, complete, how.average == "first")]
    elif ratio:
        changes = (quotient for *_, quotient in _with_ratios(pairs, first))
    else:
        changes = (one - other for one, other in pairs)
        changes = [averaged(changes, complete)] if how.average else changes
    result = report(changes, first, index, complete, how, neutral=float(ratio))
    first.unidentified |= second.unidentified
    first.warn_of_unidentified()
    return result, first.rows


def _with_columns(
    inputs: Inputs, table: Table, setting: Mapping[str, Any], index: pd.Index, complete: Array
) -> Table:
    columns = dict(table.columns)
    for name, value in setting.items():
        several = pd.api.types.is_list_like(value) and np.size(value) != 1
        given = _for_each_row(inputs, name, value, index)[complete] if several else _single(value)
        column = read_column(name, given).without_unused_levels() if given.notna().all() else None
        if column is None:
            raise DataError(f"{name!r} is set to a missing value. Give it one in every row.")
        column = as_fitted(
            name, inputs.table.columns[name], _localised(column, inputs.table.columns[name])
        )
        columns[name] = column if several else column.take(np.zeros(len(table), int))
    return Table(columns, table.index)


def _for_each_row(inputs: Inputs, name: str, values: Any, index: pd.Index) -> pd.Series:
    of_fitted_rows = index is inputs.table.index
    has_dropped_rows = of_fitted_rows and len(values) == len(index) + inputs.n_dropped > len(index)
    is_labelled = isinstance(values, pd.Series) and values.index.is_unique
    if has_dropped_rows and is_labelled and index.isin(values.index).all():
        return values.loc[index]
    try:
        return one_per_row(name, values, index)
    except DataError as error:
        advice = "To compare at several points, give them as newdata."
        if has_dropped_rows:
            advice = f"Fitting dropped the rows with missing values: start from fit.data[{name!r}]."
        raise DataError(f"{error} {advice}") from None


def _single(value: Any) -> pd.Series:
    return pd.Series(list(value) if pd.api.types.is_list_like(value) else [value])


def _localised(column: Column, fitted: Column) -> Column:
    """A time without a zone is on the clock of the fitted column, as it is when written as text."""
    if column.kind == fitted.kind == "date" and fitted.unit and not column.unit:
        return replace(fitted, values=dates_to_days(column.decoded(), fitted.unit))
    return column


def _averaged_ratio(pairs: Pairs, prediction: Prediction, complete: Array, first: bool) -> Array:
    """Return the ratio of the means if they are taken `first`, or else the mean of the ratios.

    Where the rows' ratios vary much, the second can be above 1 with the two sides either way round.
    """
    stacked = (np.stack(each, axis=1) for each in _with_ratios(pairs, prediction, first))
    one, other, of_ratios = averaged(stacked, complete)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_means = one / other
    if first:
        return of_means[None]
    low, middle, high = np.quantile(of_ratios, [0.16, 0.5, 0.84])
    gap = abs(middle - np.median(of_means))
    if low > 0 and gap > max(_RELATIVE_GAP * middle, _GAP_IN_SDS * (high - low) / 2):
        warn(
            f"The ratio varies from row to row, so the mean of the ratios, about {middle:.3g}, is not "
            f"the ratio of the means, about {np.median(of_means):.3g}. For the second, pass "
            "average='first'."
        )
    return of_ratios[None]


def _with_ratios(
    pairs: Pairs, prediction: Prediction, of_means: bool = False
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield a, b and a / b. Warn where that is not the relative change that it will be taken for."""
    inputs, request = prediction.fitted.inputs, prediction.request
    signed: list[Any] = [np.zeros(0, bool)]
    total: Any = 0.0
    for one, other in pairs:
        signed.append((other <= 0).any(axis=1))
        total += other.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            quotient = one / other
        yield one, other, quotient
    of_response = (
        request.kind == "mean" and request.parameter is None and not request.original_scale
    )
    if of_response and not original_scale(inputs, False).linear:
        warn(
            f"The ratio is of {inputs.response.name}, and so is no relative change in the response "
            "itself. For that, pass original_scale=True."
        )
    elif (rows := np.concatenate(signed)).any() and not (of_means and np.all(total > 0)):
        warn(
            f"The prediction for b can be zero or below in {prediction.rows.table.name_rows(rows)}, "
            "where a ratio means little. Take the difference, or model the logarithm of the response."
        )


def _described(setting: Mapping[str, Any]) -> str:
    values = {
        name: listing(v, 3) if pd.api.types.is_list_like(v) else v for name, v in setting.items()
    }
    return (
        ", ".join(f"{name} = {value}" for name, value in values.items()) or "the rows as they are"
    )
