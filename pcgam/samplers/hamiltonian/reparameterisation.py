"""Coordinates in which a posterior is close to a standard normal.

Near a reference point the likelihood is roughly Gaussian. In its `BlockCholesky` form a coefficient
with information ``e`` and prior precision ``tau`` has, given the earlier blocks,

    v = 1 / (e + tau),    m = v (pull - link @ earlier),    and we set    theta = m + sqrt(v) z.

That removes the correlation between terms, and also the funnel between a smooth and its scale,
whether the data are weak or strong. A *position* is ``z``, followed by the hyperparameters under a
`Bijector`. This is only a change of variables: a poor reference costs speed, not accuracy.

If a free value steers the curvature, as rho does, then ``e``, ``pull`` and ``link`` are multiplied by
a factor ``c`` for each coefficient, whose log is linear in that value. A correlated effect has a
prior mean ``mu`` that follows the effects before it, which adds ``v tau mu`` to ``m``.
"""

from typing import Any, NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, compact, dense, place
from pcgam.samplers.block_cholesky import block_cholesky
from pcgam.samplers.correlation import Regressions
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
    mu: Any
    regressions: list[Regressions]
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
        # For the first column of each correlated effect: its set, and its place in that.
        self.dependent = {
            block.start: (number, effect)
            for number, each in enumerate(posterior.correlations)
            for effect, block in enumerate(each.blocks)
            if effect
        }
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
        bijector = Bijector(*_with_correlations(posterior, mode), skew)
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
        c, tau = self._factor(hyper), self.layout.precision(hyper)
        regressions = self._regressions(draws.log_sd, draws.free)
        theta, pull = theta @ self.rotation, np.tile(self.pull, (len(theta), 1))
        precision, mu = c * self.information + tau, np.zeros(theta.shape)
        for columns, link in self.links:
            if link is not None:
                pull[:, columns] -= theta @ link.T
            if found := self.dependent.get(columns.start):
                mu[:, columns] = regressions[found[0]].mean(found[1], theta)
        z = (theta - (c * pull + tau * mu) / precision) * np.sqrt(precision)
        return np.hstack([z, self.bijector.inverse(hyper)])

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

        Likewise log(c) acts by ``g w m - (1 - w) (g (theta - m) + 1) / 2``. In all of these,
        ``theta`` and ``m`` are measured from ``mu``, which itself acts by ``g w + tau theta``.
        """
        point, posterior = self._unpack(position), self.posterior
        theta, fixed = point.theta, slice(0, self.n_fixed)
        value, by_basis, by_free = posterior.likelihood.gradient(
            theta @ self.transform.T, point.free, with_value
        )
        m, apart = (point.m - point.mu, theta - point.mu) if self.dependent else (point.m, theta)
        prior_pull = point.tau * apart
        prior_pull[:, fixed] = theta[:, fixed] @ self.fixed_precision - self.fixed_shift
        g, w = by_basis @ self.transform - prior_pull, point.tau * point.v
        gain = point.v if self.steering is None else point.c * point.v
        for columns, link in reversed(self.links):
            if found := self.dependent.get(columns.start):
                by_mu = g[:, columns] * w[:, columns] + prior_pull[:, columns]
                point.regressions[found[0]].pull_back(found[1], by_mu, theta, g)
            if link is not None:
                g -= (g[:, columns] * gain[:, columns]) @ link
        each = g * w * (m + apart) + prior_pull * apart - 1 + w
        by_log_sd, by_own = posterior.hyperprior_gradient(point.log_sd, point.free)
        if self.n_smooths:
            by_log_sd += np.add.reduceat(each, self.starts, axis=1)
        for regressions in point.regressions:
            regressions.add_gradients(by_log_sd, by_own)
        by_hyper = np.hstack([by_log_sd, by_free + by_own])
        if self.steering is not None:
            by_log_c = g * w * m - (1 - w) * (g * (theta - point.m) + 1) / 2
            by_hyper[:, self.steering] += by_log_c @ self.steering_slopes
        by_hyper *= point.bijector_slope
        by_hyper += self.bijector.curvature(position[:, self.width :]) / point.bijector_slope
        gradient = np.hstack([g * np.sqrt(point.v), by_hyper])
        return value + self._log_prior(point) if with_value else None, gradient

    def _log_prior(self, point: _Point) -> Array:
        """Return the log prior of everything, with the log Jacobian."""
        fixed = point.theta[:, : self.n_fixed]
        value = (np.log(point.v) - point.tau * (point.theta - point.mu) ** 2).sum(axis=1) / 2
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
        theta, regressions = m + np.sqrt(v) * z, self._regressions(log_sd, free)
        mu: Any = np.zeros(theta.shape) if regressions else 0.0
        for columns, link in self.links:
            if link is not None:
                change = theta @ link.T * gain[:, columns]
                m[:, columns] -= change
                theta[:, columns] -= change
            if found := self.dependent.get(columns.start):
                mu[:, columns] = regressions[found[0]].mean(found[1], theta)
                change = mu[:, columns] * tau[:, columns] * v[:, columns]
                m[:, columns] += change
                theta[:, columns] += change
        return _Point(theta, log_sd, free, tau, v, m, c, mu, regressions, self.bijector.slope(u))

    def _regressions(self, log_sd: Array, free: Array) -> list[Regressions]:
        return [Regressions(each, log_sd, free) for each in self.posterior.correlations]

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


def _with_correlations(posterior: Posterior, mode: Mode) -> tuple[Array, Array]:
    """Return a mode's hyperparameters and their spreads, with the correlations that its effects show."""
    hyper, spread, n_smooths = mode.hyper, mode.spread.copy(), len(mode.log_sd)
    for each in posterior.correlations:
        effects = np.array([mode.theta[block.columns] for block in each.blocks])
        # The mode shrinks the effects, and so leaves part of each variance unseen.
        standardised = effects * np.exp(-mode.log_sd[each.smooths, None])
        seen = standardised @ standardised.T / effects.shape[1]
        seen /= np.sqrt(np.outer(*[np.maximum(np.diag(seen), 1) * (1 + 2 / effects.shape[1])] * 2))
        np.fill_diagonal(seen, 1)
        root = np.linalg.cholesky(seen)
        own = slice(n_smooths + each.own.start, n_smooths + each.own.stop)
        hyper[own] = np.arcsinh((root / np.diag(root)[:, None])[each.below])
        hyper[each.smooths] += np.log(np.diag(root))
        spread[own] = np.minimum(spread[own], 1.5 * spread[each.smooths].max())
    return hyper, spread
