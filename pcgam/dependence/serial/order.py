"""Put rows in order of series and time."""

import numpy as np

from pcgam.dependence.base import Order
from pcgam.linalg import Array


def order_of(times: Array, series: Array, step: float) -> Order:
    """Sort rows by series and time."""
    rows = np.lexsort([times, series])
    gaps = np.diff(times[rows], prepend=-np.inf) / step
    gaps[1:][np.diff(series[rows]) != 0] = np.inf
    # Hours counted in days since 1970 differ by rounding alone, and equal gaps are much quicker.
    rounding, whole = 8 * np.spacing(np.abs(times).max(initial=0)) / step, np.round(gaps)
    with np.errstate(invalid="ignore"):
        near = (whole > 0) & (np.abs(gaps - whole) <= np.minimum(rounding * whole, 1e-3))
    return Order(rows, np.where(near, whole, gaps))
