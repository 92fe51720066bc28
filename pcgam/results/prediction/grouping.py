"""Read ``by=`` and ``average=``: whether a result is for each row, or for which groups of rows."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import Column, read_column
from pcgam.data.frames import as_frame, column_names, get_column
from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError, listing, plural, suggestion, warn
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.inputs import Inputs
from pcgam.results.averaging import Averaging
from pcgam.results.layout import RESERVED_NAMES, Layout
from pcgam.results.original_scale import table_as_fitted
from pcgam.results.posterior import obs_coords
from pcgam.results.prediction.carried_columns import carried_coords, labels_of
from pcgam.results.prediction.reading import GivenRows, for_each_row

# A result with more cells than this would mostly be empty, and too large to hold.
_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Grouping:
    """What becomes of the rows of a prediction. With no `averaging`, each is a point of the result."""

    layout: Layout
    averaging: Averaging | None = None

    @property
    def attrs(self) -> dict[str, str]:
        """What a result says of it."""
        if self.averaging is None:
            return {}
        n_rows = np.count_nonzero(self.averaging.cell_of_row >= 0)
        return {"averaged_over": plural(int(n_rows), "row")}

    def points(self, chunks: Iterable[Array]) -> Iterable[Array]:
        """Turn chunks of the rows' draws into chunks of the points' draws."""
        return chunks if self.averaging is None else [self.averaging.means(chunks)]

    def rows_to_name(self, table: Table) -> Table | None:
        """Return the table by whose labels a warning can name points, if those are its rows."""
        return table if self.averaging is None else None


def read_grouping(
    inputs: Inputs,
    given: GivenRows,
    by: Any,
    average: Any,
    *,
    positions: Array | None = None,
    set_columns: Collection[str] = (),
) -> Grouping:
    """Return the grouping of the complete rows, which are computed in the order of `positions`.

    `set_columns` do not keep the rows' own values, and so are no coordinates of the result.
    """
    if positions is None:
        positions = np.flatnonzero(given.is_complete)
    if by is None and not average:
        coords = obs_coords(given.labels) | carried_coords(inputs, given, without=set_columns)
        return Grouping(Layout(sizes={"obs": len(given.labels)}, coords=coords, places=positions))
    return _averages(grouping_columns(inputs, given, by), given, positions)


def grouping_columns(
    inputs: Inputs, given: GivenRows, by: Any, argument: str = "by"
) -> dict[str, Column]:
    """Return the columns that an `argument` names or holds, with a value for each row given."""
    columns: dict[str, Column] = {}
    for entry in _entries(by, argument, n_rows=len(given.labels)):
        if isinstance(entry, str):
            name = entry
            column = named_column(inputs, given, entry, argument)
        else:
            own_name = getattr(entry, "name", None)
            name = own_name if isinstance(own_name, str) and own_name else argument
            values = for_each_row(inputs, f"{argument}=", entry, given.labels, "Or name a column.")
            column = read_column(name, values)
        columns[free_name(name, (*RESERVED_NAMES, "n_rows", *columns))] = column
    return columns


def _entries(by: Any, argument: str, n_rows: int) -> list[Any]:
    """Return ``by=`` as a list of names and arrays."""
    if by is None:
        return []
    if isinstance(by, list | tuple):
        are_single_values = not any(pd.api.types.is_list_like(entry) for entry in by)
        # A list as long as the table may hold the rows' labels. Names are text, and never repeat.
        could_be_names = all(isinstance(entry, str) for entry in by) and len(set(by)) == len(by)
        if are_single_values and len(by) == n_rows and not could_be_names:
            return [by]
        entries = list(by)
    else:
        entries = [by]
    for entry in entries:
        if not (isinstance(entry, str) or pd.api.types.is_list_like(entry)):
            raise FormulaError(
                f"{argument} must be a column's name, a value for each row, or a list of those, but "
                f"holds {entry!r:.60}."
            )
    return entries


def named_column(inputs: Inputs, given: GivenRows, name: str, argument: str) -> Column:
    """Return the column that an `argument` names, whether or not the model uses it."""
    if given.source is not None:
        frame = as_frame(given.source, optional=[name])
        if name not in column_names(frame):
            hint = suggestion(name, column_names(frame))
            raise DataError(f"{argument}= names {name!r}, which is no column of newdata. {hint}")
        return read_column(name, get_column(frame, name))
    columns = table_as_fitted(inputs).columns
    if name in columns:
        return columns[name]
    if name in inputs.spare:
        return read_column(name, inputs.spare[name])
    if name in given.labels.names:
        return read_column(name, pd.Series(given.labels.get_level_values(name)))
    raise DataError(
        f"{argument}= names {name!r}, which is not among the columns that the fit has kept. "
        f"{suggestion(name, [*columns, *inputs.spare])} A saved fit, or one to a very large table, "
        f"keeps only the model's columns: pass the values, as in {argument}=data[{name!r}]."
    )


def _averages(columns: dict[str, Column], given: GivenRows, positions: Array) -> Grouping:
    """Make a cell of each combination of the columns' values, or one of all rows."""
    is_counted = given.is_complete.copy()
    for column in columns.values():
        is_counted &= ~column.missing()
    _check_counted(is_counted, columns)

    coords: dict[str, Any] = {}
    codes = []
    for name, column in columns.items():
        counted = column.take(is_counted)
        _, first_rows, code = np.unique(counted.values, return_index=True, return_inverse=True)
        coords[name] = labels_of(counted.take(first_rows))
        codes.append(code)
    sizes = {name: len(labels) for name, labels in coords.items()}
    if math.prod(sizes.values()) > _MOST_CELLS:
        raise DataError(
            f"by= makes {math.prod(sizes.values()):,} combinations of {listing(sizes)}. Name fewer "
            "columns, or cut the numeric ones into classes with pandas.cut()."
        )
    place_of_row = np.zeros(is_counted.sum(), dtype=int)
    if codes:
        place_of_row = np.ravel_multi_index(codes, tuple(sizes.values()))

    # Only the combinations that have rows are computed.
    places, cells, n_rows = np.unique(place_of_row, return_inverse=True, return_counts=True)
    cell_of_row = np.full(len(is_counted), -1)
    cell_of_row[is_counted] = cells
    layout = Layout(sizes=sizes, coords=coords, places=places)
    if sizes:
        coords["n_rows"] = (tuple(sizes), np.nan_to_num(layout.filled(n_rows)).astype(int))
    averaging = Averaging.within(cell_of_row[positions], n_cells=len(places))
    return Grouping(layout=layout, averaging=averaging)


def _check_counted(is_counted: Array, columns: dict[str, Column]) -> None:
    """Say how many rows an average leaves out, and refuse one of none."""
    if not is_counted.any():
        raise DataError("newdata has no complete row to average over. Fill in its missing values.")
    n_left_out = int((~is_counted).sum())
    if n_left_out:
        with_gaps = [name for name, column in columns.items() if column.missing().any()]
        where = f", such as those of {listing(with_gaps)}" if with_gaps else ""
        warn(f"The average leaves out {plural(n_left_out, 'row')} with missing values{where}.")
