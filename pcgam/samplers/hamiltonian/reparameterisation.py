"""Coordinates in which a posterior is close to a standard normal.

Near a reference point the likelihood is roughly Gaussian, and so the coefficients are roughly a
`BlockCholesky`. Measuring each from its mean there, in its sds, removes the correlation between terms,
and also the funnel between a smooth and its scale, whether the data are weak or strong.

This is only a change of variables, with its Jacobian. A poor reference costs speed, not accuracy.
"""

from typing import Any, NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, compact, dense, place
from pcgam.samplers.block_cholesky import block_cholesky
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.posterior import Posterior


class _Point(NamedTuple):
    theta: Array
    log_sd: Array
    free: Array
    shrinkage: Array
    variance: Array
    mean: Array
    bijector_slope: Array


class Reparameterisation:
    """Maps a position, (walkers, coefficients + smooths + free values), to the posterior.

    The reference is a set of coefficients `theta`, with the log likelihood's gradient `score` and
    cross-products `gram` there, and a `bijector` for the hyperparameters.
    """

    def __init__(
        self, problem: Posterior, theta: Array, score: Array, gram: Matrix, bijector: Bijector
    ) -> None:
        layout = problem.layout
        self.problem, self.bijector = problem, bijector
        self.width, self.n_fixed, self.sizes = layout.width, layout.n_fixed, layout.sizes
        self.starts = np.cumsum([self.n_fixed, *self.sizes])[:-1]
        moment = gram @ theta + score
        moment[: self.n_fixed] += problem.fixed_shift
        self.rotation, self.information, self.pull, self.links = block_cholesky(
            layout,
            compact(gram + place([(0, 0, problem.fixed_precision)], gram.shape)),
            moment,
            self._shrinkage(bijector.centre[None, : len(self.sizes)])[0],
        )
        self.transform = compact(problem.transform @ self.rotation)
        turn = dense(self.rotation[: self.n_fixed, : self.n_fixed])
        self.fixed_precision = turn.T @ problem.fixed_precision @ turn
        self.fixed_shift = problem.fixed_shift @ turn

    def position(self, theta: Array, hyper: Array) -> Array:
        """Invert `parameters`."""
        precision = self.information + self._shrinkage(hyper[:, : len(self.sizes)])
        theta, pull = theta @ self.rotation, np.tile(self.pull, (len(theta), 1))
        for columns, link in self.links:
            if link is not None:
                pull[:, columns] -= theta @ link.T
        return np.hstack(
            [(theta - pull / precision) * np.sqrt(precision), self.bijector.inverse(hyper)]
        )

    def parameters(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients, each smooth's log sd, and the family's free values."""
        theta, log_sd, free, *_ = self._unpack(position)
        return theta @ self.rotation.T, log_sd, free

    def log_density(self, position: Array) -> Array:
        """Return the log posterior density of a position, up to a constant."""
        point = self._unpack(position)
        likelihood = self.problem.likelihood.value(point.theta @ self.transform.T, point.free)
        return likelihood + self._log_prior(point)

    def gradient(self, position: Array, with_value: bool) -> tuple[Any, Array]:
        """Return `log_density` if asked, and its gradient."""
        point, likelihood = self._unpack(position), self.problem.likelihood
        theta = point.theta
        value, by_basis, by_free = likelihood.gradient(
            theta @ self.transform.T, point.free, with_value
        )
        pull = point.shrinkage * theta
        pull[:, : self.n_fixed] = theta[:, : self.n_fixed] @ self.fixed_precision - self.fixed_shift
        by_theta = by_basis @ self.transform - pull
        for columns, link in reversed(self.links):
            if link is not None:
                by_theta -= (by_theta[:, columns] * point.variance[:, columns]) @ link

        # Moving a log sd at a fixed position acts through the coefficient, its prior and the Jacobian.
        share = point.shrinkage * point.variance
        each = by_theta * share * (point.mean + theta) + pull * theta + share - 1
        by_log_sd, by_own = self.problem.hyperprior_gradient(point.log_sd, point.free)
        if len(self.sizes):
            by_log_sd += np.add.reduceat(each, self.starts, axis=1)
        by_hyper = np.hstack([by_log_sd, by_free + by_own]) * point.bijector_slope
        by_hyper += self.bijector.curvature(position[:, self.width :]) / point.bijector_slope
        gradient = np.hstack([by_theta * np.sqrt(point.variance), by_hyper])
        return value + self._log_prior(point) if with_value else None, gradient

    def _log_prior(self, point: _Point) -> Array:
        """Return the log prior of everything, with the log Jacobian of the chart."""
        problem, fixed = self.problem, point.theta[:, : self.n_fixed]
        value = (np.log(point.variance) - point.shrinkage * point.theta**2).sum(axis=1) / 2
        value += (fixed * (self.fixed_shift - fixed @ self.fixed_precision / 2)).sum(axis=1)
        value += np.log(point.bijector_slope).sum(axis=1) - point.log_sd @ self.sizes
        return value + problem.log_hyperprior(point.log_sd, point.free)

    def _unpack(self, position: Array) -> _Point:
        u = position[:, self.width :]
        hyper = self.bijector.forward(u)
        log_sd, free = hyper[:, : len(self.sizes)], hyper[:, len(self.sizes) :]
        shrinkage = self._shrinkage(log_sd)
        variance = 1 / (self.information + shrinkage)
        mean = self.pull * variance
        theta = mean + np.sqrt(variance) * position[:, : self.width]
        for columns, link in self.links:
            if link is not None:
                change = theta @ link.T * variance[:, columns]
                mean[:, columns] -= change
                theta[:, columns] -= change
        return _Point(theta, log_sd, free, shrinkage, variance, mean, self.bijector.slope(u))

    def _shrinkage(self, log_sd: Array) -> Array:
        smooths = np.repeat(np.exp(-2 * log_sd), self.sizes, axis=1)
        return np.hstack([np.zeros((len(log_sd), self.n_fixed)), smooths])
