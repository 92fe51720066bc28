"""A Gaussian likelihood held as cross-products, so that it never visits a row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.design.products import Products
from pcgam.families.base import Family
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, congruent


class SumsOfSquares:
    """Several sums ``S = y'y - 2 b'A'y + b'A'A b``, where ``b`` is the coefficients less a `centre`."""

    def __init__(self, products: list[Products], centre: Array | float = 0.0) -> None:
        self.products, self.centre = products, centre

    def __call__(self, coefficients: Array, weights: Array) -> tuple[Array, Array]:
        """Return the sums, (walkers, sums), and the gradient of ``-weights @ sums / 2``."""
        b, squares = coefficients - self.centre, np.empty(weights.shape)
        gradient = np.zeros(b.shape)
        for column, (gram, moment, sum_squares) in enumerate(self.products):
            pull = moment[:, 0] - b @ gram
            gradient += weights[:, column, None] * pull
            squares[:, column] = sum_squares[0] - np.einsum("ij,ij->i", b, moment[:, 0] + pull)
        return squares, gradient

    def gram(self, weights: Array) -> Matrix:
        first, *rest = (own * each.gram for own, each in zip(weights, self.products, strict=True))
        return sum(rest, first)


@dataclass
class CrossProducts(Likelihood):
    """Gaussian noise, given the `products` and the row `counts` of each level of its sd.

    A level of ``n`` rows, whose sum of squares is ``S``, adds ``-n log(sigma) - S / 2 sigma^2``.
    """

    products: list[Products]
    counts: Array
    family: Family
    centre: Array | float = 0.0

    def __post_init__(self) -> None:
        self.n_rows, self.sums = int(self.counts.sum()), SumsOfSquares(self.products, self.centre)

    @property
    def rows_visited(self) -> int:
        return 0

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.gradient(coefficients, free, True)[0]

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        precision = self.parameters(free)["sigma"] ** -2
        squares, by_coefficients = self.sums(coefficients, precision)
        value = (np.log(precision) @ self.counts - (precision * squares).sum(axis=1)) / 2
        return value, by_coefficients, precision * squares - self.counts if free.size else free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        precision = (self.parameters(free)["sigma"] ** -2).mean(axis=0)
        return congruent(self.sums.gram(precision), transform)
