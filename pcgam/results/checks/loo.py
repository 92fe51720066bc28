"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, and model comparison."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy import special

from pcgam.errors import ConvergenceWarning, DataError, warn
from pcgam.families.observations import Observations
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.common_scale import Scoring
from pcgam.results.checks.convergence import Convergence
from pcgam.results.posterior import flat, obs_coords, posterior_rows

# No Pareto tail is fitted to fewer draws than this.
_FEWEST_DRAWS = 100
# However many draws there are, a row with a higher Pareto k is unreliable.
_HIGHEST_GOOD_K = 0.7
# A row's log likelihood counts as the same in every draw if its range is no wider than this.
_CONSTANT_RANGE = 1e-9


@dataclass(frozen=True, repr=False)
class Loo:
    """How well a model predicts a row that it has not seen.

    Attributes
    ----------
    elpd_loo : float
        The expected log predictive density, summed over rows. Higher is better.
    se : float
        Its standard error.
    p_loo : float
        The effective number of parameters.
    pointwise, pareto_k : DataArray
        Each row's part of `elpd_loo`, and its Pareto shape, along ``obs``.
    good_k : float
        Above this shape a row's estimate is unreliable.
    repeats : ndarray or None
        The whole weights, if they count repeats of each row. One copy is left out at a time, and
        `pointwise` has the sum over a row's copies.
    """

    elpd_loo: float
    se: float
    p_loo: float
    pointwise: xr.DataArray
    pareto_k: xr.DataArray
    good_k: float
    repeats: Array | None = None

    @property
    def n_unreliable(self) -> int:
        """The number of rows whose Pareto k is above `good_k`."""
        return int((self.pareto_k > self.good_k).sum())

    def __repr__(self) -> str:
        return (
            f"elpd_loo {self.elpd_loo:.1f} (se {self.se:.1f}), p_loo {self.p_loo:.1f}; Pareto k is "
            f"above {self.good_k:.2f} in {self.n_unreliable:,} of {len(self.pointwise):,} rows"
        )

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>"


class _RowScores(NamedTuple):
    """For one copy of each row: its log predictive density, with and without itself in the fit."""

    within_sample: Array
    held_out: Array
    pareto_k: Array


def log_likelihood_chunks(
    fitted: Fitted, progress: bool | None, scored: Observations | None = None
) -> Iterator[tuple[slice, Array]]:
    """Yield rows, and as (draws, rows) their log likelihood, or that of what is `scored` in them."""
    likelihood, coefficients, parameters = posterior_rows(fitted, "Scoring rows", progress)
    return likelihood.pointwise(coefficients, parameters, scored)


def loo(
    fitted: Fitted,
    convergence: Convergence,
    progress: bool | None,
    name: str = "",
    scoring: Scoring | None = None,
) -> Loo:
    """Return PSIS-LOO, and warn of rows for which it cannot be trusted.

    When fits are compared, `name` says in the warning which one is meant, and `scoring` puts its
    densities on their common scale.
    """
    table = fitted.inputs.table
    n_draws = len(flat(fitted, "coef"))
    if n_draws < _FEWEST_DRAWS:
        raise DataError(
            f"loo() needs at least {_FEWEST_DRAWS} draws, but the fit has {n_draws}. Fit with more."
        )
    if scoring is None:
        scoring = Scoring()
    repeats = fitted.inputs.repeats
    copies = np.ones(len(table)) if repeats is None else repeats
    efficiency = _relative_efficiency(convergence, n_draws)
    scores = _score_rows(fitted, progress, copies, scoring.scored, efficiency)

    pointwise = copies * (scores.held_out + scoring.log_jacobian)
    coords = obs_coords(table.index)
    result = Loo(
        elpd_loo=float(pointwise.sum()),
        se=standard_error(pointwise, repeats),
        p_loo=float(copies @ (scores.within_sample - scores.held_out)),
        pointwise=xr.DataArray(pointwise, coords=coords, dims="obs", name="elpd_loo"),
        pareto_k=xr.DataArray(scores.pareto_k, coords=coords, dims="obs", name="pareto_k"),
        # Fewer draws can bear only a lighter tail (Vehtari and others, 2024).
        good_k=min(1 - 1 / np.log10(n_draws), _HIGHEST_GOOD_K),
        repeats=repeats,
    )
    if result.n_unreliable:
        prefix = f"{name}: " if name else ""
        rows = table.name_rows(scores.pareto_k > result.good_k)
        warn(
            f"{prefix}Pareto k is above {result.good_k:.2f} in {rows}. The fit leans heavily on such "
            "rows, so elpd_loo may be too high. Check them, or try a family with heavier tails if "
            "there is one. fit.cross_validate() refits, and so needs no such approximation.",
            ConvergenceWarning,
        )
    return result


