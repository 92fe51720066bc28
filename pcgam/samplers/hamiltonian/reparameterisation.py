"""Coordinates in which a posterior is close to a standard normal.

Near a reference point the likelihood is roughly Gaussian. In its `BlockCholesky` form a coefficient
with information ``e`` and prior precision ``tau`` has, given the earlier blocks,

    v = 1 / (e + tau),    m = v (pull - link @ earlier),    and we set    theta = m + sqrt(v) z.

That removes the correlation between terms, and also the funnel between a smooth and its scale,
whether the data are weak or strong. A *position* is ``z``, followed by the hyperparameters under a
`Bijector`. This is only a change of variables: a poor reference costs speed, not accuracy.

If a free value steers the curvature, as rho does, then ``e``, ``pull`` and ``link`` are multiplied by
a factor ``c`` for each coefficient, whose log is linear in that value.
"""

from typing import Any, NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, compact, dense, place
from pcgam.samplers.block_cholesky import block_cholesky
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.bijector import MOST_SKEW, Bijector
from pcgam.samplers.modes import Mode
from pcgam.samplers.posterior import Posterior

# A new reference averages the curvature over this many steps, and its spreads may shrink this much.
_AVERAGED_STEPS, _MOST_NARROWING = 4, 3
# The slopes of log(c) come from a difference. Past this size they are an accident of rounding.
_STEERING_STEP, _STEEPEST = 1e-3, 2.5


class _Point(NamedTuple):
    """A position, unpacked into the symbols above."""

    theta: Array
    log_sd: Array
    free: Array
    tau: Array
    v: Array
    m: Array
    c: Any
    bijector_slope: Array


