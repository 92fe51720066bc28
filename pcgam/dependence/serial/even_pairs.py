"""Pairs of rows that share a gap, held as cross-products so that no draw visits them.

Take weighted residuals ``r`` of the later rows and ``q`` of the earlier, with sds ``1/a`` and ``1/b``.
The squared innovations sum to

    [a (a - phi b) r'r + phi b (phi b - a) q'q + phi a b (r - q)'(r - q)] / (1 - phi^2).

Written with the differences, and not with ``r'q``, this keeps its digits when rho is near one.

An *innovation* is the part of a row's standardised noise that the row before does not predict,
scaled to unit variance. ``phi`` is the correlation of the two rows.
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


class PairKinds(NamedTuple):
    """For each kind of pair: its gap, the levels of its later and earlier row's sd, and its count."""

    gaps: Array
    later_levels: Array
    earlier_levels: Array
    counts: Array


def pair_products(chunks: Iterable[tuple[Chunk, Array]], centre: Array) -> list[Products]:
    """Sum the three cross-products of one kind. Each chunk comes with its later rows' positions.

    Those are of ``r``, ``q`` and ``r - q``, with residuals taken at the coefficients `centre`.
    """
    totals: list[Products] = []
    for chunk, later in chunks:
        products = _chunk_products(chunk, later, centre)
        if totals:
            totals = [total.plus(more) for total, more in zip(totals, products, strict=True)]
        else:
            totals = products
    return totals


def _chunk_products(chunk: Chunk, later_rows: Array, centre: Array) -> list[Products]:
    """Return the cross-products for ``r``, for ``q`` and for ``r - q``, measured from the `centre`."""
    basis = chunk.basis
    y = (chunk.obs.less_offset - basis @ centre)[:, None]
    if chunk.obs.weights is not None:
        root_weights = np.sqrt(chunk.obs.weights)
        basis = scale_rows(root_weights, basis)
        y = scale_rows(root_weights, y)

    if len(later_rows) == len(y) - 1:
        # The rows all follow each other, so slices will do, and they need no copy.
        later: slice | Array = slice(1, None)
        earlier: slice | Array = slice(-1)
    else:
        later = later_rows
        earlier = later_rows - 1
    later_basis = basis[later]
    earlier_basis = basis[earlier]
    return [
        _products(later_basis, y[later]),
        _products(earlier_basis, y[earlier]),
        _products(later_basis - earlier_basis, y[later] - y[earlier]),
    ]


def _products(basis: Matrix, y: Array) -> Products:
    return Products(gram=basis.T @ basis, moment=basis.T @ y, sum_squares=(y**2).sum(axis=0))


class _Factors(NamedTuple):
    """The symbols of the formula above, each with shape (walkers, kinds).

    `x` is the distance, and `variance` is ``1 - phi^2``.
    """

    x: Array
    a: Array
    phi_b: Array
    variance: Array

    def weights(self) -> Array:
        """Return what multiplies ``r'r``, ``q'q`` and ``(r - q)'(r - q)``, along a last axis."""
        of_later = self.a * (self.a - self.phi_b)
        of_earlier = self.phi_b * (self.phi_b - self.a)
        of_differences = self.a * self.phi_b
        return np.dstack([of_later, of_earlier, of_differences]) / self.variance[:, :, None]


class EvenPairs(Piece):
    """All such pairs. `sums` holds the three cross-products of each kind in turn.

    A kind with ``n`` pairs, whose squared innovations sum to ``total``, adds
    ``(n log(a^2 / (1 - phi^2)) - total) / 2`` to the log likelihood.
    """

    rows_visited = 0

    def __init__(self, family: Gaussian, kinds: PairKinds, sums: SumsOfSquares) -> None:
        self.kinds = kinds
        self.sums = sums
        self.sigma_is_estimated = bool(family.estimated)
        # (2 kinds, levels): the level of each kind's later sd, and then that of each earlier sd.
        indicators = np.eye(family.n_levels.get("sigma", 1))
        self.to_levels = np.vstack(
            [indicators[kinds.later_levels], indicators[kinds.earlier_levels]]
        )

    def _factors(self, point: Point) -> _Factors:
        x = distances(point.decay, self.kinds.gaps)
        inverse_sd = 1 / point.parameters["sigma"]
        return _Factors(
            x=x,
            a=inverse_sd[:, self.kinds.later_levels],
            phi_b=np.exp(-x) * inverse_sd[:, self.kinds.earlier_levels],
            variance=-np.expm1(-2 * x),
        )

    def slopes(self, point: Point) -> Slopes:
        factors = self._factors(point)
        a = factors.a
        phi_b = factors.phi_b
        variance = factors.variance
        counts = self.kinds.counts
        n_walkers = len(a)

        weights = factors.weights()  # (walkers, kinds, 3)
        squares, by_coefficients = self.sums(point.coefficients, weights.reshape(n_walkers, -1))
        squares = squares.reshape(weights.shape)
        total = (weights * squares).sum(axis=2)
        value = (np.log(a * a / variance) @ counts - total.sum(axis=1)) / 2

        # The derivative by the earlier row's log sd is half that of the total by log(phi b). Half the
        # total's derivative by log(a) is the rest of the total.
        later = squares[:, :, 0]
        earlier = squares[:, :, 1]
        differences = squares[:, :, 2]
        numerator_slope = (2 * phi_b - a) * earlier + a * (differences - later)
        by_earlier_sd = phi_b * numerator_slope / variance / 2
        if self.sigma_is_estimated:
            by_later_sd = total - by_earlier_sd - counts
            by_family = np.hstack([by_later_sd, by_earlier_sd]) @ self.to_levels
        else:
            by_family = np.zeros((n_walkers, 0))

        # The distance acts through the variance, and through phi just as the earlier log sd does.
        by_x = (total - counts) * (1 - variance) / variance + by_earlier_sd
        return Slopes(
            value=value,
            by_coefficients=by_coefficients,
            by_family=by_family,
            by_log_decay=(factors.x * by_x).sum(axis=1),
        )

    def gram(self, point: Point) -> Matrix:
        """Return minus the Hessian by the coefficients, for a single walker."""
        return self.sums.gram(self._factors(point).weights().ravel())
