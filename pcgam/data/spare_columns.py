"""The columns that a formula does not use. Results are grouped by them, and notes look in them."""

import contextlib
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.columns import Column, read_column
from pcgam.data.frames import column_headers, convertible_columns
from pcgam.errors import DataError, silenced_warnings
from pcgam.linalg import Array

# Reading them would slow down the fit of a longer table, so they are not kept.
_MOST_ROWS = 100_000
# Of a wide table, only the first columns are kept, up to this many values.
_MOST_VALUES = 4_000_000
# A column costs at least as much as one of this length.
_SHORTEST_COUNTED = 10_000
# Only this many of them are searched for dates and groups.
_MOST_SEARCHED = 40
# Fewer groups than this are a fixed factor's levels, and no source of noise.
_FEWEST_GROUPS = 8
# The groups must hold at least this many rows on average.
_FEWEST_ROWS_A_GROUP = 1.5
_WRITTEN_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
# The unit that marks a column of dates which the user's table holds as text.
AS_TEXT = "text"


def spare_columns(data: Any, used: Collection[str], complete: Array) -> dict[str, pd.Series]:
    """Return copies of the unused columns, in the `complete` rows."""
    if len(complete) > _MOST_ROWS or isinstance(data, xr.Dataset):
        return {}
    names = [name for name in column_headers(data) if name not in used]
    names = names[: _MOST_VALUES // max(len(complete), _SHORTEST_COUNTED)]
    found = {}
    for name, series in convertible_columns(data, names).items():
        if len(series) == len(complete):
            found[name] = series.iloc[np.flatnonzero(complete)].copy()
    return found


def dates_and_groups(spare: Mapping[str, pd.Series]) -> dict[str, Column]:
    """Return the spare columns that may be dates or groups, along which rows may share noise."""
    found = {}
    for name, series in list(spare.items())[:_MOST_SEARCHED]:
        # A column that cannot be read is of no concern, as the model does not use it.
        with contextlib.suppress(DataError, TypeError, ValueError), silenced_warnings():
            column = _as_dates_or_groups(name, series)
            if column is not None:
                found[name] = column
    return found


def _as_dates_or_groups(name: str, series: pd.Series) -> Column | None:
    if series.dtype.kind in "fb" or series.isna().any():
        return None
    column = read_column(name, series).without_unused_levels()
    if column.coded and all(_WRITTEN_DATE.fullmatch(str(level)) for level in column.levels):
        days = read_column(name, pd.Series(pd.to_datetime(column.levels, format="ISO8601"))).values
        column = Column(values=days[column.values], kind="date", unit=AS_TEXT)
    n_values = len(np.unique(column.values))
    has_groups = _FEWEST_ROWS_A_GROUP * n_values <= len(column.values)
    return column if n_values >= _FEWEST_GROUPS and (has_groups or column.kind == "date") else None
