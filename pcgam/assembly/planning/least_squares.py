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

# A sum of squares that is less than this share of the terms it came from has lost too many digits
# to cancellation, and is summed again from the rows.
_CANCELLED_SHARE = 1e-5


class Whitened(NamedTuple):
    """Fixed effects that are orthonormal under the weights, with a diagonal prior.

    ``to_columns @ these coefficients`` are those of `FixedColumns`.

    ``basis @ transform`` are their columns. The prior's log density is the sum of ``prior_shift theta
    - prior_precision theta^2 / 2``.
    """

    transform: Matrix
    to_columns: Array
    prior_precision: Array
    prior_shift: Array


class ResidualProducts(NamedTuple):
    """Least-squares coefficients of `Whitened`, and cross-products of what they leave.

    Each has the responses along its last axis. `size` is the responses' own sum of squares.

    With basis ``A``, weights ``W`` and residuals ``r``, `moment` is ``A'Wr`` and `sum_squares` is
    ``r'Wr``.
    """

    fitted: Array
    moment: Array
    sum_squares: Array
    size: Array

    def of_response(self, number: int) -> "ResidualProducts":
        """Return those of one response, which keeps its axis."""
        return ResidualProducts(
            fitted=self.fitted[..., [number]],
            moment=self.moment[..., [number]],
            sum_squares=self.sum_squares[..., [number]],
            size=self.size[..., [number]],
        )


def whiten(fixed: FixedColumns, weighted: Matrix, prior: FixedPrior) -> Whitened:
    """Orthonormalise the fixed effects, given the basis's `weighted` cross-products, ``A'WA``."""
    gram = dense(congruent(weighted, fixed.transform))
    n_fixed = len(gram)
    # Columns that overlap few others go first, which keeps a model with many levels sparse.
    order = np.argsort(np.count_nonzero(gram, axis=0), kind="stable")
    try:
        factor = np.linalg.cholesky(gram[np.ix_(order, order)])
    except np.linalg.LinAlgError:
        raise DataError(
            "A few rows carry nearly all the weight, so the fixed effects cannot be told apart. "
            "Look for an extreme weight, count or offset."
        ) from None
    # With X'WX = L L', the columns X L^-T are orthonormal.
    to_columns = np.zeros(gram.shape)
    if n_fixed:
        to_columns[order] = linalg.solve_triangular(factor, np.eye(n_fixed), lower=True).T

    precision = np.zeros(n_fixed)
    shift = np.zeros(n_fixed)
    if len(prior.root) and n_fixed:
        # With the prior's root as U S V', rotating by V leaves the columns orthonormal, and gives
        # the prior the diagonal precision S^2 and the shift S U' target.
        left, singular, right = np.linalg.svd(prior.root @ to_columns, full_matrices=False)
        to_columns = to_columns @ right.T
        precision = singular**2
        shift = singular * (prior.target @ left)
    return Whitened(
        transform=compact(fixed.transform @ compact(to_columns)),
        to_columns=to_columns,
        prior_precision=precision,
        prior_shift=shift,
    )


def centring(design: Design, responses: Array) -> Array:
    """Return basis coefficients that fit the means, without which sums of squares lose digits."""
    intercept = np.eye(design.width, 1)  # the first basis function is a column of ones
    return intercept * responses.mean(axis=0)


def take_out_fixed(
    inputs: Inputs,
    values: Values,
    weighted: Matrix,
    whitened: Whitened,
    responses: Array,
    products: Products | None = None,
) -> ResidualProducts:
    """Fit the fixed effects by least squares to `responses`, with the shape (rows, responses).

    `weighted` is ``A'WA``. `products` are those of the centred responses, if they are at hand.
    """
    design = inputs.design
    weights = inputs.observations.weights
    means = centring(design, responses)
    if products is None:
        products = cross_products(
            design, values, responses, weights, subtract=means, with_gram=False
        )
    # The whitened columns X are orthonormal, so least squares gives X'Wy.
    fitted = whitened.transform.T @ (products.moment + weighted @ means)

    # With basis A and centred responses c, the residuals are r = c - A step. So
    # A'Wr = A'Wc - A'WA step, and r'Wr = c'Wc - step'(A'Wc + A'Wr).
    step = whitened.transform @ fitted - means
    moment = products.moment - weighted @ step
    sum_squares = products.sum_squares - (step * (products.moment + moment)).sum(axis=0)

    before_cancelling = products.sum_squares + weighted.diagonal() @ step**2
    if np.any(sum_squares < _CANCELLED_SHARE * before_cancelling):
        fit = whitened.transform @ fitted
        from_rows = cross_products(
            design, values, responses, weights, subtract=fit, with_gram=False
        )
        moment = from_rows.moment
        sum_squares = from_rows.sum_squares

    # The first basis function is a column of ones. `size` puts back what centring took out.
    total_weight = weighted[0, 0]
    size = products.sum_squares + total_weight * means[0] ** 2
    return ResidualProducts(fitted=fitted, moment=moment, sum_squares=sum_squares, size=size)
