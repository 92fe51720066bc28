"""A Metropolis move between two modes of a Gaussian posterior, with all coefficients integrated out.

A *point* holds each smooth's log scale, and last the log of the noise sd. The move is the map
``centres[0] + x -> centres[1] + stretch * x`` or, with equal chance, its inverse.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.linalg import Array, dense
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.sweep import State
from pcgam.samplers.modes import Mode

# Each walker's move costs two dense Cholesky factorisations, which is too slow for wider models.
WIDEST_JUMP = 300
# From the wrong side the map leads further out, where there is no mass and nothing factorises. So
# both ends must lie within this distance of the modes, and keep 4 of the 16 digits of the prior.
_FURTHEST, _LARGEST_LOG_CONDITION = 40.0, 28.0


def point_of(problem: GaussianProblem, mode: Mode) -> Array:
    """Return the point at a mode."""
    log_sigma = mode.free[0] if problem.family.sigma is None else np.log(problem.family.sigma)
    return np.append(mode.log_sd - log_sigma, log_sigma)


class _Conditional(NamedTuple):
    """A point's log marginal density, and its coefficients' precision ``L L'`` and ``L' mean``."""

    log_density: float
    factor: Array
    whitened_mean: Array


class Jump:
    """The move between two modes."""

    def __init__(self, problem: GaussianProblem, first: Mode, second: Mode) -> None:
        self.problem, self.gram = problem, dense(problem.gram)
        self.centres = np.array([point_of(problem, mode) for mode in (first, second)])
        # What is alike in both modes stays as it is; a known noise sd has no spread at all.
        differs = np.abs(first.hyper - second.hyper) > first.spread + second.spread
        self.stretch = np.ones(self.centres.shape[1])
        self.stretch[: len(differs)] = np.where(differs, second.spread / first.spread, 1)
        alike = np.flatnonzero(~differs & (np.arange(len(differs)) < len(first.log_sd)))
        self.centres[:, alike] = self.centres[:, alike].mean(axis=0)

    def __call__(self, before: State, rng: np.random.Generator) -> State:
        state = before.copy()
        points = np.vstack([state.log_scale, -0.5 * np.log(state.noise)]).T
        forward = rng.random(len(points)) < 0.5
        stretch = self.stretch ** np.where(forward, 1, -1)[:, None]
        proposals = self.centres[1 * forward] + stretch * (points - self.centres[1 * ~forward])
        thresholds = -rng.standard_exponential(len(points)) - np.log(stretch).sum(axis=1)
        for walker in np.flatnonzero(self._is_sound(points) & self._is_sound(proposals)):
            old, new = self._conditional(points[walker]), self._conditional(proposals[walker])
            if new.log_density - old.log_density > thresholds[walker]:
                state.log_scale[:, walker], sigma = (
                    proposals[walker, :-1],
                    np.exp(proposals[walker, -1]),
                )
                shocks = sigma * rng.standard_normal(len(self.gram))
                state.theta[:, walker] = linalg.solve_triangular(
                    new.factor.T, new.whitened_mean + shocks
                )
                if self.problem.family.sigma is None:
                    state.noise[walker] = sigma**-2
        return state

    def _is_sound(self, points: Array) -> Array:
        near = np.abs(points - self.centres.mean(axis=0)).max(axis=1) < _FURTHEST
        return near & (
            2 * points[:, :-1].max(axis=1) + np.log(self.gram.max()) < _LARGEST_LOG_CONDITION
        )

    def _conditional(self, point: Array) -> _Conditional:
        """Integrate out the coefficients, whose precision in units of the noise is ``Q = G + P``.

        With ``m`` the moments and ``n`` the rows less the fixed effects, that leaves
        ``sigma^-n |P|^(1/2) |Q|^(-1/2) exp(-(y'y - m' Q^-1 m) / 2 sigma^2)``, times the priors.
        """
        problem, layout, family = self.problem, self.problem.layout, self.problem.family
        log_scale, log_sigma, variance = point[:-1], point[-1], np.exp(2 * point[-1])
        prior, moment = layout.precision(log_scale[None])[0], problem.moment[:, 0].copy()
        prior[: layout.n_fixed] = problem.fixed_precision * variance
        moment[: layout.n_fixed] += problem.fixed_shift[:, 0] * variance
        factor = np.linalg.cholesky(self.gram + np.diag(prior))
        whitened = linalg.solve_triangular(factor, moment, lower=True, check_finite=False)

        count = problem.n_rows - layout.n_fixed + 2 * family.noise_shape
        squares = problem.sum_squares[0] - whitened @ whitened + 2 * family.noise_rate
        density = -count * log_sigma - squares / variance / 2
        density -= np.log(factor.diagonal()).sum() + layout.sizes @ log_scale
        for block in layout.blocks:
            log_sd = log_scale[None, block.smooths] + log_sigma
            density += block.log_hyperprior(log_sd, np.array(-2 * log_sigma)).sum()
        return _Conditional(density, factor, whitened)
