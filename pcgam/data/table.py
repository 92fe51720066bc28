"""The columns that a model uses, on the rows where all of them are present."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import Column, read_column
from pcgam.data.frames import column_names, get_column
from pcgam.data.missing_column import missing_column
from pcgam.errors import DataError, listing, plural
from pcgam.linalg import Array

# A message names at most this many rows.
_MOST_ROWS_NAMED = 5


@dataclass(frozen=True)
class Table:
    """Complete columns, and the labels of their rows.

    Attributes
    ----------
    lags : dict
        Under the key of each history that a model looks back on, and then a column's name: that
        column at each row's own time and those before it, with shape (rows, lags). A column that
        has none is taken to have always had the row's own value.
    """

    columns: dict[str, Column]
    index: pd.Index
    lags: dict[str, dict[str, Array]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Any) -> "Table":
        """Return some of the rows, chosen by a slice, a mask or their positions."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        lags = {}
        for key, by_name in self.lags.items():
            lags[key] = {name: values[rows] for name, values in by_name.items()}
        return Table(columns=columns, index=self.index[rows], lags=lags)

    def with_columns(self, columns: Mapping[str, Column]) -> "Table":
        """Set some columns, at every lag."""
        lags = {}
        for key, by_name in self.lags.items():
            lags[key] = {name: values for name, values in by_name.items() if name not in columns}
        return Table(columns=self.columns | dict(columns), index=self.index, lags=lags)

    def moved(self, name: str, step: float) -> "Table":
        """Add a step to a numeric column, at every lag."""
        column = replace(self.columns[name], values=self.columns[name].values + step)
        lags = {key: dict(by_name) for key, by_name in self.lags.items()}
        for by_name in lags.values():
            if name in by_name:
                by_name[name] = by_name[name] + step
        return Table(columns=self.columns | {name: column}, index=self.index, lags=lags)

    def name_rows(self, chosen: Array) -> str:
        """Name the chosen rows for a message, by their labels in the user's index.

        `chosen` has a truth value for each row.
        """
        rows = np.flatnonzero(chosen)
        first_labels = self.index[rows[:_MOST_ROWS_NAMED]].tolist()
        labels = listing(first_labels, most=_MOST_ROWS_NAMED)
        if len(rows) > _MOST_ROWS_NAMED:
            labels += ", ..."
        return f"{plural(len(rows), 'row')} (index {labels})"

    def to_frame(self) -> pd.DataFrame:
        """Return the columns as a user would write them, under the user's index."""
        columns = {name: column.decoded() for name, column in self.columns.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self))).set_axis(self.index)


def read_table(
    frame: pd.DataFrame,
    names: Iterable[str],
    extra: Mapping[str, Any] | None = None,
    remarks: Iterable[str] = (),
) -> tuple[Table, Array, dict[str, int]]:
    """Copy the named columns out of a frame, and leave out the rows that miss any of them.

    Parameters
    ----------
    frame : DataFrame
        The user's data.
    names : iterable of str
        Columns of the frame.
    extra : mapping, optional
        Further columns, given as arrays with one value for each row of the frame.
    remarks : iterable of str, optional
        Those of the `names` in which a gap is an empty label, and not a missing value.

    Returns
    -------
    table : Table
    complete : ndarray of bool
        Which of the frame's rows the table holds.
    gaps : dict
        How many values each incomplete column lacks.
    """
    available = set(column_names(frame))
    columns = {}
    for name in names:
        if name not in available:
            raise missing_column(frame, name)
        columns[name] = read_column(name, get_column(frame, name))
    if extra is not None:
        for name, values in extra.items():
            columns[name] = read_column(name, one_per_row(name, values, frame.index))
    for name in remarks:
        columns[name] = columns[name].with_blank_level()

    complete = np.ones(len(frame), dtype=bool)
    gaps = {}
    for name, column in columns.items():
        missing = column.missing()
        if missing.any():
            gaps[name] = int(missing.sum())
            complete &= ~missing

    index = frame.index[complete] if gaps else frame.index
    for name, column in columns.items():
        if gaps:
            column = column.take(complete)
        columns[name] = column.without_unused_levels()
    return Table(columns=columns, index=index), complete, gaps


def one_per_row(name: str, values: Any, index: pd.Index) -> pd.Series:
    """Check that values given beside a frame line up with its rows."""
    shape = values.shape if hasattr(values, "shape") else np.asarray(values, dtype=object).shape
    if shape != (len(index),):
        raise DataError(
            f"{name} has shape {shape}, but the data has {plural(len(index), 'row')}. "
            "Give one value for each row."
        )
    if isinstance(values, pd.Series) and not values.index.equals(index):
        raise DataError(
            f"{name} is a Series whose index differs from the data's. Align it with "
            ".reindex(data.index), or pass .to_numpy() to match rows by position."
        )
    return pd.Series(values)
