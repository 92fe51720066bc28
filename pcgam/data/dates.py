"""Read dates that a user writes as text, and never guess which number is the day."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pcgam.errors import DataError, listing

_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d{1,2})[-/. ](\d{1,2})[-/. ](\d{4}|\d{2})(?![\d:])")


_FULL_YEAR = re.compile(r"(?<![\d:.+])\d{4}(?![\d:])|^\s*\d{8}|\d\.\d{4}\b")
# As spreadsheets and SAS write a day: 05-Mar-21, 05MAR21, or Mar 5, 21.
_SHORT_YEAR = re.compile(r"\s*(\d\d?[- ]?[A-Za-z]{3,9}[- ]?|[A-Za-z]{3,9} \d\d?, )\d\d(?![\d:])")
_DAYS_IN_A_YEAR = 365.25


def read_written_dates(
    name: str, given: Iterable[Any], zone: str, fitted_days: tuple[float, float]
) -> Any:
    """Turn any text among some values of a column into timestamps.

    `fitted_days` is the column's range in fitting, which tells the century of ``5-Mar-21``.
    """
    if not any(isinstance(value, str) for value in given):
        return given
    matches = {v: m for v in given if isinstance(v, str) and (m := _YEAR_LAST.search(v))}
    day_first = any(int(match[1]) > 12 for match in matches.values())
    month_first = any(int(match[2]) > 12 for match in matches.values())
    doubtful = [
        str(text)
        for text, match in matches.items()
        if len(match[3]) == 2 or (day_first == month_first and int(match[1]) != int(match[2]))
    ]
    doubtful += [str(v) for v in given if isinstance(v, str) and re.fullmatch(r"\d{6}", v)]
    if doubtful:
        raise DataError(
            f"Values of {name!r} such as {listing(doubtful, 2)} do not say which number is the day. "
            "Write year-month-day, as in '2020-03-01'."
        )
    stamps = []
    for value in given:
        if match := matches.get(value):
            day, month = (match[1], match[2]) if day_first else (match[2], match[1])
            value = value.replace(match[0], f"{match[3]}-{month:0>2}-{day:0>2}")
        stamp = _timestamp(name, value, "")
        if isinstance(value, str) and not _FULL_YEAR.search(value):
            _check_short_year(name, value, stamp, fitted_days)
        stamps.append(_timestamp(name, value, zone))
    return stamps


def _check_short_year(
    name: str, text: str, stamp: pd.Timestamp, fitted_days: tuple[float, float]
) -> None:
    """Without a year, pandas reads ``Mar-21`` as a day in the year 1, and ``10:30`` as today."""
    low, high = fitted_days
    margin = max(high - low, _DAYS_IN_A_YEAR)
    if _SHORT_YEAR.match(text) and low - margin <= stamp.timestamp() / 86400 <= high + margin:
        return
    raise DataError(
        f"The value {text!r} of {name!r} does not give its year in full. Write year-month-day, as in "
        "'2020-03-01', or convert the text with pandas.to_datetime(..., format=...)."
    )


def _timestamp(name: str, value: Any, zone: str) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(str(value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise DataError(
            f"Values of {name!r} must be dates, such as '2020-03-01', but one is {value!r:.80}."
        ) from None
    if not zone:
        return stamp
    if stamp.tz is None:
        stamp = stamp.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if stamp is pd.NaT:
        raise DataError(
            f"{value!r} comes twice or never in {zone}, where the clocks change. Add its offset from "
            "UTC, as in '2020-10-25 02:30+01:00'."
        )
    return stamp.tz_convert(zone)
