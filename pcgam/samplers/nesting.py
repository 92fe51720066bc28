"""Find the group effects that have finer groups nested in them."""

import numpy as np

from pcgam.linalg import Matrix, is_diagonal
from pcgam.samplers.latent import LatentBlock, Layout


def outer_blocks(layout: Layout, curvature: Matrix) -> list[LatentBlock]:
    """Return the diagonal blocks that have a wider one whose columns each meet just one of theirs."""
    diagonal = [
        block for block in layout.blocks if is_diagonal(curvature[block.columns, block.columns])
    ]

    def is_nested(inner: LatentBlock, outer: LatentBlock) -> bool:
        between = curvature[inner.columns, outer.columns]
        n_inner, n_outer = between.shape
        return bool(n_inner > n_outer > 1 and np.max((between != 0).sum(axis=1)) == 1)

    return [outer for outer in diagonal if any(is_nested(inner, outer) for inner in diagonal)]
