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
from pcgam.likelihoods.chunk import Chunk
from pcgam.linalg import Array
from pcgam.priors.coefficients import Normal
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.posterior import (
    basis_coefficients,
    family_parameters,
    flat,
    group_positions,
    group_sds,
    row_reader,
    typical_arguments,
)
from pcgam.terms.base import Term
from pcgam.terms.random_effect import RandomEffect

# A second mode needs a row this many noise scales from the fit, or an effect this many sds from zero.
_FAR = 3.0
# Between two modes the density falls to this share of the lower one, or less.
_DIP = 0.3
# The share of a mode may be wrong by this much. Its Monte Carlo error is about a third of that.
_TOLERANCE = 0.1
# The true shares are averaged over this many draws.
_DRAWS = 100
# The grid of a level's heights has this many points at even steps.
_EVEN_POINTS = 100
# It has more at these distances, in noise scales, from each height that would fit a row exactly.
_NEAR_A_ROW = np.linspace(-3, 3, 13)
# If there are more such heights than this, so many of their quantiles stand in for them.
_MOST_CENTRES = 12
# The even steps reach this many noise scales beyond all those other points.
_GRID_MARGIN = 3
# With more rows than this, a level's majority is never in doubt unless the split is nearly even.
_MOST_ROWS = 200


class SplitLevel(NamedTuple):
    """A level, and the share of its upper mode: in the draws, and in the posterior."""

    term: str
    level: str
    rows: Array
    drawn_share: float
    true_share: float

    @property
    def error(self) -> float:
        return abs(self.drawn_share - self.true_share)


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
    # The shares below are worked out for rows that share no hidden noise.
    if not inputs.family.heavy_tails or inputs.dependence.latent_series:
        return []
    levels = list(_levels(fitted))
    if not levels:
        return []
    eta, parameters = typical_arguments(fitted)
    information = inputs.family.working_weights(inputs.observations, eta, parameters)[0]
    # A row's noise scale is the sd that its Fisher information implies.
    scales = information**-0.5
    is_far = np.abs(inputs.observations.y - eta[0]) > _FAR * scales
    doubtful = [level for level in levels if _may_have_two_modes(level, is_far)]
    if not doubtful:
        return []
    conditionals = _Conditionals(fitted, scales)
    splits = []
    for level in doubtful:
        split = conditionals.wrong_shares(level)
        if split is not None:
            splits.append(split)
    return sorted(splits, key=lambda split: -split.error)


def _may_have_two_modes(level: _Level, is_far: Array) -> bool:
    """Screen a level, given which of all rows lie far from the fit."""
    if len(level.rows) > _MOST_ROWS:
        return False
    if is_far[level.rows].any():
        return True
    # An effect that is far from zero in half of the draws has at least this mean square.
    return bool(np.mean((level.effect / level.sd) ** 2) > _FAR**2 / 2)


def _levels(fitted: Fitted) -> Iterator[_Level]:
    """Yield the levels of the mean's random intercepts, and of its factors if their prior is flat."""
    inputs = fitted.inputs
    n_draws = len(flat(fitted, "coef"))
    has_flat_prior = not isinstance(inputs.coef_prior, Normal)
    for position, term in enumerate(inputs.design.predictors[0].terms):
        if isinstance(term, RandomEffect) and term.has_random_intercepts:
            effects, sd = _random_intercepts(fitted, position)
            if sd.all():  # U=0 pins the effects at zero.
                yield from _levels_of_term(inputs, term, effects, sd)
        elif has_flat_prior and _is_made_of_factors(term):
            # Under a flat prior the effect's own value does not matter, so zeros stand in for it.
            effects = np.broadcast_to(0.0, (n_draws, term.size))
            yield from _levels_of_term(inputs, term, effects, sd=np.full(n_draws, np.inf))


def _is_made_of_factors(term: Term) -> bool:
    """Tell whether a term is a fixed effect of a factor, or of an interaction of factors."""
    if term.penalised or not term.arguments:
        return False
    return all(x.is_factor for x in term.arguments)


def _random_intercepts(fitted: Fitted, position: int) -> tuple[Array, Array]:
    """Return the draws of a term's effects, with shape (draws, levels), and those of their sd."""
    design = fitted.inputs.design
    first = np.searchsorted(design.penalised_columns, design.slices[position].start)
    effects = flat(fitted, "spline_coef")[:, first : first + design.terms[position].size]
    term_of_sd = [fitted.priors[i].smooth.term for i in group_positions(fitted)]
    sd = group_sds(fitted)[:, :, term_of_sd.index(position)].ravel()
    return effects, sd


