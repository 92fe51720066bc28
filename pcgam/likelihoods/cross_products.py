"""A Gaussian likelihood held as cross-products, so that it never visits a row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.design.products import Products
from pcgam.families.base import Family
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, congruent


class SumsOfSquares:
    """Several sums ``S = y'y - 2 b'A'y + b'A'A b``, where ``b`` is the coefficients less a `centre`.

    Each of the `products` gives one sum. Its ``A`` is a basis, and its ``y`` the residuals that the
    centre leaves. Measuring from a centre near the fit keeps the subtraction from losing digits.
    """

    def __init__(self, products: list[Products], centre: Array | float = 0.0) -> None:
        self.products = products
        self.centre = centre

    def __call__(self, coefficients: Array, weights: Array) -> tuple[Array, Array]:
        """Return the sums, (walkers, sums), and the gradient of ``-weights @ sums / 2``.

        `weights` is (walkers, sums), and the gradient is by the coefficients.
        """
        b = coefficients - self.centre
        squares = np.empty(weights.shape)
        gradient = np.zeros(b.shape)
        for column, products in enumerate(self.products):
            moment = products.moment[:, 0]  # A'y
            residual_moment = moment - b @ products.gram  # A'(y - A b), the gradient of -S / 2
            gradient += weights[:, column, None] * residual_moment
            # S = y'y - b'(A'y + A'(y - A b))
            explained = np.einsum("ij,ij->i", b, moment + residual_moment)
            squares[:, column] = products.sum_squares[0] - explained
        return squares, gradient

    def gram(self, weights: Array) -> Matrix:
        """Return the total of the sums' ``A'A``, given one weight for each sum."""
        total = weights[0] * self.products[0].gram
        for weight, products in zip(weights[1:], self.products[1:], strict=True):
            total = total + weight * products.gram
        return total


@dataclass
class CrossProducts(Likelihood):
    """Gaussian noise, given the `products` and the row `counts` of each level of its sd.

    A level of ``n`` rows, whose sum of squares is ``S``, adds ``-n log(sigma) - S / 2 sigma^2``.

    The products are those of the residuals at the coefficients `centre`.
    """

    products: list[Products]
    counts: Array
    family: Family
    centre: Array | float = 0.0

    def __post_init__(self) -> None:
        self.n_rows = int(self.counts.sum())
        self.sums = SumsOfSquares(self.products, self.centre)

    @property
    def rows_visited(self) -> int:
        return 0

    def value(self, coefficients: Array, free: Array) -> Array:
        value, _, _ = self.gradient(coefficients, free, with_value=True)
        return value

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        precision = self.parameters(free)["sigma"] ** -2  # (walkers, levels)
        squares, by_coefficients = self.sums(coefficients, precision)
        value = (np.log(precision) @ self.counts - (precision * squares).sum(axis=1)) / 2
        if not free.size:  # The sd is known, and the gradient by it is as empty as `free`.
            return value, by_coefficients, free
        by_log_sigma = precision * squares - self.counts
        return value, by_coefficients, by_log_sigma

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        precision = (self.parameters(free)["sigma"] ** -2).mean(axis=0)
        return congruent(self.sums.gram(precision), transform)
