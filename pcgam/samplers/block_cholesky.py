"""The Gaussian approximation, written block by block, each given the ones before it.

This is a block Cholesky factorisation that leaves each block's own prior precision ``tau`` open.
With later blocks integrated out at their reference precisions, and a rotation that makes its
information ``e`` diagonal, a block has variance ``1 / (e + tau)`` and mean
``(pull - link @ earlier coefficients) / (e + tau)``.

The *pull* is ``e + tau`` times that mean when the earlier coefficients are zero. A *piece* is one
level of one smooth. The pieces of a block share no row, so each is rotated by itself.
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
from pcgam.samplers.latent import LatentBlock, Layout

# A larger smooth is not worth rotating: its diagonal alone serves.
_WIDEST_ROTATION = 1500
# Information is kept at or above this share of the largest in its piece; less is only rounding.
_LEAST_INFORMATION = 1e-15
# A rotated block counts as diagonal if each row's other entries sum to under this share of its own.
_NEGLIGIBLE_OFF_DIAGONAL = 1e-8


class Link(NamedTuple):
    """A block's `columns`, and the `matrix` that ties it to the earlier blocks; None if none does."""

    columns: slice
    matrix: Matrix | None


class BlockCholesky(NamedTuple):
    """The symbols above, all in rotated coordinates. The `links` run from the first block on."""

    rotation: Matrix
    information: Array
    pull: Array
    links: list[Link]


def diagonalise(gram: Matrix, count: int) -> tuple[Matrix, Array]:
    """Return the rotation of each of `count` equal pieces, and the information that it gives.

    The rotation's columns are the eigenvectors of each piece's `gram`, and the information is the
    eigenvalues. A piece that is diagonal already, or too wide, is not rotated and gives its
    diagonal.
    """
    size = gram.shape[0] // count
    if 1 < size <= _WIDEST_ROTATION and not is_diagonal(gram):
        values, vectors = np.linalg.eigh(diagonal_blocks(gram, count))
        rotation = from_diagonal_blocks(vectors)
    else:
        values = gram.diagonal().reshape(count, -1)
        rotation = sparse.eye_array(gram.shape[0]).tocsr()
    largest = np.abs(values).max(axis=1, keepdims=True, initial=0)
    information = np.maximum(values, _LEAST_INFORMATION * largest)
    return place([(0, 0, rotation)], gram.shape), information.ravel()


def block_cholesky(layout: Layout, gram: Matrix, moment: Array, shrinkage: Array) -> BlockCholesky:
    """Factorise ``exp(moment' x - x' (gram + diag(shrinkage)) x / 2)``.

    The blocks are integrated out one at a time, from the last to the first.

    `shrinkage` is each coefficient's prior precision at the reference, and zero for fixed effects.
    """
    information = np.zeros(layout.width)
    pull = np.zeros(layout.width)
    is_earlier = np.ones(layout.width)
    block_rotations = []
    links = []
    for columns, n_pieces in reversed(_ordered_blocks(layout)):
        is_earlier[columns] = 0
        block_gram = gram[columns, columns]
        block_rotation, block_information = diagonalise(block_gram, n_pieces)
        block_rotations.append((columns.start, columns.start, block_rotation))
        information[columns] = block_information
        pull[columns] = moment[columns] @ block_rotation

        link = scale_rows(is_earlier, gram[:, columns] @ block_rotation).T
        # A block that is tied to no earlier one changes nothing when it is integrated out.
        if abs(link).sum() == 0:
            links.append(Link(columns=columns, matrix=None))
            continue
        links.append(Link(columns=columns, matrix=link))
        rotated_gram = congruent(block_gram, block_rotation)
        gain = _gain(rotated_gram, block_information, shrinkage[columns], link)
        gram = _schur_complement(gram, link, gain)
        moment = moment - pull[columns] @ gain

    rotation = place(block_rotations, gram.shape)
    rotated_links = [_rotated(link, rotation) for link in reversed(links)]
    return BlockCholesky(rotation=rotation, information=information, pull=pull, links=rotated_links)


def _ordered_blocks(layout: Layout) -> list[tuple[slice, int]]:
    """Return each block's columns and its number of pieces, in the order of the factorisation.

    The fixed effects come first and the widest block last, which keeps the rest small. A block of
    many levels is rotated only within each, so it comes after the narrow ones that would mix them.
    """

    def width_for_sorting(block: LatentBlock) -> int:
        width = block.count * block.size
        return max(width, DENSE_WIDTH) if block.levels > 1 else width

    ordered = [(layout.slices[0], 1)]
    for block in sorted(layout.blocks, key=width_for_sorting):
        ordered.append((block.columns, block.n_pieces))
    return ordered


def _gain(rotated_gram: Matrix, information: Array, shrinkage: Array, link: Matrix) -> Matrix:
    """Return how a block's mean falls as the earlier coefficients rise: ``precision^-1 link``."""
    precision = information + shrinkage
    # A block may still not be diagonal, if it was too wide to rotate or its pieces were mixed by
    # integrating out a later block. Then it takes a full solve.
    off_diagonal = add_diagonal(rotated_gram, -rotated_gram.diagonal())
    if np.all(abs(off_diagonal).sum(axis=1) < _NEGLIGIBLE_OFF_DIAGONAL * precision):
        return scale_rows(1 / precision, link)
    return solve_positive(add_diagonal(rotated_gram, shrinkage), dense(link))


def _schur_complement(gram: Matrix, link: Matrix, gain: Matrix) -> Matrix:
    """Return ``gram - link' gain``, which is sparse if `gram` is."""
    if sparse.issparse(gram):
        return gram - sparse.csr_array(link.T) @ sparse.csr_array(gain)
    return gram - dense(link.T) @ dense(gain)


def _rotated(link: Link, rotation: Matrix) -> Link:
    """Return a link that reads the earlier coefficients in their rotated coordinates."""
    if link.matrix is None:
        return link
    return Link(columns=link.columns, matrix=compact(link.matrix @ rotation))
