"""The rows' log likelihood as a quadratic in the paths, and what follows from that.

A *point* holds all the paths and then the basis coefficients, as `ReaderWithPaths` takes them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.dependence.latent.paths import Information
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, compact, dense, sparse_factors

# Newton's method stops once a step gains less than this in log density, or after so many steps.
_SMALL_GAIN = 1e-3
_MOST_NEWTON_STEPS = 50
# A step is halved until it gains. After this many halvings it is below rounding.
_MOST_HALVINGS = 40
# The paths are integrated out of this many columns at a time, which bounds the memory.
_COLUMNS_AT_ONCE = 256


class Guide(NamedTuple):
    """What the rows say of one path, near a `point`.

    Its pull is ``pull - (x - point) @ coupling``, where ``x`` holds the coefficients and the paths
    that are drawn before this one.
    """

    information: Information
    pull: Array
    coupling: Matrix
    point: Array


def curvature_at(rows: Likelihood, points: Array, free: Array) -> Matrix:
    """Return the sparse curvature by the paths and the coefficients, averaged over some points."""
    identity = sparse.eye_array(points.shape[1], format="csr")
    return sparse.csr_array(rows.curvature(points, free, identity))


def with_best_paths(rows: Likelihood, point: Array, free: Array, precision: Matrix) -> Array:
    """Return the point with its paths at their mode, under their prior `precision`."""
    n_nodes = precision.shape[0]

    def log_density(at: Array) -> float:
        paths = at[:n_nodes]
        return rows.value(at[None], free[None])[0] - paths @ (precision @ paths) / 2

    for _ in range(_MOST_NEWTON_STEPS):
        score = rows.gradient(point[None], free[None], with_value=False)[1][0, :n_nodes]
        gradient = score - precision @ point[:n_nodes]
        curvature = curvature_at(rows, point[None], free[None])[:n_nodes, :n_nodes]
        step = np.zeros(len(point))
        step[:n_nodes] = _factored(curvature + precision).solve(gradient)
        before = log_density(point)
        for _ in range(_MOST_HALVINGS):
            if log_density(point + step) >= before:
                point = point + step
                break
            step /= 2
        if gradient @ step[:n_nodes] < _SMALL_GAIN:
            break
    return point


def guides(
    point: Array, score: Array, curvature: Matrix, paths: list[slice], variances: list[float]
) -> list[Guide]:
    """Return a guide for each of the `paths`, in the order in which they are drawn.

    A path is drawn before the later ones are known. So they are integrated out of its curvature, as
    if their values were independent with these `variances`.
    """
    found = []
    is_known = np.ones(len(point), dtype=bool)
    for columns, variance in zip(paths[::-1], variances[::-1], strict=True):
        is_known[columns] = False
        block = curvature[columns, columns]
        information = _as_tridiagonal(block)
        centre = point[columns]
        at_centre = information.diagonal * centre
        at_centre[1:] += information.beside[1:] * centre[:-1]
        at_centre[:-1] += information.beside[1:] * centre[1:]
        coupling = sparse.csr_array(sparse.diags_array(1.0 * is_known) @ curvature[:, columns])
        found.append(
            Guide(
                information=information,
                pull=score[columns] + at_centre,
                coupling=coupling,
                point=point,
            )
        )
        if columns is not paths[0]:
            # Sums of sizes bound a block from above, so what is left stays positive definite.
            precisions = abs(block).sum(axis=1) + 1 / variance
            curvature = curvature - coupling @ sparse.diags_array(1 / precisions) @ coupling.T
    return found[::-1]


def _as_tridiagonal(block: Matrix) -> Information:
    """Share each entry far from the diagonal among the pairs of neighbours that it spans.

    Such entries come from a plain ``ar1()`` whose series are visited on different days. The rows' sums
    and the trace are kept, and so is what is known of the slowest waves and of the fastest.
    """
    below = sparse.coo_array(sparse.tril(block, k=-1))
    shares = below.data / (below.row - below.col)
    n_nodes = block.shape[0]
    starts = np.bincount(below.col + 1, shares, minlength=n_nodes + 1)
    ends = np.bincount(below.row + 1, shares, minlength=n_nodes + 1)
    beside = np.cumsum(starts - ends)[:n_nodes]
    next_beside = np.r_[beside[1:], 0.0]
    diagonal = block.sum(axis=1) - beside - next_beside
    # A matrix whose diagonal outweighs the rest of each row is never indefinite.
    least = np.abs(beside) + np.abs(next_beside)
    return Information(diagonal=np.maximum(diagonal, least), beside=beside)


def without_paths(curvature: Matrix, precision: Matrix) -> Matrix:
    """Return the curvature by the coefficients once the paths are integrated out.

    With ``u`` for the paths and ``b`` for the coefficients, it is ``G_bb - G_bu inv(G_uu + Q) G_ub``.
    """
    n_nodes = precision.shape[0]
    factored = _factored(curvature[:n_nodes, :n_nodes] + precision)
    cross = sparse.csc_array(curvature[:n_nodes, n_nodes:])
    explained = []
    for start in range(0, cross.shape[1], _COLUMNS_AT_ONCE):
        solved = factored.solve(dense(cross[:, start : start + _COLUMNS_AT_ONCE]))
        explained.append(sparse.csc_array(cross.T @ solved))
    if not explained:
        return np.zeros((0, 0))
    remaining = curvature[n_nodes:, n_nodes:] - sparse.hstack(explained)
    return compact(sparse.csr_array((remaining + remaining.T) / 2))


def _factored(matrix: Matrix) -> Matrix:
    """Return `sparse_factors`, or raise the error that a dense singular matrix would."""
    try:
        return sparse_factors(matrix)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
