"""Coordinates in which a posterior is close to a standard normal.

Near a reference point the likelihood is roughly Gaussian. In its `BlockCholesky` form a coefficient
with information ``e`` and prior precision ``tau`` has, given the earlier blocks,

    v = 1 / (e + tau),    m = v (pull - link @ earlier),    and we set    theta = m + sqrt(v) z.

That removes the correlation between terms, and also the funnel between a smooth and its scale,
whether the data are weak or strong. A *position* is ``z``, followed by the hyperparameters under a
`Bijector`. This is only a change of variables: a poor reference costs speed, not accuracy.

If a free value steers the curvature, as rho does, then ``e``, ``pull`` and ``link`` are multiplied by
a factor ``c`` for each coefficient, whose log is linear in that value. Under a `JointPrior`, a block
has a prior mean ``mu`` that follows the blocks before it, which adds ``v tau mu`` to ``m``.
"""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from pcgam.linalg import Array, Matrix, compact, dense, place
from pcgam.samplers.block_cholesky import block_cholesky
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.quadratic import Quadratic
from pcgam.samplers.latent import ConditionalMeans
from pcgam.samplers.posterior import Posterior

# The slopes of log(c) come from a difference. Past this size they are an accident of rounding.
STEERING_STEP, _STEEPEST = 1e-3, 2.5


class Reference(NamedTuple):
    """Coefficients `theta`, with the log likelihood's gradient `score` and its `curvature` there.

    `steered` is the curvature a small step further along a steering value. If there is a `quadratic`,
    gradients are taken from it.
    """

    theta: Array
    score: Array
    curvature: Matrix
    steered: Matrix = None
    quadratic: Quadratic | None = None


class _Point(NamedTuple):
    """A position, unpacked into the symbols above."""

    theta: Array
    log_sd: Array
    free: Array
    tau: Array
    v: Array
    root_v: Array
    m: Array
    gain: Array
    mu: Any
    chains: list[ConditionalMeans]
    bijector_slope: Array
    bijector_curvature: Array


