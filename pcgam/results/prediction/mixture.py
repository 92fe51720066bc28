"""The distribution of a new observation, which is a mixture over draws, and its centiles.

A centile is the root of the *excess*, ``probit(cdf(y)) - probit(share)``. The support is mapped to
the real line, simulated responses give a first bracket there, and the bracket is widened until it
holds the root and then narrowed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameters, Support
from pcgam.families.observations import Observations
from pcgam.families.ordinal import Ordinal
from pcgam.linalg import Array

# A centile is found once the cdf there is this near its share, on the probit scale.
_TOLERANCE = 1e-7
# A bracket can double, or be halved, this many times. That spans all of floating point's digits.
_MOST_STEPS = 200
# The first bracket reaches this many standard errors to each side of the simulated centile.
_BRACKET_STANDARD_ERRORS = 4
# After this many doublings a bracket grows ever faster, so that even one of no width gets across
# the whole line in the end.
_PLAIN_DOUBLINGS = 8
# After this many steps, a bracket that still spans orders of magnitude is halved in those.
_PLAIN_HALVINGS = 60


class _Scale(NamedTuple):
    """A map between a support and the line, on which the search runs between `lowest` and `highest`."""

    to_line: Callable[[Array], Array]
    to_support: Callable[[Array], Array]
    lowest: float
    highest: float


# For real numbers, which are on the line as they are.
_LINE = _Scale(to_line=np.asarray, to_support=np.asarray, lowest=-1e300, highest=1e300)
# For positive numbers. Between these ends, exp() is neither 0 nor infinite.
_LOG = _Scale(to_line=np.log, to_support=np.exp, lowest=-740.0, highest=700.0)
# For proportions. Between these ends, expit() is neither 0 nor 1.
_LOGIT = _Scale(to_line=special.logit, to_support=special.expit, lowest=-700.0, highest=36.0)


def _scale_of(support: Support) -> _Scale:
    """Choose the map on which centiles are searched for.

    For whole numbers the search may go one below the support, since a bracket's lower end must lie
    strictly below the centile.
    """
    if support.whole:
        return _LINE._replace(lowest=support.lower - 1.0)
    if support.lower == 0:
        return _LOGIT if support.upper == 1 else _LOG
    return _LINE


@dataclass(frozen=True)
class Mixture:
    """The distribution of a new response in some rows, as a weighted mixture of one family.

    `eta` has shape (components, rows), and the `parameters` broadcast to it. The components are
    posterior draws, perhaps repeated, and their `weights` sum to one.
    """

    family: Family
    obs: Observations
    eta: Array
    parameters: Parameters
    weights: Array

    def cdf(self, y: Array, rows: Array) -> Array:
        """Return the chance of a response up to `y`, in some of the rows."""
        obs = replace(self.obs.take(rows), y=y, lower=None, upper=None)
        parameters = {}
        for name, values in self.parameters.items():
            is_vector = name == self.family.in_place_of_intercept
            differs_by_row = values.shape[1] == len(self.obs.y) and not is_vector
            parameters[name] = values[:, rows] if differs_by_row else values
        return self.weights @ self.family.cdf(obs, self.eta[:, rows], parameters)

    def centiles(self, shares: Array) -> Array:
        """Return the least response at which the cdf reaches each share, as (rows, shares)."""
        if isinstance(self.family, Ordinal):
            return self._centiles_among(self.family.scores, shares)
        scale = _scale_of(self.family.support)
        with np.errstate(all="ignore"):
            # Simulated responses only say where to start, so any generator will do.
            rng = np.random.default_rng(0)
            simulated = self.family.simulate(self.obs, self.eta, self.parameters, rng)
            resampled = rng.choice(len(simulated), size=len(simulated), p=self.weights)
            simulated = np.clip(scale.to_line(simulated[resampled]), scale.lowest, scale.highest)
            simulated.sort(axis=0)
            return np.column_stack([_Search(self, share).run(simulated) for share in shares])

    def _centiles_among(self, values: Array, shares: Array) -> Array:
        """Return the centiles of a response that has only a few `values`, in rising order."""
        rows = np.arange(len(self.obs.y))
        cdfs = np.array([self.cdf(np.full(len(rows), value), rows) for value in values[:-1]])
        return values[(cdfs[:, :, None] < shares).sum(axis=0)]


class _Points(NamedTuple):
    """A point on the line for each row, and the excess there. A search changes them in place."""

    position: Array
    excess: Array


def _where(condition: Array, if_true: _Points, if_false: _Points) -> _Points:
    """Return new points, chosen row by row."""
    return _Points(
        position=np.where(condition, if_true.position, if_false.position),
        excess=np.where(condition, if_true.excess, if_false.excess),
    )


def _middle(low: Array, high: Array, n_steps: int, least: float) -> Array:
    """Return the point that halves each bracket, after a search has taken `n_steps`.

    `least` is the least size that the search can tell from zero.
    """
    middle = (low + high) / 2
    if n_steps < _PLAIN_HALVINGS:
        return middle
    smaller = np.maximum(np.minimum(np.abs(low), np.abs(high)), least)
    larger = np.maximum(np.abs(low), np.abs(high))
    geometric_mean = np.sign(middle) * np.sqrt(smaller) * np.sqrt(larger)
    middle = np.where(larger > 4 * smaller, geometric_mean, middle)
    return np.where((low < 0) & (high > 0), 0.0, middle)


class _Search:
    """Finds one centile in every row, and goes on only with the rows that are not yet done."""

    def __init__(self, mixture: Mixture, share: float) -> None:
        self.mixture = mixture
        self.share = share
        self.support = mixture.family.support
        self.scale = _scale_of(self.support)

    def run(self, simulated: Array) -> Array:
        """Return the centile in each row.

        `simulated` has sorted responses on the line, with shape (draws, rows).
        """
        low, high = self._first_bracket(simulated)
        # A bracket of no width could not be widened by multiples of itself.
        least_width = 1e-9 * np.abs(high) + 1e-300
        width = np.where(high > low, high - low, least_width)
        lower_end = self._widened(low, -width)
        upper_end = self._widened(high, width)
        if self.support.whole:
            return self._whole_root(lower_end.position, upper_end.position)
        centiles = self.scale.to_support(self._root(lower_end, upper_end))
        # What lies below the smallest positive number is a mass at zero, or as good as one.
        is_zero = (lower_end.excess >= 0) & (self.support.lower == 0)
        centiles = np.where(is_zero, 0.0, centiles)
        # In the same way, what lies above the largest number below one is a mass at one.
        is_one = (upper_end.excess < 0) & (self.support.upper in self.support.atoms)
        return np.where(is_one, self.support.upper, centiles)

    def _first_bracket(self, simulated: Array) -> tuple[Array, Array]:
        """Return simulated responses that are likely to lie below and above the centile."""
        n_draws = len(simulated)
        margin = _BRACKET_STANDARD_ERRORS * np.sqrt(self.share * (1 - self.share) / n_draws)
        low_rank = np.floor(max(self.share - margin, 0) * (n_draws - 1))
        high_rank = np.ceil(min(self.share + margin, 1) * (n_draws - 1))
        low = simulated[int(low_rank)].copy()
        high = simulated[int(high_rank)].copy()
        if self.support.whole:
            low -= 1  # The lower end must lie strictly below the centile.
        return low, high

    def _excess(self, points: Array, rows: Array) -> Array:
        """Return the cdf less the share on the probit scale, where that is nearly a straight line."""
        cdf = self.mixture.cdf(self.scale.to_support(points), rows)
        return special.ndtri(np.clip(cdf, 1e-300, 1 - 1e-16)) - special.ndtri(self.share)

    def _widened(self, end: Array, step: Array) -> _Points:
        """Move one end of the bracket outwards, in growing steps, until the centile is inside.

        `step` is each row's first step: negative for the lower end, and positive for the upper.
        """
        is_lower_end = step < 0
        excess = self._excess(end, np.arange(len(end)))
        for doublings in range(_MOST_STEPS):
            misses = np.where(is_lower_end, excess >= 0, excess < 0)
            can_move = np.where(is_lower_end, end > self.scale.lowest, end < self.scale.highest)
            rows = np.flatnonzero(misses & can_move)
            if not len(rows):
                break
            extra_doublings = max(doublings - _PLAIN_DOUBLINGS, 0) ** 2
            factor = 2.0 ** (doublings + extra_doublings)
            moved = end[rows] + factor * step[rows]
            end[rows] = np.clip(moved, self.scale.lowest, self.scale.highest)
            excess[rows] = self._excess(end[rows], rows)
        return _Points(position=end, excess=excess)

    def _whole_root(self, low: Array, high: Array) -> Array:
        """Halve the bracket down to the least whole number at which the cdf reaches the share."""
        for n_steps in range(_MOST_STEPS):
            middle = np.floor(_middle(low, high, n_steps, least=1.0))
            rows = np.flatnonzero((low < middle) & (middle < high))
            if not len(rows):
                break
            reached = self._excess(middle[rows], rows) >= 0
            high[rows[reached]] = middle[rows[reached]]
            low[rows[~reached]] = middle[rows[~reached]]
        return high

    def _root(self, lower_end: _Points, upper_end: _Points) -> Array:
        """Take secant steps, but halve the bracket after any that does not halve the excess."""
        low = lower_end.position
        high = upper_end.position
        is_bracketed = (lower_end.excess < 0) & (upper_end.excess >= 0)
        lower_is_nearer = -lower_end.excess < upper_end.excess
        latest = _where(lower_is_nearer, lower_end, upper_end)
        earlier = _where(lower_is_nearer, upper_end, lower_end)
        must_halve = np.zeros(len(low), dtype=bool)
        for n_steps in range(_MOST_STEPS):
            middle = _middle(low, high, n_steps, least=1e-300)
            can_narrow = (low < middle) & (middle < high) & is_bracketed
            rows = np.flatnonzero(can_narrow & (np.abs(latest.excess) > _TOLERANCE))
            if not len(rows):
                break
            # Where the line through the last two points crosses zero.
            run = latest.position - earlier.position
            rise = latest.excess - earlier.excess
            secant = latest.position - latest.excess * run / rise
            takes_secant = (low < secant) & (secant < high) & ~must_halve
            points = np.where(takes_secant, secant, middle)[rows]
            excess = self._excess(points, rows)

            was_slow = np.abs(excess) > np.abs(latest.excess[rows]) / 2
            must_halve[rows] = was_slow & ~must_halve[rows]
            earlier.position[rows] = latest.position[rows]
            earlier.excess[rows] = latest.excess[rows]
            latest.position[rows] = points
            latest.excess[rows] = excess
            high[rows] = np.where(excess >= 0, points, high[rows])
            low[rows] = np.where(excess >= 0, low[rows], points)
        return np.where(np.isnan(latest.excess), np.nan, latest.position)
