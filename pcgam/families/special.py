"""Special functions that SciPy lacks, or has only in a form too slow to call at every step."""

from pcgam.linalg import Array

_SHIFT = 6


def trigamma(x: Array) -> Array:
    """Return the slope of digamma, to nine digits (Abramowitz and Stegun, 6.4.12)."""
    y = 1 / (x + _SHIFT)
    series = y * (1 + y * (1 / 2 + y * (1 / 6 - y * y * (1 / 30 - y * y * (1 / 42 - y * y / 30)))))
    return sum((1 / (x + step) ** 2 for step in range(_SHIFT)), series)
