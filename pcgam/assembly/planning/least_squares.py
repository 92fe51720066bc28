"""Orthonormal fixed effects, and a continuous response with their fit taken out."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.design.design import Design
from pcgam.design.fixed import FixedColumns
from pcgam.design.products import Products, cross_products
from pcgam.errors import DataError
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, compact, congruent, dense
from pcgam.priors.coefficients import FixedPrior
from pcgam.record.inputs import Inputs


class Whitened(NamedTuple):
    """Fixed effects that are orthonormal under the weights, with a diagonal prior.

    ``to_columns @ these coefficients`` are those of `FixedColumns`.
    """

    transform: Matrix
    to_columns: Array
    prior_precision: Array
    prior_shift: Array


class ResidualProducts(NamedTuple):
    """Least-squares coefficients of `Whitened`, and cross-products of what they leave.

    Each has the responses along its last axis. `size` is the responses' own sum of squares.
    """

    fitted: Array
    moment: Array
    sum_squares: Array
    size: Array


def whiten(fixed: FixedColumns, weighted: Matrix, prior: FixedPrior) -> Whitened:
    """Orthonormalise the fixed effects."""
    gram = dense(congruent(weighted, fixed.transform))
    # Columns that overlap few others go first, which keeps a model with many levels sparse.
    order = np.argsort(np.count_nonzero(gram, axis=0), kind="stable")
    try:
        factor = np.linalg.cholesky(gram[np.ix_(order, order)])
    except np.linalg.LinAlgError:
        raise DataError(
            "A few rows carry nearly all the weight, so the fixed effects cannot be told apart. "
            "Look for an extreme weight, count or offset."
        ) from None
    to_columns = np.zeros(gram.shape)
    if len(gram):
        to_columns[order] = linalg.solve_triangular(factor, np.eye(len(gram)), lower=True).T
    precision, shift = np.zeros((2, len(gram)))
    if len(prior.root) and len(gram):
        left, singular, right = np.linalg.svd(prior.root @ to_columns, full_matrices=False)
        to_columns = to_columns @ right.T
        precision, shift = singular**2, singular * (prior.target @ left)
    return Whitened(compact(fixed.transform @ compact(to_columns)), to_columns, precision, shift)


def centring(design: Design, responses: Array) -> Array:
    """Return basis coefficients that fit the means, without which sums of squares lose digits."""
    return np.eye(design.width, 1) * responses.mean(axis=0)


def take_out_fixed(
    inputs: Inputs,
    values: Values,
    weighted: Matrix,
    whitened: Whitened,
    responses: Array,
    products: Products | None = None,
) -> ResidualProducts:
    """Fit the fixed effects. `products` are those of the centred responses, if they are at hand."""
    design, weights = inputs.design, inputs.observations.weights
    means = centring(design, responses)
    if products is None:
        products = cross_products(
            design, values, responses, weights, subtract=means, with_gram=False
        )
    fitted = whitened.transform.T @ (products.moment + weighted @ means)
    step = whitened.transform @ fitted - means
    moment = products.moment - weighted @ step
    sum_squares = products.sum_squares - (step * (products.moment + moment)).sum(axis=0)
    if np.any(sum_squares < 1e-5 * (products.sum_squares + weighted.diagonal() @ step**2)):
        # Too much has cancelled, so go back to the rows.
        _, moment, sum_squares = cross_products(
            design,
            values,
            responses,
            weights,
            subtract=whitened.transform @ fitted,
            with_gram=False,
        )
    return ResidualProducts(
        fitted, moment, sum_squares, products.sum_squares + weighted[0, 0] * means[0] ** 2
    )
