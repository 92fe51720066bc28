"""The columns of the rows that are predicted for, as coordinates of the result."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pcgam.assembly.arguments.weights import WEIGHTS_ARRAY
from pcgam.data.columns import Column, days_to_dates, read_column
from pcgam.data.frames import as_frame, column_names, convertible_columns
from pcgam.errors import DataError
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.inputs import Inputs
from pcgam.results.layout import RESERVED_NAMES
from pcgam.results.original_scale import table_as_fitted
from pcgam.results.prediction.reading import GivenRows

# Whole numbers up to this size are exact in floating point.
_LARGEST_WHOLE = 2**53


def carried_coords(inputs: Inputs, given: GivenRows, without: Collection[str]) -> dict[str, Any]:
    """Return a coordinate along ``obs`` for each column, except for those to do `without`.

    The fitted rows carry the model's own columns, which are the ones that a saved fit has.
    """
    if given.source is None:
        columns = table_as_fitted(inputs).columns
        arrays = {name: plain_values(columns[name]) for name in columns if name != WEIGHTS_ARRAY}
    else:
        arrays = _readable_columns(given.source)
        arrays |= _written_dates(given, arrays)
    coords: dict[str, Any] = {}
    for name, values in arrays.items():
        if name not in without:
            # netCDF takes a slash for a path, and would refuse to write the result.
            coordinate = free_name(name.replace("/", "_"), (*RESERVED_NAMES, *coords))
            coords[coordinate] = ("obs", values)
    return coords


def _readable_columns(newdata: Any) -> dict[str, Array]:
    """Return copies of the columns that hold numbers, dates or text."""
    arrays = {}
    for name, series in convertible_columns(newdata, column_names(as_frame(newdata))).items():
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufmM":
            arrays[name] = series.to_numpy(copy=True)
            continue
        try:
            arrays[name] = plain_values(read_column(name, series))
        except DataError:  # Lists and other objects make no coordinate.
            continue
    return arrays


def _written_dates(given: GivenRows, arrays: dict[str, Array]) -> dict[str, Array]:
    """Return, as dates, the columns that were given as text and read as dates."""
    dates = {}
    for name, column in given.table.columns.items():
        if column.kind == "date" and name in arrays and arrays[name].dtype == object:
            days = np.full(len(given.labels), np.nan)
            days[given.is_complete] = column.values
            dates[name] = plain_values(replace(column, values=days))
    return dates


def plain_values(column: Column) -> Array:
    """Return a column in a NumPy dtype that netCDF can hold.

    Times are on their local clock, and a missing label is the empty text.
    """
    is_missing = column.missing()
    if column.kind == "date":
        return days_to_dates(column.values, column.unit).tz_localize(None).to_numpy()
    if column.kind == "boolean" and not is_missing.any():
        return column.values.astype(bool)
    if not column.coded:
        return column.values.copy()
    levels = pd.Series(column.levels)
    if not types.is_numeric_dtype(levels):
        # The code of a missing value is -1, which picks the last entry.
        return np.array([*map(str, column.levels), ""], dtype=object)[column.values]
    if is_missing.any():
        return np.append(levels.to_numpy(dtype=float), np.nan)[column.values]
    return levels.to_numpy()[column.values]


def labels_of(column: Column) -> Array:
    """Return a column's values as the labels of a dimension, where the year 2020 is no 2020.0."""
    values = plain_values(column)
    if values.dtype.kind == "f" and np.all(np.abs(values) < _LARGEST_WHOLE):
        whole = values.astype(np.int64)
        return whole if np.array_equal(whole, values) else values
    return values
