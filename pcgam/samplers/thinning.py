"""How many steps a sampler takes between two kept draws.

That need not be a whole number: at 1.5, the gaps are two steps and one in turn. All walkers keep
the same steps, and no step is kept or dropped for where it lands.
"""

import math
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws

# Kept draws with a longer autocorrelation time than this are thinned further. At this one, 4000 draws
# have an ESS of 1100.
_LONGEST_KEPT_TIME = 3.6
# They are then thinned so as to bring that time down to this.
_AIMED_KEPT_TIME = 2.8
# Thinning goes up to this many times past its usual limit, if that promises to be enough.
_MOST_OVERRUN = 1.5


class Pace(NamedTuple):
    """How the driver should run a kernel.

    Attributes
    ----------
    window : int
        The steps in the first window of warm-up.
    slowest : float
        The most steps to an effective draw that are put up with. A slower kernel is sped up or thinned.
    most_thinning : int
        The most steps between two kept draws, unless the draws themselves prove to need more.
    margin : float
        A pilot misses rare long excursions, so a slow kernel is thinned this much more than it suggests.
    unit : float
        Thinning is rounded up to a multiple of this.
    """

    window: int
    slowest: float
    most_thinning: int
    margin: float = 1.5
    unit: float = 1

    def thinning(self, time: float, extra: int) -> float:
        """Return the thinning for a pilot's autocorrelation time, times an `extra` factor."""
        thinning = self._rounded_up(self.margin * time / self.slowest) if time > self.slowest else 1
        return min(thinning * extra, self.most_thinning)

    def further_factor(self, thinning: float, kept_time: float) -> float:
        """Return a factor on the `thinning`, given the autocorrelation time of the kept draws."""
        if kept_time <= _LONGEST_KEPT_TIME:
            return 1
        limit: float = self.most_thinning
        if thinning * kept_time / _LONGEST_KEPT_TIME <= _MOST_OVERRUN * limit:
            limit *= _MOST_OVERRUN
        factor = min(kept_time / _AIMED_KEPT_TIME, limit / thinning)
        return max(self._rounded_up(factor), 1)

    def _rounded_up(self, factor: float) -> float:
        return math.ceil(factor / self.unit) * self.unit


def steps_to_draw(index: int, thinning: float) -> int:
    """Return the steps from the draw before to the one with this index."""
    return math.ceil((index + 1) * thinning) - math.ceil(index * thinning)


def thinned(kept: Draws, factor: float) -> Draws:
    """Keep the last of every `factor` draws, counted from the end. A flag is set if any set it.

    The arrays have the shape (walkers, steps, ...).
    """
    length = kept.coefficients.shape[1]
    groups_to_come = np.arange(math.floor(length / factor), -1, -1)
    edges = length - np.floor(groups_to_come * factor).astype(int)

    def of_values(values: Array) -> Array:
        if values.dtype == bool:
            return np.logical_or.reduceat(values, edges[:-1], axis=1)
        return values[:, edges[1:] - 1]

    return kept.mapped(of_values)
