"""Tell whether a wide block's precision is as good as diagonal, but for a few directions.

Crossed group effects are like that. Each level is tied a little to very many others, which matters
only for their mean. Left unrotated, such a block stays sparse.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix, add_diagonal, scale_both_sides

# So many directions are looked at, of those in which the precision is furthest from its diagonal.
_DIRECTIONS = 12
# Each pass of the search for them cuts its error at least by half, and usually far more.
_PASSES = 12
# A direction stands out if its precision differs from the diagonal's by this share.
_STANDS_OUT = 0.4
# The other ties are weak if a coefficient's squared partial correlations sum to this on average.
_WEAK_SQUARES = 0.02
# No direction's precision counts as less than this share of the diagonal's.
_LEAST_PRECISION = 1e-6


class Ties(NamedTuple):
    """The orthonormal `directions` that stand out, one in each column, and whether the rest are weak.

    The directions and their `sds` are of coefficients that are scaled to a precision of one.
    """

    directions: Array
    sds: Array
    rest_are_weak: bool


def ties_of(precision: Matrix) -> Ties:
    """Find the directions by subspace iteration, which unlike Lanczos's sees repeated eigenvalues."""
    size = precision.shape[0]
    unit_precision = scale_both_sides(precision.diagonal() ** -0.5, precision)
    off_diagonal = add_diagonal(unit_precision, -np.ones(size))

    # The search needs only a start in general position, so any generator will do.
    basis = np.random.default_rng(0).standard_normal((size, _DIRECTIONS))
    for _ in range(_PASSES):
        basis, _ = np.linalg.qr(off_diagonal @ basis)
    departures, axes = np.linalg.eigh(basis.T @ (off_diagonal @ basis))

    stands_out = np.abs(departures) > _STANDS_OUT
    departures = departures[stands_out]
    entries = off_diagonal.data if sparse.issparse(off_diagonal) else off_diagonal
    other_squares = np.sum(entries**2) - np.sum(departures**2)
    return Ties(
        directions=basis @ axes[:, stands_out],
        sds=np.maximum(1 + departures, _LEAST_PRECISION) ** -0.5,
        rest_are_weak=bool(other_squares < _WEAK_SQUARES * size and not stands_out.all()),
    )
