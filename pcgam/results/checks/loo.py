"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, and model comparison."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.errors import ConvergenceWarning, DataError, warn
from pcgam.families.observations import Observations
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.common_scale import Scoring
from pcgam.results.checks.convergence import Convergence
from pcgam.results.checks.pareto_smoothing import FEWEST_DRAWS, RowScores, other_scores, own_scores
from pcgam.results.posterior import flat, obs_coords, posterior_rows
from pcgam.threads import in_order

# However many draws there are, a row with a higher Pareto k is unreliable.
_HIGHEST_GOOD_K = 0.7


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
    """Return PSIS-LOO, and warn of rows for which it cannot be trusted.

    When fits are compared, `name` says in the warning which one is meant, and `scoring` puts its
    densities on their common scale.
    """
    table = fitted.inputs.table
    n_draws = len(flat(fitted, "coef"))
    if n_draws < FEWEST_DRAWS:
        raise DataError(
            f"loo() needs at least {FEWEST_DRAWS} draws, but the fit has {n_draws}. Fit with more."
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
) -> RowScores:
    """Score one copy of each row. `copies` says how many observations each row stands for.

    `scored`, if given, is the response whose density is averaged in place of the fitted one.
    """
    fitted_chunks = log_likelihood_chunks(fitted, progress)
    scored_chunks = None
    if scored is not None:
        scored_chunks = log_likelihood_chunks(fitted, progress=False, scored=scored)
    chunks = (
        (rows, chunk, next(scored_chunks)[1] if scored_chunks else None)
        for rows, chunk in fitted_chunks
    )

    def of_chunk(item: tuple[slice, Array, Array | None]) -> tuple[slice, RowScores]:
        rows, chunk, scored_chunk = item
        log_likelihood = np.divide(chunk.T, copies[rows, None], order="C")
        if scored_chunk is None:
            return rows, own_scores(log_likelihood, efficiency)
        return rows, other_scores(log_likelihood, scored_chunk.T / copies[rows, None], efficiency)

    scores = np.empty((len(RowScores._fields), len(copies)))
    work = len(copies) * len(flat(fitted, "coef"))
    for rows, of_rows in in_order(of_chunk, chunks, work):
        scores[:, rows] = of_rows
    return RowScores(*scores)


def standard_error(pointwise: Array, repeats: Array | None) -> float:
    """Return the standard error of a sum over observations, given each row's part of it."""
    copies = np.ones(len(pointwise)) if repeats is None else repeats
    departures = pointwise / copies - pointwise.sum() / copies.sum()
    return float(np.sqrt(copies @ departures**2))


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
