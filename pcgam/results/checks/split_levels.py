"""Find levels whose effect has two modes, to which the draws do not give their true shares.

Under heavy tails, a level whose rows disagree can side with either set and write off the other. No
small move leads from one reading to the other. But given all else, the level's effect has a posterior
in one dimension, and the true shares are averages of that over the draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.families.censored import as_observed
from pcgam.linalg import Array
from pcgam.priors.coefficients import Normal
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import (
    basis_coefficients,
    family_parameters,
    flat,
    group_positions,
    group_sds,
    row_reader,
    typical_arguments,
)
from pcgam.terms.random_effect import RandomEffect

# A second mode needs a row this many noise scales from the fit, or an effect this many sds from zero.
_FAR = 3.0
# Between two modes the density falls to this share of the lower one, or less.
_DIP = 0.3
# The share of a mode may be wrong by this much. Its Monte Carlo error is about a third of that.
_TOLERANCE = 0.1
# The true shares are averaged over this many draws.
_DRAWS = 100
# The grid of shifts has points at even steps, and more around each residual, up to so many of those.
_EVEN_POINTS = 100
_NEAR_A_ROW = np.linspace(-3, 3, 13)
_MOST_CENTRES = 12
# With more rows than this, a level's majority is never in doubt unless the split is nearly even.
_MOST_ROWS = 200


class SplitLevel(NamedTuple):
    """A level, and the share of its upper mode: in the draws, and in the posterior."""

    term: str
    level: str
    rows: Array
    drawn: float
    exact: float


@dataclass(frozen=True)
class _Level:
    """Rows that one coefficient moves together.

    For a random effect, `effect` has its draws and `sd` those of its prior sd. A fixed effect has a
    flat prior, which is an infinite sd.
    """

    term: str
    name: str
    rows: Array
    effect: Array
    sd: Array


def split_levels(fitted: Fitted) -> list[SplitLevel]:
    """Return the levels whose two modes have the wrong shares, the worst first."""
    inputs = fitted.inputs
    if not inputs.family.heavy_tails:
        return []
    levels = list(_levels(fitted))
    if not levels:
        return []
    eta, parameters = typical_arguments(fitted)
    scales = inputs.family.working_weights(inputs.observations, eta, parameters)[0] ** -0.5
    is_far = np.abs(inputs.observations.y - eta[0]) > _FAR * scales
    doubtful = [
        level
        for level in levels
        if len(level.rows) <= _MOST_ROWS
        and (is_far[level.rows].any() or np.mean((level.effect / level.sd) ** 2) > _FAR**2 / 2)
    ]
    if not doubtful:
        return []
    conditionals = _Conditionals(fitted, scales)
    found = filter(None, map(conditionals.wrong_shares, doubtful))
    return sorted(found, key=lambda split: -abs(split.drawn - split.exact))


def _levels(fitted: Fitted) -> Iterator[_Level]:
    """Yield the levels of the mean's random intercepts, and of its factors if their prior is flat."""
    inputs = fitted.inputs
    design = inputs.design
    n_draws = len(flat(fitted, "coef"))
    for position, term in enumerate(design.predictors[0].terms):
        is_random = isinstance(term, RandomEffect) and term.has_random_intercepts
        is_factor = not term.penalised and {x.is_factor for x in term.arguments} == {True}
        if not is_random and (not is_factor or isinstance(inputs.coef_prior, Normal)):
            continue
        effects = np.broadcast_to(0.0, (n_draws, term.size))
        sd = np.full(n_draws, np.inf)
        if is_random:
            first = np.searchsorted(design.penalised_columns, design.slices[position].start)
            effects = flat(fitted, "spline_coef")[:, first : first + term.size]
            owners = [fitted.priors[i].smooth.term for i in group_positions(fitted)]
            sd = group_sds(fitted)[:, :, owners.index(position)].ravel()
        if not sd.all():
            continue  # U=0 pins the effects at zero.
        shape = [len(x.levels) for x in term.arguments]
        codes = [x.values(inputs.table, design.context) for x in term.arguments]
        cells = np.ravel_multi_index(codes, shape)
        in_order = np.argsort(cells, kind="stable")
        for rows in np.split(in_order, np.flatnonzero(np.diff(cells[in_order])) + 1):
            names = [str(x.levels[c[rows[0]]]) for x, c in zip(term.arguments, codes, strict=True)]
            effect = effects[:, cells[rows[0]]]
            yield _Level(term=term.label, name=":".join(names), rows=rows, effect=effect, sd=sd)


class _Conditionals:
    """The posterior of a level's mean linear predictor, given all else at some of the draws."""

    def __init__(self, fitted: Fitted, scales: Array) -> None:
        self.fitted = fitted
        self.scales = scales
        self.coefficients = basis_coefficients(fitted).T
        self.picked = np.unique(np.linspace(0, len(self.coefficients) - 1, _DRAWS).astype(int))
        self.parameters = family_parameters(fitted, self.picked)
        self.reader = row_reader(fitted, self.coefficients.T)

    def wrong_shares(self, level: _Level) -> SplitLevel | None:
        chunk = self.reader.read(level.rows)
        obs, eta, parameters = chunk.arguments(self.coefficients[self.picked], self.parameters)
        heights = eta.mean(axis=1)
        prior_means = heights - level.effect[self.picked]
        centres = obs.y - (eta - heights[:, None]).mean(axis=0)
        grid = _grid(np.r_[centres, prior_means.mean()], self.scales[level.rows].min())

        # Each row of this array is one draw, and each column one height of the level.
        log_density = -(((grid - prior_means[:, None]) / level.sd[self.picked, None]) ** 2) / 2
        likelihood = as_observed(self.fitted.inputs.family, obs)
        shifted = (eta - heights[:, None])[:, None, :] + grid[:, None]
        repeated = {name: np.repeat(v, len(grid), axis=0) for name, v in parameters.items()}
        by_point = likelihood.log_kernel(obs, shifted.reshape(-1, len(obs.y)), repeated)
        log_density += by_point.reshape(log_density.shape)

        widths = np.gradient(grid)
        mass = special.softmax(log_density + np.log(widths), axis=1).mean(axis=0)
        drawn_heights = chunk.eta(self.coefficients).mean(axis=1)
        splits = [
            SplitLevel(
                term=level.term,
                level=level.name,
                rows=level.rows,
                drawn=float(np.mean(drawn_heights > grid[dip])),
                exact=float(mass[dip:].sum()),
            )
            for dip in _dips(mass / widths)
        ]
        return next((s for s in splits if abs(s.drawn - s.exact) > _TOLERANCE), None)


def _grid(centres: Array, scale: float) -> Array:
    if len(centres) > _MOST_CENTRES:
        centres = np.quantile(centres, np.linspace(0, 1, _MOST_CENTRES))
    near = (centres[:, None] + scale * _NEAR_A_ROW).ravel()
    even = np.linspace(near.min() - 3 * scale, near.max() + 3 * scale, _EVEN_POINTS)
    return np.unique(np.r_[near, even])


def _dips(density: Array) -> Array:
    """Return the local minima that lie far below the peaks on both sides."""
    left_peaks = np.maximum.accumulate(density)
    right_peaks = np.maximum.accumulate(density[::-1])[::-1]
    is_lowest = np.r_[False, (density[1:-1] <= density[:-2]) & (density[1:-1] < density[2:]), False]
    return np.flatnonzero(is_lowest & (density < _DIP * np.minimum(left_peaks, right_peaks)))
