"""R-squared, and the Pearson statistic."""

from typing import NamedTuple

import numpy as np

from pcgam.design.design import MEAN
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import Residuals, are_whole
from pcgam.results.posterior import (
    basis_coefficients,
    flat,
    row_reader,
)

# For R-squared, a censored row's squares are averaged over this many of its quantiles.
_QUANTILES = 32
# The degrees of freedom that a fit uses are estimated from about this many draws.
_TRACE_DRAWS = 200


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
    # Only a family whose mean fixes its variance has such a remedy, and a dispersion to check.
    if not family.overdispersion_remedy:
        return Goodness(r_squared=r_squared)
    eta = residuals.baseline.drawn_eta
    parameters = residuals.baseline.parameters
    with np.errstate(all="ignore"):
        information = family.working_weights(obs, eta, parameters)[0]
        working_residuals = family.working_residuals(obs, eta, parameters)
        pearson = np.nansum(working_residuals**2 * information)
    # Residuals from one draw, unlike those from the posterior mean, are not too small.
    used_df = _hat_trace(residuals.fitted, information) if residuals.baseline.draw is None else 0.0
    # Whole weights count repeats of a row. Others only say how much each row matters, and give the
    # effective number of rows (sum w)^2 / sum w^2.
    weights = obs.weigh(np.ones(len(obs.y)))[family.telling_rows(obs, MEAN)]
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
