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
from pcgam.samplers.climbing import Mode
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.sweep import State

# Each walker's move costs two dense Cholesky factorisations, which is too slow for wider models.
WIDEST_JUMP = 300
# A move is tried with this probability, which keeps the walkers from swapping sides in step.
_TRY_PROBABILITY = 0.7
# The matrices that are factorised together hold about this many numbers.
_ENTRIES_AT_ONCE = 200_000
# Far out there is no mass and nothing factorises, so both ends must lie this near the modes.
_FURTHEST = 40.0
# At both ends, the log of the data's precision over the prior's must be under this, which keeps 4 of
# the prior's 16 digits.
_LARGEST_LOG_CONDITION = 28.0
# The corner of a bordered matrix, which need only be large enough to keep it positive definite.
_CORNER = 1e300


def point_of(problem: GaussianProblem, mode: Mode) -> Array:
    """Return the point at a mode."""
    # The only free value is the log of the noise sd, and there is none if that sd is known.
    log_sigma = mode.free[0] if problem.family.sigma is None else np.log(problem.family.sigma)
    return np.append(mode.log_sd - log_sigma, log_sigma)


class _Conditional(NamedTuple):
    """Each point's log marginal density, and its coefficients' precision ``L L'`` and ``L' mean``."""

    log_density: Array
    factor: Array
    whitened_mean: Array


