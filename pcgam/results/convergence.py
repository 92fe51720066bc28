"""Rank-normalised R-hat and bulk ESS, and the warning when they are poor."""

import functools
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats

from pcgam.errors import ConvergenceWarning, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted

MOST_RHAT, LEAST_ESS = 1.01, 400


class Convergence(NamedTuple):
    """R-hat and ESS of each quantity; NaN for one that is constant."""

    names: list[str]
    rhat: Array
    ess: Array

    def problem(self, fitted: Fitted) -> str:
        """Return what is wrong and what to do, or an empty string."""
        draws, sampler = fitted.draws["coef"].shape[1], fitted.sampler
        if fitted.settings.get("rival_mode"):
            return (
                "The draws may not represent the posterior: it has two modes of similar weight, one "
                "with smoother curves than the other, and the sampler may miss one. The data are "
                "wigglier than the prior expects: raise U, and k if need be."
            )
        if np.isnan(self.ess).all():
            return (
                ""
                if draws >= 8
                else f"With draws={draws}, convergence cannot be checked. Use the default."
            )
        slowest, worst = np.nanargmin(self.ess), np.nanargmax(self.rhat)
        faults = ["the chains were still drifting"] if fitted.settings.get("drifting") else []
        if self.ess[slowest] < LEAST_ESS:
            faults.append(
                f"the bulk ESS is {np.floor(self.ess[slowest]):.0f} for {self.names[slowest]} (it "
                f"should be {LEAST_ESS} or more)"
            )
        if self.rhat[worst] > MOST_RHAT:
            faults.append(
                f"R-hat is {self.rhat[worst]:.3f} for {self.names[worst]} (it should be {MOST_RHAT} "
                "or less)"
            )
        if not faults:
            return ""
        factor = int(np.clip(np.ceil(2 * LEAST_ESS / self.ess[slowest]), 2, 20))
        other = (
            "use sampler='auto'"
            if sampler == "block"
            else "remove terms that can stand in for each other"
        )
        return (
            f"The draws may not represent the posterior: {' and '.join(faults)}. Fit "
            f"again with draws={factor * draws}; if that is not enough, {other}."
        )


def monitored(fitted: Fitted) -> dict[str, Array]:
    """Return the draws of everything that the summary shows, by name."""
    labels = {
        "coef": fitted.fixed.names,
        "edf": [chosen.smooth.label for chosen in fitted.priors],
        **{name: factor.levels for name, factor in fitted.inputs.factors.items()},
    }
    quantities = {}
    for name, values in fitted.draws.items():
        if values.ndim == 2:
            quantities[name] = values
        elif name in labels:
            quantities |= {
                f"{name}[{label}]": values[:, :, i] for i, label in enumerate(labels[name])
            }
    return quantities


def diagnose(quantities: dict[str, Array]) -> Convergence:
    """Compute the diagnostics of arrays with shape (chain, draw)."""
    rhat, ess = np.full((2, len(quantities)), np.nan)
    if not quantities:
        return Convergence([], rhat, ess)
    draws = np.array(list(quantities.values()))
    varying = np.ptp(draws, axis=(1, 2)) > 0
    if draws.shape[2] >= 8 and varying.any():
        draws = draws[varying]
        if draws.shape[1] == 1:
            draws = draws[:, 0, : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
        scores = _normal_scores(draws)
        folded = _normal_scores(np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True)))
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat[varying] = np.fmax(
                *(array_stats.rhat(each, method="split") for each in (scores, folded))
            )
            ess[varying] = array_stats.ess(scores, method="mean")
    return Convergence(list(quantities), rhat, ess)


def _normal_scores(draws: Array) -> Array:
    """Rank-normalise as ArviZ does, but with one table of scores, which is five times as fast."""
    flat = draws.reshape(len(draws), -1)
    scores = np.empty(flat.shape)
    order, size = flat.argsort(axis=1), flat.shape[1]
    np.put_along_axis(scores, order, _score_table(size), axis=1)
    # A few ties may take any order, but a long run of them would pass for a trend.
    percentiles = np.take_along_axis(flat, order[:, :: max(size // 100, 2)], axis=1)
    for row in np.flatnonzero((np.diff(percentiles) == 0).any(axis=1)):
        scores[row] = _score(stats.rankdata(flat[row]), size)
    return scores.reshape(draws.shape)


@functools.lru_cache(maxsize=4)
def _score_table(size: int) -> Array:
    return _score(np.arange(1, size + 1), size)


def _score(ranks: Array, size: int) -> Array:
    return special.ndtri((ranks - 3 / 8) / (size + 1 / 4))


def warn_if_poor(fitted: Fitted, convergence: Convergence) -> None:
    """Tell the user if the draws cannot be trusted."""
    if problem := convergence.problem(fitted):
        warn(problem, ConvergenceWarning)
