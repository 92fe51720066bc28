"""Find the combinations of coefficients that the data say little about.

When terms can stand in for each other, as with correlated covariates or a random intercept beside
the fixed one, updating one term at a time crawls along such combinations. They are the eigenvectors
with small eigenvalues of the posterior precision, once that is scaled to a unit diagonal.
"""

import numpy as np
from scipy import sparse

from pcgam.linalg import DENSE_WIDTH, Array, Matrix, dense, scale_rows

# A direction with eigenvalue e takes a sweep about 1 / e steps to cross. The first few are cheap to
# move along, so those that are slow count; of the rest, only those that are very slow.
_SLOW, _VERY_SLOW = 0.5, 0.1
_FEW, _MOST = 96, 1536
# After this many sweeps, a direction that is not slow is down to under 1% of one that is.
_SWEEPS = 8


def unit_coupling(coupling: Matrix, diagonal: Array) -> Matrix:
    """Scale the off-diagonal part of a precision matrix as if its diagonal were one."""
    scales = diagonal**-0.5
    return scale_rows(scales, scale_rows(scales, coupling).T)


def without_blocks(matrix: Matrix, slices: list[slice]) -> Matrix:
    """Return a copy with the given diagonal blocks set to zero."""
    owner = np.repeat(np.arange(len(slices)), [each.stop - each.start for each in slices])
    if not sparse.issparse(matrix):
        return matrix * (owner != owner[:, None])
    entries = sparse.coo_array(matrix)
    kept = owner[entries.row] != owner[entries.col]
    where = (entries.row[kept], entries.col[kept])
    return sparse.csr_array((entries.data[kept], where), shape=matrix.shape)


def eigen_directions(
    coupling: Matrix, slices: list[slice], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return small eigenvalues of ``I + coupling``, in rising order, and their eigenvectors."""
    width = coupling.shape[0]
    if abs(coupling).sum(axis=1).max() < _SLOW:
        return np.zeros(0), np.zeros((width, 0))
    if width <= DENSE_WIDTH:
        values, vectors = np.linalg.eigh(dense(coupling) + np.eye(width))
        slow = values < _SLOW
        return np.maximum(values[slow], 1e-14), vectors[:, slow]
    count = _FEW // 4
    while True:
        values, vectors = _survivors(coupling, slices, rng.standard_normal((width, count)))
        slow = values < (_SLOW if count <= _FEW else _VERY_SLOW)
        if slow.sum() < 0.75 * count or count >= min(_MOST, width):
            slow[:_FEW] = values[:_FEW] < _SLOW
            return np.maximum(values[slow], 1e-14), vectors[:, slow]
        count *= 2


def _survivors(coupling: Matrix, slices: list[slice], probes: Array) -> tuple[Array, Array]:
    """Run Gibbs sweeps without their noise on random vectors: what is left is what mixes slowly."""
    rows = [coupling[each] for each in slices]
    for _ in range(_SWEEPS):
        for each, block in zip(slices, rows, strict=True):
            probes[each] = -(block @ probes)
    lengths, axes = np.linalg.eigh(probes.T @ probes)
    kept = lengths > max(1e-13 * lengths.max(), 1e-20)
    basis = np.linalg.qr(probes @ (axes[:, kept] / np.sqrt(lengths[kept])))[0]
    values, vectors = np.linalg.eigh(basis.T @ (coupling @ basis + basis))
    return values, basis @ vectors
