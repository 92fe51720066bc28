"""The chance that a latent variable lies between two cuts, under each link of an ordinal model.

A cut is measured from `eta`. The lowest category's lower cut is minus infinity, and the highest
one's upper cut is infinity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.families.links import sigmoid, softplus
from pcgam.families.special import TINY
from pcgam.linalg import Array

# A cut is held within this size wherever it must be finite. No density is above zero out there.
_FARTHEST_CUT = 700.0


class CumulativeLink(NamedTuple):
    """A latent distribution: its log chance between two cuts, its log density, and that one's slope."""

    log_between: Callable[[Array, Array], Array]
    log_density: Callable[[Array], Array]
    log_density_slope: Callable[[Array], Array]


def _finite(cut: Array) -> Array:
    return np.clip(cut, -_FARTHEST_CUT, _FARTHEST_CUT)


def _log_one_less_exp(x: Array) -> Array:
    """Return ``log(1 - exp(x))``, for x up to zero."""
    return np.log(TINY - np.expm1(x))


def _logistic_between(lower: Array, upper: Array) -> Array:
    return _log_one_less_exp(lower - upper) - softplus(lower) - softplus(-upper)


def _normal_between(lower: Array, upper: Array) -> Array:
    # By symmetry the interval can be put in the lower half, where a difference keeps its digits.
    is_high = lower > 0
    log_larger = special.log_ndtr(np.where(is_high, -lower, upper))
    log_smaller = special.log_ndtr(np.where(is_high, -upper, lower))
    return log_larger + _log_one_less_exp(log_smaller - log_larger)


def _extreme_value_between(lower: Array, upper: Array) -> Array:
    # The chance of lying above a cut is exp(-exp(cut)).
    lower_hazard = np.exp(_finite(lower))
    return _log_one_less_exp(lower_hazard - np.exp(_finite(upper))) - lower_hazard


CUMULATIVE_LINKS = {
    "logit": CumulativeLink(
        log_between=_logistic_between,
        log_density=lambda cut: -softplus(cut) - softplus(-cut),
        log_density_slope=lambda cut: 1 - 2 * sigmoid(cut),
    ),
    "probit": CumulativeLink(
        log_between=_normal_between,
        log_density=lambda cut: -(cut**2 + np.log(2 * np.pi)) / 2,
        log_density_slope=lambda cut: -_finite(cut),
    ),
    "cloglog": CumulativeLink(
        log_between=_extreme_value_between,
        log_density=lambda cut: _finite(cut) - np.exp(_finite(cut)),
        log_density_slope=lambda cut: 1 - np.exp(_finite(cut)),
    ),
}
