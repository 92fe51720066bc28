"""What results need of serial noise: each row given the others, and new rows given the fitted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.dependence.base import Order
from pcgam.dependence.serial.bridges import Bridge
from pcgam.dependence.serial.order import order_of
from pcgam.dependence.serial.parameters import distances
from pcgam.families.base import Parameters
from pcgam.families.censored import as_observed
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.chunk import Chunk
from pcgam.linalg import Array

NOBODY = -1


def decay_of(parameters: Parameters) -> Array:
    """Return ``-log(rho)``."""
    return -np.log(np.clip(parameters["rho"], 1e-300, 1 - 1e-16))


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
        distinct, codes = np.unique(np.maximum(rows, 0), return_inverse=True)
        obs, eta, on_rows = self.read(distinct).arguments(coefficients, parameters)
        noise = obs.y - eta
        if obs.censored.any():
            columns = np.searchsorted(np.flatnonzero(self.censored), distinct[obs.censored])
            noise[:, obs.censored] = parameters["imputed"][:, columns] - eta[:, obs.censored]
        return (noise / self.family.row_sd(obs, on_rows))[:, codes] * (rows != NOBODY)

    def between(
        self, neighbours: Array, gaps: Array, coefficients: Array, parameters: Parameters
    ) -> tuple[Array, Array]:
        """Return the mean and sd of ``z`` in rows that have two fitted `neighbours` at these `gaps`."""
        left, right = np.hsplit(self.standardised(neighbours.ravel(), coefficients, parameters), 2)
        bridge = _bridges(decay_of(parameters), gaps)
        return bridge.left * left + bridge.right * right, bridge.sd

    def pointwise(
        self, coefficients: Array, parameters: Parameters, scored: Observations | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Given its two neighbours a row is normal again (Bürkner, Gabry and Vehtari, 2021)."""
        rows, gaps = self.order
        place = np.argsort(rows)
        neighbours = np.array([np.roll(rows, 1), np.roll(rows, -1)])[:, place]
        gaps = np.array([gaps, np.roll(gaps, -1)])[:, place]
        for some in self.slices():
            mean, sd = self.between(neighbours[:, some], gaps[:, some], coefficients, parameters)
            obs, eta, on_rows = self.read(some).arguments(coefficients, parameters)
            eta += self.family.row_sd(obs, on_rows) * mean
            given = {"sigma": on_rows["sigma"] * sd}
            if scored is not None:
                obs = scored.take(some)
            yield some, as_observed(self.family, obs).log_density(obs, eta, given)

    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[Any, Array]]:
        noise = NewNoise.afresh(self.order.gaps)
        for some in self.slices():
            obs, eta, on_rows = self.read(self.order.rows[some]).arguments(coefficients, parameters)
            z = noise.draw(some, coefficients, parameters, rng)
            yield self.order.rows[some], eta + self.family.row_sd(obs, on_rows) * z


@dataclass
class NewNoise:
    """Draws ``z`` for new rows that are in order, one chunk after another.

    Each is drawn given the row before it, new or fitted, and the next fitted row. `neighbours` and
    `gaps` have the shape (2, rows), and a left neighbour of `NOBODY` is the new row before.
    """

    fitted: SerialRows | None
    neighbours: Array
    gaps: Array
    last: Array | float = 0.0

    @classmethod
    def afresh(cls, gaps: Array) -> "NewNoise":
        """Start series that owe nothing to the fitted rows."""
        return cls(None, np.full((2, len(gaps)), NOBODY), np.array([gaps, np.inf + gaps]))

    @classmethod
    def among(
        cls, fitted: SerialRows, old: tuple[Array, Array], new: tuple[Array, Array], step: float
    ) -> "NewNoise":
        """Go on from the fitted rows, given the times and series of those and of the new."""
        times, series = (np.concatenate(pair) for pair in zip(old, new, strict=True))
        rows, gaps = order_of(times, series, step)
        is_new = rows >= len(old[0])
        places, fitted_places = np.flatnonzero(is_new), np.flatnonzero(~is_new)
        left = np.where(is_new[places - 1], NOBODY, rows[places - 1])
        right = rows[np.append(fitted_places, 0)[np.searchsorted(fitted_places, places)]]
        ahead = (times[right] - times[rows[places]]) / step
        found = (right < len(old[0])) & (series[right] == series[rows[places]]) & (ahead > 0)
        neighbours = np.array([left, np.where(found, right, NOBODY)])
        return cls(fitted, neighbours, np.array([gaps[places], np.where(found, ahead, np.inf)]))

    def draw(
        self, some: slice, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        """Return the next rows' ``z``, with shape (draws, rows)."""
        bridge, neighbours = (
            _bridges(decay_of(parameters), self.gaps[:, some]),
            self.neighbours[:, some],
        )
        z = bridge.sd * rng.standard_normal(bridge.sd.shape[::-1]).T
        if self.fitted:
            left, right = np.hsplit(
                self.fitted.standardised(neighbours.ravel(), coefficients, parameters), 2
            )
            z += bridge.left * left + bridge.right * right
        by_row, carried = np.ascontiguousarray(z.T), (bridge.left * (neighbours[0] == NOBODY)).T
        for row, share in zip(by_row, carried, strict=True):
            row += share * self.last
            self.last = row
        self.last = np.copy(self.last)
        return by_row.T


def nearest_fitted(
    old: tuple[Array, Array], new: tuple[Array, Array], step: float
) -> tuple[Array, Array]:
    """Return each new row's fitted neighbours and the gaps to them, both with shape (2, rows).

    `old` and `new` hold times and series. A fitted row at the same time is the left neighbour.
    """
    times, series = (np.concatenate(pair) for pair in zip(old, new, strict=True))
    n_old = len(old[0])
    in_order = np.lexsort([times, series])
    is_old = in_order < n_old
    n_before = np.empty(len(new[0]), dtype=int)
    n_before[in_order[~is_old] - n_old] = np.cumsum(is_old)[~is_old]
    neighbours = np.r_[NOBODY, in_order[is_old], NOBODY][np.array([n_before, n_before + 1])]
    found = (neighbours != NOBODY) & (old[1][neighbours] == new[1])
    gaps = np.abs(old[0][neighbours] - new[0]) / step
    return np.where(found, neighbours, NOBODY), np.where(found, gaps, np.inf)


def _bridges(decay: Array, gaps: Array) -> Bridge:
    distinct, codes = np.unique(gaps, axis=1, return_inverse=True)
    bridge = Bridge.between(*(distances(decay, side) for side in distinct))
    return Bridge(*(values[:, codes.ravel()] for values in bridge))
