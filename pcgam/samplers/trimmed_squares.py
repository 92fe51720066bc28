"""Least trimmed squares: the fit to whichever half of the rows can be fitted best.

No minority of rows can move it, however far they lie. The search is that of Rousseeuw and Van
Driessen (2006): start from fits through a few random rows, and refit each to its nearest half.
"""

import numpy as np

from pcgam.linalg import Array

# With 30% of the rows bad and six columns, this many starts all meet a bad row once in 3000 times.
_MOST_STARTS = 64
# Wide models get fewer starts, so that a refit of them all takes at most so many multiplications.
_MOST_WORK = 3e7
# Every start is refitted this many times.
_FIRST_REFITS = 2
# The best of them is then refitted this many times more.
_LAST_REFITS = 10
# A direction whose singular value is under this share of the largest is left out.
_RANK_TOLERANCE = 1e-9
# This ridge keeps at zero any direction that the chosen rows do not see, such as a level they lack.
_RIDGE = 1e-8


def least_trimmed_squares(columns: Array, y: Array, rng: np.random.Generator) -> Array:
    """Return the coefficients of `columns`, with shape (rows, coefficients), that fit half of `y`."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(columns / lengths, full_matrices=False)
    seen = singular > _RANK_TOLERANCE * singular.max(initial=0)
    orthonormal = left[:, seen]
    n_rows, rank = orthonormal.shape
    # This size of the "half" withstands the largest number of bad rows.
    n_kept = min((n_rows + rank + 1) // 2, n_rows)

    starts = _starting_rows(orthonormal, n_kept, rng)
    fits = _least_squares(orthonormal, y, starts)
    fits, losses = _concentrate(orthonormal, y, fits, n_kept, _FIRST_REFITS)
    best = fits[[losses.argmin()]]
    best, _ = _concentrate(orthonormal, y, best, n_kept, _LAST_REFITS)
    # Back from the orthonormal columns to the given ones.
    return best[0] / singular[seen] @ right[seen] / lengths


def _starting_rows(orthonormal: Array, n_kept: int, rng: np.random.Generator) -> Array:
    """Mark the rows that each start is fitted to, with shape (starts, rows)."""
    n_rows, rank = orthonormal.shape
    work_per_start = n_rows * rank**2 + 1
    n_starts = int(np.clip(_MOST_WORK / work_per_start, 1, _MOST_STARTS))
    random_rows = _mark_smallest(rng.random((n_starts, n_rows)), rank)
    # In a wide model any random rows include a bad one, but the rows of least leverage may not.
    leverages = (orthonormal**2).sum(axis=1)
    central_rows = _mark_smallest(leverages[None], n_kept)
    return np.vstack([random_rows, central_rows])


def _concentrate(
    columns: Array, y: Array, fits: Array, n_kept: int, refits: int
) -> tuple[Array, Array]:
    """Refit each of the `fits` to its nearest rows; also return their sums of squares there."""
    for _ in range(refits):
        nearest = _mark_smallest((y - fits @ columns.T) ** 2, n_kept)
        fits = _least_squares(columns, y, nearest)
    squares = np.sort((y - fits @ columns.T) ** 2, axis=1)
    return fits, squares[:, :n_kept].sum(axis=1)


def _least_squares(columns: Array, y: Array, chosen: Array) -> Array:
    """Return the least-squares fit to each set of `chosen` rows, which has the shape (sets, rows)."""
    masked = columns.T * chosen[:, None, :]  # (sets, coefficients, rows), zero where not chosen
    grams = masked @ columns + _RIDGE * np.eye(columns.shape[1])
    return np.linalg.solve(grams, masked @ y[:, None])[:, :, 0]


def _mark_smallest(values: Array, count: int) -> Array:
    """Mark the `count` smallest values in each row."""
    marks = np.zeros(values.shape, dtype=bool)
    smallest = np.argsort(values, axis=1)[:, :count]
    np.put_along_axis(marks, smallest, values=True, axis=1)
    return marks
