"""The likelihood of many rows, as its change from a point near the posterior's centre.

The change in each row's `eta` is small, so single precision keeps it to about 1e-9, at half the cost.
The part that is linear in the coefficients is summed once, in double precision.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pcgam.families.base import Family
from pcgam.likelihoods.chunk import Chunk
from pcgam.linalg import Array, Matrix
from pcgam.threads import in_order

# Chunks go to a thread this many at a time, as each takes well under a millisecond.
_CHUNKS_AT_ONCE = 4


class SinglePrecision:
    """The log likelihood of `chunks`, up to a constant, for a family with a `cumulant_change`."""

    def __init__(self, family: Family, chunks: list[Chunk], centre: Array) -> None:
        self.centre, self.n_rows = centre, sum(len(chunk.obs.y) for chunk in chunks)
        self.linear = sum(chunk.obs.weigh(chunk.obs.y) @ chunk.basis for chunk in chunks)
        pieces = [
            (_single(c.basis), family.cumulant_change(c.obs, c.eta(centre[None])[0]))
            for c in chunks
        ]
        self.batches = [
            pieces[i : i + _CHUNKS_AT_ONCE] for i in range(0, len(pieces), _CHUNKS_AT_ONCE)
        ]

    def __call__(self, coefficients: Array) -> Array:
        change = np.ascontiguousarray((coefficients - self.centre).T, np.float32)

        def of_batch(batch: list[tuple[Matrix, Callable[[Array], Array]]]) -> Array:
            return np.sum(
                [cumulant(basis @ change) for basis, cumulant in batch], axis=0, dtype=float
            )

        each = in_order(of_batch, self.batches, self.n_rows * len(coefficients) // 2)
        return self.linear @ change.astype(float) - functools.reduce(np.add, each)


def _single(basis: Matrix) -> Matrix:
    if not sparse.issparse(basis):
        return basis.astype(np.float32)
    return sparse.csr_array(
        (basis.data.astype(np.float32), basis.indices, basis.indptr), basis.shape
    )
