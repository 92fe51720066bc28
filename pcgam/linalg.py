"""Matrix helpers that hide whether a matrix is held dense or sparse.

Small models run fastest on dense arrays. Models with many groups or levels are mostly zeros, and
only stay linear in their size if they are held sparse.
"""

import contextlib
import functools
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from threadpoolctl import ThreadpoolController

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array

# A matrix with at most this many rows and columns is small enough to be held dense.
DENSE_WIDTH = 400
# A matrix with at most this many entries is quicker to multiply by if dense, however many are zero.
_MOST_ENTRIES_ALWAYS_DENSE = 20_000
# Multiplying by one entry of a sparse matrix is taken to cost as much as by this many dense ones.
_SPARSE_ENTRY_COST = 15
# An entry is only rounding if it is below this share of the geometric mean of its two diagonal entries.
_ROUNDING = 1e-13
# A sparse matrix with no more entries than this to a row is likely a band, whose factors stay sparse.
_ENTRIES_OF_A_BAND = 8
# Conjugate gradients stop when the residual is this share of the right side.
_RESIDUAL_SHARE = 1e-10
# If that takes more iterations than this, the matrix is factorised after all.
_MOST_ITERATIONS = 300
# Held by the one thread that has set the limit on BLAS's threads, and will restore it.
_LIMIT_OWNER = threading.Lock()


def dense(matrix: Matrix) -> Array:
    """Return the matrix as a NumPy array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def compact(matrix: Matrix) -> Matrix:
    """Return the matrix in whichever form is quicker to multiply by."""
    n_entries = matrix.shape[0] * matrix.shape[1]
    n_filled = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    if n_entries <= _MOST_ENTRIES_ALWAYS_DENSE or n_filled > n_entries / _SPARSE_ENTRY_COST:
        return dense(matrix)
    return sparse.csr_array(matrix)


def product_cost(matrix: Matrix) -> float:
    """Return what multiplying by the matrix costs, in entries of a dense one."""
    return _SPARSE_ENTRY_COST * matrix.nnz if sparse.issparse(matrix) else matrix.size


def scale_rows(factors: Array, matrix: Matrix) -> Matrix:
    """Return ``diag(factors) @ matrix``."""
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.diags_array(factors) @ matrix)
    return factors[:, None] * matrix


def scale_both_sides(factors: Array, symmetric: Matrix) -> Matrix:
    """Return ``diag(factors) @ symmetric @ diag(factors)``."""
    scaled = scale_rows(factors, symmetric)
    if sparse.issparse(scaled):
        return scale_rows(factors, scaled.T)
    scaled *= factors
    return scaled


def add_diagonal(matrix: Matrix, values: Array) -> Matrix:
    """Return ``matrix + diag(values)``."""
    if sparse.issparse(matrix):
        return matrix + sparse.diags_array(values)
    total = np.array(matrix, dtype=float)
    total[np.diag_indices(len(total))] += values
    return total


def place(blocks: Sequence[tuple[int, int, Matrix]], shape: tuple[int, int]) -> Matrix:
    """Assemble a matrix from blocks, each given with the row and column of its top left corner.

    Where blocks overlap, they add.
    """
    if max(shape) <= DENSE_WIDTH or not blocks:
        return _place_dense(blocks, shape)
    n_filled = sum(np.count_nonzero(block) for _, _, block in blocks if not sparse.issparse(block))
    if n_filled > shape[0] * shape[1] / _SPARSE_ENTRY_COST:
        return compact(_place_dense(blocks, shape))
    return compact(_place_sparse(blocks, shape))


def _place_dense(blocks: Sequence[tuple[int, int, Matrix]], shape: tuple[int, int]) -> Array:
    whole = np.zeros(shape)
    for top, left, block in blocks:
        height, width = block.shape
        whole[top : top + height, left : left + width] += dense(block)
    return whole


def _place_sparse(blocks: Sequence[tuple[int, int, Matrix]], shape: tuple[int, int]) -> Matrix:
    values = []
    rows = []
    columns = []
    for top, left, block in blocks:
        block_rows, block_columns = block.nonzero()
        if len(block_rows):
            values.append(block[block_rows, block_columns])
        else:
            values.append(np.zeros(0))
        rows.append(block_rows + top)
        columns.append(block_columns + left)
    positions = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), positions), shape=shape)


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Return the matrix that has these blocks along its diagonal.

    It joins matrices that were made for each predictor into one for the whole model.
    """
    placed = []
    n_rows = 0
    n_columns = 0
    for block in blocks:
        placed.append((n_rows, n_columns, block))
        height, width = block.shape
        n_rows += int(height)
        n_columns += int(width)
    return place(placed, (n_rows, n_columns))


def congruent(gram: Matrix, transform: Matrix) -> Matrix:
    """Return ``transform' gram transform``, with entries that are only rounding set to zero.

    These are the cross-products of the columns ``basis @ transform``. Rounding is removed only from
    a large result, so that it can stay sparse.
    """
    if transform.shape[1] <= DENSE_WIDTH:
        return dense(transform.T @ (gram @ transform))
    if sparse.issparse(transform):
        product = transform.T @ (gram @ transform)
    else:
        product = _congruent_by_kind_of_column(gram, transform)
    norms = np.sqrt(np.abs(product.diagonal()))
    if not sparse.issparse(product):
        product[np.abs(product) < _ROUNDING * norms[:, None] * norms] = 0
        return compact(product)
    product = sparse.coo_array(product)
    is_rounding = np.abs(product.data) < _ROUNDING * norms[product.row] * norms[product.col]
    product.data[is_rounding] = 0
    product.eliminate_zeros()
    return compact(product)


