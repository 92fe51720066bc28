"""Cross-products of the basis, summed over chunks of rows."""

from typing import NamedTuple

import numpy as np

from pcgam.design.design import Design
from pcgam.errors import DataError
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, scale_rows


class Products(NamedTuple):
    """With basis ``A``, weights ``W`` and responses ``Y``: ``A'WA``, ``A'WY`` and ``diag(Y'WY)``."""

    gram: Matrix
    moment: Array
    sum_squares: Array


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
    gram: Matrix = None
    moment = np.zeros((design.width, responses.shape[1]))
    sum_squares = np.zeros(responses.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        for rows, basis in design.chunks(values, len(responses), "Reading rows", None):
            y = responses[rows] if subtract is None else responses[rows] - basis @ subtract
            if weights is not None:
                roots = np.sqrt(weights[rows])
                basis, y = scale_rows(roots, basis), roots[:, None] * y
            if with_gram:
                gram = basis.T @ basis if gram is None else gram + basis.T @ basis
            moment += basis.T @ y
            sum_squares += np.einsum("ij,ij->j", y, y)
    if with_gram:
        gram = gram if isinstance(gram, np.ndarray) else gram.tocsr()
        finite = np.isfinite(gram.diagonal())
        for term, columns in zip(design.terms, design.slices, strict=True):
            if not finite[columns].all():
                raise DataError(f"{term.label} is too large to square. Rescale its columns.")
    return Products(gram, moment, sum_squares)
