"""Special functions that SciPy lacks, or has only in a form too slow to call at every step."""

from collections.abc import Callable

import numpy as np

from pcgam.linalg import Array

# Added to, or kept under, a number that may be zero, so that its log and its inverse are finite.
TINY = 1e-300
# A tail probability below this is about to underflow, so its log comes from an approximation.
_SMALLEST_TAIL = 1e-290
# The series for trigamma needs a large argument, so it is taken this many steps further up.
_TRIGAMMA_SHIFT = 6
# In single precision, a product of this many stays finite if each is between 1e-4 and 1e4.
_FACTORS_PER_LOG = 8


def trigamma(x: Array) -> Array:
    """Return the slope of digamma, to nine digits (Abramowitz and Stegun, 6.4.12).

    For a large ``x`` and ``y = 1 / x``, it is ``y + y^2/2 + y^3/6 - y^5/30 + y^7/42 - y^9/30``.
    Each step back down uses ``trigamma(x) = trigamma(x + 1) + 1 / x^2``.
    """
    y = 1 / (x + _TRIGAMMA_SHIFT)
    higher_orders = y * y * (1 / 30 - y * y * (1 / 42 - y * y / 30))
    total = y * (1 + y * (1 / 2 + y * (1 / 6 - higher_orders)))
    for step in range(_TRIGAMMA_SHIFT):
        total = total + 1 / (x + step) ** 2
    return total


def log_of_tail(tail: Array, approximate_log: Callable[[], Array]) -> Array:
    """Return the log of a tail probability, or `approximate_log` wherever that underflows."""
    if tail.min(initial=1) > _SMALLEST_TAIL:
        return np.log(tail)
    exact_log = np.log(np.fmax(tail, _SMALLEST_TAIL))
    return np.where(tail > _SMALLEST_TAIL, exact_log, approximate_log())


# NumPy has fast loops for exp and log in single precision, but not for these relatives. There, the
# digits that the relatives would save are below the rounding of the sum that each result goes into.


def log1p(x: Array) -> Array:
    """Return ``log(1 + x)``."""
    return np.log(1 + x) if _is_single(x) else np.log1p(x)


def expm1(x: Array) -> Array:
    """Return ``exp(x) - 1``."""
    return np.exp(x) - 1 if _is_single(x) else np.expm1(x)


def sum_of_logs(factors: Array) -> Array:
    """Sum the logs of numbers near one along the first axis. It takes one log for each few of them."""
    n_grouped = len(factors) // _FACTORS_PER_LOG * _FACTORS_PER_LOG
    by_walker = factors.T
    groups = by_walker[:, :n_grouped].reshape(len(by_walker), _FACTORS_PER_LOG, -1)
    products = np.hstack([groups.prod(axis=1), by_walker[:, n_grouped:]])
    return np.log(products).sum(axis=1)


def sinh(x: Array) -> Array:
    """Return the hyperbolic sine."""
    if not _is_single(x):
        return np.sinh(x)
    rising = np.exp(x)
    return (rising - 1 / rising) / 2


def arcsinh(x: Array) -> Array:
    """Return the inverse of `sinh`."""
    if not _is_single(x):
        return np.arcsinh(x)
    return np.copysign(np.log(np.abs(x) + np.sqrt(1 + x * x)), x)


def _is_single(x: Array) -> bool:
    return getattr(x, "dtype", None) == np.float32
