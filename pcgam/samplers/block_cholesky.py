"""The Gaussian approximation, written block by block, each given the ones before it.

This is a block Cholesky factorisation that leaves each block's own prior precision ``tau`` open.
With later blocks integrated out at their reference precisions, and a rotation that makes its
information ``e`` diagonal, a block has variance ``1 / (e + tau)`` and mean
``(pull - link @ earlier coefficients) / (e + tau)``.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.linalg import (
    DENSE_WIDTH,
    Array,
    Matrix,
    add_diagonal,
    compact,
    congruent,
    dense,
    diagonal_blocks,
    from_diagonal_blocks,
    is_diagonal,
    place,
    scale_rows,
    solve_positive,
)
from pcgam.samplers.latent import Layout

# A larger smooth is not worth rotating: its diagonal alone serves.
_WIDEST_ROTATION = 1500


class BlockCholesky(NamedTuple):
    """All in rotated coordinates. `links` pairs each block's columns with its link, in order."""

    rotation: Matrix
    information: Array
    pull: Array
    links: list[tuple[slice, Matrix]]


def diagonalise(gram: Matrix, count: int) -> tuple[Matrix, Array]:
    """Return the rotation of each of `count` equal pieces, and the information that it gives."""
    size, values, rotation = gram.shape[0] // count, gram.diagonal().reshape(count, -1), None
    if 1 < size <= _WIDEST_ROTATION and not is_diagonal(gram):
        values, vectors = np.linalg.eigh(diagonal_blocks(gram, count))
        rotation = from_diagonal_blocks(vectors)
    information = np.maximum(values, 1e-15 * np.abs(values).max(axis=1, keepdims=True, initial=0))
    rotation = sparse.eye_array(gram.shape[0]).tocsr() if rotation is None else rotation
    return place([(0, 0, rotation)], gram.shape), information.ravel()


def block_cholesky(layout: Layout, gram: Matrix, moment: Array, shrinkage: Array) -> BlockCholesky:
    """Factorise ``exp(moment' x - x' (gram + diag(shrinkage)) x / 2)``.

    The fixed effects come first and the widest block last, which keeps the rest small. A block of
    many levels is rotated only within each, so it comes after the narrow ones that would mix them.
    """
    blocks = sorted(
        layout.blocks, key=lambda b: max(b.count * b.size, DENSE_WIDTH * (b.levels > 1))
    )
    order = [(layout.slices[0], 1), *((block.columns, block.n_pieces) for block in blocks)]
    information, pull = np.zeros((2, layout.width))
    earlier, rotations, links = np.ones(layout.width), [], []
    for columns, count in reversed(order):
        earlier[columns] = 0
        own = gram[columns, columns]
        turn, information[columns] = diagonalise(own, count)
        link = scale_rows(earlier, gram[:, columns] @ turn).T
        pull[columns] = moment[columns] @ turn
        rotations.append((columns.start, columns.start, turn))
        if abs(link).sum():
            links.append((columns, link))
            gain = _gain(congruent(own, turn), information[columns], shrinkage[columns], link)
            form = sparse.csr_array if sparse.issparse(gram) else dense
            gram, moment = gram - form(link.T) @ form(gain), moment - pull[columns] @ gain
        else:
            links.append((columns, None))
    rotation = place(rotations, gram.shape)
    turned = [(own, link if link is None else compact(link @ rotation)) for own, link in links]
    return BlockCholesky(rotation, information, pull, turned[::-1])


def _gain(rotated: Matrix, information: Array, shrinkage: Array, link: Matrix) -> Matrix:
    """Solve for how a block's mean falls as the earlier coefficients rise."""
    precision = information + shrinkage
    off_diagonal = abs(add_diagonal(rotated, -rotated.diagonal())).sum(axis=1)
    if np.all(off_diagonal < 1e-8 * precision):
        return scale_rows(1 / precision, link)
    return solve_positive(add_diagonal(rotated, shrinkage), dense(link))
