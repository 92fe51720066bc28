"""The likelihood of many rows, as its change from a point near the posterior's centre.

The change in each row's `eta` is small, so single precision keeps it to about 1e-9, at half the cost.
The part that is linear in the coefficients is summed once, in double precision.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.families.base import Family
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.neighbourhoods import used_columns
from pcgam.linalg import Array, Matrix
from pcgam.threads import in_order

# Chunks go to a thread this many at a time, as each takes well under a millisecond.
_CHUNKS_AT_ONCE = 4
# Single precision is tried from this many rows.
MANY_ROWS = 500
# It serves if, apart from a constant, it changes no log density by more than this.
LARGEST_ROUNDING = 0.005


class _SingleChunk(NamedTuple):
    """A chunk's basis in single precision, and the family's `cumulant_change` for its rows."""

    basis: Matrix
    cumulant_change: Callable[[Array], Array]


class SinglePrecision:
    """The log likelihood of `chunks`, up to a constant, for a family with a `cumulant_change`.

    A row's log density is ``y eta - b(eta)``. So a change ``d`` in the coefficients from the `centre`
    adds ``linear @ d``, where ``linear = B'y``, and takes away the change in the sum of ``b``.
    """

    def __init__(self, family: Family, chunks: list[Chunk], centre: Array) -> None:
        self.centre = centre
        self.n_rows = sum(len(chunk.obs.y) for chunk in chunks)
        self.linear = sum(chunk.obs.weigh(chunk.obs.y) @ chunk.basis for chunk in chunks)

        single_chunks = []
        for chunk in chunks:
            eta_at_centre = chunk.eta(centre[None])[0]
            single_chunks.append(
                _SingleChunk(
                    basis=to_single_precision(chunk.basis),
                    cumulant_change=family.cumulant_change(chunk.obs, eta_at_centre),
                )
            )
        starts = range(0, len(single_chunks), _CHUNKS_AT_ONCE)
        self.batches = [single_chunks[start : start + _CHUNKS_AT_ONCE] for start in starts]

    def __call__(self, coefficients: Array) -> Array:
        """Return each walker's log likelihood, less that at the centre."""
        # (basis width, walkers)
        change = np.ascontiguousarray((coefficients - self.centre).T, dtype=np.float32)

        def of_batch(batch: list[_SingleChunk]) -> Array:
            by_chunk = [chunk.cumulant_change(chunk.basis @ change) for chunk in batch]
            return np.sum(by_chunk, axis=0, dtype=float)

        work = self.n_rows * len(coefficients) // 2  # half that of double precision
        cumulant_change = functools.reduce(np.add, in_order(of_batch, self.batches, work))
        return self.linear @ change.astype(float) - cumulant_change


def to_single_precision(basis: Matrix) -> Matrix:
    """Round a matrix, whether it is dense or sparse, and put it in the quickest form for products."""
    used = used_columns(basis, np.float32)
    if used is not None:
        return used
    if not sparse.issparse(basis):
        return basis.astype(np.float32)
    entries = basis.data.astype(np.float32)
    return sparse.csr_array((entries, basis.indices, basis.indptr), shape=basis.shape)
