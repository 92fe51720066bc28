"""Read dates that a user writes as text, and never guess which number is the day."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pcgam.data.columns import SECONDS_IN_A_DAY
from pcgam.errors import DataError, listing

# A day and a month in either order, and then a year: 13/03/2021 or 3.13.21.
_YEAR_LAST = re.compile(
    r"(?<![\d:./-])(?P<first>\d{1,2})[-/. ](?P<second>\d{1,2})[-/. ](?P<year>\d{4}|\d{2})(?![\d:])"
)
# A day, a month and a year of two digits each, in an unknown order: 210305.
_SIX_DIGITS = re.compile(r"\d{6}")
# A year of four digits: by itself, at the start of 20210305, or at the end of 5.3.2021.
_FULL_YEAR = re.compile(r"(?<![\d:.+])\d{4}(?![\d:])|^\s*\d{8}|\d\.\d{4}\b")
# As spreadsheets and SAS write a day: 05-Mar-21, 05MAR21, or Mar 5, 21.
_SHORT_YEAR = re.compile(r"\s*(\d\d?[- ]?[A-Za-z]{3,9}[- ]?|[A-Za-z]{3,9} \d\d?, )\d\d(?![\d:])")
# A number above this cannot be a month, and so is the day.
_LAST_MONTH = 12
# A date with a short year may always lie this far outside the fitted range: one year.
_LEAST_MARGIN_DAYS = 365.25


def read_written_dates(
    name: str, given: Iterable[Any], zone: str, fitted_days: tuple[float, float]
) -> Any:
    """Turn any text among some values of a column into timestamps.

    `fitted_days` is the column's range in fitting, which tells the century of ``5-Mar-21``.

    `zone` is the column's time zone, or empty. If no value is text, `given` is returned as it is.
    """
    texts = [value for value in given if isinstance(value, str)]
    if not texts:
        return given
    year_last = {}
    for text in texts:
        if match := _YEAR_LAST.search(text):
            year_last[text] = match
    day_first = any(int(match["first"]) > _LAST_MONTH for match in year_last.values())
    month_first = any(int(match["second"]) > _LAST_MONTH for match in year_last.values())
    # The order is known if some text shows it, and no other text shows the opposite.
    _refuse_ambiguous(name, texts, year_last, order_is_known=day_first != month_first)

    stamps = []
    for value in given:
        if value in year_last:
            value = _with_year_first(value, year_last[value], day_first=day_first)
        if isinstance(value, str) and not _FULL_YEAR.search(value):
            _check_short_year(name, value, fitted_days)
        stamps.append(_in_zone(_timestamp(name, value), zone, written=value))
    return stamps


def _refuse_ambiguous(
    name: str, texts: list[str], year_last: Mapping[str, re.Match[str]], *, order_is_known: bool
) -> None:
    """Refuse texts in which more than one number could be the day.

    `year_last` holds the texts that match `_YEAR_LAST`, each with its match.
    """
    ambiguous = []
    for text, match in year_last.items():
        # A year of two digits could itself be the day, as in 21/03/05.
        has_short_year = len(match["year"]) == 2
        order_matters = int(match["first"]) != int(match["second"])
        if has_short_year or (order_matters and not order_is_known):
            ambiguous.append(text)
    ambiguous += [text for text in texts if _SIX_DIGITS.fullmatch(text)]
    if ambiguous:
        raise DataError(
            f"Values of {name!r} such as {listing(ambiguous, most=2)} do not say which number is the "
            "day. Write year-month-day, as in '2020-03-01'."
        )


def _with_year_first(text: str, match: re.Match[str], *, day_first: bool) -> str:
    """Rewrite the date that `_YEAR_LAST` matched in a text as year-month-day."""
    if day_first:
        day, month = match.group("first", "second")
    else:
        month, day = match.group("first", "second")
    return text.replace(match.group(), f"{match['year']}-{month:0>2}-{day:0>2}")


def _check_short_year(name: str, text: str, fitted_days: tuple[float, float]) -> None:
    """Refuse text with no full year, unless it has a short one that falls near the fitted range.

    Without a year, pandas reads ``Mar-21`` as a day in the year 1, and ``10:30`` as today.
    """
    stamp = _timestamp(name, text)
    if _SHORT_YEAR.match(text):
        low, high = fitted_days
        margin = max(high - low, _LEAST_MARGIN_DAYS)
        day = stamp.timestamp() / SECONDS_IN_A_DAY
        if low - margin <= day <= high + margin:
            return
    raise DataError(
        f"The value {text!r} of {name!r} does not give its year in full. Write year-month-day, as in "
        "'2020-03-01', or convert the text with pandas.to_datetime(..., format=...)."
    )


def _timestamp(name: str, value: Any) -> pd.Timestamp:
    """Read one date as it is written, or refuse it."""
    try:
        return pd.Timestamp(str(value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise DataError(
            f"Values of {name!r} must be dates, such as '2020-03-01', but one is {value!r:.80}."
        ) from None


def _in_zone(stamp: pd.Timestamp, zone: str, written: Any) -> pd.Timestamp:
    """Put a time in the column's zone, if it has one. A time with no zone is on that zone's clock.

    `written` is the value for an error to quote.
    """
    if not zone:
        return stamp
    if stamp.tz is None:
        stamp = stamp.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if stamp is pd.NaT:
        raise DataError(
            f"{written!r} comes twice or never in {zone}, where the clocks change. Add its offset "
            "from UTC, as in '2020-10-25 02:30+01:00'."
        )
    return stamp.tz_convert(zone)
