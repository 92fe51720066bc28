"""Multiply walkers by a matrix that is mostly empty, yet has large dense pieces.

A map's coefficients beside a group effect give such a matrix. It is too full to be held sparse, while a
dense product would spend most of its time on zeros.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix, compact, product_cost

# A product with one more tile costs as much as this many more entries of a dense matrix.
_DENSE_TILE_OVERHEAD = 3000
# The same for a sparse tile.
_SPARSE_TILE_OVERHEAD = 15_000
# Tiles are used only if they cost under this share of the whole matrix's product.
_LARGEST_SHARE_OF_COST = 0.7
# Only a tile with this many rows and as many columns gains by single precision.
_LEAST_ROUNDED_SIDE = 200


class _Tile(NamedTuple):
    rows: slice
    columns: slice
    matrix: Matrix


class Tiled:
    """A matrix that is zero outside its `tiles`. It serves in ``x @ tiled`` and ``x @ tiled.T``."""

    # This makes NumPy leave the product to `__rmatmul__`.
    __array_ufunc__ = None

    def __init__(self, tiles: list[_Tile], shape: tuple[int, int]) -> None:
        self.tiles = tiles
        self.shape = shape
        self._transposed: Tiled | None = None

    @property
    def T(self) -> "Tiled":
        if self._transposed is None:
            turned = [
                _Tile(rows=tile.columns, columns=tile.rows, matrix=tile.matrix.T)
                for tile in self.tiles
            ]
            self._transposed = Tiled(turned, shape=(self.shape[1], self.shape[0]))
        return self._transposed

    def __rmatmul__(self, walkers: Array) -> Array:
        product = np.zeros((*walkers.shape[:-1], self.shape[1]))
        for tile in self.tiles:
            used = walkers[..., tile.rows].astype(tile.matrix.dtype, copy=False)
            product[..., tile.columns] += used @ tile.matrix
        return product


def for_products(matrix: Matrix, column_blocks: Sequence[slice], may_round: bool = False) -> Matrix:
    """Return the matrix as it is, or with a tile for each of its `column_blocks` if that is quicker.

    If it `may_round`, large dense tiles are held in single precision, which halves their cost.
    """
    if product_cost(matrix) < _SPARSE_TILE_OVERHEAD:
        return matrix
    by_column = sparse.csc_array(matrix) if sparse.issparse(matrix) else matrix
    tiles: list[_Tile] = []
    for columns in column_blocks:
        block = by_column[:, columns]
        filled_rows = np.flatnonzero(abs(block).sum(axis=1))
        if not len(filled_rows):
            continue
        rows = slice(int(filled_rows[0]), int(filled_rows[-1]) + 1)
        tile = _Tile(rows=rows, columns=columns, matrix=compact(block[rows]))
        if tiles and _can_join(tiles[-1], tile):
            tile = _joined(tiles.pop(), tile)
        tiles.append(tile)

    if may_round:
        tiles = [_rounded(tile) for tile in tiles]
    cost = 0.0
    for tile in tiles:
        is_sparse = sparse.issparse(tile.matrix)
        cost += product_cost(tile.matrix) * tile.matrix.dtype.itemsize / np.dtype(float).itemsize
        cost += _SPARSE_TILE_OVERHEAD if is_sparse else _DENSE_TILE_OVERHEAD
    if cost > _LARGEST_SHARE_OF_COST * product_cost(matrix):
        return matrix
    return Tiled([_contiguous(tile) for tile in tiles], matrix.shape)


def _can_join(left: _Tile, right: _Tile) -> bool:
    are_dense = not (sparse.issparse(left.matrix) or sparse.issparse(right.matrix))
    return are_dense and left.rows == right.rows and left.columns.stop == right.columns.start


def _joined(left: _Tile, right: _Tile) -> _Tile:
    return _Tile(
        rows=left.rows,
        columns=slice(left.columns.start, right.columns.stop),
        matrix=np.hstack([left.matrix, right.matrix]),
    )


def _rounded(tile: _Tile) -> _Tile:
    if sparse.issparse(tile.matrix) or min(tile.matrix.shape) < _LEAST_ROUNDED_SIDE:
        return tile
    return tile._replace(matrix=tile.matrix.astype(np.float32))


def _contiguous(tile: _Tile) -> _Tile:
    """Copy a dense tile out of the whole matrix, which can then be freed."""
    if sparse.issparse(tile.matrix):
        return tile
    return tile._replace(matrix=np.array(tile.matrix, order="C"))
