"""Leave each row out by importance sampling, with a smoothed tail (Vehtari and others, 2024).

A draw's weight is in proportion to 1 / likelihood, and the largest weights are replaced by quantiles of
a generalised Pareto distribution that is fitted to them. ArviZ does that a row at a time, and sorts all
the draws. Here all rows are done together, and only their tails are sorted. Any row that this cannot
do is left to ArviZ. Log likelihoods have the shape (rows, draws).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.linalg import Array

# No Pareto tail is fitted to fewer draws than this.
FEWEST_DRAWS = 100
# A row's log likelihood counts as the same in every draw if its range is no wider than this.
_CONSTANT_RANGE = 1e-9
# With no more effective draws than this, the tail is a fifth of the draws.
_FEW_EFFECTIVE_DRAWS = 225
# The estimate of the shape is shrunk towards a half, as if by this many more draws.
_PRIOR_DRAWS = 10
# This many factors are multiplied before each logarithm, which costs far more than a product.
_FACTORS_AT_ONCE = 8


class RowScores(NamedTuple):
    """For one copy of each row: its log predictive density, with and without itself in the fit."""

    within_sample: Array
    held_out: Array
    pareto_k: Array


def own_scores(log_likelihood: Array, efficiency: float) -> RowScores:
    """Average each row's likelihood over the draws, and again with weights that leave the row out.

    `efficiency` is the effective sample size per draw.
    """
    n_draws = log_likelihood.shape[1]
    n_tail = n_draws // 5
    if n_draws * efficiency > _FEW_EFFECTIVE_DRAWS:
        n_tail = int(3 * np.sqrt(n_draws / efficiency))
    n_body = n_draws - n_tail

    with np.errstate(all="ignore"):
        lowest = log_likelihood.min(axis=1)
        weights = np.exp(lowest[:, None] - log_likelihood)
        is_constant = weights.min(axis=1) > 1 - _CONSTANT_RANGE
        within_sample = lowest + np.log(np.mean(1 / weights, axis=1))
        weights.partition(n_body - 1, axis=1)
        tail = np.sort(weights[:, n_body:], axis=1)
        smoothed, shapes = _smoothed_tail(tail, cutoff=weights[:, [n_body - 1]])
        # A draw's likelihood is exp(lowest) / weight, so each in the body adds exp(lowest).
        total_weight = weights[:, :n_body].sum(axis=1) + smoothed.sum(axis=1)
        held_out = lowest + np.log((n_body + (smoothed / tail).sum(axis=1)) / total_weight)

    scores = np.array([within_sample, held_out, shapes])
    has_failed = is_constant | ~np.isfinite(scores).all(axis=0)
    if has_failed.any():
        failed = log_likelihood[has_failed]
        scores[:, has_failed] = other_scores(failed, failed, efficiency)
    return RowScores(*scores)


def _smoothed_tail(tail: Array, cutoff: Array) -> tuple[Array, Array]:
    """Return what replaces each row's sorted `tail` of weights, and the Pareto shape.

    The fit is that of Zhang and Stephens (2009): the posterior mean, on a grid, of ``-shape / scale``.
    """
    n_tail = tail.shape[1]
    excess = tail - cutoff
    n_points = 30 + int(np.sqrt(n_tail))
    spread = 1 - np.sqrt(n_points / (np.arange(n_points) + 0.5))
    quartile = excess[:, [int(n_tail / 4 + 0.5) - 1]]
    grid = 1 / excess[:, -1:] + spread / (3 * quartile)  # (rows, points)
    shapes = _mean_log_of_factors(grid, excess)
    profile = n_tail * (np.log(-grid / shapes) - shapes - 1)
    best = np.sum(grid * special.softmax(profile, axis=1), axis=1, keepdims=True)

    shape = np.log1p(-best * excess).mean(axis=1, keepdims=True)
    scale = -shape / best
    shape = (n_tail * shape + _PRIOR_DRAWS / 2) / (n_tail + _PRIOR_DRAWS)
    log_shares_above = np.log1p(-(np.arange(n_tail) + 0.5) / n_tail)
    quantiles = cutoff + scale * np.expm1(-shape * log_shares_above) / shape
    return np.minimum(quantiles, tail[:, -1:]), shape[:, 0]


def _mean_log_of_factors(grid: Array, excess: Array) -> Array:
    """Return the mean over the tail of ``log(1 - point * excess)``, for each point of the grid."""
    n_rows, n_tail = excess.shape
    # An excess of zero gives a factor of one.
    padded = np.pad(excess, [(0, 0), (0, -n_tail % _FACTORS_AT_ONCE)])
    products = np.ones((*grid.shape, padded.shape[1] // _FACTORS_AT_ONCE))
    for some in padded.reshape(n_rows, _FACTORS_AT_ONCE, 1, -1).swapaxes(0, 1):
        products *= 1 - grid[:, :, None] * some
    return np.log(products).sum(axis=2) / n_tail


def other_scores(log_likelihood: Array, scored: Array, efficiency: float) -> RowScores:
    """Average other log densities, `scored`, with the weights that leave each row out."""
    within_sample = special.logsumexp(scored, axis=1) - np.log(scored.shape[1])
    held_out = within_sample.copy()
    pareto_k = np.zeros(len(scored))
    # A row that every draw predicts alike has no tail to smooth, and nothing to correct.
    varying = np.ptp(log_likelihood, axis=1) > _CONSTANT_RANGE
    if varying.any():
        log_weights, pareto_k[varying] = _smoothed_weights(log_likelihood[varying], efficiency)
        held_out[varying] = special.logsumexp(scored[varying] + log_weights, axis=1)
    return RowScores(within_sample=within_sample, held_out=held_out, pareto_k=pareto_k)


def _psislw(log_likelihood: Array, r_eff: float = 1.0) -> tuple[Array, Array]:
    from arviz_stats.base import array_stats  # on first use, as it is slow to import

    return array_stats.psislw(log_likelihood, r_eff=r_eff)


def _smoothed_weights(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """Return normalised log weights for each row of log likelihoods, and its Pareto k."""
    with np.errstate(all="ignore"):
        log_weights, shapes = _psislw(log_likelihood, r_eff=efficiency)
        # A sampler that repeats its draws leaves ties, to which no Pareto tail can be fitted.
        has_failed = np.isnan(shapes) | np.isnan(log_weights).any(axis=1)
        for row in np.flatnonzero(has_failed):
            log_weights[row] = _truncated_weights(log_likelihood[row])
            shapes[row] = _shape_of_distinct_draws(log_likelihood[row])
    return log_weights, shapes


def _truncated_weights(log_likelihood: Array) -> Array:
    """Return normalised log weights, capped at sqrt(draws) times their mean (Ionides, 2008)."""
    log_weights = -log_likelihood
    cap = special.logsumexp(log_weights) - np.log(len(log_weights)) / 2
    capped = np.minimum(log_weights, cap)
    return capped - special.logsumexp(capped)


def _shape_of_distinct_draws(log_likelihood: Array) -> float:
    """Return one row's Pareto k without its ties, or infinity if there is no telling."""
    distinct = np.unique(log_likelihood)
    if len(distinct) < FEWEST_DRAWS or not np.isfinite(distinct).all():
        return np.inf
    _, shape = _psislw(distinct)
    return float(np.nan_to_num(shape, nan=np.inf))
