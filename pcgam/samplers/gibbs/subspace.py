"""A joint Gibbs move of all coefficients, along a few directions in which terms trade off."""

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix
from pcgam.samplers.gibbs.directions import eigen_directions, unit_coupling, without_blocks
from pcgam.samplers.gibbs.levels import LevelMove
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.sweep import Sweep

# Each move factorises a matrix of this size for every walker.
_DIRECTIONS_AT_ONCE = 24
# The directions have unit precision at the reference, and this much more would cost too many digits.
_STIFFEST = 1e9


class Subspace:
    """Directions ``V``, and their products with everything that stays fixed during a run.

    Write ``G`` for the cross-products and ``P`` for the prior precision, in units of the noise. In
    ``theta + V a``, the step ``a`` is normal with precision ``tau_eps Q`` and mean ``Q^-1 g``::

        Q = V' (G + P) V,    g = V' (moment - G theta - P (theta - prior mean))

    `directions` is (coefficients, directions). `moment` and `fixed_shift` are the problem's, with a
    column for each walker. ``tau_eps`` is the noise precision.
    """

    def __init__(
        self, problem: GaussianProblem, moment: Array, fixed_shift: Array, directions: Array
    ) -> None:
        self.directions = directions
        self.sizes = problem.layout.sizes
        self.n_fixed = problem.layout.n_fixed
        self.fixed_precision = problem.fixed_precision[:, None]
        self.fixed_shift = fixed_shift
        self.moment = directions.T @ moment
        self.gram_times_directions = (
            problem.coupling @ directions + problem.information[:, None] * directions
        )
        self.gram = directions.T @ self.gram_times_directions

        # V' P V is a sum over the fixed effects and the smooths, each with its own rows of V.
        boundaries = np.cumsum([self.n_fixed, *self.sizes])[:-1]
        fixed_rows, *rows_by_smooth = np.split(directions, boundaries)
        self.fixed_gram = fixed_rows.T @ (self.fixed_precision * fixed_rows)
        self.smooth_grams = np.array([(rows.T @ rows).ravel() for rows in rows_by_smooth])

    def move(
        self, theta: Array, log_scale: Array, noise_precision: Array, rng: np.random.Generator
    ) -> Array:
        """Draw a step within the subspace from its Gaussian conditional, for each walker."""
        shrinkage = np.exp(-2 * log_scale)
        precision = self._precision(shrinkage, noise_precision)
        # A walker whose scale is nearly zero sits this move out, which keeps the factorisation
        # sound. That choice does not depend on the coefficients, so the move stays exact.
        # The trace of the precision bounds its largest eigenvalue.
        sits_out = np.einsum("wii->w", precision) > _STIFFEST
        precision[sits_out] = np.eye(len(self.gram))
        try:
            factor = np.linalg.cholesky(precision)
        except np.linalg.LinAlgError:
            # If any walker's precision cannot be factorised, all sit this move out.
            return np.zeros(theta.shape)

        # a = Q^-1 (g + L z / sqrt(tau_eps)), with Q = L L' and z standard normal.
        gradient = self._gradient(theta, shrinkage, noise_precision)
        shocks = rng.standard_normal(gradient.shape) / np.sqrt(noise_precision)
        shaken_gradient = gradient.T[:, :, None] + factor @ shocks.T[:, :, None]
        steps = np.linalg.solve(precision, shaken_gradient)[:, :, 0].T
        takes_part = ~sits_out
        return self.directions @ (steps * takes_part)

    def _precision(self, shrinkage: Array, noise_precision: Array) -> Array:
        """Return ``Q``, with shape (walkers, directions, directions)."""
        size = len(self.gram)
        precision = (shrinkage.T @ self.smooth_grams).reshape(-1, size, size) + self.gram
        precision += self.fixed_gram / noise_precision[:, None, None]
        return precision

    def _gradient(self, theta: Array, shrinkage: Array, noise_precision: Array) -> Array:
        """Return ``g``, with shape (directions, walkers)."""
        fixed = theta[: self.n_fixed]
        penalised = theta[self.n_fixed :]
        fixed_pull = (self.fixed_precision * fixed - self.fixed_shift) / noise_precision
        penalised_pull = np.repeat(shrinkage, self.sizes, axis=0) * penalised
        prior_pull = np.vstack([fixed_pull, penalised_pull])
        return self.moment - self.gram_times_directions.T @ theta - self.directions.T @ prior_pull


def slow_subspaces(
    sweep: Sweep, log_scale: Array, noise_precision: float, rng: np.random.Generator
) -> list[Subspace]:
    """Find the slow directions at some reference scales, and deal them into small subspaces."""
    problem = sweep.problem
    shrinkage = np.repeat(np.exp(-2 * log_scale), problem.layout.sizes)
    prior_precision = np.concatenate([problem.fixed_precision / noise_precision, shrinkage])
    diagonal = problem.information + prior_precision

    # Whiten each block that a sweep draws at once, so that the precision is I + coupling.
    if sweep.level_moves:
        slices = _merged_slices(problem.layout.slices, sweep.level_moves)
        whitening = _whitening_with_levels(diagonal, slices, sweep.level_moves)
        coupling = without_blocks(whitening.T @ problem.coupling @ whitening, slices)
    else:
        slices = problem.layout.slices
        whitening = sparse.diags_array(diagonal**-0.5)
        coupling = unit_coupling(problem.coupling, diagonal)
    values, vectors = eigen_directions(coupling, slices, rng)
    # Undo the whitening, and give each direction a precision of one at these scales.
    directions = whitening @ vectors / np.sqrt(values)

    subspaces = []
    for start in range(0, len(values), _DIRECTIONS_AT_ONCE):
        batch = directions[:, start : start + _DIRECTIONS_AT_ONCE].copy()
        subspaces.append(Subspace(problem, sweep.moment, sweep.fixed_shift, batch))
    return subspaces


def _merged_slices(slices: list[slice], level_moves: list[LevelMove]) -> list[slice]:
    """Return the blocks' columns, with those that a level move draws together made one."""
    for move in level_moves:
        span = move.span
        first, *others = [columns for columns in slices if span.start <= columns.start < span.stop]
        slices = [columns for columns in slices if columns not in others]
        slices[slices.index(first)] = span
    return slices


def _whitening_with_levels(
    diagonal: Array, slices: list[slice], level_moves: list[LevelMove]
) -> Matrix:
    """Return a block-diagonal whitening: from each level move for its term, and diagonal elsewhere."""
    scaling = sparse.diags_array(diagonal**-0.5).tocsr()
    blocks = [scaling[columns, columns] for columns in slices]
    for move in level_moves:
        blocks[slices.index(move.span)] = move.whitening(diagonal)
    return sparse.block_diag(blocks, format="csr")
