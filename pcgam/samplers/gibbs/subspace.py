"""A joint Gibbs move of all coefficients, along a few directions in which terms trade off."""

import numpy as np
from scipy import sparse

from pcgam.linalg import Array
from pcgam.samplers.gibbs.directions import eigen_directions, unit_coupling, without_blocks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.sweep import Sweep

# Each move factorises a matrix of this size for every walker.
_DIRECTIONS_AT_ONCE = 24
# The directions have unit precision at the reference, and this much more would cost too many digits.
_STIFFEST = 1e9


class Subspace:
    """Directions ``V``, and their products with everything that stays fixed during a run."""

    def __init__(
        self, problem: GaussianProblem, moment: Array, fixed_shift: Array, V: Array
    ) -> None:
        self.V, self.fixed_shift, self.sizes = V, fixed_shift, problem.layout.sizes
        self.n_fixed, self.fixed_precision = (
            problem.layout.n_fixed,
            problem.fixed_precision[:, None],
        )
        self.pushed = problem.coupling @ V + problem.information[:, None] * V
        self.moment, self.gram = V.T @ moment, V.T @ self.pushed
        fixed, *smooths = np.split(V, np.cumsum([self.n_fixed, *self.sizes])[:-1])
        self.fixed_gram = fixed.T @ (self.fixed_precision * fixed)
        self.overlaps = np.array([(own.T @ own).ravel() for own in smooths])

    def move(self, theta: Array, log_scale: Array, noise: Array, rng: np.random.Generator) -> Array:
        """Draw a step within the subspace from its Gaussian conditional, for each walker."""
        count, shrinkage = len(self.gram), np.exp(-2 * log_scale)
        precision = (shrinkage.T @ self.overlaps).reshape(-1, count, count) + self.gram
        precision += self.fixed_gram / noise[:, None, None]
        # A walker whose scale is nearly zero sits this move out, which keeps the factorisation
        # sound. That choice does not depend on the coefficients, so the move stays exact.
        resting = np.einsum("wii->w", precision) > _STIFFEST
        precision[resting] = np.eye(count)
        try:
            factor = np.linalg.cholesky(precision)
        except np.linalg.LinAlgError:
            return np.zeros(theta.shape)
        fixed_pull = (self.fixed_precision * theta[: self.n_fixed] - self.fixed_shift) / noise
        pull = np.vstack(
            [fixed_pull, np.repeat(shrinkage, self.sizes, axis=0) * theta[self.n_fixed :]]
        )
        gradient = self.moment - self.pushed.T @ theta - self.V.T @ pull
        shocks = rng.standard_normal(gradient.shape) / np.sqrt(noise)
        steps = np.linalg.solve(precision, gradient.T[:, :, None] + factor @ shocks.T[:, :, None])
        return self.V @ (steps[:, :, 0].T * ~resting)


def slow_subspaces(
    sweep: Sweep, log_scale: Array, noise: float, rng: np.random.Generator
) -> list[Subspace]:
    """Find the slow directions at some reference scales, and deal them into small subspaces."""
    problem, slices = sweep.problem, sweep.problem.layout.slices
    shrinkage = np.repeat(np.exp(-2 * log_scale), problem.layout.sizes)
    diagonal = problem.information + np.r_[problem.fixed_precision / noise, shrinkage]
    coupling, whitening = (
        unit_coupling(problem.coupling, diagonal),
        sparse.diags_array(diagonal**-0.5),
    )
    if sweep.level_moves:
        # What a level's own move draws together is one block.
        for move in sweep.level_moves:
            inside = [own for own in slices if move.span.start <= own.start < move.span.stop]
            slices = [own for own in slices if own not in inside[1:]]
            slices[slices.index(inside[0])] = move.span
        joint = {move.span.start: move.whitening(diagonal) for move in sweep.level_moves}
        each = [
            joint.get(own.start if own.stop else -1, whitening.tocsr()[own, own]) for own in slices
        ]
        whitening = sparse.block_diag(each, "csr")
        coupling = without_blocks(whitening.T @ problem.coupling @ whitening, slices)
    values, vectors = eigen_directions(coupling, slices, rng)
    directions = whitening @ vectors / np.sqrt(values)
    return [
        Subspace(
            problem,
            sweep.moment,
            sweep.fixed_shift,
            directions[:, start : start + _DIRECTIONS_AT_ONCE].copy(),
        )
        for start in range(0, len(values), _DIRECTIONS_AT_ONCE)
    ]
