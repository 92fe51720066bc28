"""The length of a cycle: as ``period=`` states it, or as a covariate's values suggest it."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.text import is_plain_number
from pcgam.errors import FormulaError, check_number, warn
from pcgam.formula.variable import Variable
from pcgam.linalg import Array

# The cycles of the calendar, the clock and the compass, in the units that people count them in.
USUAL_PERIODS = (
    1,  # a year in years, or a day in days
    7,  # a week in days
    12,  # a year in months
    24,  # a day in hours
    365.25,  # a year in days
    360,  # a turn in degrees
    168,  # a week in hours
    1440,  # a day in minutes
    365.25 / 7,  # a year in weeks
    2 * np.pi,  # a turn in radians
)
# Further lengths at which a count from zero may end: weeks, minutes and days, in whole numbers.
_WHOLE_PERIODS = (52, 60, 365)
# Values are evenly spaced if their gaps agree to this relative tolerance.
_EVEN_GAP_TOLERANCE = 1e-3
# Unevenly spaced values are taken for one usual period if they cover at least this share of it.
_LEAST_COVER = 0.9
# Times that cover less than this share of a period in days suggest that hours were meant.
_SUSPICIOUS_COVER = 0.25
# The days in the shortest month. Over no longer a span, a period such as '5m' must be in minutes.
_SHORTEST_MONTH = 28


def read_period(period: Any, x: Variable) -> float:
    """Return a stated period in the units of its covariate, which for times are days."""
    is_time = x.kind == "date" or x.unit == "days"
    if is_time and isinstance(period, str):
        return check_number("period", _days_in(period, x))
    length = check_number("period", period)
    span = x.high - x.low
    if is_time and span < _SUSPICIOUS_COVER * length:
        warn(
            f"period={length:g} is in days, but {x.name!r} spans only {span:.3g}. For hours "
            f"write period='{length:g}h'."
        )
    return length


def _days_in(period: str, x: Variable) -> float:
    """Read a length of time. pandas would take a bare number for nanoseconds, and m for minutes.

    Return it in days. The span of `x` decides whether a period such as '5m' can only be minutes.
    """
    examples = "Give days, as in period=365.25, or text such as '12h', '30min' or '7D'."
    if is_plain_number(period):
        raise FormulaError(f"period={period!r} has no unit. {examples}")
    if re.fullmatch(r"[\d.\s]+m\s*", period):
        ambiguity = f"period={period!r} could be minutes or months."
        if x.high - x.low > _SHORTEST_MONTH:
            raise FormulaError(f"{ambiguity} {examples}")
        warn(f"{ambiguity} The data span less than a month, so it is read as minutes: write 'min'.")
    try:
        return pd.Timedelta(period) / pd.Timedelta(days=1)
    except ValueError:
        raise FormulaError(f"period={period!r} is not a fixed length of time. {examples}") from None


def likely_period(values: Array) -> float:
    """Return the period of which the values cover just one, such as 12 for the months 1 to 12.

    This is a guess, for advice alone.
    """
    distinct = np.unique(values)
    span = distinct[-1] - distinct[0]
    gaps = np.diff(distinct)
    if len(gaps) and np.allclose(gaps, gaps[0], rtol=_EVEN_GAP_TOLERANCE):
        # The hours 0 to 24 have both ends of their cycle; the hours 0 to 23 are one step short.
        spans_a_period = np.isclose(span, [*USUAL_PERIODS, *_WHOLE_PERIODS]).any()
        if spans_a_period and distinct[0] == 0:
            return float(span)
        return float(span + gaps[0])
    for period in USUAL_PERIODS:
        if _LEAST_COVER * period <= span <= period:
            return period
    return float(span)


def period_option(periods: list[str]) -> str:
    """Write the value of ``period=``, which is a list if the term has several covariates."""
    if len(periods) == 1:
        return periods[0]
    return f"[{', '.join(periods)}]"
