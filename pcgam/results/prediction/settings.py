"""Set columns of the rows to values of the user's choice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import Column, dates_to_days, read_column
from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.reading import GivenRows, as_fitted, for_each_row


def with_setting(inputs: Inputs, given: GivenRows, setting: Mapping[str, Any]) -> Table:
    """Return the complete rows, with some columns set to one value or to one for each row."""
    columns = {}
    for name, value in setting.items():
        if pd.api.types.is_list_like(value) and np.size(value) != 1:
            advice = "To compare at several points, give them as newdata."
            values = for_each_row(inputs, name, value, given.labels, advice)
            columns[name] = as_column(inputs, name, values[given.is_complete])
        else:
            one_row = as_column(inputs, name, _as_one_row(value))
            columns[name] = one_row.take(np.zeros(len(given.table), int))
    return given.table.with_columns(columns)


def _as_one_row(value: Any) -> pd.Series:
    return pd.Series(list(value) if pd.api.types.is_list_like(value) else [value])


def as_column(inputs: Inputs, name: str, values: pd.Series) -> Column:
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


def setting_described(setting: Mapping[str, Any]) -> str:
    """Put a setting into words, for the result's attributes."""
    if not setting:
        return "the rows as they are"
    phrases = []
    for name, value in setting.items():
        shown = listing(value, most=3) if pd.api.types.is_list_like(value) else value
        phrases.append(f"{name} = {shown}")
    return ", ".join(phrases)
