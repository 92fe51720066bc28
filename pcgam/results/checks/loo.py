"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, and model comparison."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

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

_FEWEST_DRAWS = 100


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
    """Return PSIS-LOO, and warn of rows for which it cannot be trusted."""
    table = fitted.inputs.table
    total = len(flat(fitted, "coef"))
    if total < _FEWEST_DRAWS:
        raise DataError(
            f"loo() needs at least {_FEWEST_DRAWS} draws, but the fit has {total}. Fit with more."
        )
    known = convergence.ess[np.isfinite(convergence.ess)]
    efficiency = min(known.mean() / total, 1.0) if len(known) else 1.0
    scoring = scoring or Scoring()
    repeats = fitted.inputs.repeats
    copies = np.ones(len(table)) if repeats is None else repeats

    held_out, within, shapes = np.zeros((3, len(table)))
    for rows, log_likelihood, scores in _one_copy(fitted, progress, copies, scoring.scored):
        within[rows] = special.logsumexp(scores, axis=1) - np.log(total)
        # A row that every draw predicts alike has no tail to smooth, and nothing to correct.
        varying = np.ptp(log_likelihood, axis=1) > 1e-9
        held_out[rows] = within[rows]
        if varying.any():
            log_weights, shapes[rows][varying] = _smoothed_weights(
                log_likelihood[varying], efficiency
            )
            held_out[rows][varying] = special.logsumexp(scores[varying] + log_weights, axis=1)

    pointwise = copies * (held_out + scoring.log_jacobian)
    coords = obs_coords(table.index)
    result = Loo(
        elpd_loo=float(pointwise.sum()),
        se=_standard_error(pointwise, repeats),
        p_loo=float(copies @ (within - held_out)),
        pointwise=xr.DataArray(pointwise, coords, "obs", "elpd_loo"),
        pareto_k=xr.DataArray(shapes, coords, "obs", "pareto_k"),
        good_k=min(1 - 1 / np.log10(total), 0.7),
        repeats=repeats,
    )
    if result.n_unreliable:
        warn(
            f"{name and f'{name}: '}Pareto k is above {result.good_k:.2f} in "
            f"{table.name_rows(shapes > result.good_k)}. The fit leans heavily on such rows, so "
            "elpd_loo may be too high. Check them, refit without each, or try a family with heavier "
            "tails if there is one.",
            ConvergenceWarning,
        )
    return result


def _one_copy(
    fitted: Fitted, progress: bool | None, copies: Array, scored: Observations | None
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield rows, the log likelihood of one copy of each, and its score, both as (rows, draws)."""
    others = None if scored is None else log_likelihood_chunks(fitted, False, scored)
    for rows, chunk in log_likelihood_chunks(fitted, progress):
        log_likelihood = np.ascontiguousarray(chunk.T) / copies[rows, None]
        scores = log_likelihood if others is None else next(others)[1].T / copies[rows, None]
        yield rows, log_likelihood, scores


def _standard_error(pointwise: Array, repeats: Array | None) -> float:
    """Return that of a sum over observations, given each row's part of it."""
    copies = np.ones(len(pointwise)) if repeats is None else repeats
    departures = pointwise / copies - pointwise.sum() / copies.sum()
    return float(np.sqrt(copies @ departures**2))


def _smoothed_weights(scores: Array, efficiency: float) -> tuple[Array, Array]:
    """Return normalised log weights for each row of log likelihoods, and its Pareto k."""
    with np.errstate(all="ignore"):
        log_weights, shapes = array_stats.psislw(scores, r_eff=efficiency)
        # A sampler that repeats its draws leaves ties, to which no Pareto tail can be fitted. Such a
        # row gets truncated weights (Ionides, 2008), and the k of its distinct draws.
        for row in np.flatnonzero(np.isnan(shapes) | np.isnan(log_weights).any(axis=1)):
            raw, distinct = -scores[row], np.unique(scores[row])
            capped = np.minimum(raw, special.logsumexp(raw) - np.log(len(raw)) / 2)
            log_weights[row], shapes[row] = capped - special.logsumexp(capped), np.inf
            if len(distinct) >= _FEWEST_DRAWS and np.isfinite(distinct).all():
                shapes[row] = np.nan_to_num(array_stats.psislw(distinct)[1], nan=np.inf)
    return log_weights, shapes


def comparison(results: Mapping[str, Loo]) -> pd.DataFrame:
    """Rank models, with the standard error of each difference from the best. NaN comes last."""
    ranked = sorted(results.items(), key=lambda item: np.nan_to_num(-item[1].elpd_loo, nan=np.inf))
    rows = {}
    for name, result in ranked:
        gaps = result.pointwise.to_numpy() - ranked[0][1].pointwise.to_numpy()
        rows[name] = {
            "elpd_loo": result.elpd_loo,
            "se": result.se,
            "p_loo": result.p_loo,
            "elpd_diff": gaps.sum(),
            "se_diff": _standard_error(gaps, result.repeats),
            "n_unreliable": result.n_unreliable,
        }
    return pd.DataFrame.from_dict(rows, orient="index")
