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
    Array,
    Matrix,
    add_diagonal,
    compact,
    congruent,
    dense,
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
    """Return the rotation of each of `count` equal smooths, and the information that it gives."""
    size = gram.shape[0] // count
    rotations, information = [], []
    for start in (level * size for level in range(count)):
        own = gram[start : start + size, start : start + size]
        if size > _WIDEST_ROTATION or is_diagonal(own):
            values, vectors = own.diagonal(), sparse.eye_array(size).tocsr()
        else:
            values, vectors = np.linalg.eigh(dense(own))
        rotations.append((start, start, vectors))
        information.append(np.maximum(values, 1e-15 * np.abs(values).max(initial=0)))
    return place(rotations, gram.shape), np.concatenate(information)


def block_cholesky(layout: Layout, gram: Matrix, moment: Array, shrinkage: Array) -> BlockCholesky:
    """Factorise ``exp(moment' x - x' (gram + diag(shrinkage)) x / 2)``.

    The fixed effects come first and the widest block last, which keeps the rest small.
    """
    blocks = sorted(layout.blocks, key=lambda block: block.count * block.size)
    order = [(layout.slices[0], 1), *((block.columns, block.count) for block in blocks)]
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
