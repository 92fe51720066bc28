"""Reduce every dtype to float64 numbers or integer codes, so that nothing later meets another."""

import datetime
import decimal
import numbers
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pcgam.errors import DataError, listing
from pcgam.linalg import Array

# Dates and durations are counted in days of this length.
SECONDS_IN_A_DAY = 86_400
# The same length, to divide NumPy's and pandas' durations by.
_ONE_DAY = np.timedelta64(SECONDS_IN_A_DAY, "s")
# The instant from which dates are counted: the start of 1970.
_EPOCH = np.datetime64(0, "s")


@dataclass(frozen=True)
class Column:
    """Values of a column or of an expression, one to a row.

    Attributes
    ----------
    values : ndarray
        Codes into `levels` for text and factors, with -1 for missing. Otherwise float64, with NaN
        for missing; dates are days since 1970. ``poly`` and ``cbind`` give several to a row.
    kind : {"number", "boolean", "date", "text", "factor"}
        Text has not been declared a factor, so it may be numbers or dates that were misread.
    unit : str
        The time zone of a date, or what a duration is counted in.
    contrast : {"treatment", "sum"}
        How a factor is coded among the fixed effects.
    order : list
        For a factor that was declared ordered, its levels from the lowest, with any that no row has.
    """

    values: Array
    kind: str = "number"
    levels: list[Any] = field(default_factory=list)
    unit: str = ""
    contrast: str = "treatment"
    order: list[Any] = field(default_factory=list)

    @property
    def coded(self) -> bool:
        """Whether the values are codes into `levels`."""
        return self.kind in ("text", "factor")

    def missing(self) -> Array:
        """Tell for each row whether its value is missing."""
        if self.coded:
            return self.values < 0
        return np.isnan(self.values)

    def take(self, rows: Any) -> "Column":
        """Return some of the rows, chosen by a slice, a mask or their positions."""
        return replace(self, values=self.values[rows])

    def without_unused_levels(self) -> "Column":
        """Drop the levels that no row has, from a column with no missing values."""
        if not self.coded:
            return self
        is_used = np.bincount(self.values, minlength=len(self.levels)) > 0
        if is_used.all():
            return self
        levels = [level for level, keep in zip(self.levels, is_used, strict=True) if keep]
        new_codes = np.cumsum(is_used, dtype=np.int32) - 1  # one for each old level
        return replace(self, values=new_codes[self.values], levels=levels)

    def with_blank_level(self) -> "Column":
        """Return labels in which each missing value is the empty label.

        This is for a column of remarks, where a gap says that there is nothing to remark on, and is
        no reason to drop the row.
        """
        levels = self.levels if "" in self.levels else [*self.levels, ""]
        codes = np.where(self.missing(), levels.index(""), self.values).astype(np.int32)
        return replace(self, values=codes, levels=levels)

    def decoded(self) -> Any:
        """Return the values as a user would write them."""
        if self.coded:
            return pd.Categorical.from_codes(self.values, pd.Index(self.levels, dtype=object))
        if self.kind == "date":
            return days_to_dates(self.values, self.unit)
        if self.kind == "boolean":
            return self.values.astype(bool)
        return self.values


def read_column(name: str, series: pd.Series) -> Column:
    """Copy a column of any dtype into its plain form."""
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        arrow = series.array.__arrow_array__()
        return read_column(name, arrow.to_pandas())
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [plain_level(level) for level in dtype.categories]
        column = _coded_column(name, series.cat.codes.to_numpy(), levels, kind="factor")
        return replace(column, order=levels) if dtype.ordered else column
    if isinstance(dtype, pd.PeriodDtype):
        return read_column(name, series.dt.to_timestamp())
    if types.is_datetime64_any_dtype(dtype):
        return _read_datetimes(series)
    if types.is_timedelta64_dtype(dtype):
        return Column(values=series.to_numpy() / _ONE_DAY, unit="days")
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        values = np.array(series.to_numpy(dtype=float, na_value=np.nan))
        kind = "boolean" if types.is_bool_dtype(dtype) else "number"
        return Column(values=values, kind=kind)
    return _read_objects(name, series)


def _read_datetimes(series: pd.Series) -> Column:
    """Count days since 1970, in UTC if the times have a zone."""
    zone = series.dt.tz
    if zone:
        series = series.dt.tz_convert(None)
    days = (series.to_numpy() - _EPOCH) / _ONE_DAY
    return Column(values=days, kind="date", unit=zone_name(zone))


