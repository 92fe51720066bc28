"""Does the model fit? A posterior predictive check, R-squared and concurvity."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.design.design import Design, source_names
from pcgam.design.products import cross_products
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import Residuals, are_whole, with_repeats
from pcgam.results.intervals import summarise
from pcgam.results.posterior import (
    basis_coefficients,
    flat,
    mean_coefficients,
    posterior_rows,
    row_reader,
)

# For R-squared, a censored row's squares are averaged over this many of its quantiles.
_QUANTILES = 32
# The degrees of freedom that a fit uses are estimated from about this many draws.
_TRACE_DRAWS = 200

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


class Goodness(NamedTuple):
    """Measures of fit at the posterior mean. The last two are for a variance that the mean fixes."""

    r_squared: float
    dispersion: float = np.nan
    residual_df: float = np.nan


def goodness(residuals: Residuals) -> Goodness:
    """Return the share of variance explained, and the Pearson statistic per degree of freedom."""
    family = residuals.family
    obs = residuals.obs
    r_squared = _r_squared(residuals)
    if not family.overdispersion_remedy:
        return Goodness(r_squared=r_squared)
    with np.errstate(all="ignore"):
        information = family.working_weights(obs, residuals.eta, residuals.parameters)[0]
        working_residuals = family.working_residuals(obs, residuals.eta, residuals.parameters)
        pearson = np.nansum(working_residuals**2 * information)
    used_df = _hat_trace(residuals.fitted, information)
    # Whole weights count repeats of a row. Others only say how much each row matters, and give the
    # effective number of rows (sum w)^2 / sum w^2.
    weights = obs.weigh(np.ones(len(obs.y)))
    total_weight = weights.sum()
    n_effective = total_weight if are_whole(weights) else total_weight**2 / (weights @ weights)
    residual_df = max(n_effective - used_df * min(1, n_effective / len(weights)), 1.0)
    dispersion = pearson / total_weight * n_effective / residual_df
    return Goodness(r_squared=r_squared, dispersion=dispersion, residual_df=residual_df)


def _hat_trace(fitted: Fitted, information: Array) -> float:
    """Return the hat matrix's trace, which is the sum over rows of information * var(eta).

    The smooths' own degrees of freedom would count nested terms twice.
    """
    thinning = max(1, len(flat(fitted, "coef")) // _TRACE_DRAWS)
    coefficients = basis_coefficients(fitted, slice(None, None, thinning))
    trace = 0.0
    for chunk in row_reader(fitted, coefficients):
        trace += chunk.eta(coefficients.T).var(axis=0) @ information[chunk.rows]
    return trace


def _r_squared(residuals: Residuals) -> float:
    """Return 1 - (residual sum of squares) / (total sum of squares)."""
    obs = residuals.obs
    weights = obs.weigh(obs.times_trials(np.ones(len(obs.y))))
    # y has the shape (versions, rows).
    if obs.all_exact:
        y = obs.rate[None]
    else:
        shares = [(i + 0.5) / _QUANTILES for i in range(_QUANTILES)]
        y = np.array([residuals.completed(share) for share in shares])
    overall_mean = np.average(y.mean(axis=0), weights=weights)
    total_squares = np.sum((y - overall_mean) ** 2 @ weights)
    if total_squares == 0:
        return np.nan
    residual_squares = np.sum((y - residuals.mean) ** 2 @ weights)
    return float(1 - residual_squares / total_squares)


def predictive_check(fitted: Fitted, prob: float) -> xr.Dataset:
    """Count the responses in bins, in the data and in data sets simulated from the posterior."""
    fitted, weights = with_repeats(fitted)
    obs = fitted.inputs.observations
    y = obs.y if obs.all_exact else Residuals(fitted).completed()
    edges = _count_edges(y) if fitted.inputs.family.support.whole else _continuous_edges(y)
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


def concurvity(fitted: Fitted) -> pd.DataFrame:
    """Return the share of each penalised term's fitted effect that other terms could reproduce."""
    design = fitted.inputs.design
    table = fitted.inputs.table
    no_responses = np.zeros((len(table), 0))
    gram = cross_products(design, design.values(table), no_responses).gram
    coefficients = mean_coefficients(fitted, fitted.fixed.to_effects)
    rows = {}
    for position, term in enumerate(design.terms):
        if not term.penalised:
            continue
        # Each predictor's first term is its column of ones, which here takes out the effect's mean.
        ones = design.positions(design.parameter_of(position))[0]
        ones_column = design.slices[ones].start
        effect = np.zeros(design.width)
        effect[design.slices[position]] = coefficients[design.slices[position]]
        effect[ones_column] = -(gram @ effect)[ones_column] / len(table)

        rivals = _rivals(design, position)
        shares = {"all others": _explained_share(gram, effect, _columns(design, [ones, *rivals]))}
        for rival in rivals:
            columns = _columns(design, [ones, rival])
            shares[design.terms[rival].label] = _explained_share(gram, effect, columns)
        rows[term.label] = shares
    labels = [design.terms[position].label for position in design.stated_terms()]
    frame = pd.DataFrame.from_dict(rows, orient="index")
    return frame.reindex(columns=["all others", *labels]).astype(float)


def _rivals(design: Design, position: int) -> list[int]:
    """Return the positions of the other terms in a term's predictor that might stand in for it."""
    columns = set(source_names(design.terms[position].variables))
    _, *stated = design.positions(design.parameter_of(position))
    rivals = []
    for other in stated:
        term = design.terms[other]
        # A parametric term in the same columns is this term's base model, not a rival.
        is_base_model = not term.penalised and set(source_names(term.variables)) <= columns
        if other != position and not is_base_model:
            rivals.append(other)
    return rivals


def _columns(design: Design, positions: list[int]) -> Array:
    """Return the columns of the basis that belong to some terms."""
    slices = [design.slices[position] for position in positions]
    return np.concatenate([np.arange(columns.start, columns.stop) for columns in slices])


def _explained_share(gram: Matrix, effect: Array, columns: Array) -> float:
    """Return the R-squared of f = B effect on some columns C of the basis B, where gram = B'B.

    That is f'C (C'C)^-1 C'f / f'f.
    """
    products = gram @ effect
    total = effect @ products
    solution = solve_positive(gram[columns][:, columns], products[columns], ridge=1e-10)
    explained = products[columns] @ solution
    return float(np.clip(explained / total, 0, 1)) if total > 0 else np.nan