class Reparameterisation:
    """Maps positions, with shape (walkers, coefficients + hyperparameters), to the posterior.

    Unless it is `exact`, even the density is that of the reference's quadratic, which serves in warm-up.
    """

    def __init__(self, posterior: Posterior, reference: Reference, bijector: Bijector) -> None:
        theta, score, curvature, steered, quadratic = self.reference = reference
        self.posterior, self.bijector, self.layout = posterior, bijector, posterior.layout
        layout = self.layout
        self.width, self.n_fixed, self.n_smooths = layout.width, layout.n_fixed, len(layout.sizes)
        moment = curvature @ theta + score
        moment[: self.n_fixed] += posterior.fixed_shift
        prior = place([(0, 0, posterior.fixed_precision)], curvature.shape)
        shrinkage = layout.precision(bijector.centre[None])[0]
        self.rotation, self.information, self.pull, self.links = block_cholesky(
            layout, compact(curvature + prior), moment, shrinkage
        )
        self.steering = None
        if steered is not None:
            self.steering = (
                self.n_smooths + layout.n_prior_values + (posterior.likelihood.steering or 0)
            )
            moved = block_cholesky(layout, compact(steered + prior), moment, shrinkage).information
            slopes = np.nan_to_num(np.log(moved / self.information)) / STEERING_STEP
            self.steering_slopes = np.clip(slopes, -_STEEPEST, _STEEPEST)
        # For the first column of each block that follows others: its joint prior, and its place in that.
        self.dependent = {
            block.start: (number, effect)
            for number, each in enumerate(layout.joint_priors)
            for effect, block in enumerate(each.blocks)
            if effect
        }
        self.transform = compact(posterior.transform @ self.rotation)
        turn = dense(self.rotation[: self.n_fixed, : self.n_fixed])
        self.fixed_precision = turn.T @ posterior.fixed_precision @ turn
        self.fixed_shift = posterior.fixed_shift @ turn
        self.quadratic, self.exact = quadratic and quadratic.rotated(self.rotation), True

    def with_exact(self, exact: bool) -> Self:
        changed = copy.copy(self)
        changed.exact = exact
        return changed

    def position(self, draws: Draws) -> Array:
        """Invert `parameters`."""
        theta, hyper = draws.coefficients, np.hstack([draws.log_sd, draws.free])
        c, tau = self._factor(hyper), self.layout.precision(hyper)
        chains = self._chains(draws.log_sd, draws.free)
        theta, pull = theta @ self.rotation, np.tile(self.pull, (len(theta), 1))
        precision, mu = c * self.information + tau, np.zeros(theta.shape)
        for columns, link in self.links:
            if link is not None:
                pull[:, columns] -= theta @ link.T
            if found := self.dependent.get(columns.start):
                mu[:, columns] = chains[found[0]].mean(found[1], theta)
        z = (theta - (c * pull + tau * mu) / precision) * np.sqrt(precision)
        return np.hstack([z, self.bijector.inverse(hyper)])

    def parameters(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients, each smooth's log sd, and the free values."""
        theta, log_sd, free, *_ = self._unpack(position)
        return theta @ self.rotation.T, log_sd, free

    def log_density(self, position: Array) -> Array:
        """Return the log posterior density of a position, up to a constant."""
        point = self._unpack(position)
        if self.quadratic:
            value = self._likelihood(point, True)[0]
        else:
            value = self.posterior.log_likelihood(point.theta @ self.transform.T, point.free)
        prior = self.posterior.log_hyperprior(point.log_sd, point.free)
        return value + prior + self._log_prior(point, point.tau * (point.theta - point.mu) ** 2)

    def remainder(self, position: Array) -> Array:
        """Return the true log density less that with the quadratic, up to a constant."""
        if self.quadratic is None:
            return np.zeros(len(position))
        theta, _, free, *_ = self._unpack(position)
        return self.quadratic.missed(theta, free[:, self.posterior.likelihood_columns])

    def _likelihood(self, point: _Point, with_value: bool) -> tuple[Any, Array, Array]:
        if self.quadratic is None:
            value, by_basis, by_free = self.posterior.likelihood_gradient(
                point.theta @ self.transform.T, point.free, with_value
            )
            return value, by_basis @ self.transform, by_free
        by_free, own = np.zeros(point.free.shape), self.posterior.likelihood_columns
        value, by_theta, by_free[:, own] = self.quadratic.gradient(
            point.theta, point.free[:, own], self.exact if with_value else None
        )
        return value, by_theta, by_free

    def gradient(self, position: Array, with_value: bool) -> tuple[Any, Array, Array]:
        """Return `log_density` if asked, its gradient, and the rotated coefficients.

        Write ``g`` for the derivative by a coefficient, with the later blocks' ``z`` held, so that
        their means move too. Then the derivative by ``z`` is ``g sqrt(v)``. A log sd ``h`` has
        ``tau = exp(-2h)``, and with ``w = tau v`` it acts on each of its coefficients three times:

            through theta:                    g w (m + theta)
            through the prior N(0, 1 / tau):  tau theta^2 - 1
            through the Jacobian, log sqrt(v):  w

        Likewise log(c) acts by ``g w m - (1 - w) (g (theta - m) + 1) / 2``. In all of these,
        ``theta`` and ``m`` are measured from ``mu``, which itself acts by ``g w + tau theta``.
        """
        point, gradient = self._unpack(position), np.empty(position.shape)
        theta, fixed = point.theta, slice(0, self.n_fixed)
        value, g, by_free = self._likelihood(point, with_value)
        m, apart = (point.m - point.mu, theta - point.mu) if self.dependent else (point.m, theta)
        prior_pull, w = point.tau * apart, point.tau * point.v
        g -= prior_pull
        g[:, fixed] -= theta[:, fixed] @ self.fixed_precision - self.fixed_shift
        for columns, link in reversed(self.links):
            if found := self.dependent.get(columns.start):
                by_mu = g[:, columns] * w[:, columns] + prior_pull[:, columns]
                point.chains[found[0]].pull_back(found[1], by_mu, theta, g)
            if link is not None:
                g -= (g[:, columns] * point.gain[:, columns]) @ link
        np.multiply(g, point.root_v, out=gradient[:, : self.width])

        squares = prior_pull * apart
        hyperprior, by_log_sd, by_own = self.posterior.hyperprior_gradient(point.log_sd, point.free)
        by_log_sd += (
            (g * (m + apart) + 1) * w + squares
        ) @ self.layout.membership - self.layout.sizes
        for chain in point.chains:
            chain.add_gradients(by_log_sd, by_own)
        by_hyper = np.concatenate([by_log_sd, by_free + by_own], axis=1)
        if self.steering is not None:
            by_log_c = g * w * m - (1 - w) * (g * (theta - point.m) + 1) / 2
            by_hyper[:, self.steering] += by_log_c @ self.steering_slopes
        slope = point.bijector_slope
        gradient[:, self.width :] = by_hyper * slope + point.bijector_curvature / slope
        return (
            value + hyperprior + self._log_prior(point, squares) if with_value else None,
            gradient,
            theta,
        )

    def _log_prior(self, point: _Point, squares: Array) -> Array:
        """Return the log prior of the coefficients, given ``tau theta^2``, with the log Jacobian."""
        fixed = point.theta[:, : self.n_fixed]
        value = (np.log(point.v) - squares).sum(axis=1) / 2
        value += (fixed * (self.fixed_shift - fixed @ self.fixed_precision / 2)).sum(axis=1)
        return value + np.log(point.bijector_slope).sum(axis=1) - point.log_sd @ self.layout.sizes

    def _unpack(self, position: Array) -> _Point:
        hyper, *derivatives = self.bijector.with_derivatives(position[:, self.width :])
        log_sd, free = hyper[:, : self.n_smooths], hyper[:, self.n_smooths :]
        tau, c = self.layout.precision(log_sd), self._factor(hyper)
        v = 1 / (c * self.information + tau)
        root_v, gain = np.sqrt(v), v if self.steering is None else c * v
        shock, chains = root_v * position[:, : self.width], self._chains(log_sd, free)
        theta = self.pull * gain + shock
        mu: Any = np.zeros(theta.shape) if chains else 0.0
        for columns, link in self.links:
            if link is not None:
                theta[:, columns] -= theta @ link.T * gain[:, columns]
            if found := self.dependent.get(columns.start):
                mu[:, columns] = chains[found[0]].mean(found[1], theta)
                theta[:, columns] += mu[:, columns] * tau[:, columns] * v[:, columns]
        return _Point(
            theta, log_sd, free, tau, v, root_v, theta - shock, gain, mu, chains, *derivatives
        )

    def _chains(self, log_sd: Array, free: Array) -> list[ConditionalMeans]:
        return [prior.conditional_means(log_sd, free) for prior in self.layout.joint_priors]

    def _factor(self, hyper: Array) -> Any:
        if self.steering is None:
            return 1.0
        moved = hyper[:, self.steering, None] - self.bijector.centre[self.steering]
        return np.exp(moved * self.steering_slopes)
