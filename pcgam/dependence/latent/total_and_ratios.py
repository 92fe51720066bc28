"""Free values for additive noise: the total sd, and each process's sd over the rows' own.

Where little is correlated, the data fix the total variance and say little of its shares. The log sds
then lie along a sharp bend, which a sampler follows slowly. The total and the ratios are independent.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.dependence.latent.likelihood import LatentLikelihood
from pcgam.dependence.latent.priors import log_shares_of
from pcgam.families.base import Parameters
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix


@dataclass
class TotalAndRatios(Likelihood):
    """The `inner` likelihood, with other free values in the places of its log sds.

    With ``t`` at the columns of `sigma` and ``r`` at those of the processes' innovation sds,

        log sigma = t - log(1 + sum(exp(2 r))) / 2,    log sd = r + mean(log sigma) + `offset`.

    The Jacobian is one. The offset makes ``r`` relative to a row of the typical weight.
    """

    inner: LatentLikelihood
    sigma: slice
    offset: float

    def __post_init__(self) -> None:
        self.family = self.inner.family
        self.n_rows = self.inner.n_rows
        self.n_latent = self.inner.n_latent
        self.n_standard = self.inner.n_standard
        self.steering = self.inner.steering
        self._ratios = self.inner.columns.innovation_sds

    @property
    def rows_visited(self) -> int:
        return self.inner.rows_visited

    def _log_shares(self, ratios: Array) -> Array:
        """Return the logs of the shares of the variance, the rows' own first."""
        return log_shares_of(np.column_stack([np.zeros(len(ratios)), ratios]))

    def to_inner(self, free: Array) -> Array:
        inner = free.copy()
        inner[:, self.sigma] += self._log_shares(free[:, self._ratios])[:, :1] / 2
        inner[:, self._ratios] += inner[:, self.sigma].mean(axis=1, keepdims=True) + self.offset
        return inner

    def from_inner(self, inner: Array) -> Array:
        free = inner.copy()
        free[:, self._ratios] -= inner[:, self.sigma].mean(axis=1, keepdims=True) + self.offset
        free[:, self.sigma] -= self._log_shares(free[:, self._ratios])[:, :1] / 2
        return free

    def _carry_back(self, free: Array, by_inner: Array) -> Array:
        """Turn a gradient by the inner free values into one by these, in place."""
        n_levels = self.sigma.stop - self.sigma.start
        by_inner[:, self.sigma] += by_inner[:, self._ratios].sum(axis=1, keepdims=True) / n_levels
        shares = np.exp(self._log_shares(free[:, self._ratios])[:, 1:])
        by_inner[:, self._ratios] -= shares * by_inner[:, self.sigma].sum(axis=1, keepdims=True)
        return by_inner

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.inner.value(coefficients, self.to_inner(free))

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        value, by_coefficients, by_inner = self.inner.gradient(
            coefficients, self.to_inner(free), with_value
        )
        return value, by_coefficients, self._carry_back(free, by_inner)

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        return self.inner.curvature(coefficients, self.to_inner(free), transform)

    def parameters(self, free: Array) -> Parameters:
        return self.inner.parameters(self.to_inner(free))

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        value, by_inner = self.inner.free_prior(self.to_inner(free))
        return value, self._carry_back(free, by_inner)
