"""Accept a table in any usual container, as a pandas frame, and find its columns by name."""

import os
from collections.abc import Collection, Iterator, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.errors import DataError, listing, silenced_warnings


def column_headers(data: Any) -> list[str]:
    """Return the names of a table's columns, but not of its index, converting as little as it can."""
    columns = _separate_columns(data)
    if columns is None:
        return [str(name) for name in as_frame(data).columns]
    return [str(name) for name in columns]


def as_frame(
    data: Any, wanted: Collection[str] = (), optional: Collection[str] = ()
) -> pd.DataFrame:
    """Return the data as a pandas frame, which may share memory with it and is only ever read.

    Where columns must be converted, only those `wanted` or `optional` are, and the others get a
    stand-in. If a wanted one is missing, text is converted too, for `missing_column` to look at.

    The `wanted` columns are those that the caller cannot do without, and the `optional` ones those
    that it reads if they are there. A stand-in keeps a column's name, and holds only False.
    """
    frame = _to_pandas(data, wanted, optional)
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            "The table has several header rows. Flatten them first: "
            "data.columns = ['_'.join(map(str, names)) for names in data.columns]."
        )
    return frame


def _to_pandas(data: Any, wanted: Collection[str], optional: Collection[str]) -> pd.DataFrame:
    """Convert each kind of container in its own way, or refuse what is no table."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, xr.Dataset):
        return _from_xarray(data)
    columns = _separate_columns(data)
    if columns is not None:
        return _from_columns(columns, wanted, optional)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if _is_arrow_table(data):
        return data.to_pandas()  # It came from pandas, and this gives it back its index.
    raise _not_a_table(data)


def _not_a_table(data: Any) -> DataError:
    kind = type(data).__name__
    if kind == "LazyFrame":
        hint = ", such as data.collect()"
    elif isinstance(data, str | os.PathLike):
        hint = ", such as pandas.read_csv(path)"
    else:
        hint = ""
    return DataError(
        f"The data must be a table{hint}, but is a {kind}. Pass a pandas or polars DataFrame, a dict "
        "of columns or an xarray Dataset."
    )


def _library_of(value: Any) -> str:
    """Name the package that a value's class comes from, without importing any."""
    return type(value).__module__.partition(".")[0]


def _is_arrow_table(data: Any) -> bool:
    """Tell whether the data is an Arrow Table or RecordBatch."""
    return _library_of(data) == "pyarrow" and hasattr(data, "column_names")


def _separate_columns(data: Any) -> Mapping[Any, Any] | None:
    """Return the columns by name, of a table that does not keep them in pandas' or NumPy's way.

    That is a polars frame, a mapping, or an Arrow table that did not come from pandas. Anything
    else gives None.
    """
    if _library_of(data) == "polars":
        return _polars_columns(data)
    # Not through narwhals, which takes neither a RecordBatch nor a Table with a repeated name.
    if _is_arrow_table(data) and not data.schema.pandas_metadata:
        return dict(zip(data.column_names, data.columns, strict=True))
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        return data
    return None


def _polars_columns(data: Any) -> dict[str, Any] | None:
    """Return the Series of a polars DataFrame by name, or None for anything else from polars."""
    import narwhals.stable.v1 as nw

    if not nw.dependencies.is_polars_dataframe(data):
        return None
    frame = nw.from_native(data, eager_only=True)
    return {series.name: series.to_native() for series in frame.iter_columns()}


def _from_columns(
    columns: Mapping[Any, Any], wanted: Collection[str], optional: Collection[str]
) -> pd.DataFrame:
    """Join columns in a frame, with a stand-in for each of polars or Arrow that is not needed."""
    names = {str(name) for name in columns}
    lacks_a_column = not names.issuperset(wanted)
    converted = {}
    for name, values in columns.items():
        library = _library_of(values)
        is_used = str(name) in wanted or str(name) in optional
        if library not in ("polars", "pyarrow"):
            converted[name] = values
        elif is_used or (lacks_a_column and _holds_text(values)):
            series = _from_polars(values) if library == "polars" else values.to_pandas()
            converted[name] = series.array  # with no index, to match a pandas Series by position
        else:
            converted[name] = np.broadcast_to(False, len(values))  # takes no memory
    return _from_mapping(converted)


def _holds_text(column: Any) -> bool:
    """Tell whether a column of polars or Arrow holds strings."""
    dtype = column.dtype if _library_of(column) == "polars" else column.type
    return "string" in str(dtype).lower()


def _from_xarray(data: xr.Dataset) -> pd.DataFrame:
    if not data.dims:
        raise DataError("The xarray Dataset has no dimensions, and so no rows. Give it one.")
    return data.to_dataframe()


