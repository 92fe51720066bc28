"""The priors of the processes' sds and correlations, and the level of the rows' own noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array

# On a log or logit scale, an sd is exponential with probability 0.01 above 3.
LINK_SD_RATE = -np.log(0.01) / 3
# The step of a central difference. Only trajectories use it, and never the Metropolis test.
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class NoiseLevel:
    """A log size of the rows' own noise: ``of_free(free) + coefficients @ loadings``.

    The loadings are zero unless the noise has a formula.
    """

    of_free: Callable[[Array], Array]
    loadings: Array

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.of_free(free) + coefficients @ self.loadings

    def slopes(self, free: Array) -> Array:
        """Return the gradient of `value` by the free values."""
        n_walkers, n_free = free.shape
        if not n_free:
            return free
        steps = _DIFFERENCE_STEP * np.eye(n_free)[:, None]
        moved = np.concatenate([free + steps, free - steps]).reshape(-1, n_free)
        above, below = self.of_free(moved).reshape(2, n_free, n_walkers)
        return (above - below).T / (2 * _DIFFERENCE_STEP)


class SdPrior(NamedTuple):
    """A log density of the processes' log sds, and its gradients by them and by the rows' log sd."""

    value: Array
    by_log_sds: Array
    by_log_sigma: Array


def log_shares_of(log_sds: Array) -> Array:
    """Return the log of each column's share of the total variance."""
    return 2 * log_sds - np.logaddexp.reduce(2 * log_sds, axis=1, keepdims=True)


def uniform_shares(log_sds: Array, log_sigma: Array) -> SdPrior:
    """The shares of the total variance, the rows' own included, are uniform on the simplex.

    In terms of the log sds, that density is the product of the shares. The family's flat prior on
    ``log(sigma)`` then gives the total the density ``1 / total``.
    """
    log_shares = log_shares_of(np.column_stack([log_sigma, log_sds]))
    slopes = 2 - 2 * log_shares.shape[1] * np.exp(log_shares)
    return SdPrior(
        value=log_shares.sum(axis=1), by_log_sds=slopes[:, 1:], by_log_sigma=slopes[:, 0]
    )


def exponential_sds(log_sds: Array) -> SdPrior:
    """Each sd is exponential, at the `LINK_SD_RATE`."""
    scaled = LINK_SD_RATE * np.exp(log_sds)
    return SdPrior(
        value=(log_sds - scaled).sum(axis=1),
        by_log_sds=1 - scaled,
        by_log_sigma=np.zeros(len(log_sds)),
    )


def rho_prior(decays: Array, rates: Array) -> tuple[Array, Array]:
    """Return the log density of the log decays, and its gradient.

    Each ``rho = exp(-decay)`` has the density ``(1 - rho)^(rate - 1)``, as in a plain ``ar1()``.
    """
    values = (rates - 1) * np.log(-np.expm1(-decays)) - decays + np.log(decays)
    return values.sum(axis=1), (rates - 1) * decays / np.expm1(decays) - decays + 1
