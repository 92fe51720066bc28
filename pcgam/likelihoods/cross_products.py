"""A Gaussian likelihood held as cross-products, so that it never visits a row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.design.products import Products
from pcgam.families.base import Family
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, congruent


@dataclass
class CrossProducts(Likelihood):
    """Gaussian noise, given the `products` and the row `counts` of each level of its sd.

    With ``S = y'y - 2 b'A'y + b'A'A b``, a level of ``n`` rows adds ``-n log(sigma) - S / 2 sigma^2``.
    """

    products: list[Products]
    counts: Array
    family: Family

    def __post_init__(self) -> None:
        self.n_rows = int(self.counts.sum())

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.gradient(coefficients, free, True)[0]

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        precision = self.parameters(free)["sigma"] ** -2
        by_coefficients, squares = np.zeros(coefficients.shape), np.empty(precision.shape)
        for level, (gram, moment, sum_squares) in enumerate(self.products):
            pull = moment[:, 0] - coefficients @ gram
            by_coefficients += precision[:, [level]] * pull
            squares[:, level] = sum_squares[0] - np.einsum(
                "ij,ij->i", coefficients, moment[:, 0] + pull
            )
        value = (np.log(precision) @ self.counts - (precision * squares).sum(axis=1)) / 2
        return value, by_coefficients, precision * squares - self.counts if free.size else free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        precision = (self.parameters(free)["sigma"] ** -2).mean(axis=0)
        first, *rest = (own * each.gram for own, each in zip(precision, self.products, strict=True))
        return congruent(sum(rest, first), transform)
