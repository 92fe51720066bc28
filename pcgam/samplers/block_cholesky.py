"""The Gaussian approximation, written block by block, each given the ones before it.

This is a block Cholesky factorisation that leaves each block's own prior precision ``tau`` open.
With later blocks integrated out at their reference precisions, and a rotation that makes its
information ``e`` diagonal, a block has variance ``1 / (e + tau)`` and mean
``(pull - link @ earlier coefficients) / (e + tau)``.

The *pull* is ``e + tau`` times that mean when the earlier coefficients are zero. A *piece* is one
level of one smooth. The pieces of a block share no row, so each is rotated by itself. A *loose*
block is not rotated, although it is not diagonal: ``e`` is then its diagonal, and its pull and link
are those that still give the right mean.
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
from pcgam.samplers.weak_ties import Ties, ties_of

# A larger smooth is not worth rotating: its diagonal alone serves.
WIDEST_ROTATION = 1500
# Information is kept at or above this share of the largest in its piece; less is only rounding.
_LEAST_INFORMATION = 1e-15
# A rotated block counts as diagonal if each row's other entries sum to under this share of its own.
_NEGLIGIBLE_OFF_DIAGONAL = 1e-8


class Link(NamedTuple):
    """A block's `columns`, and the `matrix` that ties it to the earlier blocks; None if none does."""

    columns: slice
    matrix: Matrix | None


class LooseBlock(NamedTuple):
    """A block's `columns`, and the `ties` among them that its diagonal leaves out."""

    columns: slice
    ties: Ties


class BlockCholesky(NamedTuple):
    """The symbols above, all in rotated coordinates. The `links` run from the first block on."""

    rotation: Matrix
    information: Array
    pull: Array
    links: list[Link]
    loose_blocks: list[LooseBlock]


class _Coupling(NamedTuple):
    """A block's `columns`, and its `link` to just those `earlier` coefficients that it is tied to."""

    columns: slice
    earlier: Array
    link: Matrix | None

    def rotated(self, rotation: Matrix) -> Link:
        """Return a link that reads all the coefficients, in their rotated coordinates."""
        if self.link is None:
            return Link(columns=self.columns, matrix=None)
        return Link(columns=self.columns, matrix=compact(self.link @ rotation[self.earlier]))


def diagonalise(gram: Matrix, count: int, rotate: bool = True) -> tuple[Matrix, Array]:
    """Return the rotation of each of `count` equal pieces, and the information that it gives.

    The rotation's columns are the eigenvectors of each piece's `gram`, and the information is the
    eigenvalues. A piece that is diagonal already, or too wide, is not rotated and gives its
    diagonal. So does every piece if told not to `rotate`.
    """
    size = gram.shape[0] // count
    if rotate and 1 < size <= WIDEST_ROTATION and not is_diagonal(gram):
        values, vectors = np.linalg.eigh(diagonal_blocks(gram, count))
        rotation = from_diagonal_blocks(vectors)
    else:
        values = gram.diagonal().reshape(count, -1)
        rotation = sparse.eye_array(gram.shape[0]).tocsr()
    largest = np.abs(values).max(axis=1, keepdims=True, initial=0)
    information = np.maximum(values, _LEAST_INFORMATION * largest)
    return place([(0, 0, rotation)], gram.shape), information.ravel()


def block_cholesky(
    layout: Layout, gram: Matrix, moment: Array, shrinkage: Array, always_rotate: bool = True
) -> BlockCholesky:
    """Factorise ``exp(moment' x - x' (gram + diag(shrinkage)) x / 2)``.

    The blocks are integrated out one at a time, from the last to the first.

    `shrinkage` is each coefficient's prior precision at the reference, and zero for fixed effects.
    Unless told to `always_rotate`, it leaves a wide block as it is if its ties are weak.
    """
    information = np.zeros(layout.width)
    pull = np.zeros(layout.width)
    moment = moment.copy()
    is_earlier = np.ones(layout.width, dtype=bool)
    block_rotations = []
    couplings = []
    loose_blocks = []
    for columns, n_pieces in reversed(_ordered_blocks(layout)):
        is_earlier[columns] = False
        block_gram = gram[columns, columns]
        ties = None
        if not always_rotate and columns.start >= layout.n_fixed:
            ties = ties_if_loose(block_gram, n_pieces, shrinkage[columns])
        block_rotation, information[columns] = diagonalise(
            block_gram, n_pieces, rotate=ties is None
        )
        block_rotations.append((columns.start, columns.start, block_rotation))
        pull[columns] = moment[columns] @ block_rotation

        with_others = gram[:, columns]
        earlier = np.flatnonzero(is_earlier & (abs(with_others).sum(axis=1) > 0))
        # A block that is tied to no earlier one changes nothing when it is integrated out.
        if not len(earlier) and ties is None:
            couplings.append(_Coupling(columns=columns, earlier=earlier, link=None))
            continue

        diagonal = information[columns] + shrinkage[columns]
        precision = add_diagonal(congruent(block_gram, block_rotation), shrinkage[columns])
        link = None
        if len(earlier):
            link = (with_others[earlier] @ block_rotation).T
            gain = _gain(precision, diagonal, link)
            gram = _schur_complement(gram, earlier, link, gain)
            moment[earlier] -= pull[columns] @ gain

        if ties is not None:
            loose_blocks.append(LooseBlock(columns=columns, ties=ties))
            # The mean is later divided by the diagonal alone, so it is solved for in full here.
            pull[columns] = diagonal * solve_positive(precision, pull[columns])
            link = None if link is None else scale_rows(diagonal, gain)
        couplings.append(_Coupling(columns=columns, earlier=earlier, link=link))

    rotation = place(block_rotations, gram.shape)
    return BlockCholesky(
        rotation=rotation,
        information=information,
        pull=pull,
        links=[coupling.rotated(rotation) for coupling in reversed(couplings)],
        loose_blocks=loose_blocks,
    )


def ties_if_loose(gram: Matrix, n_pieces: int, shrinkage: Array) -> Ties | None:
    """Return the ties of one wide piece that is not diagonal, if it need not or cannot be rotated."""
    size = len(shrinkage)
    if n_pieces > 1 or size <= DENSE_WIDTH or is_diagonal(gram):
        return None
    ties = ties_of(compact(add_diagonal(gram, shrinkage)))
    return ties if ties.rest_are_weak or size > WIDEST_ROTATION else None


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


def _gain(precision: Matrix, diagonal: Array, link: Matrix) -> Matrix:
    """Return how a block's mean falls as the earlier coefficients rise: ``precision^-1 link``."""
    # A block may still not be diagonal, if it is loose or its pieces were mixed by integrating out
    # a later block. Then it takes a full solve.
    off_diagonal = add_diagonal(precision, -precision.diagonal())
    if np.all(abs(off_diagonal).sum(axis=1) < _NEGLIGIBLE_OFF_DIAGONAL * diagonal):
        return scale_rows(1 / diagonal, link)
    return solve_positive(precision, dense(link))


def _schur_complement(gram: Matrix, earlier: Array, link: Matrix, gain: Matrix) -> Matrix:
    """Return `gram`, less ``link' gain`` among the `earlier` coefficients. It stays sparse if it is."""
    if sparse.issparse(gram):
        to_whole = sparse.eye_array(gram.shape[0], format="csr")[earlier]
        return gram - to_whole.T @ sparse.csr_array(link.T @ gain) @ to_whole
    reduced = gram.copy()
    reduced[np.ix_(earlier, earlier)] -= dense(link.T @ gain)
    return reduced
