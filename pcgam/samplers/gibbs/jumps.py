"""A Metropolis move between two modes of a Gaussian posterior, with all coefficients integrated out.

A *point* holds each smooth's log scale, and last the log of the noise sd. The move is the map
``centres[0] + x -> centres[1] + stretch * x`` from the first mode's side, and its inverse from the
second's. It is its own inverse wherever it changes sides, and is rejected elsewhere.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.linalg import Array, dense
from pcgam.progress import row_chunks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.sweep import State
from pcgam.samplers.modes import Mode

# Each walker's move costs two dense Cholesky factorisations, which is too slow for wider models.
WIDEST_JUMP = 300
# A move is tried with this chance, which keeps the walkers from swapping sides in step.
_CHANCE = 0.7
# The matrices that are factorised together hold about this many numbers.
_ENTRIES_AT_ONCE = 200_000
# Far out there is no mass and nothing factorises. So both ends must lie within this distance of the
# modes, and keep 4 of the 16 digits of the prior.
_FURTHEST, _LARGEST_LOG_CONDITION = 40.0, 28.0


def point_of(problem: GaussianProblem, mode: Mode) -> Array:
    """Return the point at a mode."""
    log_sigma = mode.free[0] if problem.family.sigma is None else np.log(problem.family.sigma)
    return np.append(mode.log_sd - log_sigma, log_sigma)


class _Conditional(NamedTuple):
    """Each point's log marginal density, and its coefficients' precision ``L L'`` and ``L' mean``."""

    log_density: Array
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
        # The boundary between the sides lies as many of each mode's own spreads from both.
        spreads = np.ones(self.centres.shape)
        spreads[:, : len(differs)] = first.spread, second.spread
        self.across = (self.centres[1] - self.centres[0]) / spreads.sum(axis=0) ** 2
        self.middle = (self.centres * spreads[::-1]).sum(axis=0) / spreads.sum(axis=0)

    def __call__(self, before: State, rng: np.random.Generator) -> State:
        state = before.copy()
        points = np.vstack([state.log_scale, -0.5 * np.log(state.noise)]).T
        side = self._side(points)
        stretch = self.stretch ** (1 - 2 * side)[:, None]
        proposals = self.centres[1 - side] + stretch * (points - self.centres[side])
        thresholds = -rng.standard_exponential(len(points)) - np.log(stretch).sum(axis=1)
        possible = (
            (self._side(proposals) != side) & self._is_sound(points) & self._is_sound(proposals)
        )
        tried = np.flatnonzero(possible & (rng.random(len(points)) < _CHANCE))
        for some in row_chunks(len(tried), 1 + _ENTRIES_AT_ONCE // self.gram.size):
            walkers = tried[some]
            old, new = self._conditional(points[walkers]), self._conditional(proposals[walkers])
            for i in np.flatnonzero(new.log_density - old.log_density > thresholds[walkers]):
                walker, sigma = walkers[i], np.exp(proposals[walkers[i], -1])
                state.log_scale[:, walker] = proposals[walker, :-1]
                shocks = sigma * rng.standard_normal(len(self.gram))
                state.theta[:, walker] = linalg.solve_triangular(
                    new.factor[i].T, new.whitened_mean[i] + shocks, check_finite=False
                )
                if self.problem.family.sigma is None:
                    state.noise[walker] = sigma**-2
        return state

    def _side(self, points: Array) -> Array:
        return ((points - self.middle) @ self.across > 0).astype(int)

    def _is_sound(self, points: Array) -> Array:
        near = np.abs(points - self.centres.mean(axis=0)).max(axis=1) < _FURTHEST
        return near & (
            2 * points[:, :-1].max(axis=1) + np.log(self.gram.max()) < _LARGEST_LOG_CONDITION
        )

    def _conditional(self, points: Array) -> _Conditional:
        """Integrate out the coefficients, whose precision in units of the noise is ``Q = G + P``.

        With ``m`` the moments and ``n`` the rows less the fixed effects, that leaves
        ``sigma^-n |P|^(1/2) |Q|^(-1/2) exp(-(y'y - m' Q^-1 m) / 2 sigma^2)``, times the priors.
        """
        problem, layout, family = self.problem, self.problem.layout, self.problem.family
        log_scale, log_sigma, variance = points[:, :-1], points[:, -1:], np.exp(2 * points[:, -1:])
        prior, moment = layout.precision(log_scale), np.tile(problem.moment[:, 0], (len(points), 1))
        prior[:, : layout.n_fixed] = problem.fixed_precision * variance
        moment[:, : layout.n_fixed] += problem.fixed_shift[:, 0] * variance
        # With m as a last row, the factor's last row is L^-1 m. The corner need only be large enough.
        width = len(self.gram)
        bordered = np.empty((len(points), width + 1, width + 1))
        bordered[:, :-1, :-1], bordered[:, -1, :-1], bordered[:, :-1, -1] = (
            self.gram,
            moment,
            moment,
        )
        bordered[:, -1, -1] = 1e300
        bordered[:, range(width), range(width)] += prior
        whole = np.linalg.cholesky(bordered)
        factor, whitened = whole[:, :-1, :-1], whole[:, -1, :-1]

        count = problem.n_rows - layout.n_fixed + 2 * family.noise_shape
        squares = problem.sum_squares[0] - (whitened**2).sum(axis=1) + 2 * family.noise_rate
        density = -count * log_sigma[:, 0] - squares / variance[:, 0] / 2
        density -= np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1) + log_scale @ layout.sizes
        density += layout.log_hyperprior(log_scale + log_sigma, -2 * log_sigma)[0].sum(axis=1)
        return _Conditional(density, factor, whitened)
