"""Exact rows, each given the one before it, read row by row."""

import numpy as np
from scipy import sparse

from pcgam.dependence.serial.parameters import Piece, Point, Slopes, distances
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.chunk import Chunk, sum_by_level
from pcgam.linalg import Array, Matrix


class Pairs(Piece):
    """A `chunk` of rows in order. Those not `counted` are there only as the row before another.

    With ``s^2 = 1 - phi^2``, the innovation ``e = (z - phi z_before) / s`` is standard normal, and the
    row adds ``-log(sd s) - e^2 / 2``.
    """

    def __init__(self, family: Gaussian, chunk: Chunk, gaps: Array, counted: Array) -> None:
        self.family, self.chunk, self.counted = family, chunk, 1.0 * counted
        self.gaps, self.gap_codes = np.unique(np.where(counted, gaps, np.inf), return_inverse=True)
        self.gap_counts, self.rows_visited = np.bincount(self.gap_codes), len(gaps)

    def slopes(self, point: Point) -> Slopes:
        obs, eta, parameters = self.chunk.arguments(point.coefficients, point.parameters)
        sd, x = self.family.row_sd(obs, parameters), distances(point.decay, self.gaps)
        by_gap = np.exp(-x), -1 / np.expm1(-2 * x)
        phi, precision, x_phi = (v.take(self.gap_codes, axis=1) for v in (*by_gap, x * by_gap[0]))
        z = (obs.y - eta) / sd
        before = np.roll(z, 1, axis=1)
        surprise = (z - phi * before) * self.counted
        pull = surprise * precision
        squares = surprise * pull
        value = (np.log(by_gap[1]) @ self.gap_counts - squares.sum(axis=1)) / 2
        value -= (np.log(sd) * self.counted).sum(axis=1)
        by_phi = phi * precision * (1 - squares) + pull * before
        by_z = np.roll(phi * pull, -1, axis=1) - pull
        by_own = {"sigma": -by_z * z - self.counted}
        return Slopes(
            value,
            self.chunk.pull_back(-by_z / sd, by_own),
            sum_by_level(self.family, by_own, obs),
            -np.einsum("ij,ij->i", x_phi, by_phi),
        )

    def gram(self, point: Point) -> Matrix:
        obs, eta, parameters = self.chunk.arguments(point.coefficients, point.parameters)
        sd = np.broadcast_to(self.family.row_sd(obs, parameters), eta.shape)[0]
        x = distances(point.decay[0], self.gaps)[self.gap_codes]
        scale = self.counted / np.sqrt(-np.expm1(-2 * x))
        bands = [scale / sd, -(scale * np.exp(-x))[1:] / sd[:-1]]
        whitened = (
            sparse.diags_array(bands, offsets=[0, -1], shape=(len(x), len(x))) @ self.chunk.basis
        )
        return self.chunk.with_others(whitened.T @ whitened, lambda _: 2 * self.counted)