class Reparameterisation:
    """Maps positions, with shape (walkers, coefficients + hyperparameters), to the posterior.

    The reference is a set of coefficients `theta`, with the log likelihood's gradient `score` and
    its `curvature` there, and a `bijector` for the hyperparameters. `steered` is the
    curvature a small step further along a steering value.
    """

    def __init__(
        self,
        posterior: Posterior,
        theta: Array,
        score: Array,
        curvature: Matrix,
        bijector: Bijector,
        steered: Matrix = None,
    ) -> None:
        self.posterior, self.bijector, self.layout = posterior, bijector, posterior.layout
        layout = self.layout
        self.width, self.n_fixed, self.n_smooths = layout.width, layout.n_fixed, len(layout.sizes)
        self.starts = np.cumsum([self.n_fixed, *layout.sizes])[:-1]
        moment = curvature @ theta + score
        moment[: self.n_fixed] += posterior.fixed_shift
        prior = place([(0, 0, posterior.fixed_precision)], curvature.shape)
        shrinkage = layout.precision(bijector.centre[None])[0]
        self.rotation, self.information, self.pull, self.links = block_cholesky(
            layout, compact(curvature + prior), moment, shrinkage
        )
        self.steering = None
        if steered is not None:
            self.steering = self.n_smooths + (posterior.likelihood.steering or 0)
            moved = block_cholesky(layout, compact(steered + prior), moment, shrinkage).information
            slopes = np.nan_to_num(np.log(moved / self.information)) / _STEERING_STEP
            self.steering_slopes = np.clip(slopes, -_STEEPEST, _STEEPEST)
        self.transform = compact(posterior.transform @ self.rotation)
        turn = dense(self.rotation[: self.n_fixed, : self.n_fixed])
        self.fixed_precision = turn.T @ posterior.fixed_precision @ turn
        self.fixed_shift = posterior.fixed_shift @ turn

    @classmethod
    def at_mode(cls, posterior: Posterior, mode: Mode) -> "Reparameterisation":
        point = (posterior.transform @ mode.theta)[None], mode.free[None]
        score = posterior.likelihood.gradient(*point, False)[1][0] @ posterior.transform
        # A log sd that is poorly known has its long tail towards the base model.
        skew = np.r_[-MOST_SKEW * np.minimum(mode.spread[: len(mode.log_sd)], 1), 0 * mode.free]
        bijector = Bijector(mode.hyper, mode.spread, skew)
        return cls(
            posterior, mode.theta, score, mode.curvature, bijector, _steered(posterior, *point)
        )

    def refitted(self, recent: list[Draws]) -> "Reparameterisation":
        """Take the reference from draws. Their mean curvature allows for skew that a mode's misses."""
        posterior, later = self.posterior, recent[len(recent) // 3 :]
        some = recent[:: -(len(recent) // (_AVERAGED_STEPS + 1))][:_AVERAGED_STEPS]
        theta = np.vstack([draws.coefficients for draws in some])
        point = theta @ posterior.transform.T, np.vstack([draws.free for draws in some])
        curvature = posterior.likelihood.curvature(*point, posterior.transform)
        score = posterior.likelihood.gradient(*point, False)[1].mean(axis=0) @ posterior.transform
        hyper = np.vstack([np.hstack([draws.log_sd, draws.free]) for draws in later])
        bijector = Bijector.fitted(hyper, self.bijector.spread / _MOST_NARROWING)
        steered = _steered(posterior, *point)
        return Reparameterisation(
            posterior, theta.mean(axis=0), score, curvature, bijector, steered
        )

    def position(self, draws: Draws) -> Array:
        """Invert `parameters`."""
        theta, hyper = draws.coefficients, np.hstack([draws.log_sd, draws.free])
        c = self._factor(hyper)
        precision = c * self.information + self.layout.precision(hyper)
        theta, pull = theta @ self.rotation, np.tile(self.pull, (len(theta), 1))
        for columns, link in self.links:
            if link is not None:
                pull[:, columns] -= theta @ link.T
        return np.hstack(
            [(theta - c * pull / precision) * np.sqrt(precision), self.bijector.inverse(hyper)]
        )

    def parameters(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients, each smooth's log sd, and the free values."""
        theta, log_sd, free, *_ = self._unpack(position)
        return theta @ self.rotation.T, log_sd, free

    def log_density(self, position: Array) -> Array:
        """Return the log posterior density of a position, up to a constant."""
        point = self._unpack(position)
        likelihood = self.posterior.likelihood.value(point.theta @ self.transform.T, point.free)
        return likelihood + self._log_prior(point)

    def gradient(self, position: Array, with_value: bool) -> tuple[Any, Array]:
        """Return `log_density` if asked, and its gradient.

        Write ``g`` for the derivative by a coefficient, with the later blocks' ``z`` held, so that
        their means move too. Then the derivative by ``z`` is ``g sqrt(v)``. A log sd ``h`` has
        ``tau = exp(-2h)``, and with ``w = tau v`` it acts on each of its coefficients three times:

            through theta:                    g w (m + theta)
            through the prior N(0, 1 / tau):  tau theta^2 - 1
            through the Jacobian, log sqrt(v):  w

        Likewise log(c) acts by ``g w m - (1 - w) (g (theta - m) + 1) / 2``.
        """
        point, posterior = self._unpack(position), self.posterior
        theta, fixed = point.theta, slice(0, self.n_fixed)
        value, by_basis, by_free = posterior.likelihood.gradient(
            theta @ self.transform.T, point.free, with_value
        )
        prior_pull = point.tau * theta
        prior_pull[:, fixed] = theta[:, fixed] @ self.fixed_precision - self.fixed_shift
        g = by_basis @ self.transform - prior_pull
        gain = point.c * point.v
        for columns, link in reversed(self.links):
            if link is not None:
                g -= (g[:, columns] * gain[:, columns]) @ link

        w = point.tau * point.v
        each = g * w * (point.m + theta) + prior_pull * theta - 1 + w
        by_log_sd, by_own = posterior.hyperprior_gradient(point.log_sd, point.free)
        if self.n_smooths:
            by_log_sd += np.add.reduceat(each, self.starts, axis=1)
        by_hyper = np.hstack([by_log_sd, by_free + by_own])
        if self.steering is not None:
            by_log_c = g * w * point.m - (1 - w) * (g * (theta - point.m) + 1) / 2
            by_hyper[:, self.steering] += by_log_c @ self.steering_slopes
        by_hyper *= point.bijector_slope
        by_hyper += self.bijector.curvature(position[:, self.width :]) / point.bijector_slope
        gradient = np.hstack([g * np.sqrt(point.v), by_hyper])
        return value + self._log_prior(point) if with_value else None, gradient

    def _log_prior(self, point: _Point) -> Array:
        """Return the log prior of everything, with the log Jacobian."""
        fixed = point.theta[:, : self.n_fixed]
        value = (np.log(point.v) - point.tau * point.theta**2).sum(axis=1) / 2
        value += (fixed * (self.fixed_shift - fixed @ self.fixed_precision / 2)).sum(axis=1)
        value += np.log(point.bijector_slope).sum(axis=1) - point.log_sd @ self.layout.sizes
        return value + self.posterior.log_hyperprior(point.log_sd, point.free)

    def _unpack(self, position: Array) -> _Point:
        z, u = position[:, : self.width], position[:, self.width :]
        hyper = self.bijector.forward(u)
        log_sd, free = hyper[:, : self.n_smooths], hyper[:, self.n_smooths :]
        tau, c = self.layout.precision(log_sd), self._factor(hyper)
        v = 1 / (c * self.information + tau)
        gain = c * v
        m = self.pull * gain
        theta = m + np.sqrt(v) * z
        for columns, link in self.links:
            if link is not None:
                change = theta @ link.T * gain[:, columns]
                m[:, columns] -= change
                theta[:, columns] -= change
        return _Point(theta, log_sd, free, tau, v, m, c, self.bijector.slope(u))

    def _factor(self, hyper: Array) -> Any:
        if self.steering is None:
            return 1.0
        moved = hyper[:, self.steering, None] - self.bijector.centre[self.steering]
        return np.exp(moved * self.steering_slopes)


def _steered(posterior: Posterior, coefficients: Array, free: Array) -> Matrix:
    if posterior.likelihood.steering is None:
        return None
    moved = free.copy()
    moved[:, posterior.likelihood.steering] += _STEERING_STEP
    return posterior.likelihood.curvature(coefficients, moved, posterior.transform)
