"""Factor one tridiagonal matrix for each walker, in time that is linear in its size.

Every array has the shape (walkers, size). An entry next to the diagonal is filed under its later
index, so the first column of those is zero. The walkers' matrices can then be laid end to end, and
LAPACK takes them all in one call.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pcgam.linalg import Array

# A walker with a larger value has diverged. It is set aside, as an infinity would spread to the next.
_LARGEST = 1e100


def previous(values: Array) -> Array:
    """Return each column's left neighbour, with zero for the first."""
    shifted = np.zeros(values.shape)
    shifted[:, 1:] = values[:, :-1]
    return shifted


def following(values: Array) -> Array:
    """Return each column's right neighbour, with zero for the last."""
    shifted = np.zeros(values.shape)
    shifted[:, :-1] = values[:, 1:]
    return shifted


def _has_diverged(values: Array) -> Array:
    return ~(np.einsum("ij,ij->i", values, values) < _LARGEST**2)


class Bidiagonal:
    """Matrices ``L`` with ones on the diagonal, and these entries just `below` it."""

    def __init__(self, below: Array) -> None:
        self.below = below
        # LAPACK's band storage. Its first row is the diagonal, which is never read.
        self._band = np.zeros((2, below.size), order="F")
        self._band[1, :-1] = below.ravel()[1:]

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """Return ``inv(L) b``, or ``inv(L') b``. A walker that has diverged gets NaN."""
        solution = np.array(right_side, order="C")
        diverged = _has_diverged(solution)
        solution[diverged] = 0
        solved = blas.dtbsv(
            1, self._band, solution.ravel(), lower=1, trans=int(transposed), diag=1, overwrite_x=1
        )
        solution = solved.reshape(solution.shape)
        solution[diverged] = np.nan
        return solution


class Factors(NamedTuple):
    """``P = L diag(pivots) L'``. A walker whose ``P`` is not positive definite has NaN pivots."""

    lower: Bidiagonal
    pivots: Array

    @classmethod
    def of(cls, diagonal: Array, beside: Array) -> "Factors":
        """Factor the matrices with this `diagonal`, and these entries `beside` it."""
        size = diagonal.shape[1]
        failed = _has_diverged(diagonal) | _has_diverged(beside)
        while True:
            if failed.any():
                diagonal = np.where(failed[:, None], 1.0, diagonal)
                beside = np.where(failed[:, None], 0.0, beside)
            pivots, below, bad_pivot = lapack.dpttrf(diagonal.ravel(), beside.ravel()[1:])
            if not bad_pivot:
                break
            failed[(bad_pivot - 1) // size] = True
        pivots = pivots.reshape(diagonal.shape)
        pivots[failed] = np.nan
        return cls(lower=Bidiagonal(np.r_[0.0, below].reshape(diagonal.shape)), pivots=pivots)

    def solve_for_one(self, right_sides: Array) -> Array:
        """Return ``inv(P) b`` for the first walker's ``P``, and each row ``b`` of an array."""
        solved, _ = lapack.dpttrs(self.pivots[0], self.lower.below[0, 1:], right_sides.T)
        return solved.T

    def carry_back(self, by_below: Array, by_pivots: Array) -> tuple[Array, Array]:
        """Turn gradients by the factors into those by the diagonal of ``P``, and by what is beside it.

        With ``a`` on the diagonal and ``b`` beside it, the factors are

            l[i] = b[i] / d[i - 1],    d[i] = a[i] - b[i]^2 / d[i - 1].

        So the whole gradient by ``d[i - 1]`` has ``l[i]^2`` times that by ``d[i]`` in it, and that
        recursion is another bidiagonal system.
        """
        below = self.lower.below
        by_beside = by_below * previous(1 / self.pivots)
        direct = by_pivots - following(by_beside * below)
        by_diagonal = Bidiagonal(-below * below).solve(direct, transposed=True)
        return by_diagonal, by_beside - 2 * below * by_diagonal
