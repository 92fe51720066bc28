"""Links between a parameter and the unbounded scale on which it is modelled."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.families.special import log1p
from pcgam.linalg import Array

# The Tweedie family's power stays above this. At 1 it would be a scaled Poisson.
LOWEST_TWEEDIE_POWER = 1.05
# The Tweedie family's power stays below this. At 2 it would be the Gamma.
HIGHEST_TWEEDIE_POWER = 1.95
# The width of the range between them.
TWEEDIE_POWER_RANGE = HIGHEST_TWEEDIE_POWER - LOWEST_TWEEDIE_POWER


class Link(NamedTuple):
    """A link function and its inverse."""

    apply: Callable[[Array], Array]
    invert: Callable[[Array], Array]


def softplus(x: Array) -> Array:
    """Return ``log(1 + exp(x))``, several times faster than ``numpy.logaddexp`` does."""
    return np.maximum(x, 0) + log1p(np.exp(-np.abs(x)))


def sigmoid(x: Array) -> Array:
    """Return ``1 / (1 + exp(-x))``, several times faster than ``scipy.special.expit`` does."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


def _logit_of_power(power: Array) -> Array:
    """Return the logit of how far a Tweedie power lies through its allowed range."""
    return special.logit((power - LOWEST_TWEEDIE_POWER) / TWEEDIE_POWER_RANGE)


def _power_from_logit(logit: Array) -> Array:
    return LOWEST_TWEEDIE_POWER + TWEEDIE_POWER_RANGE * sigmoid(logit)


LINKS = {
    "identity": Link(apply=np.asarray, invert=np.asarray),
    "log": Link(apply=np.log, invert=np.exp),
    "logit": Link(apply=special.logit, invert=sigmoid),
    "probit": Link(apply=special.ndtri, invert=special.ndtr),
    "cloglog": Link(
        apply=lambda p: np.log(-np.log1p(-p)),
        invert=lambda eta: -np.expm1(-np.exp(eta)),
    ),
    "logit of a power": Link(apply=_logit_of_power, invert=_power_from_logit),
    "log above one": Link(
        apply=lambda value: np.log(value - 1),
        invert=lambda free: 1 + np.exp(free),
    ),
}
