"""Find the combinations of coefficients that the data say little about.

When terms can stand in for each other, as with correlated covariates or a random intercept beside
the fixed one, updating one term at a time crawls along such combinations. They are the eigenvectors
with small eigenvalues of the posterior precision, once that is scaled to a unit diagonal.

The *coupling* is the part of that precision which lies between blocks. `slices` holds the columns
of each block that a sweep draws at once.
"""

import numpy as np
from scipy import sparse

from pcgam.linalg import DENSE_WIDTH, Array, Matrix, dense, scale_rows

# A direction with eigenvalue e takes a sweep about 1 / e steps to cross. Below this it is slow.
_SLOW = 0.5
# Below this it is very slow.
_VERY_SLOW = 0.1
# This many directions are cheap to move along, so they count if slow; the rest only if very slow.
_CHEAP_DIRECTIONS = 96
# In a wide model, the search starts with this many random vectors, and doubles them as needed.
_FIRST_PROBES = 24
# It stops doubling at this many.
_MOST_PROBES = 1536
# It also stops once less than this share of them find a slow direction.
_SATURATED_SHARE = 0.75
# After this many sweeps, a direction that is not slow is down to under 1% of one that is.
_SWEEPS = 8
# Eigenvalues are kept above this, as rounding can make them zero or negative.
_LEAST_EIGENVALUE = 1e-14
# After the sweeps, a direction is gone if its squared length is under this share of the largest.
_GONE_SHARE = 1e-13
# It is also gone if its squared length is under this.
_GONE_LENGTH = 1e-20


def unit_coupling(coupling: Matrix, diagonal: Array) -> Matrix:
    """Scale the off-diagonal part of a precision matrix as if its diagonal were one."""
    scales = diagonal**-0.5
    return scale_rows(scales, scale_rows(scales, coupling).T)


def without_blocks(matrix: Matrix, slices: list[slice]) -> Matrix:
    """Return a copy with the given diagonal blocks set to zero."""
    sizes = [columns.stop - columns.start for columns in slices]
    block_of = np.repeat(np.arange(len(slices)), sizes)
    if not sparse.issparse(matrix):
        between_blocks = block_of != block_of[:, None]
        return matrix * between_blocks
    entries = sparse.coo_array(matrix)
    kept = block_of[entries.row] != block_of[entries.col]
    where = (entries.row[kept], entries.col[kept])
    return sparse.csr_array((entries.data[kept], where), shape=matrix.shape)


def eigen_directions(
    coupling: Matrix, slices: list[slice], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return small eigenvalues of ``I + coupling``, in rising order, and their eigenvectors."""
    width = coupling.shape[0]
    # By Gershgorin's theorem, no eigenvalue is further from one than the largest row sum.
    if abs(coupling).sum(axis=1).max() < _SLOW:
        return np.zeros(0), np.zeros((width, 0))
    if width <= DENSE_WIDTH:
        values, vectors = np.linalg.eigh(dense(coupling) + np.eye(width))
        is_slow = values < _SLOW
    else:
        values, vectors = _probed_directions(coupling, slices, rng)
        is_slow = values < _VERY_SLOW
        is_slow[:_CHEAP_DIRECTIONS] = values[:_CHEAP_DIRECTIONS] < _SLOW
    return np.maximum(values[is_slow], _LEAST_EIGENVALUE), vectors[:, is_slow]


def _probed_directions(
    coupling: Matrix, slices: list[slice], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return rough eigenvalues and vectors, from enough random probes to find the slow ones."""
    width = coupling.shape[0]
    n_probes = _FIRST_PROBES
    while True:
        probes = rng.standard_normal((width, n_probes))
        values, vectors = _surviving_directions(coupling, slices, probes)
        # If most probes found a slow direction, there may be more than they could hold.
        limit = _SLOW if n_probes <= _CHEAP_DIRECTIONS else _VERY_SLOW
        n_slow = np.sum(values < limit)
        if n_slow < _SATURATED_SHARE * n_probes or n_probes >= min(_MOST_PROBES, width):
            return values, vectors
        n_probes *= 2


def _surviving_directions(
    coupling: Matrix, slices: list[slice], probes: Array
) -> tuple[Array, Array]:
    """Run Gibbs sweeps without their noise on random vectors: what is left is what mixes slowly."""
    block_couplings = [coupling[columns] for columns in slices]
    for _ in range(_SWEEPS):
        for columns, block_coupling in zip(slices, block_couplings, strict=True):
            # With a unit diagonal, this is the block's conditional mean given all the others.
            probes[columns] = -(block_coupling @ probes)

    # Take an orthonormal basis V of what is left, and the eigenvectors of V' (I + coupling) V.
    squared_lengths, axes = np.linalg.eigh(probes.T @ probes)
    is_left = squared_lengths > max(_GONE_SHARE * squared_lengths.max(), _GONE_LENGTH)
    scaled_axes = axes[:, is_left] / np.sqrt(squared_lengths[is_left])
    basis, _ = np.linalg.qr(probes @ scaled_axes)
    values, vectors = np.linalg.eigh(basis.T @ (coupling @ basis + basis))
    return values, basis @ vectors
