"""A posterior under any likelihood, as arrays."""

import functools
from dataclasses import dataclass

import numpy as np

from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array, Matrix
from pcgam.samplers.correlation import Correlation, WithCorrelations, correlations_of
from pcgam.samplers.latent import Layout


@dataclass(frozen=True)
class Posterior:
    """A likelihood, and the priors of all that it depends on.

    The unknowns are the coefficients ``theta`` of the `layout`, each smooth's log sd, and the
    likelihood's free values. The last two together are the *hyperparameters*.

    Attributes
    ----------
    transform : matrix
        From ``theta`` to the coefficients of the likelihood's basis.
    fixed_precision, fixed_shift : ndarray
        The fixed effects' prior: its precision matrix, and that times its mean.
    start, free_start : ndarray
        The fixed effects and the free values in the base model.
    """

    layout: Layout
    likelihood: Likelihood
    transform: Matrix
    fixed_precision: Array
    fixed_shift: Array
    noise: NoisePrecision
    start: Array
    free_start: Array

    @functools.cached_property
    def correlations(self) -> list[Correlation]:
        return correlations_of(self.layout)

    @property
    def n_correlations(self) -> int:
        """How many of the free values, at their start, are for correlations."""
        return self.correlations[-1].own.stop if self.correlations else 0

    @property
    def independent_rows(self) -> IndependentRows | None:
        """The likelihood, if it is a sum over rows. It takes no free values of correlations."""
        inner = (
            self.likelihood.inner
            if isinstance(self.likelihood, WithCorrelations)
            else self.likelihood
        )
        return inner if isinstance(inner, IndependentRows) else None

    def log_noise(self, free: Array) -> Array:
        """Return each smooth's ``log(tau_eps)``."""
        return self.noise.log(free[:, self.n_correlations :])

    def noise_gradient(self, free: Array, by_log: Array) -> Array:
        """Turn a gradient by `log_noise` into one by the free values."""
        by_free, own = np.zeros(free.shape), slice(self.n_correlations, None)
        if by_free[:, own].size:
            by_free[:, own] = self.noise.carry_back(free[:, own], by_log)
        return by_free

    def marginal(self, log_sd: Array, free: Array) -> Array:
        """Return the log sds that the priors are on: for a correlated effect, not given the others."""
        log_sd = log_sd.copy() if self.correlations else log_sd
        for each in self.correlations:
            log_sd[:, each.smooths] += each.log_lengths(free)
        return log_sd

    def log_scale_priors(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of each smooth's log sd, given the noise."""
        return self.layout.log_hyperprior(self.marginal(log_sd, free), self.log_noise(free))[0]

    def log_hyperprior(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of all hyperparameters."""
        return self.log_scale_priors(log_sd, free).sum(axis=1) + self.likelihood.free_prior(free)[0]

    def hyperprior_gradient(self, log_sd: Array, free: Array) -> tuple[Array, Array, Array]:
        """Return `log_hyperprior`, and its gradients by both its arguments."""
        if not free.shape[1]:
            values, by_log_sd = self.layout.log_hyperprior(log_sd, self._constant_noise)
            return values.sum(axis=1), by_log_sd, free
        values, by_log_sd = self.layout.log_hyperprior(
            self.marginal(log_sd, free), self.log_noise(free)
        )
        value, by_free = self.likelihood.free_prior(free)
        by_free = by_free + self.noise_gradient(free, self.layout.relative * by_log_sd / 2)
        for each in self.correlations:
            by_free[:, each.own] += each.carry_back(free, by_log_sd[:, each.smooths])
        return value + values.sum(axis=1), by_log_sd, by_free

    @functools.cached_property
    def _constant_noise(self) -> Array:
        return self.log_noise(np.zeros((1, 0)))