def _levels_of_term(inputs: Inputs, term: Term, effects: Array, sd: Array) -> Iterator[_Level]:
    """Yield each combination of a term's factors that has rows."""
    factors = term.arguments
    codes = [factor.values(inputs.table, inputs.design.context) for factor in factors]
    cells = np.ravel_multi_index(codes, [len(factor.levels) for factor in factors])
    order = np.argsort(cells, kind="stable")
    cell_starts = np.flatnonzero(np.diff(cells[order])) + 1
    for rows in np.split(order, cell_starts):
        first_row = rows[0]
        names = [
            str(factor.levels[factor_codes[first_row]])
            for factor, factor_codes in zip(factors, codes, strict=True)
        ]
        effect = effects[:, cells[first_row]]
        yield _Level(term=term.label, name=":".join(names), rows=rows, effect=effect, sd=sd)


class _Conditionals:
    """The posterior of a level's *height*, its mean linear predictor, given all else at some draws.

    `scales` has each fitted row's noise scale.
    """

    def __init__(self, fitted: Fitted, scales: Array) -> None:
        self.fitted = fitted
        self.scales = scales
        self.coefficients = basis_coefficients(fitted).T  # (all draws, basis)
        self.draws = np.unique(np.linspace(0, len(self.coefficients) - 1, _DRAWS).astype(int))
        self.parameters = family_parameters(fitted, self.draws)
        self.reader = row_reader(fitted, self.coefficients.T)

    def wrong_shares(self, level: _Level) -> SplitLevel | None:
        """Return the first split between two modes at which the draws have the wrong shares."""
        chunk = self.reader.read(level.rows)
        grid, log_density = self._log_density(level, chunk)
        widths = np.gradient(grid)
        # This is the posterior probability of each point of the grid, averaged over the draws.
        mass = special.softmax(log_density + np.log(widths), axis=1).mean(axis=0)
        drawn_heights = chunk.eta(self.coefficients).mean(axis=1)
        for dip in _dips(mass / widths):
            split = SplitLevel(
                term=level.term,
                level=level.name,
                rows=level.rows,
                drawn_share=float(np.mean(drawn_heights > grid[dip])),
                true_share=float(mass[dip:].sum()),
            )
            if split.error > _TOLERANCE:
                return split
        return None

    def _log_density(self, level: _Level, chunk: Chunk) -> tuple[Array, Array]:
        """Return a grid of heights, and log prior + log likelihood there, as (draws, heights)."""
        obs, eta, parameters = chunk.arguments(self.coefficients[self.draws], self.parameters)
        heights = eta.mean(axis=1)
        departures = eta - heights[:, None]  # (draws, rows)
        # The prior centres the height where it would be if the level's effect were zero.
        prior_means = heights - level.effect[self.draws]
        # For each row, this is the height at which its residual is zero.
        exact_fits = obs.y - departures.mean(axis=0)
        grid = _grid(np.r_[exact_fits, prior_means.mean()], self.scales[level.rows].min())

        prior_z = (grid - prior_means[:, None]) / level.sd[self.draws, None]
        log_prior = -(prior_z**2) / 2
        # The family takes each pair of a draw and a height as one draw.
        eta_on_grid = (departures[:, None, :] + grid[:, None]).reshape(-1, len(obs.y))
        parameters_on_grid = {
            name: np.repeat(values, len(grid), axis=0) for name, values in parameters.items()
        }
        likelihood = as_observed(self.fitted.inputs.family, obs)
        log_likelihood = likelihood.log_kernel(obs, eta_on_grid, parameters_on_grid)
        return grid, log_prior + log_likelihood.reshape(log_prior.shape)


def _grid(centres: Array, scale: float) -> Array:
    """Return points at even steps across the `centres`, and more around each of them."""
    if len(centres) > _MOST_CENTRES:
        centres = np.quantile(centres, np.linspace(0, 1, _MOST_CENTRES))
    near = (centres[:, None] + scale * _NEAR_A_ROW).ravel()
    margin = _GRID_MARGIN * scale
    even = np.linspace(near.min() - margin, near.max() + margin, _EVEN_POINTS)
    return np.unique(np.r_[near, even])


def _dips(density: Array) -> Array:
    """Return the local minima that lie far below the peaks on both sides."""
    left_peaks = np.maximum.accumulate(density)
    right_peaks = np.maximum.accumulate(density[::-1])[::-1]
    is_deep = density < _DIP * np.minimum(left_peaks, right_peaks)
    inner = density[1:-1]
    is_minimum = np.zeros(len(density), dtype=bool)
    is_minimum[1:-1] = (inner <= density[:-2]) & (inner < density[2:])
    return np.flatnonzero(is_minimum & is_deep)