def without_unused_dimensions(
    data: xr.Dataset, names: Collection[str], response: Collection[str]
) -> pd.DataFrame:
    """Return a Dataset's rows without the dimensions that only unused variables have.

    Flattening repeats each value along the dimensions it lacks, which would multiply the evidence.

    `names` are all the variables that the model uses, and `response` those that its response reads.
    """
    model_dimensions = _dimensions_of(data, names)
    response_dimensions = _dimensions_of(data, response)
    lacking = sorted(str(dimension) for dimension in model_dimensions - response_dimensions)
    if response_dimensions and lacking:
        raise DataError(
            f"The response has no dimension {listing(lacking)}, but other "
            "variables in the model do, so each of its values would count several times. Select or "
            "average along it first, with data.sel() or data.mean()."
        )
    if model_dimensions:
        data = data.drop_dims(set(data.dims) - model_dimensions)
    return as_frame(data)


def _dimensions_of(data: xr.Dataset, names: Collection[str]) -> set[Any]:
    """Return the dimensions that any of the named variables has."""
    dimensions: set[Any] = set()
    for name in data.variables:
        if str(name) in names:
            dimensions.update(data[name].dims)
    return dimensions


def _from_polars(column: Any) -> pd.Series:
    """Convert one column. Any ``to_pandas`` would need pyarrow, which polars does not require."""
    import narwhals.stable.v1 as nw

    series = nw.from_native(column, series_only=True)
    dtype = series.dtype
    if dtype == nw.Enum:
        categories = column.dtype.categories.to_list()  # The Enum of narwhals' v1 has none.
        return pd.Series(pd.Categorical(series.to_list(), categories, ordered=True))
    if dtype == nw.Categorical:
        return pd.Series(series.to_list(), dtype="category")
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has no such type.
        return pd.Series(series.to_list(), dtype=object)
    # Not narwhals' to_numpy, which pads every string to the length of the longest.
    values = column.to_numpy()
    # A column with several values to a row keeps them together, as one object in each row.
    if values.ndim > 1:
        return pd.Series(series.to_list())
    # NumPy's times have no zone, so polars has given them in UTC.
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        return pd.Series(values).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return pd.Series(values)


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    """Join columns that line up. A single value is repeated in every row."""
    lengths = {}
    for name, values in data.items():
        if getattr(values, "ndim", 1) > 1:
            raise DataError(f"Column {name!r} has shape {values.shape}. Give one value a row.")
        if isinstance(values, Set | Iterator):
            raise DataError(f"Column {name!r} is a {type(values).__name__}. Give a list or array.")
        if pd.api.types.is_list_like(values):
            lengths[name] = len(values)
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns differ in length: {counts}. Give each one value a row.")
    series = [values for values in data.values() if isinstance(values, pd.Series)]
    if any(not values.index.equals(series[0].index) for values in series):
        raise DataError(
            "The dict holds Series with different indexes, so it is unclear which values share a "
            "row. Align them with pandas.DataFrame(data), or pass their .to_numpy() arrays."
        )
    if not lengths:  # Single values alone make one row.
        return pd.DataFrame(dict(data), index=[0], copy=False)
    return pd.DataFrame(dict(data), copy=False)


def column_names(frame: pd.DataFrame) -> list[str]:
    """Return the names that a formula can use: the columns, then any named index levels."""
    names = [str(name) for name in frame.columns]
    index_names = [str(name) for name in frame.index.names if name is not None]
    return names + [name for name in index_names if name not in names]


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
    index_names = [str(index_name) for index_name in frame.index.names]
    return pd.Series(frame.index.get_level_values(index_names.index(name)))


def convertible_columns(data: Any, names: Collection[str]) -> dict[str, pd.Series]:
    """Return those of the named columns that the table has once, and that pandas can hold.

    This is for columns that no model reads, which are no reason to refuse a table.
    """
    try:
        with silenced_warnings():
            frame = as_frame(data, optional=names)
            return {name: get_column(frame, name) for name in names}
    except (DataError, TypeError, ValueError):
        if len(names) <= 1:
            return {}
    found: dict[str, pd.Series] = {}
    for name in names:
        found |= convertible_columns(data, [name])
    return found


def shift_note(frame: pd.DataFrame) -> str:
    """Return a warning if each row of the file seems to have ended in a separator, or else "".

    pandas then takes the first column for the index, and gives each name to the next column.
    """
    index = frame.index
    has_unnamed_labels = index.names == [None] and not isinstance(index, pd.RangeIndex)
    if not frame.size or not has_unnamed_labels:
        return ""
    last = frame.iloc[:, -1]
    is_last_empty = last.dtype == float and last.isna().all()
    if not is_last_empty:
        return ""
    if index.dtype.kind == "i" and index.is_unique:  # most likely row numbers, filtered or sorted
        return ""
    return (
        f"The last column, {last.name!r}, is empty and the index holds values such as "
        f"{listing(index[:3].tolist())}. If each row of the file ends in a separator, every column is "
        "under the wrong name: read it with pandas.read_csv(path, index_col=False). If not, drop the "
        "empty column."
    )
