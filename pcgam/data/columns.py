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
    """

    values: Array
    kind: str = "number"
    levels: list[Any] = field(default_factory=list)
    unit: str = ""
    contrast: str = "treatment"

    @property
    def coded(self) -> bool:
        return self.kind in ("text", "factor")

    def missing(self) -> Array:
        return self.values < 0 if self.coded else np.isnan(self.values)

    def take(self, rows: Any) -> "Column":
        return replace(self, values=self.values[rows])

    def without_unused_levels(self) -> "Column":
        if not self.coded:
            return self
        used = np.bincount(self.values, minlength=len(self.levels)) > 0
        if used.all():
            return self
        levels = [level for level, keep in zip(self.levels, used, strict=True) if keep]
        codes = (np.cumsum(used, dtype=np.int32) - 1)[self.values]
        return replace(self, values=codes, levels=levels)

    def with_blank_level(self) -> "Column":
        """Return labels in which each missing value is the empty label."""
        levels = self.levels if "" in self.levels else [*self.levels, ""]
        codes = np.where(self.missing(), levels.index(""), self.values).astype(np.int32)
        return replace(self, values=codes, levels=levels)

    def decoded(self) -> Any:
        """Return the values as a user would write them."""
        if self.coded:
            return pd.Categorical.from_codes(self.values, pd.Index(self.levels, dtype=object))
        if self.kind == "date":
            return days_to_dates(self.values, self.unit)
        return self.values.astype(bool) if self.kind == "boolean" else self.values


def read_column(name: str, series: pd.Series) -> Column:
    """Copy a column of any dtype into its plain form."""
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        arrow = series.array.__arrow_array__()
        return read_column(name, arrow.to_pandas())
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [plain_level(level) for level in dtype.categories]
        return _coded(name, series.cat.codes.to_numpy(), levels, "factor")
    if isinstance(dtype, pd.PeriodDtype):
        return read_column(name, series.dt.to_timestamp())
    if types.is_datetime64_any_dtype(dtype):
        zone = series.dt.tz
        instants = (series.dt.tz_convert(None) if zone else series).to_numpy()
        return Column(_days(instants - np.datetime64(0, "s")), "date", unit=zone_name(zone))
    if types.is_timedelta64_dtype(dtype):
        return Column(_days(series.to_numpy()), unit="days")
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        values = np.array(series.to_numpy(dtype=float, na_value=np.nan))
        return Column(values, "boolean" if types.is_bool_dtype(dtype) else "number")
    return _read_objects(name, series)


def _read_objects(name: str, series: pd.Series) -> Column:
    try:
        # Given a Series of objects, pandas 2 would go on to guess a dtype for them.
        codes, uniques = pd.factorize(series.to_numpy() if series.dtype == object else series)
    except TypeError:
        raise _unreadable(name, series.dropna()) from None
    found = list(uniques)

    def every(*classes: Any) -> bool:
        return all(isinstance(value, classes) for value in found)

    def spread(values: Any) -> Array:
        return np.append(np.asarray(values, dtype=float), np.nan)[codes]

    if found and every(bool, np.bool_):
        return Column(spread(found), "boolean")
    if found and every(datetime.timedelta, np.timedelta64):
        return Column(spread([span / np.timedelta64(86400, "s") for span in found]), unit="days")
    if every(numbers.Real, decimal.Decimal):
        # By way of Decimal, an integer beyond floating point becomes infinite and is named later.
        return Column(spread([decimal.Decimal(v) if type(v) is int else v for v in found]))
    if every(datetime.date, np.datetime64, pd.Period):
        stamps = [v.to_timestamp() if isinstance(v, pd.Period) else pd.Timestamp(v) for v in found]
        if len({stamp.tz is None for stamp in stamps}) > 1:
            raise DataError(
                f"Column {name!r} mixes times with and without a time zone. Give all of them one, "
                f"for instance with pandas.to_datetime(data[{name!r}], utc=True)."
            )
        days = [stamp.timestamp() / 86400 for stamp in stamps]
        return Column(spread(days), "date", unit=zone_name(stamps[0].tz))
    if every(datetime.time):
        hours = [t.hour + t.minute / 60 + (t.second + t.microsecond / 1e6) / 3600 for t in found]
        return Column(spread(hours), unit="hours")
    if not every(str, numbers.Real, decimal.Decimal, datetime.date, np.bool_):
        raise _unreadable(name, found)
    levels, recode = np.unique(np.array([str(v) for v in found], object), return_inverse=True)
    return _coded(name, np.append(recode, -1)[codes], levels.tolist(), "text")


def _coded(name: str, codes: Array, levels: list[Any], kind: str) -> Column:
    if len({str(level) for level in levels}) < len(levels):
        raise DataError(
            f"Column {name!r} has categories that print alike but differ in type, among "
            f"{listing(levels)}. Use data[{name!r}].astype(str) to merge them."
        )
    return Column(codes.astype(np.int32), kind, levels)


def _unreadable(name: str, values: Any) -> DataError:
    kinds = sorted({type(value).__name__ for value in values})
    return DataError(
        f"Column {name!r} holds values of type {listing(kinds)}, such as {listing(values, 2)}. "
        "Convert it to real numbers, text, booleans or dates."
    )


def plain_level(level: Any) -> Any:
    """Return a level as a built-in value that can be saved, with 2.0 the same level as 2."""
    if isinstance(level, bool | np.bool_):
        return bool(level)
    if isinstance(level, numbers.Real):
        return int(level) if level % 1 == 0 else float(level)  # type: ignore[call-overload]
    return str(level).removesuffix(" 00:00:00") if isinstance(level, datetime.date) else str(level)


def _days(spans: Array) -> Array:
    return spans / np.timedelta64(86400, "s")


def zone_name(zone: Any) -> str:
    """Name a zone so that pandas can find it again; a fixed offset stands in for a nameless one."""
    if zone is None:
        return ""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    _, in_database, file = getattr(zone, "_filename", "").rpartition("zoneinfo/")  # dateutil's
    name = name or (in_database and file)
    return name or str(datetime.timezone(zone.utcoffset(datetime.datetime(2000, 1, 1))))


def days_to_dates(days: Array, zone: str) -> pd.DatetimeIndex:
    """Turn days since 1970 back into times. A float64 count of days resolves a microsecond."""
    dates = pd.DatetimeIndex(np.round(np.asarray(days) * 86400e6).astype("datetime64[us]"))
    return dates.tz_localize("UTC").tz_convert(zone) if zone else dates


def dates_to_days(dates: Any, zone: str) -> Array:
    """Read dates given by a user, in the column's time zone unless they state their own."""
    index = pd.DatetimeIndex(pd.to_datetime(dates))
    if zone and index.tz is None:
        index = index.tz_localize(zone)
    return read_column("dates", pd.Series(index)).values
