"""What the Hamiltonian sampler is given, and the prior on its hyperparameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.linalg import Array, Matrix
from pcgam.samplers.layout import Layout
from pcgam.samplers.likelihood import Likelihood


@dataclass(frozen=True)
class RowProblem:
    """A model whose likelihood is evaluated row by row.

    Attributes
    ----------
    transform : matrix
        From the coefficients of `layout` to those of the likelihood's basis.
    fixed_precision, fixed_shift : ndarray
        The fixed effects' prior: its precision matrix, and that times its mean.
    noise_shares : ndarray, shape (smooths, noise levels)
        The share of each smooth's rows in each noise level.
    start, free_start : ndarray
        The fixed effects and the family's free values in the base model.
    """

    layout: Layout
    likelihood: Likelihood
    transform: Matrix
    fixed_precision: Array
    fixed_shift: Array
    noise_shares: Array
    start: Array
    free_start: Array

    def log_noise_precision(self, free: Array) -> Array:
        """Return each smooth's ``log(tau_eps)``, with shape (walkers or 1, smooths)."""
        family = self.likelihood.family
        return np.log(family.noise_precision(family.parameters(free)) @ self.noise_shares.T)

    def log_scale_priors(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of each smooth's log sd, given the noise."""
        values = self._as_stated(log_sd, free)
        for block in self.layout.blocks:
            values[block.smooths] = block.law.log_density(values[block.smooths])
        return values.T

    def log_hyperprior(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of all log sds and free values."""
        own, _ = self.likelihood.family.free_prior(free)
        return self.log_scale_priors(log_sd, free).sum(axis=1) + own

    def hyperprior_gradient(self, log_sd: Array, free: Array) -> tuple[Array, Any]:
        """Return the gradients of `log_hyperprior` by both its arguments."""
        values = self._as_stated(log_sd, free)
        for block in self.layout.blocks:
            values[block.smooths] = block.law.slope(values[block.smooths])
        if not free.shape[1]:
            return values.T, 0.0
        _, own = self.likelihood.family.free_prior(free)
        return values.T, own + self.through_noise(free, self.layout.relative * values.T / 2)

    def through_noise(self, free: Array, gradient: Array) -> Any:
        """Carry a gradient by `log_noise_precision` back to the free values."""
        family, shares = self.likelihood.family, self.noise_shares
        parameters = family.parameters(free)
        by_level = family.noise_precision(parameters)
        return family.noise_gradient(
            parameters, by_level * (gradient / (by_level @ shares.T) @ shares)
        )

    def _as_stated(self, log_sd: Array, free: Array) -> Array:
        """Put log sds in the units of their laws, with the smooths along the first axis."""
        return (log_sd + self.layout.relative * self.log_noise_precision(free) / 2).T
