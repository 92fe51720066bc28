"""A quantile of the standard normal between two bounds, with its derivatives."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.linalg import Array

# Minus the log of the standard normal density at zero.
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class TruncatedNormal(NamedTuple):
    """A standard normal between two bounds, at the quantile ``share = Phi(u)``.

    ``Phi`` is the standard normal cdf. So if ``u`` is standard normal, `t` has the truncated
    distribution.

    Attributes
    ----------
    t : ndarray
        That quantile, for which ``Phi(t) = (1 - share) Phi(lower) + share Phi(upper)``.
    log_probability : ndarray
        The log of ``Phi(upper) - Phi(lower)``.
    t_by_lower, t_by_upper, t_by_u : ndarray
        The derivatives of `t`.
    density_at_lower, density_at_upper : ndarray
        The normal density at each bound, divided by the probability.
    """

    t: Array
    log_probability: Array
    t_by_lower: Array
    t_by_upper: Array
    t_by_u: Array
    density_at_lower: Array
    density_at_upper: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, u: Array) -> "TruncatedNormal":
        """Work it out on the log scale, so that bounds far in a tail keep their digits."""
        # Mirrored into the lower tail, where the cdf keeps its digits. That swaps the two bounds.
        mirrored = lower + upper > 0
        log_cdf_high = special.log_ndtr(np.minimum(upper, -lower))
        log_cdf_low = special.log_ndtr(np.minimum(lower, -upper))
        log_probability = log_cdf_high + np.log(-np.expm1(log_cdf_low - log_cdf_high))

        log_share = special.log_ndtr(u)
        log_rest = special.log_ndtr(-u)  # log(1 - share)
        log_cdf_t = np.logaddexp(
            log_cdf_high + np.where(mirrored, log_rest, log_share),
            log_cdf_low + np.where(mirrored, log_share, log_rest),
        )
        t = special.ndtri_exp(log_cdf_t) * np.where(mirrored, -1, 1)

        # Each derivative of t is that of the right side of its equation, over the density at t.
        half_square_t = t * t / 2
        half_square_lower = lower * lower / 2
        half_square_upper = upper * upper / 2
        return cls(
            t=t,
            log_probability=log_probability,
            t_by_lower=np.exp(log_rest + half_square_t - half_square_lower),
            t_by_upper=np.exp(log_share + half_square_t - half_square_upper),
            t_by_u=np.exp(log_probability + half_square_t - u * u / 2),
            density_at_lower=np.exp(-half_square_lower - _LOG_ROOT_TWO_PI - log_probability),
            density_at_upper=np.exp(-half_square_upper - _LOG_ROOT_TWO_PI - log_probability),
        )
