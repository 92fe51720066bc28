"""A posterior under any likelihood, as arrays."""

import functools
from dataclasses import dataclass

import numpy as np

from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array, Matrix
from pcgam.samplers.correlation import Correlation, correlations_of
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
        log_sd = log_sd.copy()
        for each in self.correlations:
            log_sd[:, each.smooths] += each.log_lengths(free)
        return log_sd

    def log_scale_priors(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of each smooth's log sd, given the noise."""
        values, noise = self.marginal(log_sd, free), self.log_noise(free)
        for block in self.layout.blocks:
            own = block.smooths
            values[:, own] = block.log_hyperprior(values[:, own], noise[:, own])
        return values

    def log_hyperprior(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of all hyperparameters."""
        return self.log_scale_priors(log_sd, free).sum(axis=1) + self.likelihood.free_prior(free)[0]

    def hyperprior_gradient(self, log_sd: Array, free: Array) -> tuple[Array, Array]:
        """Return the gradients of `log_hyperprior` by both its arguments."""
        by_log_sd, by_noise = np.empty((2, *log_sd.shape))
        log_sd, noise = self.marginal(log_sd, free), self.log_noise(free)
        for block in self.layout.blocks:
            own = block.smooths
            by_log_sd[:, own], by_noise[:, own] = block.hyperprior_slopes(
                log_sd[:, own], noise[:, own]
            )
        if not free.shape[1]:
            return by_log_sd, free
        by_free = self.likelihood.free_prior(free)[1] + self.noise_gradient(free, by_noise)
        for each in self.correlations:
            by_free[:, each.own] += each.carry_back(free, by_log_sd[:, each.smooths])
        return by_log_sd, by_free
