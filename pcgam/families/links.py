"""Links between a parameter and the unbounded scale on which it is modelled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.linalg import Array


class Link(NamedTuple):
    """A link function and its inverse."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]


def softplus(x: Array) -> Array:
    """Return ``log(1 + exp(x))``, several times faster than ``numpy.logaddexp`` does."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def sigmoid(x: Array) -> Array:
    """Return ``1 / (1 + exp(-x))``, several times faster than ``scipy.special.expit`` does."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


TWEEDIE_POWERS = 1.05, 1.95
_LOWEST, _RANGE = TWEEDIE_POWERS[0], TWEEDIE_POWERS[1] - TWEEDIE_POWERS[0]

LINKS = {
    "identity": Link(np.asarray, np.asarray),
    "log": Link(np.log, np.exp),
    "logit": Link(special.logit, sigmoid),
    "probit": Link(special.ndtri, special.ndtr),
    "cloglog": Link(lambda p: np.log(-np.log1p(-p)), lambda eta: -np.expm1(-np.exp(eta))),
    "logit of a power": Link(
        lambda power: special.logit((power - _LOWEST) / _RANGE),
        lambda free: _LOWEST + _RANGE * sigmoid(free),
    ),
    "log above one": Link(lambda value: np.log(value - 1), lambda free: 1 + np.exp(free)),
}
