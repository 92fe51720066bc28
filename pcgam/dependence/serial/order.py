"""Put rows in order of series and time."""

from typing import NamedTuple

import numpy as np

from pcgam.dependence.base import Order
from pcgam.linalg import Array

# For each step that it spans, a gap may be off a whole number by this many units of rounding.
_ROUNDINGS = 8
# But no gap is moved by more than this share of a step.
_LARGEST_CORRECTION = 1e-3


class SeriesTimes(NamedTuple):
    """Each row's time, and the code of its series."""

    times: Array
    series: Array

    def followed_by(self, other: "SeriesTimes") -> "SeriesTimes":
        """Return these rows and then the other ones."""
        return SeriesTimes(
            times=np.concatenate([self.times, other.times]),
            series=np.concatenate([self.series, other.series]),
        )


def order_of(times: Array, series: Array, step: float) -> Order:
    """Sort rows by series and time.

    The gaps are in units of `step`, and are infinite at the first row of each series. One that is a
    whole number except for rounding error is made whole.
    """
    rows = np.lexsort([times, series])
    gaps = np.diff(times[rows], prepend=-np.inf) / step
    series_changes = np.diff(series[rows]) != 0
    gaps[1:][series_changes] = np.inf

    # Hours counted in days since 1970 differ by rounding alone, and equal gaps are much quicker.
    whole_gaps = np.round(gaps)
    rounding = _ROUNDINGS * np.spacing(np.abs(times).max(initial=0)) / step
    with np.errstate(invalid="ignore"):
        tolerance = np.minimum(rounding * whole_gaps, _LARGEST_CORRECTION)
        is_whole = (whole_gaps > 0) & (np.abs(gaps - whole_gaps) <= tolerance)
    return Order(rows=rows, gaps=np.where(is_whole, whole_gaps, gaps))
