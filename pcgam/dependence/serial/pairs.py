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

    ``z`` is a row's noise over its sd, and ``phi`` its correlation with the row before.
    """

    def __init__(self, family: Gaussian, chunk: Chunk, gaps: Array, counted: Array) -> None:
        self.family = family
        self.chunk = chunk
        self.rows_visited = len(gaps)
        # A weight of 1 or 0 on each row's share of the log likelihood.
        self.counted = counted.astype(float)
        # Functions of the gap are worked out once for each distinct one. A row that is not counted
        # gets an infinite gap, for which s = 1.
        gaps = np.where(counted, gaps, np.inf)
        self.distinct_gaps, self.gap_codes = np.unique(gaps, return_inverse=True)
        self.gap_counts = np.bincount(self.gap_codes)

    def slopes(self, point: Point) -> Slopes:
        obs, eta, parameters = self.chunk.arguments(point.coefficients, point.parameters)
        sd = self.family.row_sd(obs, parameters)
        z = (obs.y - eta) / sd
        # The first row gets the last one's z. That does no harm, as its gap is always infinite.
        z_before = np.roll(z, 1, axis=1)

        x = distances(point.decay, self.distinct_gaps)  # (walkers, distinct gaps)
        phi_of_gap = np.exp(-x)
        precision_of_gap = -1 / np.expm1(-2 * x)  # 1 / s^2
        phi = phi_of_gap.take(self.gap_codes, axis=1)  # (walkers, rows)
        precision = precision_of_gap.take(self.gap_codes, axis=1)

        error = (z - phi * z_before) * self.counted  # s e
        scaled_error = error * precision  # e / s
        squares = error * scaled_error  # e^2
        value = (np.log(precision_of_gap) @ self.gap_counts - squares.sum(axis=1)) / 2
        value -= (np.log(sd) * self.counted).sum(axis=1)

        # Each z is in its row's innovation and in the next row's.
        by_z = np.roll(phi * scaled_error, -1, axis=1) - scaled_error
        # This is by the log sd, which acts through z and through the term -log(sd).
        by_parameters = {"sigma": -by_z * z - self.counted}
        by_phi = phi * precision * (1 - squares) + scaled_error * z_before
        # d phi / d log(decay) = -x phi
        x_phi = (x * phi_of_gap).take(self.gap_codes, axis=1)
        return Slopes(
            value=value,
            by_coefficients=self.chunk.pull_back(-by_z / sd, by_parameters),
            by_family=sum_by_level(self.family, by_parameters, obs),
            by_log_decay=-np.einsum("ij,ij->i", x_phi, by_phi),
        )

    def gram(self, point: Point) -> Matrix:
        obs, eta, parameters = self.chunk.arguments(point.coefficients, point.parameters)
        sd = np.broadcast_to(self.family.row_sd(obs, parameters), eta.shape)[0]
        x = distances(point.decay[0], self.distinct_gaps)[self.gap_codes]

        # The matrix that turns the rows' residuals into their innovations has two bands.
        inverse_s = self.counted / np.sqrt(-np.expm1(-2 * x))
        diagonal = inverse_s / sd
        below_diagonal = -(inverse_s * np.exp(-x))[1:] / sd[:-1]
        whitening = sparse.diags_array(
            [diagonal, below_diagonal], offsets=[0, -1], shape=(len(x), len(x))
        )
        whitened = whitening @ self.chunk.basis
        # A normal value holds an information of 2 about its log sd.
        return self.chunk.with_others(
            whitened.T @ whitened, information={"sigma": 2 * self.counted}
        )
