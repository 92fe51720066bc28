"""A map's spectrum, from its sparse Laplacian ``L`` and the weight ``W`` of each region's rows.

It is one over each positive eigenvalue of ``W^(-1/2) L W^(-1/2)``, once the regions with no rows
are integrated out. Numbered so that neighbours lie close, the regions of a map give a narrow band,
whose eigenvalues cost a fraction of a dense matrix's.
"""

import numpy as np
from scipy import linalg, sparse

from pcgam.linalg import Array, Matrix, scale_both_sides, sparse_factors

# A band is quicker than a dense matrix if it is at most this share of the width.
_WIDEST_BAND = 0.07


def graph_precisions(laplacian: Matrix, weights: Array) -> Array:
    """Return those positive eigenvalues, from the least up."""
    _, components = sparse.csgraph.connected_components(laplacian, directed=False)
    has_rows = weights > 0
    seen_components = np.unique(components[has_rows])
    is_between = ~has_rows & np.isin(components, seen_components)
    reduced = _integrated_out(laplacian, kept=has_rows, dropped=is_between)
    eigenvalues = _eigenvalues(scale_both_sides(weights[has_rows] ** -0.5, reduced))
    # Each component's level is free, which gives a zero.
    return eigenvalues[len(seen_components) :]


def _integrated_out(precision: Matrix, kept: Array, dropped: Array) -> Matrix:
    """Return the Schur complement. It ties only the regions around each patch that is dropped."""
    of_kept = precision[kept][:, kept]
    if not dropped.any():
        return of_kept
    between = precision[dropped][:, kept]
    gain = sparse_factors(precision[dropped][:, dropped]).solve(between.toarray())
    return of_kept - between.T @ sparse.csr_array(gain)


def _eigenvalues(symmetric: Matrix) -> Array:
    order = sparse.csgraph.reverse_cuthill_mckee(symmetric, symmetric_mode=True)
    lower = sparse.tril(symmetric[order][:, order], format="coo")
    offsets = lower.row - lower.col
    bandwidth = offsets.max(initial=0)
    if bandwidth > _WIDEST_BAND * len(order):
        return np.linalg.eigvalsh(symmetric.toarray())
    band = np.zeros((bandwidth + 1, len(order)))
    band[offsets, lower.col] = lower.data
    return linalg.eigvals_banded(band, lower=True)
