"""Accept a table in any usual container, and explain why a column is not in it."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.text import is_plain_number
from pcgam.errors import DataError, FormulaError, listing, suggestion


def own_columns(data: Any) -> list[str]:
    """Return the names of a table's own columns, without converting any that it can avoid."""
    columns = _separate_columns(data)
    return list(map(str, as_frame(data).columns if columns is None else columns))


def as_frame(
    data: Any, wanted: Collection[str] = (), optional: Collection[str] = ()
) -> pd.DataFrame:
    """Return the data as a pandas frame, which may share memory with it and is only ever read.

    Where columns must be converted, only those `wanted` or `optional` are, and the others get a
    stand-in. If a wanted one is missing, text is converted too, for `missing_column` to look at.
    """
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, xr.Dataset):
        frame = _from_xarray(data)
    elif (columns := _separate_columns(data)) is not None:
        frame = _from_columns(columns, wanted, optional)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = pd.DataFrame(data)
    elif type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        frame = data.to_pandas()  # It came from pandas, and this gives it back its index.
    else:
        hint = ", such as pandas.read_csv(path)" if isinstance(data, str | os.PathLike) else ""
        hint = ", such as data.collect()" if type(data).__name__ == "LazyFrame" else hint
        raise DataError(
            f"The data must be a table{hint}, but is a {type(data).__name__}. Pass a pandas or "
            "polars DataFrame, a dict of columns or an xarray Dataset."
        )
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            "The table has several header rows. Flatten them first: "
            "data.columns = ['_'.join(map(str, names)) for names in data.columns]."
        )
    return frame


def _separate_columns(data: Any) -> Mapping[Any, Any] | None:
    """Return the columns by name, of a table that does not keep them in pandas' or NumPy's way."""
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_columns"):
        return {column.name: column for column in data.get_columns()}
    if library == "pyarrow" and hasattr(data, "column_names") and not data.schema.pandas_metadata:
        return dict(zip(data.column_names, data.columns, strict=True))
    return data if isinstance(data, Mapping) and not isinstance(data, xr.Dataset) else None


def _from_columns(
    columns: Mapping[Any, Any], wanted: Collection[str], optional: Collection[str]
) -> pd.DataFrame:
    complete = set(wanted) <= set(map(str, columns))
    converted = {}
    for name, values in columns.items():
        library, used = type(values).__module__.partition(".")[0], str(name) in (*wanted, *optional)
        if library not in ("polars", "pyarrow"):
            converted[name] = values
        elif used or (
            not complete and "string" in str(getattr(values, "type", None) or values.dtype).lower()
        ):
            series = _from_polars(values) if library == "polars" else values.to_pandas()
            converted[name] = series.array  # with no index, to match a pandas Series by position
        else:
            converted[name] = np.broadcast_to(False, len(values))
    return _from_mapping(converted)


def _from_xarray(data: xr.Dataset) -> pd.DataFrame:
    if not data.dims:
        raise DataError("The xarray Dataset has no dimensions, and so no rows. Give it one.")
    return data.to_dataframe()


def narrowed(data: xr.Dataset, names: Collection[str], response: Collection[str]) -> pd.DataFrame:
    """Return a Dataset's rows without the dimensions that only unused variables have.

    Flattening repeats each value along the dimensions it lacks, which would multiply the evidence.
    """

    def dimensions(chosen: Collection[str]) -> set[Any]:
        return {dim for name in data.variables if str(name) in chosen for dim in data[name].dims}

    used, spanned = dimensions(names), dimensions(response)
    if spanned and used - spanned:
        raise DataError(
            f"The response has no dimension {listing(sorted(map(str, used - spanned)))}, but other "
            "variables in the model do, so each of its values would count several times. Select or "
            "average along it first, with data.sel() or data.mean()."
        )
    return as_frame(data.drop_dims(set(data.dims) - used) if used else data)


