"""R-hat, bulk ESS, bad runs and divergences, and the warning when any is poor."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from pcgam.errors import ConvergenceWarning, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import pair_labels
from pcgam.samplers.diagnostics import bad_runs, normal_scores
from pcgam.samplers.ensemble import run_length

# As Vehtari and others (2021) advise.
MOST_RHAT, LEAST_ESS = 1.01, 400
# A divergence is rejected like any bad proposal, and shorter steps are mixed in, so a few do no harm.
# Past this share of the steps, part of the posterior may be out of the sampler's reach.
MOST_DIVERGENT = 0.02


class Convergence(NamedTuple):
    """R-hat and ESS of each quantity; NaN for one that is constant. Then its counts of bad runs."""

    names: list[str]
    rhat: Array
    ess: Array
    stuck_runs: Array
    stray_runs: Array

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
        for counts, fault in ((self.stuck_runs, "never moved"), (self.stray_runs, "stayed apart")):
            if counts.any():
                name = self.names[counts.argmax()]
                faults.append(
                    f"{counts.max()} of the runs that make up the chains {fault} in {name}"
                )
        if share := _divergent_share(fitted):
            return (
                f"The draws may not represent the posterior: {' and '.join([share, *faults])}. More "
                "draws will not mend divergences. Look for a wild value, transform a skewed "
                "covariate, lower U, or give the fixed effects a coef_prior=."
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


def _divergent_share(fitted: Fitted) -> str:
    diverging = fitted.statistics.get("diverging", np.zeros(1))
    if diverging.mean() <= MOST_DIVERGENT * fitted.settings.get("thinning", 1):
        return ""
    return f"{diverging.sum():,} of {diverging.size:,} draws followed a divergent trajectory"


def convergence_of(fitted: Fitted) -> Convergence:
    """Diagnose everything that the summary shows."""
    runs = int(fitted.settings.get("runs_per_chain", 1))
    return diagnose(monitored(fitted), run_length(fitted.draws["coef"].shape[1], runs))


def monitored(fitted: Fitted) -> dict[str, Array]:
    """Return the draws of everything that the summary shows, by name."""
    labels = {
        "coef": fitted.fixed.names,
        "edf": [chosen.smooth.label for chosen in fitted.priors],
        "group_cor": pair_labels(fitted),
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


def diagnose(quantities: dict[str, Array], length: int) -> Convergence:
    """Diagnose arrays with shape (chain, draw), whose chains are made of runs of this `length`."""
    stuck, stray = np.zeros((2, len(quantities)), dtype=int)
    rhat, ess = np.full((2, len(quantities)), np.nan)
    if not quantities:
        return Convergence([], rhat, ess, stuck, stray)
    draws = np.array(list(quantities.values()))
    varying = np.ptp(draws, axis=(1, 2)) > 0
    if draws.shape[2] >= 8 and varying.any():
        draws = draws[varying]
        scores = normal_scores(draws)
        stuck[varying], stray[varying] = bad_runs(draws, scores, length)
        if draws.shape[1] == 1:
            even = draws.shape[2] // 2 * 2
            draws, scores = (v[:, 0, :even].reshape(len(v), 2, -1) for v in (draws, scores))
        folded = normal_scores(np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True)))
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat[varying] = np.fmax(
                *(array_stats.rhat(each, method="split") for each in (scores, folded))
            )
            ess[varying] = array_stats.ess(scores, method="mean")
    return Convergence(list(quantities), rhat, ess, stuck, stray)


def warn_if_poor(fitted: Fitted, convergence: Convergence) -> None:
    """Tell the user if the draws cannot be trusted."""
    if problem := convergence.problem(fitted):
        warn(problem, ConvergenceWarning)
