"""A posterior under any likelihood, as arrays."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.likelihoods.rounded_rows import RoundedRows
from pcgam.linalg import Array, Matrix, add_diagonal, compact, place
from pcgam.samplers.latent import Layout
from pcgam.samplers.unformed_curvature import SplitTransform, UnformedCurvature, split_transform


@dataclass(frozen=True)
class Posterior:
    """A likelihood, and the priors of all that it depends on.

    The unknowns are the coefficients ``theta`` of the `layout`, each smooth's log sd, and the
    free values: those of any joint priors, then the likelihood's. The last two together are the
    *hyperparameters*.

    Attributes
    ----------
    transform : matrix
        From ``theta`` to the coefficients of the likelihood's basis.
    fixed_precision, fixed_shift : ndarray
        The fixed effects' prior: its precision matrix, and that times its mean.
    noise : NoisePrecision
        Gives each smooth's noise precision, ``tau_eps``. A *relative* hyperprior is on the smooth's
        sd in units of that noise's sd.
    start, free_start : ndarray
        The fixed effects and the free values in the base model.
    rounded : RoundedRows or None
        The likelihood in single precision, once that is known to serve.
    """

    layout: Layout
    likelihood: Likelihood
    transform: Matrix
    fixed_precision: Array
    fixed_shift: Array
    noise: NoisePrecision
    start: Array
    free_start: Array
    rounded: RoundedRows | None = None

    @property
    def likelihood_columns(self) -> slice:
        """Where the likelihood's free values are among all."""
        return slice(self.layout.n_prior_values, None)

    @property
    def independent_rows(self) -> IndependentRows | None:
        """The likelihood, if it is a sum over rows."""
        return self.likelihood if isinstance(self.likelihood, IndependentRows) else None

    @property
    def may_round(self) -> bool:
        """Whether coefficients in single precision are known to give the same log likelihood."""
        return self.rounded is not None and self.rounded.has_value

    def log_likelihood(self, coefficients: Array, free: Array) -> Array:
        """Return the likelihood's `value`, given all the free values."""
        return (self.rounded or self.likelihood).value(
            coefficients, free[:, self.likelihood_columns]
        )

    def likelihood_gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        """Return the likelihood's `gradient`, given all the free values and by them all."""
        value, by_coefficients, by_likelihood_values = (self.rounded or self.likelihood).gradient(
            coefficients, free[:, self.likelihood_columns], with_value
        )
        if not self.layout.joint_priors:
            return value, by_coefficients, by_likelihood_values
        by_free = np.zeros(free.shape)
        by_free[:, self.likelihood_columns] = by_likelihood_values
        return value, by_coefficients, by_free

    def curvature(self, coefficients: Array, free: Array) -> Matrix:
        """Return the likelihood's `curvature` by ``theta``, given all the free values."""
        return self.likelihood.curvature(
            coefficients, free[:, self.likelihood_columns], self.transform
        )

    def curvature_for_climbing(self, theta: Array, free: Array) -> Matrix | UnformedCurvature:
        """Return the `curvature` at one point, but unformed if that is much quicker."""
        coefficients = (self.transform @ theta)[None]
        if self._split_transform is None:
            return self.curvature(coefficients, free[None])
        identity = sparse.eye_array(coefficients.shape[1], format="csr")
        likelihood_free = free[None, self.likelihood_columns]
        gram = self.likelihood.curvature(coefficients, likelihood_free, identity)
        return UnformedCurvature(gram, self._split_transform)

    @functools.cached_property
    def _split_transform(self) -> SplitTransform | None:
        return split_transform(self.layout, self.transform)

    def precision_at(self, curvature: Matrix, log_sd: Array) -> Matrix:
        """Add the coefficients' prior precisions, at one set of log sds, to a `curvature`."""
        of_fixed = place([(0, 0, self.fixed_precision)], curvature.shape)
        return add_diagonal(compact(curvature + of_fixed), self.layout.precision(log_sd[None])[0])

    def log_noise_precision(self, free: Array) -> Array:
        """Return each smooth's ``log(tau_eps)``."""
        return self.noise.log(free[:, self.likelihood_columns])

    def noise_gradient(self, free: Array, by_log: Array) -> Array:
        """Turn a gradient by `log_noise_precision` into one by the free values."""
        by_free = np.zeros(free.shape)
        columns = self.likelihood_columns
        if by_free[:, columns].size:
            by_free[:, columns] = self.noise.carry_back(free[:, columns], by_log)
        return by_free

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior density of the free values, and its gradient."""
        likelihood_value, likelihood_gradient = self.likelihood.free_prior(
            free[:, self.likelihood_columns]
        )
        if not self.layout.joint_priors:
            return likelihood_value, likelihood_gradient
        values = []
        gradients = []
        for prior in self.layout.joint_priors:
            value, gradient = prior.log_prior(free)
            values.append(value)
            gradients.append(gradient)
        values.append(likelihood_value)
        gradients.append(likelihood_gradient)
        return np.sum(values, axis=0), np.hstack(gradients)

    def marginal(self, log_sd: Array, free: Array) -> Array:
        """Return the marginal log sds, which the hyperpriors are on.

        Under a joint prior, `log_sd` is a block's sd given the blocks before it, which is smaller.
        """
        if not self.layout.joint_priors:
            return log_sd
        log_sd = log_sd.copy()
        for prior in self.layout.joint_priors:
            log_sd[:, prior.smooths] += prior.log_sd_ratios(free)
        return log_sd

    def log_scale_priors(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of each smooth's log sd, given the noise."""
        values, _ = self.layout.log_hyperprior(
            self.marginal(log_sd, free), self.log_noise_precision(free)
        )
        return values

    def log_hyperprior(self, log_sd: Array, free: Array) -> Array:
        """Return the log prior density of all hyperparameters."""
        free_value, _ = self.free_prior(free)
        return self.log_scale_priors(log_sd, free).sum(axis=1) + free_value

    def hyperprior_gradient(self, log_sd: Array, free: Array) -> tuple[Array, Array, Array]:
        """Return `log_hyperprior`, and its gradients by both its arguments."""
        layout = self.layout
        # With no free values the noise is constant, and there is no joint prior.
        if free.shape[1] == 0:
            scale_values, by_log_sd = layout.log_hyperprior(log_sd, self._constant_log_noise)
            return scale_values.sum(axis=1), by_log_sd, np.empty(free.shape)
        marginal_log_sd = self.marginal(log_sd, free)
        scale_values, by_log_sd = layout.log_hyperprior(
            marginal_log_sd, self.log_noise_precision(free)
        )
        free_value, by_free = self.free_prior(free)

        # The free values also move the scales' priors: through the noise, where a prior is
        # relative to it, and through the marginal sds.
        by_log_noise = layout.relative * by_log_sd / 2
        by_free = by_free + self.noise_gradient(free, by_log_noise)
        for prior in layout.joint_priors:
            by_free[:, prior.columns] += prior.carry_back(free, by_log_sd[:, prior.smooths])
        return free_value + scale_values.sum(axis=1), by_log_sd, by_free

    @functools.cached_property
    def _constant_log_noise(self) -> Array:
        """`log_noise_precision` in a model with no free values."""
        return self.log_noise_precision(np.zeros((1, 0)))
