"""Compare the response's histogram with those of data sets simulated from the posterior."""

import numpy as np
import xarray as xr

from pcgam.families.ordinal import Ordinal
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import Residuals, are_whole, with_repeats
from pcgam.results.intervals import summarise
from pcgam.results.posterior import (
    flat,
    posterior_rows,
)
from pcgam.results.prediction.categories import CATEGORY, category_labels

# The predictive check simulates this many data sets, if the rows are few enough.
_MOST_REPLICATES = 200
# With very many rows each simulation is slow, and they hardly differ. So it aims at no more than this
# many simulated responses in all.
_MOST_SIMULATED = 20_000_000
# Even then, it simulates this many data sets.
_FEWEST_REPLICATES = 40

# A continuous response has sqrt(rows) bins, but no fewer than this.
_FEWEST_BINS = 8
# Nor does it have more than this.
_MOST_BINS = 40
# Its bins reach beyond the data, on each side, by this share of their range.
_MARGIN = 0.02
# Counts get a bin each if their range is no wider than this.
_WIDEST_RANGE_OF_UNIT_BINS = 60
# Those bins start at zero, unless the lowest count is above this.
_NEAR_ZERO = 3
# Counts with a wider range get up to this many bins, evenly spaced on the log scale.
_LOG_BINS = 25


def predictive_check(fitted: Fitted, prob: float) -> xr.Dataset:
    """Count the responses in bins, in the data and in data sets simulated from the posterior."""
    fitted, weights = with_repeats(fitted)
    obs = fitted.inputs.observations
    # A censored row is counted at a value that is drawn, under the fit, from within its bounds.
    y = obs.y if obs.all_exact else Residuals(fitted).completed()
    family = fitted.inputs.family
    if isinstance(family, Ordinal):
        return _category_shares(fitted, family, weights, prob)
    edges = _count_edges(y) if family.support.whole else _continuous_edges(y)
    columns = summarise([_simulated_counts(fitted, weights, edges)], prob)
    observed = _histogram(y, weights, edges)
    columns["observed"] = observed.astype(int) if are_whole(observed) else observed
    if not obs.all_exact:
        columns["censored"] = _histogram(y, weights * obs.censored, edges)
    variables = {name: ("bin", values) for name, values in columns.items()}
    coords = {
        "bin": (edges[:-1] + edges[1:]) / 2,
        "start": ("bin", edges[:-1]),
        "stop": ("bin", edges[1:]),
    }
    return xr.Dataset(variables, coords=coords, attrs={"prob": prob})


def _category_shares(fitted: Fitted, family: Ordinal, weights: Array, prob: float) -> xr.Dataset:
    """Compare each category's share of the rows."""
    edges = np.r_[-np.inf, family.scores]
    columns = summarise([_simulated_counts(fitted, weights, edges) / weights.sum()], prob)
    columns["observed"] = _histogram(fitted.inputs.observations.y, weights, edges) / weights.sum()
    variables = {name: (CATEGORY, values) for name, values in columns.items()}
    return xr.Dataset(variables, coords={CATEGORY: category_labels(family)}, attrs={"prob": prob})


def _histogram(y: Array, weights: Array, edges: Array) -> Array:
    """Return the total weight between each pair of edges."""
    totals = np.bincount(np.searchsorted(edges, y), weights=weights, minlength=len(edges) + 1)
    return totals[1:-1]  # The first and last hold what lies outside the edges.


def _simulated_counts(fitted: Fitted, weights: Array, edges: Array) -> Array:
    """Return the `_histogram` of each simulated data set, with shape (bins, data sets)."""
    n_draws = len(flat(fitted, "coef"))
    affordable = int(np.clip(_MOST_SIMULATED // len(weights), _FEWEST_REPLICATES, _MOST_REPLICATES))
    n_replicates = min(n_draws, affordable)
    draws = np.linspace(0, n_draws - 1, n_replicates).astype(int)
    likelihood, coefficients, parameters = posterior_rows(
        fitted, "Simulating", progress=None, draws=draws
    )
    rng = np.random.default_rng(fitted.seed)
    # There is a cell for each bin of each data set, so that one bincount() fills them all.
    counts = np.zeros((len(edges) + 1) * n_replicates)
    for rows, simulated in likelihood.simulate(coefficients, parameters, rng):
        bins = np.searchsorted(edges, simulated)  # (data sets, rows)
        cells = bins * n_replicates + np.arange(n_replicates)[:, None]
        cell_weights = np.tile(weights[rows], n_replicates)
        counts += np.bincount(cells.ravel(), weights=cell_weights, minlength=len(counts))
    return counts.reshape(-1, n_replicates)[1:-1]


def _continuous_edges(y: Array) -> Array:
    low = y.min()
    high = y.max()
    margin = (_MARGIN * (high - low)) or 1.0
    n_bins = int(np.clip(np.sqrt(len(y)), _FEWEST_BINS, _MOST_BINS))
    return np.linspace(low - margin, high + margin, n_bins + 1)


def _count_edges(y: Array) -> Array:
    """Return edges that lie halfway between whole numbers."""
    low = y.min()
    high = y.max()
    if high - low <= _WIDEST_RANGE_OF_UNIT_BINS:
        first = low if low > _NEAR_ZERO else 0
        return np.arange(first, high + 2) - 0.5
    # The log scale is that of count + 1, so that it can hold zero.
    starts = np.unique(np.round(np.geomspace(low + 1, high + 2, _LOG_BINS + 1))) - 1
    return starts - 0.5