def _from_polars(column: Any) -> pd.Series:
    """Convert one column without pyarrow, which polars does not require."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    if kind == "Categorical":
        return pd.Series(column.to_list(), dtype="category")
    if kind == "Datetime" and column.dtype.time_zone:
        instants = pd.Series(column.to_numpy()).dt.tz_localize("UTC")
        return instants.dt.tz_convert(column.dtype.time_zone)
    if kind in ("Int128", "UInt128"):  # NumPy has no such type.
        return pd.Series(column.to_list(), dtype=object)
    values = column.to_numpy()
    return pd.Series(values if values.ndim == 1 else column.to_list())


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    lengths = {}
    for name, values in data.items():
        if getattr(values, "ndim", 1) > 1:
            raise DataError(f"Column {name!r} has shape {values.shape}. Give one value a row.")
        if isinstance(values, Set | Iterator):
            raise DataError(f"Column {name!r} is a {type(values).__name__}. Give a list or array.")
        if pd.api.types.is_list_like(values):
            lengths[name] = len(values)
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns differ in length: {found}. Give each one value a row.")
    series = [values for values in data.values() if isinstance(values, pd.Series)]
    if any(not values.index.equals(series[0].index) for values in series):
        raise DataError(
            "The dict holds Series with different indexes, so it is unclear which values share a "
            "row. Align them with pandas.DataFrame(data), or pass their .to_numpy() arrays."
        )
    return pd.DataFrame(dict(data), index=None if lengths else [0], copy=False)


def column_names(frame: pd.DataFrame) -> list[str]:
    """Return the names that a formula can use: the columns, then any named index levels."""
    names = [str(name) for name in frame.columns]
    return names + [str(n) for n in frame.index.names if n is not None and str(n) not in names]


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column or index level with this name."""
    places = [place for place, column in enumerate(frame.columns) if str(column) == name]
    if len(places) > 1:
        raise DataError(
            f"The table has {len(places)} columns named {name!r}. Rename them, or keep the first "
            "with data.loc[:, ~data.columns.duplicated()]."
        )
    if places:
        return frame.iloc[:, places[0]]
    level = [str(level) for level in frame.index.names].index(name)
    return pd.Series(frame.index.get_level_values(level))


def missing_column(frame: pd.DataFrame, name: str) -> ValueError:
    """Return the error for an absent column, with the likeliest fault in reading the file."""
    headers = column_names(frame)
    start = f"There is no column {name!r}"
    for header in headers:
        if _tidy(header) == _tidy(name):
            return DataError(
                f"{start}, but there is {header!a}, which differs by spaces, a byte-order mark or "
                f"how an accent is encoded. Use data.rename(columns={{{header!a}: {name!r}}}), or "
                "read the file with encoding='utf-8-sig' and skipinitialspace=True."
            )
        if header in (_misdecoded(name, "cp1252"), _misdecoded(name, "latin-1")):
            return DataError(
                f"{start}, but there is {header!r}: the file was read in the wrong encoding. "
                "Read it with pandas.read_csv(path, encoding='utf-8')."
            )
        for separator in ";\t,| ":
            fields = [_tidy(field).strip("\"'") for field in header.split(separator)]
            if name in fields and len(fields) > 1 and (separator != " " or len(headers) == 1):
                return DataError(
                    f"{start}: the whole file was read into one column, {listing([header])}. "
                    f"Read it with pandas.read_csv(path, sep={separator!r})."
                )
    if any(header.startswith("sep=") for header in headers):
        return DataError(
            f"{start}: the file begins with a spreadsheet's 'sep=' line. Read it with "
            "pandas.read_csv(path, skiprows=1) and that separator as sep=."
        )
    # A title line with fewer fields than the table pushes the real columns into the index.
    for position, row in enumerate(frame.head(10).itertuples(name=None)):
        cells = [*(row[0] if isinstance(row[0], tuple) else row[:1]), *row[1:]]
        texts = [cell for cell in cells if isinstance(cell, str)]
        if any(name in map(_tidy, re.split("[;\t]", text)) for text in texts):
            return DataError(
                f"{start}, but row {position} holds that name, so a line above the header "
                f"({listing(headers, 3)}) may have been taken for it. If so, read the file with "
                f"pandas.read_csv(path, header={position + 1})."
            )
    if any("." in header and is_plain_number(header) for header in headers):
        return DataError(
            f"{start}, and the names {listing(headers)} look like data. If the file has no header, "
            "read it with pandas.read_csv(path, header=None, names=[...])."
        )
    spaced = [header for header in headers if name in re.split(r"\W+", header)]
    if spaced:
        return FormulaError(f"{start}. For {spaced[0]!r}, write it in backquotes: `{spaced[0]}`.")
    return FormulaError(f"{start} in the data. {suggestion(name, headers)}")


def shift_note(frame: pd.DataFrame) -> str:
    """Describe the mark that a separator at the end of each row leaves, if the frame bears it.

    pandas then takes the first column for the index, and gives each name to the next column.
    """
    index = frame.index
    if not frame.size or index.names != [None] or isinstance(index, pd.RangeIndex):
        return ""
    last = frame.iloc[:, -1]
    if last.dtype != float or last.notna().any():
        return ""
    if index.dtype.kind == "i" and index.is_unique:  # most likely row numbers, filtered or sorted
        return ""
    return (
        f"The last column, {last.name!r}, is empty and the index holds values such as "
        f"{listing(index[:3].tolist())}. If each row of the file ends in a separator, every column is "
        "under the wrong name: read it with pandas.read_csv(path, index_col=False). If not, drop the "
        "empty column."
    )


def _tidy(header: str) -> str:
    bare = header.replace("\ufeff", "").replace("ï»¿", "").replace("\u200b", "")
    return unicodedata.normalize("NFKC", bare).strip()


def _misdecoded(name: str, encoding: str) -> str:
    return name.encode(errors="replace").decode(encoding, errors="replace")
