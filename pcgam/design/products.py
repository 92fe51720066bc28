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


class Products(NamedTuple):
    """With basis ``A``, weights ``W`` and responses ``Y``: ``A'WA``, ``A'WY`` and ``diag(Y'WY)``."""

    gram: Matrix
    moment: Array
    sum_squares: Array

    def plus(self, other: "Products") -> "Products":
        return Products(*(first + second for first, second in zip(self, other, strict=True)))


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

    def of_chunk(rows: slice) -> Products:
        basis = design.basis(values, rows)
        y = responses[rows] if subtract is None else responses[rows] - basis @ subtract
        if weights is not None:
            roots = np.sqrt(weights[rows])
            basis, y = scale_rows(roots, basis), roots[:, None] * y
        return Products(
            basis.T @ basis if with_gram else 0, basis.T @ y, np.einsum("ij,ij->j", y, y)
        )

    chunks = row_chunks(len(responses), design.chunk_rows, "Reading rows", None)
    with np.errstate(over="ignore", invalid="ignore"), one_thread():
        gram, moment, sum_squares = functools.reduce(
            Products.plus, in_order(of_chunk, chunks, 10 * len(responses))
        )
    if with_gram:
        gram = gram if isinstance(gram, np.ndarray) else gram.tocsr()
        finite = np.isfinite(gram.diagonal())
        for term, columns in zip(design.terms, design.slices, strict=True):
            if not finite[columns].all():
                raise DataError(f"{term.label} is too large to square. Rescale its columns.")
    return Products(gram, moment, sum_squares)
