"""Cross-products of the basis, summed over chunks of rows."""

import functools
from typing import NamedTuple

import numpy as np

from pcgam.design.design import Design
from pcgam.errors import DataError
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, one_thread, scale_rows
from pcgam.progress import row_chunks
from pcgam.threads import in_order

# Roughly the operations on single numbers that a row costs, which decides if threads are worth it.
_WORK_PER_ROW = 10


class Products(NamedTuple):
    """With basis ``A``, weights ``W`` and responses ``Y``: ``A'WA``, ``A'WY`` and ``diag(Y'WY)``."""

    gram: Matrix
    moment: Array
    sum_squares: Array

    def plus(self, other: "Products") -> "Products":
        """Return the cross-products of both sets of rows together."""
        return Products(
            gram=self.gram + other.gram,
            moment=self.moment + other.moment,
            sum_squares=self.sum_squares + other.sum_squares,
        )


def cross_products(
    design: Design,
    values: Values,
    responses: Array,
    weights: Array | None = None,
    *,
    subtract: Array | None = None,
    with_gram: bool = True,
) -> Products:
    """Sum the cross-products in one pass.

    Parameters
    ----------
    design, values
        What the basis is built from.
    responses : ndarray, shape (n_rows, n_responses)
    weights : ndarray, shape (n_rows,), optional
    subtract : ndarray, shape (width, n_responses), optional
        Basis coefficients whose fit is taken from the responses first.
    with_gram : bool
        Whether ``A'WA`` is needed.
    """

    def chunk_products(rows: slice) -> Products:
        basis = design.basis(values, rows)
        y = responses[rows]
        if subtract is not None:
            y = y - basis @ subtract
        if weights is not None:
            root_weights = np.sqrt(weights[rows])
            basis = scale_rows(root_weights, basis)
            y = root_weights[:, None] * y
        return Products(
            gram=basis.T @ basis if with_gram else 0,
            moment=basis.T @ y,
            sum_squares=np.einsum("ij,ij->j", y, y),
        )

    n_rows = len(responses)
    chunks = row_chunks(n_rows, design.chunk_rows, "Reading rows", progress=None)
    with np.errstate(over="ignore", invalid="ignore"), one_thread():
        by_chunk = in_order(chunk_products, chunks, work=_WORK_PER_ROW * n_rows)
        total = functools.reduce(Products.plus, by_chunk)
    if with_gram:
        if not isinstance(total.gram, np.ndarray):
            total = total._replace(gram=total.gram.tocsr())
        _check_no_overflow(design, total.gram)
    return total


def _check_no_overflow(design: Design, gram: Matrix) -> None:
    is_finite = np.isfinite(gram.diagonal())
    for term, columns in zip(design.terms, design.slices, strict=True):
        if not is_finite[columns].all():
            raise DataError(f"{term.label} is too large to square. Rescale its columns.")
