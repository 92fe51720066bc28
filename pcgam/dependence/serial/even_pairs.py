"""Pairs of rows that share a gap, held as cross-products so that no draw visits them.

Take weighted residuals ``r`` of the later rows and ``q`` of the earlier, with sds ``1/a`` and ``1/b``.
The squared innovations sum to

    [a (a - phi b) r'r + phi b (phi b - a) q'q + phi a b (r - q)'(r - q)] / (1 - phi^2).

Written with the differences, and not with ``r'q``, this keeps its digits when rho is near one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pcgam.dependence.serial.parameters import Piece, Point, Slopes, distances
from pcgam.design.products import Products
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.cross_products import SumsOfSquares
from pcgam.linalg import Array, Matrix, scale_rows


class Kinds(NamedTuple):
    """For each kind of pair: its gap, the levels of its later and earlier row's sd, and its count."""

    gaps: Array
    later: Array
    earlier: Array
    counts: Array


def pair_products(chunks: Iterable[tuple[Chunk, Array]], centre: Array) -> list[Products]:
    """Sum the three cross-products of one kind. Each chunk comes with its later rows' positions."""
    totals: list[Products] = []
    for chunk, later in chunks:
        basis, obs = chunk.basis, chunk.obs
        y = (obs.less_offset - basis @ centre)[:, None]
        if obs.weights is not None:
            basis, y = (scale_rows(np.sqrt(obs.weights), each) for each in (basis, y))
        # Rows that follow each other need no copy.
        unbroken = len(later) == len(y) - 1
        now, before = (slice(1, None), slice(-1)) if unbroken else (later, later - 1)
        sides = [(basis[now], y[now]), (basis[before], y[before])]
        sides.append((sides[0][0] - sides[1][0], sides[0][1] - sides[1][1]))
        own = [Products(A.T @ A, A.T @ b, (b**2).sum(axis=0)) for A, b in sides]
        totals = list(map(Products.plus, totals, own)) if totals else own
    return totals


class EvenPairs(Piece):
    """All such pairs. `sums` holds the three cross-products of each kind in turn."""

    rows_visited = 0

    def __init__(self, family: Gaussian, kinds: Kinds, sums: SumsOfSquares) -> None:
        self.kinds, self.sums, self.estimated = kinds, sums, bool(family.estimated)
        levels = np.eye(family.n_levels.get("sigma", 1))
        self.to_levels = np.vstack([levels[kinds.later], levels[kinds.earlier]])

    def _weights(self, point: Point) -> tuple[Array, Array, Array, Array, Array]:
        x, inverse = distances(point.decay, self.kinds.gaps), 1 / point.parameters["sigma"]
        a, phi_b = inverse[:, self.kinds.later], np.exp(-x) * inverse[:, self.kinds.earlier]
        variance = -np.expm1(-2 * x)
        three = np.dstack([a * (a - phi_b), phi_b * (phi_b - a), a * phi_b]) / variance[:, :, None]
        return three, x, a, phi_b, variance

    def slopes(self, point: Point) -> Slopes:
        (weights, x, a, phi_b, variance), counts = self._weights(point), self.kinds.counts
        squares, by_coefficients = self.sums(point.coefficients, weights.reshape(len(a), -1))
        squares = squares.reshape(weights.shape)
        total = (weights * squares).sum(axis=2)
        later, earlier, differences = squares.transpose(2, 0, 1)
        # Half the total's derivative by log(phi b). That by log(a) is the rest of the total.
        by_earlier = phi_b * ((2 * phi_b - a) * earlier + a * (differences - later)) / variance / 2
        value = (np.log(a * a / variance) @ counts - total.sum(axis=1)) / 2
        by_x = (total - counts) * (1 - variance) / variance + by_earlier
        by_family = np.hstack([total - by_earlier - counts, by_earlier]) @ self.to_levels
        return Slopes(
            value,
            by_coefficients,
            by_family[:, : None if self.estimated else 0],
            (x * by_x).sum(axis=1),
        )

    def gram(self, point: Point) -> Matrix:
        return self.sums.gram(self._weights(point)[0].ravel())
