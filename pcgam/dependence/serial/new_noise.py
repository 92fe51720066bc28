"""Draw serial noise for new rows, by itself or among the fitted rows.

``z`` is a row's noise over its sd. A row's *place* is its position in order of series and time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pcgam.dependence.serial.neighbours import NOBODY, Neighbours
from pcgam.dependence.serial.order import SeriesTimes, order_of
from pcgam.dependence.serial.parameters import decay_of
from pcgam.families.base import Parameters
from pcgam.linalg import Array

# From fitted neighbours, coefficients and parameters: ``z`` in the left neighbours and in the right.
FittedNoise: TypeAlias = Callable[[Neighbours, Array, Parameters], tuple[Array, Array]]


@dataclass
class NewNoise:
    """Draws ``z`` for new rows that are in order, one chunk after another.

    Each is drawn given the row before it, new or fitted, and the next fitted row.

    Attributes
    ----------
    fitted_noise : callable or None
        None if the new rows owe nothing to the fitted ones.
    neighbours : Neighbours
        Where the left one is `NOBODY`, the left gap is to the new row before.
    last : ndarray or float
        The draws of the latest new row.
    """

    fitted_noise: FittedNoise | None
    neighbours: Neighbours
    last: Array | float = 0.0

    @classmethod
    def afresh(cls, gaps: Array) -> "NewNoise":
        """Start series that owe nothing to the fitted rows, given each row's gap to the one before."""
        nobody = np.full(len(gaps), NOBODY)
        neighbours = Neighbours(
            left=nobody, right=nobody, left_gaps=gaps, right_gaps=np.full(len(gaps), np.inf)
        )
        return cls(fitted_noise=None, neighbours=neighbours)

    @classmethod
    def among(
        cls, fitted_noise: FittedNoise, fitted: SeriesTimes, new: SeriesTimes, step: float
    ) -> "NewNoise":
        """Go on from the fitted rows, given the times and series of those and of the new."""
        n_fitted = len(fitted.times)
        together = fitted.followed_by(new)
        order = order_of(together.times, together.series, step)
        is_new = order.rows >= n_fitted
        new_places = np.flatnonzero(is_new)
        new_rows = order.rows[new_places]
        # The first place of a series gets a row of another one, which its infinite gap cancels.
        left = np.where(is_new[new_places - 1], NOBODY, order.rows[new_places - 1])

        # Past the last fitted row, place 0 stands in for the next one, and fails the test below.
        fitted_places = np.flatnonzero(~is_new)
        next_places = np.append(fitted_places, 0)[np.searchsorted(fitted_places, new_places)]
        right = order.rows[next_places]
        right_gaps = (together.times[right] - together.times[new_rows]) / step
        same_series = together.series[right] == together.series[new_rows]
        has_right = (right < n_fitted) & same_series & (right_gaps > 0)

        neighbours = Neighbours(
            left=left,
            right=np.where(has_right, right, NOBODY),
            left_gaps=order.gaps[new_places],
            right_gaps=np.where(has_right, right_gaps, np.inf),
        )
        return cls(fitted_noise=fitted_noise, neighbours=neighbours)

    def draw(
        self, places: slice, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        """Return ``z`` for the next `places`, with shape (draws, rows)."""
        neighbours = self.neighbours.take(places)
        bridge = neighbours.bridge(decay_of(parameters))
        # Drawn one row after another, so the values do not depend on how the rows are chunked.
        n_draws, n_rows = bridge.sd.shape
        z = bridge.sd * rng.standard_normal((n_rows, n_draws)).T
        if self.fitted_noise is not None:
            z_left, z_right = self.fitted_noise(neighbours, coefficients, parameters)
            z += bridge.left * z_left + bridge.right * z_right

        # What a row takes from the new row before it can only be added in turn.
        by_row = np.ascontiguousarray(z.T)
        shares_of_last = np.where(neighbours.left == NOBODY, bridge.left, 0.0).T
        for row, share in zip(by_row, shares_of_last, strict=True):
            row += share * self.last
            self.last = row
        self.last = np.copy(self.last)  # It was a view of what is returned.
        return by_row.T