def _congruent_by_kind_of_column(gram: Matrix, transform: Array) -> Array:
    """Take the full columns of a wide transform on the rows that they fill, and the rest as sparse."""
    is_filled = transform != 0
    is_full = is_filled.sum(axis=0) > len(transform) / _SPARSE_ENTRY_COST
    rows = np.flatnonzero(is_filled[:, is_full].any(axis=1))
    full = transform[rows][:, is_full]
    rest = sparse.csr_array(transform[:, ~is_full])

    with_full = gram[:, rows] @ full
    between = rest.T @ with_full
    in_kinds = np.block(
        [[full.T @ with_full[rows], between.T], [between, dense(rest.T @ (gram @ rest))]]
    )
    places = np.argsort(np.argsort(~is_full, kind="stable"))
    return in_kinds.take(places, axis=0).take(places, axis=1)


def is_diagonal(matrix: Matrix) -> bool:
    """Tell whether every entry off the diagonal is zero."""
    n_filled = matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix)
    return n_filled == np.count_nonzero(matrix.diagonal())


def diagonal_blocks(matrix: Matrix, count: int) -> Array:
    """Return `count` equal blocks from along the diagonal, with shape (count, size, size)."""
    size = matrix.shape[0] // count
    if not sparse.issparse(matrix):
        grid = matrix.reshape(count, size, count, size)  # grid[i, :, j] is block (i, j)
        diagonal = np.arange(count)
        return grid[diagonal, :, diagonal]
    entries = sparse.coo_array(matrix)
    is_in_a_block = entries.row // size == entries.col // size
    rows = entries.row[is_in_a_block]
    columns = entries.col[is_in_a_block]
    blocks = np.zeros((count, size, size))
    blocks[rows // size, rows % size, columns % size] = entries.data[is_in_a_block]
    return blocks


def from_diagonal_blocks(blocks: Array) -> Matrix:
    """Invert `diagonal_blocks`, with zeros elsewhere."""
    # Row i of the grid of blocks holds one block, the i-th, in column i.
    block_columns = np.arange(len(blocks))
    row_starts = np.arange(len(blocks) + 1)
    return sparse.csr_array(sparse.bsr_array((blocks, block_columns, row_starts)))


def added(matrices: Iterable[Matrix]) -> Matrix:
    """Return the sum of some matrices, which is dense if any of them is."""

    def add(first: Matrix, second: Matrix) -> Matrix:
        if sparse.issparse(first) and sparse.issparse(second):
            return first + second
        return dense(first) + dense(second)

    return functools.reduce(add, matrices)


def solve_positive(matrix: Matrix, right: Array, ridge: float = 1e-13) -> Array:
    """Solve with a positive semi-definite matrix, whose diagonal is raised by a relative ridge.

    With S = diag(A)^(-1/2), the matrix S A S has a unit diagonal, and the solution of A x = b is
    taken as x = S (S A S + ridge I)^-1 S b. `right` is b: one vector, or one in each column.
    """
    diagonal = matrix.diagonal()
    if not len(diagonal):
        return right
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scaled_matrix = add_diagonal(scale_both_sides(scales, matrix), np.full(len(scales), ridge))
    # Transposing puts the rows last, so that `scales` broadcasts against a vector or a matrix.
    scaled_right = (scales * right.T).T
    if right.ndim == 1 and _would_fill_in(scaled_matrix):
        scaled_solution, failed = sparse.linalg.cg(
            scaled_matrix, scaled_right, rtol=_RESIDUAL_SHARE, maxiter=_MOST_ITERATIONS
        )
        if not failed:
            return scales * scaled_solution
    scaled_solution = _solve_by_factors(scaled_matrix, scaled_right)
    return (scales * scaled_solution.T).T


def _would_fill_in(matrix: Matrix) -> bool:
    """Tell whether a sparse matrix ties many columns into one web, as crossed group effects do.

    Its factors would be dense. A few columns that touch all others, as fixed effects do, cost nothing.
    """
    if not sparse.issparse(matrix) or matrix.shape[0] <= DENSE_WIDTH:
        return False
    matrix = sparse.csr_array(matrix)
    ordinary = np.flatnonzero(np.diff(matrix.indptr) < matrix.shape[0] / 4)
    web = matrix[ordinary][:, ordinary]
    if web.nnz <= _ENTRIES_OF_A_BAND * len(ordinary):
        return False
    _, components = sparse.csgraph.connected_components(web, directed=False)
    return bool(np.bincount(components).max() > DENSE_WIDTH)


def sparse_factors(matrix: Matrix) -> Any:
    """Factor a sparse positive definite matrix, in an order that keeps the factors sparse."""
    # SuperLU's settings for a symmetric matrix: order by A' + A, and pivot on the diagonal.
    return sparse.linalg.splu(
        sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0
    )


def _solve_by_factors(matrix: Matrix, right: Array) -> Array:
    """Solve with a positive definite matrix, dense or sparse."""
    if sparse.issparse(matrix):
        return sparse_factors(matrix).solve(right)
    # Cholesky's takes half the time, but fails if rounding leaves the matrix just short of definite.
    if len(matrix) > DENSE_WIDTH:
        with contextlib.suppress(np.linalg.LinAlgError):
            root = linalg.cho_factor(matrix, check_finite=False)
            return linalg.cho_solve(root, right, check_finite=False)
    factors = linalg.lu_factor(matrix, check_finite=False)
    return linalg.lu_solve(factors, right, check_finite=False)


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
