"""Matrix helpers that hide whether a matrix is held dense or sparse.

Small models run fastest on dense arrays. Models with many groups or levels are mostly zeros, and
only stay linear in their size if they are held sparse.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array

DENSE_WIDTH = 400
_LIMIT_OWNER = threading.Lock()


def dense(matrix: Matrix) -> Array:
    """Return the matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def compact(matrix: Matrix) -> Matrix:
    """Return the matrix in whichever form is quicker to multiply by."""
    size = matrix.shape[0] * matrix.shape[1]
    filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    return dense(matrix) if size <= 20_000 or filled > size / 15 else sparse.csr_array(matrix)


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    """Return ``diag(factors) @ matrix``."""
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.diags_array(factors) @ matrix)
    return factors[:, None] * matrix


def add_diagonal(matrix: Matrix, values: Array) -> Matrix:
    """Return ``matrix + diag(values)``."""
    return matrix + (sparse.diags_array(values) if sparse.issparse(matrix) else np.diag(values))


def place(blocks: Sequence[tuple[int, int, Matrix]], shape: tuple[int, int]) -> Matrix:
    """Assemble a matrix from blocks, each given with the row and column of its top left corner."""
    if max(shape) <= DENSE_WIDTH or not blocks:
        whole = np.zeros(shape)
        for row, column, block in blocks:
            whole[row : row + block.shape[0], column : column + block.shape[1]] += dense(block)
        return whole
    pieces = []
    for row, column, block in blocks:
        where = block.nonzero()
        values = block[where] if len(where[0]) else np.zeros(0)
        pieces.append((values, where[0] + row, where[1] + column))
    values, rows, columns = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
    return compact(sparse.csr_array((values, (rows, columns)), shape=shape))


def side_by_side(blocks: Sequence[Matrix]) -> Matrix:
    """Return the matrix that has these blocks along its diagonal."""
    rows, columns = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0).T.tolist()
    return place(list(zip(rows, columns, blocks, strict=False)), (rows[-1], columns[-1]))


def congruent(gram: Matrix, transform: Matrix) -> Matrix:
    """Return ``transform' gram transform``, with entries that are only rounding set to zero."""
    product = transform.T @ (gram @ transform)
    if product.shape[0] <= DENSE_WIDTH:
        return dense(product)
    product = sparse.coo_array(product)
    norms = np.sqrt(np.abs(product.diagonal()))
    product.data[np.abs(product.data) < 1e-13 * norms[product.row] * norms[product.col]] = 0
    product.eliminate_zeros()
    return compact(product)


def is_diagonal(matrix: Matrix) -> bool:
    """Tell whether every entry off the diagonal is zero."""
    return len(matrix.nonzero()[0]) == np.count_nonzero(matrix.diagonal())


def diagonal_blocks(matrix: Matrix, count: int) -> Array:
    """Return `count` equal blocks from along the diagonal, with shape (count, size, size)."""
    size, levels = matrix.shape[0] // count, np.arange(count)
    if not sparse.issparse(matrix):
        return matrix.reshape(count, size, count, size)[levels, :, levels]
    entries, blocks = sparse.coo_array(matrix), np.zeros((count, size, size))
    inside = entries.row // size == entries.col // size
    row, column = entries.row[inside], entries.col[inside]
    blocks[row // size, row % size, column % size] = entries.data[inside]
    return blocks


def from_diagonal_blocks(blocks: Array) -> Matrix:
    """Invert `diagonal_blocks`, with zeros elsewhere."""
    places = np.arange(len(blocks) + 1)
    return sparse.csr_array(sparse.bsr_array((blocks, places[:-1], places)))


def added(matrices: Iterable[Matrix]) -> Matrix:
    """Return the sum of some matrices, which is dense if any of them is."""

    def add(first: Matrix, second: Matrix) -> Matrix:
        both = sparse.issparse(first) and sparse.issparse(second)
        return first + second if both else dense(first) + dense(second)

    return functools.reduce(add, matrices)


def solve_positive(matrix: Matrix, right: Array, ridge: float = 1e-13) -> Array:
    """Solve with a positive semi-definite matrix, whose diagonal is raised by a relative ridge."""
    diagonal = matrix.diagonal()
    if not len(diagonal):
        return right
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    unit = scale_rows(scales, scale_rows(scales, matrix).T)
    unit = add_diagonal(unit, np.full(len(scales), ridge))
    solve: Callable[[Array], Array]
    if sparse.issparse(unit):
        solve = splu(sparse.csc_matrix(unit), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
    else:
        solve = functools.partial(
            linalg.lu_solve, linalg.lu_factor(unit, check_finite=False), check_finite=False
        )
    return (scales * solve((scales * right.T).T).T).T


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread for a while: waking more costs more than small products take.

    The limit holds for the whole process, so only one thread at a time sets and restores it. A
    second would find a limit of one, and leave that behind.
    """
    with contextlib.ExitStack() as stack:
        if _LIMIT_OWNER.acquire(blocking=False):
            stack.callback(_LIMIT_OWNER.release)
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield
