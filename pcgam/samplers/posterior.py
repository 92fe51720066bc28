"""A posterior under any likelihood, as arrays."""

from dataclasses import dataclass

import numpy as np

from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array, Matrix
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

    def log_scale_priors(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of each smooth's log sd, given the noise."""
        values, noise = np.empty(log_sd.shape), self.noise.log(free)
        for block in self.layout.blocks:
            own = block.smooths
            values[:, own] = block.log_hyperprior(log_sd[:, own], noise[:, own])
        return values

    def log_hyperprior(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of all hyperparameters."""
        return self.log_scale_priors(log_sd, free).sum(axis=1) + self.likelihood.free_prior(free)[0]

    def hyperprior_gradient(self, log_sd: Array, free: Array) -> tuple[Array, Array]:
        """Return the gradients of `log_hyperprior` by both its arguments."""
        (by_log_sd, by_noise), noise = np.empty((2, *log_sd.shape)), self.noise.log(free)
        for block in self.layout.blocks:
            own = block.smooths
            by_log_sd[:, own], by_noise[:, own] = block.hyperprior_slopes(
                log_sd[:, own], noise[:, own]
            )
        if not free.shape[1]:
            return by_log_sd, free
        return by_log_sd, self.likelihood.free_prior(free)[1] + self.noise.carry_back(
            free, by_noise
        )
