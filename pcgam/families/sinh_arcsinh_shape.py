"""The sinh-arcsinh distribution in units of its scale: its scores, its mean and its information.

A standard value ``u`` is one for which ``z = sinh(tail * asinh(u / tail) - skew)`` is standard normal.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from pcgam.families.special import arcsinh, sinh
from pcgam.linalg import Array

# The information is tabulated at these skews, and held at its last value beyond them.
_SKEWS = np.linspace(-3, 3, 31)
# The same for the log of the tail.
_LOG_TAILS = np.linspace(-2, 2, 21)
# It is a sum over these values of asinh(z), on which scale every integrand is smooth.
_ANGLES = np.linspace(-3, 3, 301)
# The mean is interpolated between these logs of the tail. Below them it overflows.
_FINE_LOG_TAILS = np.linspace(-4.5, 4.5, 45_001)


class Scores(NamedTuple):
    """The derivatives of the log density: by the location times the scale, and by each link scale."""

    location: Array
    sigma: Array
    skew: Array
    tail: Array


def angle(u: Array, skew: Array, tail: Array) -> Array:
    """Return ``asinh(z)``."""
    return tail * arcsinh(u / tail) - skew


def from_normal(z: Array, skew: Array, tail: Array) -> Array:
    """Return the standard value that a normal one stands for."""
    return tail * np.sinh((np.arcsinh(z) + skew) / tail)


def log_density(u: Array, skew: Array, tail: Array) -> Array:
    """Return the log of ``phi(z) dz / du``, where ``dz / du = sqrt((1 + z^2) / (1 + (u / tail)^2))``."""
    squared_z = sinh(angle(u, skew, tail)) ** 2
    squared_slope = (1 + squared_z) / (1 + (u / tail) ** 2)
    return (np.log(squared_slope) - squared_z - math.log(2 * math.pi)) / 2


def scores(u: Array, skew: Array, tail: Array) -> Scores:
    """Return the derivatives of the log density of a response ``location + sigma * u``."""
    v = u / tail
    squared_root = 1 + v * v
    stretched = tail * arcsinh(v)
    z = sinh(stretched - skew)
    by_skew = z * z * z / np.sqrt(1 + z * z)  # minus the derivative by the angle
    by_location = by_skew / np.sqrt(squared_root) + v / (tail * squared_root)
    by_log_sigma = u * by_location - 1
    return Scores(
        location=by_location,
        sigma=by_log_sigma,
        skew=by_skew,
        tail=by_log_sigma + 1 - by_skew * stretched,
    )


def mean(skew: Array, tail: Array) -> Array:
    """Return ``tail sinh(skew / tail) E[cosh(asinh(z) / tail)]``."""
    if tail.shape[-1] == 1:
        log_factor = _log_mean_cosh(tail)
    else:
        # Bessel functions are slow, and here there is a tail for every draw and row.
        log_factor = np.interp(np.log(tail), _FINE_LOG_TAILS, _tabulated_log_mean_cosh())
    return tail * np.sinh(skew / tail) * np.exp(log_factor)


def _log_mean_cosh(tail: Array) -> Array:
    """Return ``log E[cosh(asinh(z) / tail)]``, in the closed form of Jones and Pewsey (2009)."""
    order = 1 / (2 * tail)
    bessels = special.kv(order + 0.5, 0.25) + special.kv(order - 0.5, 0.25)
    return np.log(bessels) + 0.25 - np.log(8 * np.pi) / 2


@functools.cache
def _tabulated_log_mean_cosh() -> Array:
    return _log_mean_cosh(np.exp(_FINE_LOG_TAILS))


def information(name: str, skew: Array, tail: Array) -> Array:
    """Return the variance of one of the `Scores`."""
    return np.exp(_look_up((name, name), skew, tail))


def log_information_slopes(name: str, skew: Array, tail: Array) -> tuple[Array, Array]:
    """Return the slopes of the log of `information`, by the skew and by the log of the tail."""
    by_skew = _look_up((name, name), skew, tail, dx=1)
    by_log_tail = _look_up((name, name), skew, tail, dy=1)
    return (
        by_skew * (np.abs(skew) < _SKEWS[-1]),
        by_log_tail * (np.abs(np.log(tail)) < _LOG_TAILS[-1]),
    )


def correlation(first: str, second: str, skew: Array, tail: Array) -> Array:
    """Return the correlation between two of the `Scores`."""
    earlier, later = sorted([first, second], key=Scores._fields.index)
    return np.tanh(_look_up((earlier, later), skew, tail))


def _look_up(pair: tuple[str, str], skew: Array, tail: Array, dx: int = 0, dy: int = 0) -> Array:
    skew, log_tail = np.broadcast_arrays(
        np.clip(skew, _SKEWS[0], _SKEWS[-1]), np.clip(np.log(tail), _LOG_TAILS[0], _LOG_TAILS[-1])
    )
    return _tables()[pair].ev(skew, log_tail, dx=dx, dy=dy)


@functools.cache
def _tables() -> dict[tuple[str, str], "scipy.interpolate.RectBivariateSpline"]:
    """Tabulate the log of each score's variance, and the atanh of each pair's correlation."""
    skew = _SKEWS[:, None, None]
    tail = np.exp(_LOG_TAILS)[:, None]
    z = np.sinh(_ANGLES)
    weights = special.softmax(np.log(np.cosh(_ANGLES)) - z**2 / 2)
    by_name = scores(from_normal(z, skew, tail), skew, tail)._asdict()
    variances = {name: score**2 @ weights for name, score in by_name.items()}

    values = {(name, name): np.log(variance) for name, variance in variances.items()}
    for first, second in itertools.combinations(Scores._fields, 2):
        covariance = by_name[first] * by_name[second] @ weights
        values[first, second] = np.arctanh(
            covariance / np.sqrt(variances[first] * variances[second])
        )
    return {
        pair: scipy.interpolate.RectBivariateSpline(_SKEWS, _LOG_TAILS, table)
        for pair, table in values.items()
    }
