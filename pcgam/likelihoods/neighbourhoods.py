"""Put rows with like covariates in one chunk, so that each chunk uses few of the basis's columns.

A row touches only the few splines near its covariates. Among neighbours those are much the same ones,
and a dense product with just their columns is about four times as fast as a sparse one with all.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.design.design import Design
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix

# A chunk's used columns are worth holding dense if at least this share of their entries are filled.
_LEAST_FILLED = 0.12
# To pick out the used columns' coefficients pays if they are at most this share of all.
_MOST_USED = 0.7


def local_covariates(design: Design, values: Values) -> list[Array]:
    """Return those of the `values` that decide which of a penalised term's columns a row touches."""
    keys = []
    for term in design.terms:
        # A row of a summed term is spread along its whole curve.
        if term.penalised and not term.is_summed:
            variables = [term.by, *term.arguments] if term.levels else term.arguments
            keys += [variable.key for variable in variables if variable]
    columns = [values[key] for key in dict.fromkeys(keys) if key in values]
    return [column for column in columns if column.ndim == 1]


def neighbourhoods(keys: list[Array], rows: Array, size: int) -> Iterator[Array]:
    """Split some `rows` into even groups of at most `size`, by halving along each key in turn."""
    n_groups = math.ceil(len(rows) / size)
    if n_groups <= 1:
        yield np.sort(rows)
        return
    n_lower = len(rows) * (n_groups // 2) // n_groups
    by_key = rows[np.argpartition(keys[0][rows], n_lower)]
    next_keys = [*keys[1:], keys[0]]
    yield from neighbourhoods(next_keys, by_key[:n_lower], size)
    yield from neighbourhoods(next_keys, by_key[n_lower:], size)


class UsedColumns:
    """A matrix that is zero outside its `columns`, which it holds as a dense `block`.

    It serves in ``matrix @ x`` and ``x @ matrix``.
    """

    # This makes NumPy leave the product to `__rmatmul__`.
    __array_ufunc__ = None

    def __init__(self, columns: Array, block: Array, width: int) -> None:
        self.columns = columns
        self.block = block
        self.shape = (len(block), width)

    def __matmul__(self, right: Array) -> Array:
        # Taken this way round, each walker's rows lie side by side, which suits what follows.
        return (right[self.columns].T @ self.block.T).T

    def __rmatmul__(self, left: Array) -> Array:
        used = left @ self.block
        product = np.zeros((*left.shape[:-1], self.shape[1]), dtype=used.dtype)
        product[..., self.columns] = used
        return product


def product_by_used_columns(basis: Matrix, coefficients: Array) -> Array:
    """Return ``basis @ coefficients``, without the columns of a dense basis that are all zero."""
    if sparse.issparse(basis):
        return basis @ coefficients
    used = np.flatnonzero(basis.any(axis=0))
    if len(used) > _MOST_USED * basis.shape[1]:
        return basis @ coefficients
    return basis[:, used] @ coefficients[used]


def used_columns(basis: Matrix, dtype: Any = float) -> UsedColumns | None:
    """Return a sparse basis as its used columns; None if it is dense, or those are mostly zeros too."""
    if not sparse.issparse(basis):
        return None
    n_rows, width = basis.shape
    is_used = np.bincount(basis.indices, minlength=width) > 0
    columns = np.flatnonzero(is_used)
    if basis.nnz < _LEAST_FILLED * n_rows * len(columns):
        return None
    renumbered = (np.cumsum(is_used) - 1).astype(basis.indices.dtype).take(basis.indices)
    entries = basis.data.astype(dtype, copy=False)
    narrow = sparse.csr_array((entries, renumbered, basis.indptr), shape=(n_rows, len(columns)))
    return UsedColumns(columns=columns, block=narrow.toarray(), width=width)
