"""The distribution of a new observation, which is a mixture over draws, and its centiles."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameters, Support
from pcgam.families.observations import Observations
from pcgam.linalg import Array

# A centile is found once the cdf there is this near its share, on the probit scale.
_TOLERANCE = 1e-7
# A bracket can double, or be halved, this many times. That spans all of floating point's digits.
_MOST_STEPS = 200


class _Scale(NamedTuple):
    """A map between a support and the line, on which the search runs between `lowest` and `highest`."""

    to_line: Callable[[Array], Array]
    to_support: Callable[[Array], Array]
    lowest: float
    highest: float


_LINE = _Scale(np.asarray, np.asarray, lowest=-1e300, highest=1e300)
_LOG = _Scale(np.log, np.exp, lowest=-740.0, highest=700.0)
_LOGIT = _Scale(special.logit, special.expit, lowest=-700.0, highest=36.0)


def _scale_of(support: Support) -> _Scale:
    if support.whole:
        return _LINE._replace(lowest=support.lower - 1.0)
    if support.lower == 0:
        return _LOGIT if support.upper == 1 else _LOG
    return _LINE


@dataclass(frozen=True)
class Mixture:
    """Some rows of a family. `eta` and the `parameters` have a row for each of the `weights`."""

    family: Family
    obs: Observations
    eta: Array
    parameters: Parameters
    weights: Array

    def cdf(self, y: Array, rows: Array) -> Array:
        """Return the chance of a response up to `y`, in some of the rows."""
        obs = replace(self.obs.take(rows), y=y, lower=None, upper=None)
        parameters = {
            name: values[:, rows] if values.shape[1] == len(self.obs.y) else values
            for name, values in self.parameters.items()
        }
        return self.weights @ self.family.cdf(obs, self.eta[:, rows], parameters)

    def centiles(self, shares: Array) -> Array:
        """Return the least response at which the cdf reaches each share, as (rows, shares)."""
        scale = _scale_of(self.family.support)
        with np.errstate(all="ignore"):
            # Simulated responses only say where to start, so any generator will do.
            rng = np.random.default_rng(0)
            simulated = self.family.simulate(self.obs, self.eta, self.parameters, rng)
            simulated = simulated[rng.choice(len(simulated), len(simulated), p=self.weights)]
            simulated = np.clip(scale.to_line(simulated), scale.lowest, scale.highest)
            simulated.sort(axis=0)
            return np.column_stack([_Search(self, share).run(simulated) for share in shares])


class _Search:
    """Finds one centile in every row, and goes on only with the rows that are not yet done."""

    def __init__(self, mixture: Mixture, share: float) -> None:
        self.mixture = mixture
        self.share = share
        self.support = mixture.family.support
        self.scale = _scale_of(self.support)

    def run(self, simulated: Array) -> Array:
        """`simulated` has sorted responses on the line, with shape (draws, rows)."""
        margin = 4 * np.sqrt(self.share * (1 - self.share) / len(simulated))
        ranks = np.clip([self.share - margin, self.share + margin], 0, 1) * (len(simulated) - 1)
        low = simulated[int(np.floor(ranks[0]))] - self.support.whole
        high = simulated[int(np.ceil(ranks[1]))].copy()
        width = np.where(high > low, high - low, 1e-9 * np.abs(high) + 1e-300)
        low, below = self._widened(low, -width)
        high, above = self._widened(high, width)
        if self.support.whole:
            return self._whole_root(low, high)
        found = self.scale.to_support(self._root(low, high, below, above))
        # What lies below the smallest positive number is a mass at zero, or as good as one.
        return np.where((below >= 0) & (self.support.lower == 0), 0.0, found)

    def _excess(self, points: Array, rows: Array) -> Array:
        """Return the cdf less the share on the probit scale, where that is nearly a straight line."""
        cdf = self.mixture.cdf(self.scale.to_support(points), rows)
        return special.ndtri(np.clip(cdf, 1e-300, 1 - 1e-16)) - special.ndtri(self.share)

    def _widened(self, end: Array, step: Array) -> tuple[Array, Array]:
        """Move one end of the bracket outwards until the centile is inside; return its excess too."""
        rows = np.arange(len(end))
        excess = self._excess(end, rows)
        for doublings in range(_MOST_STEPS):
            misses = np.where(step < 0, excess >= 0, excess < 0)
            can_move = np.where(step < 0, end > self.scale.lowest, end < self.scale.highest)
            rows = np.flatnonzero(misses & can_move)
            if not len(rows):
                break
            # Squaring the factor, in the end, gets a bracket of no width across the whole line.
            factor = 2.0 ** (doublings + max(doublings - 8, 0) ** 2)
            moved = end[rows] + factor * step[rows]
            end[rows] = np.clip(moved, self.scale.lowest, self.scale.highest)
            excess[rows] = self._excess(end[rows], rows)
        return end, excess

    def _whole_root(self, low: Array, high: Array) -> Array:
        for _ in range(_MOST_STEPS):
            middle = np.floor((low + high) / 2)
            rows = np.flatnonzero((low < middle) & (middle < high))
            if not len(rows):
                break
            reached = self._excess(middle[rows], rows) >= 0
            high[rows[reached]] = middle[rows[reached]]
            low[rows[~reached]] = middle[rows[~reached]]
        return high

    def _root(self, low: Array, high: Array, below: Array, above: Array) -> Array:
        """Take secant steps, but halve the bracket after any that does not halve the excess."""
        latest = np.where(-below < above, [low, below], [high, above])
        earlier = np.where(-below < above, [high, above], [low, below])
        is_slow = np.zeros(len(low), dtype=bool)
        for _ in range(_MOST_STEPS):
            middle = (low + high) / 2
            is_open = (low < middle) & (middle < high) & (below < 0) & (above >= 0)
            rows = np.flatnonzero(is_open & (np.abs(latest[1]) > _TOLERANCE))
            if not len(rows):
                break
            secant = latest[0] - latest[1] * (latest[0] - earlier[0]) / (latest[1] - earlier[1])
            points = np.where((low < secant) & (secant < high) & ~is_slow, secant, middle)[rows]
            excess = self._excess(points, rows)
            is_slow[rows] = (np.abs(excess) > np.abs(latest[1, rows]) / 2) & ~is_slow[rows]
            earlier[:, rows] = latest[:, rows]
            latest[:, rows] = points, excess
            high[rows] = np.where(excess >= 0, points, high[rows])
            low[rows] = np.where(excess >= 0, low[rows], points)
        return np.where(np.isnan(latest[1]), np.nan, latest[0])
