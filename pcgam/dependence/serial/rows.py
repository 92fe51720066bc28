"""What results need of serial noise in the fitted rows: each row given the others, and new runs.

``z`` is a row's noise over its sd. A row's *place* is its position in order of series and time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.dependence.base import Order
from pcgam.dependence.serial.neighbours import NOBODY, Neighbours
from pcgam.dependence.serial.new_noise import NewNoise
from pcgam.dependence.serial.parameters import decay_of
from pcgam.families.base import Parameters
from pcgam.families.censored import as_observed
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.chunk import Chunk
from pcgam.linalg import Array


@dataclass
class SerialRows(RowLikelihood):
    """The fitted rows, of which `read` gives any, and `slices` all in turn.

    If some are `censored`, the parameters include their ``imputed`` values.
    """

    family: Gaussian
    order: Order
    censored: Array
    read: Callable[[Any], Chunk]
    slices: Callable[[], Iterator[slice]]

    def standardised(self, rows: Array, coefficients: Array, parameters: Parameters) -> Array:
        """Return ``z`` for some rows, with zero for `NOBODY`."""
        is_row = rows != NOBODY
        # Each row is read once. Row 0 is read in place of `NOBODY`, and its value dropped below.
        distinct, codes = np.unique(np.where(is_row, rows, 0), return_inverse=True)
        obs, eta, on_rows = self.read(distinct).arguments(coefficients, parameters)
        noise = obs.y - eta
        if obs.censored.any():
            # The imputed values have a column for each censored row, in the order of the table.
            columns = np.searchsorted(np.flatnonzero(self.censored), distinct[obs.censored])
            noise[:, obs.censored] = parameters["imputed"][:, columns] - eta[:, obs.censored]
        z = noise / self.family.row_sd(obs, on_rows)
        return np.where(is_row, z[:, codes], 0.0)

    def of_neighbours(
        self, neighbours: Neighbours, coefficients: Array, parameters: Parameters
    ) -> tuple[Array, Array]:
        """Return ``z`` for the left neighbours and for the right, from one reading of the rows."""
        both_sides = np.concatenate([neighbours.left, neighbours.right])
        z_left, z_right = np.hsplit(self.standardised(both_sides, coefficients, parameters), 2)
        return z_left, z_right

    def between(
        self, neighbours: Neighbours, coefficients: Array, parameters: Parameters
    ) -> tuple[Array, Array]:
        """Return the mean and sd of ``z`` in some rows, given their fitted `neighbours`."""
        z_left, z_right = self.of_neighbours(neighbours, coefficients, parameters)
        bridge = neighbours.bridge(decay_of(parameters))
        return bridge.left * z_left + bridge.right * z_right, bridge.sd

    def pointwise(
        self, coefficients: Array, parameters: Parameters, scored: Observations | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield each row's log density given all the other rows: of itself, or of what is `scored`.

        Given its two neighbours a row is normal again (Bürkner, Gabry and Vehtari, 2021).
        """
        # At the ends of a series the roll brings in a wrong row, which the infinite gap cancels.
        by_place = Neighbours(
            left=np.roll(self.order.rows, 1),
            right=np.roll(self.order.rows, -1),
            left_gaps=self.order.gaps,
            right_gaps=np.roll(self.order.gaps, -1),
        )
        by_row = by_place.take(np.argsort(self.order.rows))
        for rows in self.slices():
            mean, sd = self.between(by_row.take(rows), coefficients, parameters)
            obs, eta, on_rows = self.read(rows).arguments(coefficients, parameters)
            eta += self.family.row_sd(obs, on_rows) * mean
            conditional = {"sigma": on_rows["sigma"] * sd}
            if scored is not None:
                obs = scored.take(rows)
            yield rows, as_observed(self.family, obs).log_density(obs, eta, conditional)

    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[Any, Array]]:
        noise = NewNoise.afresh(self.order.gaps)
        for places in self.slices():
            rows = self.order.rows[places]
            obs, eta, on_rows = self.read(rows).arguments(coefficients, parameters)
            z = noise.draw(places, coefficients, parameters, rng)
            yield rows, eta + self.family.row_sd(obs, on_rows) * z
