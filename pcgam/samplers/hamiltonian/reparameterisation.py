"""A posterior's log density and gradient, in coordinates where it is close to a standard normal.

`position_map` defines those coordinates, and the symbols ``z``, ``e``, ``tau``, ``v``, ``m``, ``c``
and ``mu``. The gradient runs that map backwards, by the chain rule.
"""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from pcgam.linalg import Array, compact, dense
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.position_map import Point, PositionMap, Reference
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.tiles import for_products


class Evaluation(NamedTuple):
    """At each position: the log density or None, its gradient, and the rotated coefficients."""

    value: Any
    gradient: Array
    theta: Array


class _PriorTerms(NamedTuple):
    """What the coefficients' prior ``N(mu, 1 / tau)`` brings to a gradient.

    Attributes
    ----------
    centred_theta, centred_m : ndarray
        ``theta - mu`` and ``m - mu``.
    pull : ndarray
        ``tau (theta - mu)``, which is minus the slope of the log prior.
    squares : ndarray
        ``tau (theta - mu)^2``.
    w : ndarray
        ``tau v``, the prior's share of a coefficient's precision.
    """

    centred_theta: Array
    centred_m: Array
    pull: Array
    squares: Array
    w: Array


class Reparameterisation(PositionMap):
    """A map from positions to a posterior's unknowns, with the density that positions have under it.

    Unless it is `exact`, even the density is that of the reference's quadratic, which serves in warm-up.
    """

    def __init__(self, posterior: Posterior, reference: Reference, bijector: Bijector) -> None:
        super().__init__(posterior, reference, bijector)
        self.exact = True
        # The rest is the posterior's, in rotated coordinates.
        transform = compact(posterior.transform @ self.rotation)
        self.transform = for_products(transform, self.layout.slices, posterior.may_round)
        fixed_rotation = dense(self.rotation[: self.n_fixed, : self.n_fixed])
        self.fixed_precision = fixed_rotation.T @ posterior.fixed_precision @ fixed_rotation
        self.fixed_shift = posterior.fixed_shift @ fixed_rotation
        self.quadratic = None
        if reference.quadratic is not None:
            self.quadratic = reference.quadratic.rotated(self.rotation)

    def with_exact(self, exact: bool) -> Self:
        """Return the same coordinates, with the true density or with the quadratic's."""
        changed = copy.copy(self)
        changed.exact = exact
        return changed

    def for_posterior(self, posterior: Posterior) -> Self:
        """Return the same coordinates for the same posterior, which is worked out in another way."""
        changed = copy.copy(self)
        changed.posterior = posterior
        return changed

    def log_density(self, position: Array) -> Array:
        """Return the log posterior density of a position, up to a constant."""
        point = self.unpack(position)
        if self.quadratic is None:
            coefficients = point.theta @ self.transform.T
            log_likelihood = self.posterior.log_likelihood(coefficients, point.free)
        else:
            log_likelihood, _, _ = self._likelihood_gradient(point, with_value=True)
        log_hyperprior = self.posterior.log_hyperprior(point.log_sd, point.free)
        squares = point.tau * (point.theta - point.mu) ** 2
        return log_likelihood + log_hyperprior + self._log_prior(point, squares)

    def remainder(self, position: Array) -> Array:
        """Return the true log density less that with the quadratic, up to a constant."""
        if self.quadratic is None:
            return np.zeros(len(position))
        point = self.unpack(position)
        return self.quadratic.missed(point.theta, point.free[:, self.posterior.likelihood_columns])

    def gradient(self, position: Array, with_value: bool) -> Evaluation:
        """Return `log_density` if asked, its gradient, and the rotated coefficients.

        Write ``g`` for the derivative by a coefficient, with the later blocks' ``z`` held, so that
        their means move too. Then the derivative by ``z`` is ``g sqrt(v)``.
        """
        point = self.unpack(position)
        prior = self._prior_terms(point)
        log_likelihood, g, likelihood_by_free = self._likelihood_gradient(point, with_value)
        self._add_prior_gradient(g, point, prior)
        self._add_later_blocks(g, point, prior)
        log_hyperprior, by_hyper = self._hyperparameter_gradient(
            g, likelihood_by_free, point, prior
        )

        gradient = np.empty(position.shape)
        gradient[:, : self.width] = self.stretched(g * point.root_v)
        # A hyperparameter h(u) acts by h', and through the Jacobian, log h', by h'' / h'.
        slope = point.bijector_slope
        gradient[:, self.width :] = by_hyper * slope + point.bijector_curvature / slope

        value = None
        if with_value:
            value = log_likelihood + log_hyperprior + self._log_prior(point, prior.squares)
        return Evaluation(value=value, gradient=gradient, theta=point.theta)

    def _likelihood_gradient(self, point: Point, with_value: bool) -> tuple[Any, Array, Array]:
        """Return the log likelihood if asked, and its gradients by ``theta`` and the free values."""
        if self.quadratic is None:
            value, by_coefficients, by_free = self.posterior.likelihood_gradient(
                point.theta @ self.transform.T, point.free, with_value
            )
            return value, by_coefficients @ self.transform, by_free
        columns = self.posterior.likelihood_columns
        value, by_theta, by_likelihood_values = self.quadratic.gradient(
            point.theta, point.free[:, columns], with_value=with_value, exact=self.exact
        )
        by_free = np.zeros(point.free.shape)
        by_free[:, columns] = by_likelihood_values
        return value, by_theta, by_free

    def _prior_terms(self, point: Point) -> _PriorTerms:
        """Return the products that several pieces of the gradient share."""
        centred_theta = point.theta
        centred_m = point.m
        if self.dependent_blocks:
            centred_theta = point.theta - point.mu
            centred_m = point.m - point.mu
        pull = point.tau * centred_theta
        return _PriorTerms(
            centred_theta=centred_theta,
            centred_m=centred_m,
            pull=pull,
            squares=pull * centred_theta,
            w=point.tau * point.v,
        )

    def _add_prior_gradient(self, g: Array, point: Point, prior: _PriorTerms) -> None:
        """Add to ``g`` each log prior's slope: ``-tau (theta - mu)``, or ``shift - precision theta``."""
        fixed = slice(0, self.n_fixed)
        g -= prior.pull
        g[:, fixed] -= point.theta[:, fixed] @ self.fixed_precision - self.fixed_shift

    def _add_later_blocks(self, g: Array, point: Point, prior: _PriorTerms) -> None:
        """Add to ``g`` what each coefficient does by moving the means of the blocks after it.

        A block's ``m`` falls by ``c v link @ earlier``, which passes back ``-(g c v) @ link``. Its
        ``mu`` acts through ``m`` and through the prior, by ``g w + tau (theta - mu)``.
        """
        for link in reversed(self.links):
            columns = link.columns
            dependent = self.dependent_blocks.get(columns.start)
            if dependent is not None:
                by_mu = g[:, columns] * prior.w[:, columns] + prior.pull[:, columns]
                point.prior_means[dependent.prior].pull_back(dependent.place, by_mu, point.theta, g)
            if link.matrix is not None:
                g -= (g[:, columns] * point.gain[:, columns]) @ link.matrix

    def _hyperparameter_gradient(
        self, g: Array, likelihood_by_free: Array, point: Point, prior: _PriorTerms
    ) -> tuple[Array, Array]:
        """Return the log hyperprior, and the whole density's gradient by the hyperparameters."""
        log_hyperprior, by_log_sd, prior_by_free = self.posterior.hyperprior_gradient(
            point.log_sd, point.free
        )
        by_log_sd += self._through_precisions(g, prior)
        for means in point.prior_means:
            means.add_gradients(by_log_sd, prior_by_free)
        by_hyper = np.concatenate([by_log_sd, likelihood_by_free + prior_by_free], axis=1)
        if not self.is_steered:
            return log_hyperprior, by_hyper
        by_log_c = _by_log_steering_factor(g, point, prior)
        if self.steering is not None:
            by_hyper[:, self.steering.columns] += by_log_c @ self.steering.slopes.T
        if self.sd_steering is not None:
            by_steering_sds = self.sd_steering.carry_back(point.log_sd, by_log_c)
            by_hyper[:, self.sd_steering.smooths] += by_steering_sds
        return log_hyperprior, by_hyper

    def _through_precisions(self, g: Array, prior: _PriorTerms) -> Array:
        """Return the derivative by each log sd ``h``, through ``tau = exp(-2h)``.

        With ``theta`` and ``m`` measured from ``mu``, it acts on each of its coefficients three times:

            through theta:                      g w (m + theta)
            through the Jacobian, log sqrt(v):  w
            through the prior N(0, 1 / tau):    tau theta^2 - 1
        """
        by_coefficient = (g * (prior.centred_m + prior.centred_theta) + 1) * prior.w + prior.squares
        return by_coefficient @ self.layout.membership - self.layout.sizes

    def _log_prior(self, point: Point, squares: Array) -> Array:
        """Return the log prior of the coefficients, given ``tau (theta - mu)^2``, with the Jacobian."""
        # Each coefficient has the Jacobian sqrt(v), and each hyperparameter the bijector's slope.
        value = (np.log(point.v) - squares).sum(axis=1) / 2
        fixed = point.theta[:, : self.n_fixed]
        value += (fixed * (self.fixed_shift - fixed @ self.fixed_precision / 2)).sum(axis=1)
        log_bijector_slopes = np.log(point.bijector_slope).sum(axis=1)
        # Each penalised coefficient's normal prior has the factor 1 / sd.
        log_normaliser = point.log_sd @ self.layout.sizes
        return value + log_bijector_slopes - log_normaliser


def _by_log_steering_factor(g: Array, point: Point, prior: _PriorTerms) -> Array:
    """Return the derivative by each coefficient's ``log(c)``.

    It is ``g w (m - mu) - (1 - w) (g (theta - m) + 1) / 2``.
    """
    w = prior.w
    through_mean = g * w * prior.centred_m
    through_variance = (1 - w) * (g * (point.theta - point.m) + 1) / 2
    return through_mean - through_variance
