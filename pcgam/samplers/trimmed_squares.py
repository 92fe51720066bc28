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
# Every start is refitted a few times, and the best of them many more.
_FIRST_REFITS = 2
_LAST_REFITS = 10
# A direction that the chosen rows do not see, such as a level that they lack, stays at zero.
_RIDGE = 1e-8


def least_trimmed_squares(columns: Array, y: Array, rng: np.random.Generator) -> Array:
    """Return the coefficients of `columns`, with shape (rows, coefficients), that fit half of `y`."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(columns / lengths, full_matrices=False)
    seen = singular > 1e-9 * singular.max(initial=0)
    orthonormal = left[:, seen]
    n_rows, rank = orthonormal.shape
    n_kept = min((n_rows + rank + 1) // 2, n_rows)

    n_starts = int(np.clip(_MOST_WORK / (n_rows * rank**2 + 1), 1, _MOST_STARTS))
    a_few_rows = _smallest(rng.random((n_starts, n_rows)), rank)
    # In a wide model any random rows include a bad one, but the rows of least leverage may not.
    central_rows = _smallest((orthonormal**2).sum(axis=1)[None], n_kept)
    fits = _fit(orthonormal, y, np.vstack([a_few_rows, central_rows]))

    fits, losses = _concentrate(orthonormal, y, fits, n_kept, _FIRST_REFITS)
    fits, _ = _concentrate(orthonormal, y, fits[[losses.argmin()]], n_kept, _LAST_REFITS)
    return fits[0] / singular[seen] @ right[seen] / lengths


def _concentrate(
    columns: Array, y: Array, fits: Array, n_kept: int, refits: int
) -> tuple[Array, Array]:
    """Refit each of the `fits` to its nearest rows; also return their sums of squares there."""
    for _ in range(refits):
        fits = _fit(columns, y, _smallest((y - fits @ columns.T) ** 2, n_kept))
    squares = np.sort((y - fits @ columns.T) ** 2, axis=1)
    return fits, squares[:, :n_kept].sum(axis=1)


def _fit(columns: Array, y: Array, chosen: Array) -> Array:
    """Return the least-squares fit to each set of `chosen` rows, which has the shape (sets, rows)."""
    masked = columns.T * chosen[:, None, :]
    grams = masked @ columns + _RIDGE * np.eye(columns.shape[1])
    return np.linalg.solve(grams, masked @ y[:, None])[:, :, 0]


def _smallest(values: Array, count: int) -> Array:
    """Mark the `count` smallest values in each row."""
    marks = np.zeros(values.shape, dtype=bool)
    np.put_along_axis(marks, np.argsort(values, axis=1)[:, :count], True, axis=1)
    return marks