class Jump:
    """The move between two modes. Arrays of points are (walkers, smooths + 1)."""

    def __init__(self, problem: GaussianProblem, first: Mode, second: Mode) -> None:
        self.problem = problem
        self.gram = dense(problem.gram)
        self.centres = np.array([point_of(problem, first), point_of(problem, second)])
        n_smooths = len(first.log_sd)
        # A known noise sd is part of a point, but it is no hyperparameter and has no spread.
        n_hyper = len(first.spread)

        # What is the same in both modes, to within their spreads, is not stretched. A smooth of that
        # kind also gets one centre for both, so that the move leaves its scale as it is.
        differs = np.abs(first.hyper - second.hyper) > first.spread + second.spread
        self.stretch = np.ones(n_smooths + 1)
        self.stretch[:n_hyper] = np.where(differs, second.spread / first.spread, 1)
        unchanged = np.flatnonzero(~differs[:n_smooths])
        self.centres[:, unchanged] = self.centres[:, unchanged].mean(axis=0)

        # The boundary between the sides is a plane, as many of each mode's spreads from both.
        spreads = np.ones(self.centres.shape)
        spreads[0, :n_hyper] = first.spread
        spreads[1, :n_hyper] = second.spread
        total_spread = spreads.sum(axis=0)
        self.boundary_normal = (self.centres[1] - self.centres[0]) / total_spread**2
        self.boundary_point = (self.centres * spreads[::-1]).sum(axis=0) / total_spread

    def __call__(self, before: State, rng: np.random.Generator) -> State:
        """Return the state after each walker has had its chance to jump."""
        state = before.copy()
        points = np.vstack([state.log_scale, state.log_sigma]).T
        proposals, log_jacobian = self._mapped(points)
        # Accept if log(uniform) < log(density ratio) + log(Jacobian).
        thresholds = -rng.standard_exponential(state.n_walkers) - log_jacobian

        changes_side = self._side(proposals) != self._side(points)
        is_possible = changes_side & self._is_sound(points) & self._is_sound(proposals)
        is_chosen = rng.random(state.n_walkers) < _TRY_PROBABILITY
        tried = np.flatnonzero(is_possible & is_chosen)
        walkers_at_once = 1 + _ENTRIES_AT_ONCE // self.gram.size
        for batch in row_chunks(len(tried), walkers_at_once):
            walkers = tried[batch]
            old = self._conditional(points[walkers])
            new = self._conditional(proposals[walkers])
            accepted = new.log_density - old.log_density > thresholds[walkers]
            for index in np.flatnonzero(accepted):
                walker = walkers[index]
                self._land(
                    state,
                    walker,
                    proposals[walker],
                    new.factor[index],
                    new.whitened_mean[index],
                    rng,
                )
        return state

    def _mapped(self, points: Array) -> tuple[Array, Array]:
        """Return each point's image near the other mode, and the log Jacobian of the map there."""
        side = self._side(points)
        exponent = np.where(side == 0, 1, -1)
        stretch = self.stretch ** exponent[:, None]
        images = self.centres[1 - side] + stretch * (points - self.centres[side])
        return images, np.log(stretch).sum(axis=1)

    def _land(
        self,
        state: State,
        walker: int,
        point: Array,
        factor: Array,
        whitened_mean: Array,
        rng: np.random.Generator,
    ) -> None:
        """Put a walker at a point, and draw its coefficients there: ``L' theta = L' mean + sigma z``."""
        sigma = np.exp(point[-1])
        state.log_scale[:, walker] = point[:-1]
        shocks = sigma * rng.standard_normal(len(self.gram))
        state.theta[:, walker] = linalg.solve_triangular(
            factor.T, whitened_mean + shocks, check_finite=False
        )
        if self.problem.family.sigma is None:
            state.noise_precision[walker] = sigma**-2

    def _side(self, points: Array) -> Array:
        """Return 0 for each point on the first mode's side, and 1 for the second's."""
        return ((points - self.boundary_point) @ self.boundary_normal > 0).astype(int)

    def _is_sound(self, points: Array) -> Array:
        """Tell whether the coefficients' precision can safely be factorised at each point."""
        distance = np.abs(points - self.centres.mean(axis=0)).max(axis=1)
        largest_log_scale = points[:, :-1].max(axis=1)
        log_condition = 2 * largest_log_scale + np.log(self.gram.max())
        return (distance < _FURTHEST) & (log_condition < _LARGEST_LOG_CONDITION)

    def _conditional(self, points: Array) -> _Conditional:
        """Integrate out the coefficients, whose precision in units of the noise is ``Q = G + P``.

        With ``m`` the moments and ``n`` the rows less the fixed effects, that leaves
        ``sigma^-n |P|^(1/2) |Q|^(-1/2) exp(-(y'y - m' Q^-1 m) / 2 sigma^2)``, times the priors.

        ``G`` is the columns' cross-products, and ``P`` the prior precision.
        """
        problem = self.problem
        layout = problem.layout
        log_scale = points[:, :-1]
        log_sigma = points[:, -1:]
        variance = np.exp(2 * log_sigma)

        prior_precision = layout.precision(log_scale)
        prior_precision[:, : layout.n_fixed] = problem.fixed_precision * variance
        moment = np.tile(problem.moment[:, 0], (len(points), 1))
        moment[:, : layout.n_fixed] += problem.fixed_shift[:, 0] * variance
        factor, whitened_mean = self._factorised(prior_precision, moment)

        # The noise's Gamma prior counts as further rows and further squares.
        count = problem.n_rows - layout.n_fixed + 2 * problem.family.noise_shape
        explained = (whitened_mean**2).sum(axis=1)
        squares = problem.sum_squares[0] - explained + 2 * problem.family.noise_rate
        log_density = -count * log_sigma[:, 0] - squares / variance[:, 0] / 2

        half_log_determinant = np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        log_density -= half_log_determinant + log_scale @ layout.sizes
        log_hyperpriors, _ = layout.log_hyperprior(
            log_sd=log_scale + log_sigma, log_noise_precision=-2 * log_sigma
        )
        log_density += log_hyperpriors.sum(axis=1)
        return _Conditional(log_density=log_density, factor=factor, whitened_mean=whitened_mean)

    def _factorised(self, prior_precision: Array, moment: Array) -> tuple[Array, Array]:
        """Return each point's ``L`` and ``L^-1 m``, from one Cholesky factorisation.

        If ``Q`` is bordered by ``m``, as a last row and column, the factor's last row is ``L^-1 m``.
        """
        n_points, width = moment.shape
        bordered = np.empty((n_points, width + 1, width + 1))
        bordered[:, :-1, :-1] = self.gram
        bordered[:, range(width), range(width)] += prior_precision
        bordered[:, -1, :-1] = moment
        bordered[:, :-1, -1] = moment
        bordered[:, -1, -1] = _CORNER
        factor = np.linalg.cholesky(bordered)
        return factor[:, :-1, :-1], factor[:, -1, :-1]