def _relative_efficiency(convergence: Convergence, n_draws: int) -> float:
    """Return the mean effective sample size per draw, up to 1."""
    known_ess = convergence.ess[np.isfinite(convergence.ess)]
    if not len(known_ess):
        return 1.0
    return min(known_ess.mean() / n_draws, 1.0)


def _score_rows(
    fitted: Fitted,
    progress: bool | None,
    copies: Array,
    scored: Observations | None,
    efficiency: float,
) -> _RowScores:
    """Average each row's density over the draws, and again with weights that leave the row out.

    Those weights are in proportion to 1 / likelihood, before their tail is smoothed. `copies` says
    how many observations each row stands for. `scored`, if given, is the response whose density is
    averaged in place of the fitted one; the weights still come from the fitted one.
    """
    n_draws = len(flat(fitted, "coef"))
    within_sample = np.zeros(len(copies))
    held_out = np.zeros(len(copies))
    pareto_k = np.zeros(len(copies))
    for rows, log_likelihood, scores in _one_copy(fitted, progress, copies, scored):
        within_sample[rows] = special.logsumexp(scores, axis=1) - np.log(n_draws)
        held_out[rows] = within_sample[rows]
        # A row that every draw predicts alike has no tail to smooth, and nothing to correct.
        varying = np.ptp(log_likelihood, axis=1) > _CONSTANT_RANGE
        if varying.any():
            log_weights, shapes = _smoothed_weights(log_likelihood[varying], efficiency)
            held_out[rows][varying] = special.logsumexp(scores[varying] + log_weights, axis=1)
            pareto_k[rows][varying] = shapes
    return _RowScores(within_sample=within_sample, held_out=held_out, pareto_k=pareto_k)


def _one_copy(
    fitted: Fitted, progress: bool | None, copies: Array, scored: Observations | None
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield rows, the log likelihood of one copy of each, and its score, both as (rows, draws)."""
    scored_chunks = None
    if scored is not None:
        scored_chunks = log_likelihood_chunks(fitted, progress=False, scored=scored)
    for rows, chunk in log_likelihood_chunks(fitted, progress):
        log_likelihood = np.ascontiguousarray(chunk.T) / copies[rows, None]
        if scored_chunks is None:
            scores = log_likelihood
        else:
            _, scored_chunk = next(scored_chunks)
            scores = scored_chunk.T / copies[rows, None]
        yield rows, log_likelihood, scores


def standard_error(pointwise: Array, repeats: Array | None) -> float:
    """Return the standard error of a sum over observations, given each row's part of it."""
    copies = np.ones(len(pointwise)) if repeats is None else repeats
    departures = pointwise / copies - pointwise.sum() / copies.sum()
    return float(np.sqrt(copies @ departures**2))


def _smoothed_weights(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """Return normalised log weights for each row of log likelihoods, and its Pareto k."""
    with np.errstate(all="ignore"):
        log_weights, shapes = array_stats.psislw(log_likelihood, r_eff=efficiency)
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
    if len(distinct) < _FEWEST_DRAWS or not np.isfinite(distinct).all():
        return np.inf
    _, shape = array_stats.psislw(distinct)
    return np.nan_to_num(shape, nan=np.inf)


def comparison(results: Mapping[str, Loo]) -> pd.DataFrame:
    """Rank models, with the standard error of each difference from the best. NaN comes last."""
    ranked = sorted(results, key=lambda name: np.nan_to_num(-results[name].elpd_loo, nan=np.inf))
    best = results[ranked[0]]
    rows = {}
    for name in ranked:
        result = results[name]
        gaps = result.pointwise.to_numpy() - best.pointwise.to_numpy()
        rows[name] = {
            "elpd_loo": result.elpd_loo,
            "se": result.se,
            "p_loo": result.p_loo,
            "elpd_diff": gaps.sum(),
            "se_diff": standard_error(gaps, result.repeats),
            "n_unreliable": result.n_unreliable,
        }
    return pd.DataFrame.from_dict(rows, orient="index")