def _read_objects(name: str, series: pd.Series) -> Column:
    """Read a column whose dtype does not say what it holds, by the types of its distinct values."""
    codes, distinct = _factorize(name, series)

    def all_are(*classes: Any) -> bool:
        return all(isinstance(value, classes) for value in distinct)

    def by_row(numbers_of_distinct: Any) -> Array:
        # The code of a missing value is -1, which picks the NaN at the end.
        return np.append(np.asarray(numbers_of_distinct, dtype=float), np.nan)[codes]

    if distinct and all_are(bool, np.bool_):
        return Column(values=by_row(distinct), kind="boolean")
    if distinct and all_are(datetime.timedelta, np.timedelta64):
        days = [span / _ONE_DAY for span in distinct]
        return Column(values=by_row(days), unit="days")
    if all_are(numbers.Real, decimal.Decimal):
        # By way of Decimal, an integer beyond floating point becomes infinite and is named later.
        reals = [decimal.Decimal(value) if type(value) is int else value for value in distinct]
        return Column(values=by_row(reals))
    if all_are(datetime.date, np.datetime64, pd.Period):
        stamps = _timestamps(name, distinct)
        days = [stamp.timestamp() / SECONDS_IN_A_DAY for stamp in stamps]
        return Column(values=by_row(days), kind="date", unit=zone_name(stamps[0].tz))
    if all_are(datetime.time):
        hours = [_hours_since_midnight(time) for time in distinct]
        return Column(values=by_row(hours), unit="hours")
    if all_are(str, numbers.Real, decimal.Decimal, datetime.date, np.bool_):
        return _text_column(name, codes, distinct)
    raise _unreadable(name, distinct)


def _factorize(name: str, series: pd.Series) -> tuple[Array, list[Any]]:
    """Return each row's position among the distinct values, or -1 if missing, and those values."""
    try:
        # Given a Series of objects, pandas 2 would go on to guess a dtype for them.
        codes, distinct = pd.factorize(series.to_numpy() if series.dtype == object else series)
    except TypeError:
        raise _unreadable(name, series.dropna()) from None
    return codes, list(distinct)


def _timestamps(name: str, dates: list[Any]) -> list[pd.Timestamp]:
    """Convert dates of any class, of which all or none must have a time zone."""
    stamps = []
    for date in dates:
        if isinstance(date, pd.Period):
            stamps.append(date.to_timestamp())
        else:
            stamps.append(pd.Timestamp(date))
    has_zone = [stamp.tz is not None for stamp in stamps]
    if any(has_zone) and not all(has_zone):
        raise DataError(
            f"Column {name!r} mixes times with and without a time zone. Give all of them one, "
            f"for instance with pandas.to_datetime(data[{name!r}], utc=True)."
        )
    return stamps


def _hours_since_midnight(time: datetime.time) -> float:
    seconds = time.second + time.microsecond / 1e6
    return time.hour + time.minute / 60 + seconds / 3600


def _text_column(name: str, codes: Array, distinct: list[Any]) -> Column:
    """Take the values as they print, in sorted order, for the levels."""
    texts = np.array([str(value) for value in distinct], dtype=object)
    levels, new_codes = np.unique(texts, return_inverse=True)
    new_codes = np.append(new_codes, -1)  # so that the code of a missing value stays -1
    return _coded_column(name, new_codes[codes], levels.tolist(), kind="text")


def _coded_column(name: str, codes: Array, levels: list[Any], kind: str) -> Column:
    """Make a column of labels, unless two of them would have the same name in results."""
    if len({str(level) for level in levels}) < len(levels):
        raise DataError(
            f"Column {name!r} has categories that print alike but differ in type, among "
            f"{listing(levels)}. Use data[{name!r}].astype(str) to merge them."
        )
    return Column(values=codes.astype(np.int32), kind=kind, levels=levels)


def _unreadable(name: str, values: Any) -> DataError:
    """Return the error for values of a type that no model can use."""
    kinds = sorted({type(value).__name__ for value in values})
    return DataError(
        f"Column {name!r} holds values of type {listing(kinds)}, such as "
        f"{listing(values, most=2)}. Convert it to real numbers, text, booleans or dates."
    )


def plain_level(level: Any) -> Any:
    """Return a level as a built-in value that can be saved, with 2.0 the same level as 2."""
    if isinstance(level, bool | np.bool_):
        return bool(level)
    if isinstance(level, numbers.Real):
        return int(level) if level % 1 == 0 else float(level)  # type: ignore[call-overload]
    if isinstance(level, datetime.date):
        return str(level).removesuffix(" 00:00:00")
    return str(level)


def zone_name(zone: Any) -> str:
    """Name a zone so that pandas can find it again; a fixed offset stands in for a nameless one."""
    if zone is None:
        return ""
    if getattr(zone, "key", None):  # from zoneinfo
        return zone.key
    if getattr(zone, "zone", None):  # from pytz
        return zone.zone
    path = getattr(zone, "_filename", "")  # from dateutil
    _, database_folder, name = path.rpartition("zoneinfo/")
    if database_folder and name:
        return name
    offset = zone.utcoffset(datetime.datetime(2000, 1, 1))
    return str(datetime.timezone(offset))


def days_to_dates(days: Array, zone: str) -> pd.DatetimeIndex:
    """Turn days since 1970 back into times. A float64 count of days resolves a microsecond."""
    microseconds = np.round(np.asarray(days) * (SECONDS_IN_A_DAY * 1e6))
    dates = pd.DatetimeIndex(microseconds.astype("datetime64[us]"))
    if zone:
        return dates.tz_localize("UTC").tz_convert(zone)
    return dates


def dates_to_days(dates: Any, zone: str) -> Array:
    """Return dates as days since 1970. Those with no time zone are read in the `zone`, if any."""
    index = pd.DatetimeIndex(pd.to_datetime(dates))
    if zone and index.tz is None:
        index = index.tz_localize(zone)
    return read_column("dates", pd.Series(index)).values
