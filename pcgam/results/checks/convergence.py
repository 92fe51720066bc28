"""R-hat, bulk ESS, bad runs and divergences, and the warning when any is poor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from pcgam.errors import ConvergenceWarning, listing, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.split_levels import SplitLevel, split_levels
from pcgam.samplers.diagnostics import bad_runs, normal_scores
from pcgam.samplers.ensemble import run_length

# As Vehtari and others (2021) advise.
MOST_RHAT, LEAST_ESS = 1.01, 400
# A divergence is rejected like any bad proposal, and shorter steps are mixed in, so a few do no harm.
# Past this share of the steps, part of the posterior may be out of the sampler's reach.
MOST_DIVERGENT = 0.02
# A shorter chain cannot be split and ranked.
_FEWEST_DRAWS = 8


class Convergence(NamedTuple):
    """What the draws say of their own soundness.

    Attributes
    ----------
    rhat, ess : ndarray
        For each of the `names`; NaN for one that is constant.
    stuck_runs, stray_runs : ndarray
        For each, how many runs never moved, and how many stayed apart from the others.
    split_levels : sequence of SplitLevel
    """

    names: list[str]
    rhat: Array
    ess: Array
    stuck_runs: Array
    stray_runs: Array
    split_levels: Sequence[SplitLevel] = ()

    def problem(self, fitted: Fitted) -> str:
        """Return what is wrong and what to do, or an empty string."""
        draws = fitted.draws["coef"].shape[1]
        found = _rival_mode(fitted) or _split(fitted, self.split_levels)
        if not found and draws < _FEWEST_DRAWS:
            return f"With draws={draws}, convergence cannot be checked. Use the default."
        found = found or self._frozen(fitted) or self._poor_mixing(fitted)
        return f"The draws may not represent the posterior: {found}" if found else ""

    def _frozen(self, fitted: Fitted) -> str:
        """A diagnostic that is NaN is a failure, unless its quantity is meant to be constant."""
        if not (np.isnan(self.rhat).any() or np.isnan(self.ess).any()):
            return ""
        family = fitted.inputs.family
        obs = fitted.inputs.observations
        # A user's family may fix the parameters that it inherits, by having no free values.
        has_free_values = len(family.free_start(obs, family.start(obs))) > 0
        inherited = [] if has_free_values else [p.name for p in family.own_parameters()]
        constants = {
            name
            for unknown in fitted.unknowns.values()
            if unknown.may_be_constant or unknown.name in inherited
            for name in unknown.entry_names
        }
        names = [
            name
            for name, rhat, ess in zip(self.names, self.rhat, self.ess, strict=True)
            if (np.isnan(rhat) or np.isnan(ess)) and name not in constants
        ]
        if not names:
            return ""
        return (
            f"the chains never moved in {listing(names, 3)}, so no sd or interval holds. More draws "
            "will not help. Look for a response that the terms fit exactly, or for a wild value in "
            "the response, the weights or an offset."
        )

    def _poor_mixing(self, fitted: Fitted) -> str:
        if np.isnan(self.ess).all():
            return ""
        faults = self._faults(fitted)
        if share := _divergent_share(fitted):
            return (
                f"{' and '.join([share, *faults])}. More draws will not mend divergences. Look for a "
                "wild value, transform a skewed covariate, lower U, or give the fixed effects a "
                "coef_prior=."
            )
        if not faults:
            return ""
        factor = int(np.clip(np.ceil(2 * LEAST_ESS / np.nanmin(self.ess)), 2, 20))
        last_resort = "remove terms that can stand in for each other"
        if fitted.sampler == "block":
            last_resort = "use sampler='auto'"
        return (
            f"{' and '.join(faults)}. Fit again with draws={factor * fitted.draws['coef'].shape[1]}; "
            f"if that is not enough, {last_resort}."
        )

    def _faults(self, fitted: Fitted) -> list[str]:
        faults = ["the chains were still drifting"] if fitted.settings.get("drifting") else []
        slowest = np.nanargmin(self.ess)
        if self.ess[slowest] < LEAST_ESS:
            faults.append(
                f"the bulk ESS is {np.floor(self.ess[slowest]):.0f} for {self.names[slowest]} (it "
                f"should be {LEAST_ESS} or more)"
            )
        worst = np.argmax(np.nan_to_num(self.rhat))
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
        return faults


def _rival_mode(fitted: Fitted) -> str:
    if fitted.settings.get("rival_mode"):
        return (
            "it has two modes of similar weight, one with smoother curves than the other, and the "
            "sampler may miss one. The data are wigglier than the prior expects: raise U, and k if "
            "need be."
        )
    if fitted.settings.get("rival_outliers"):
        return (
            "it has two modes of similar weight, which take different rows for outliers, and the "
            "sampler stayed in one. More draws will not help. Find the rows that disagree with the "
            "rest in fit.residuals(), and correct them or give them a term of their own."
        )
    return ""


def _split(fitted: Fitted, levels: Sequence[SplitLevel]) -> str:
    if not levels:
        return ""
    worst = levels[0]
    rows = fitted.inputs.table.name_rows(np.isin(range(len(fitted.inputs.table)), worst.rows))
    others = [split.level for split in levels[1:] if split.term == worst.term]
    also = f" So it is with {listing(others)}." if others else ""
    return (
        f"the effect of level {worst.level!r} in {worst.term} has two modes, because its {rows} can "
        f"be read in two ways, each with other outliers. The upper mode has {worst.drawn:.0%} of the "
        f"draws, and should have {worst.exact:.0%}.{also} More draws will not help. Correct or drop "
        "the faulty rows, or do not report the effects of these levels."
    )


def _divergent_share(fitted: Fitted) -> str:
    diverging = fitted.statistics.get("diverging", np.zeros(1))
    if diverging.mean() <= MOST_DIVERGENT * fitted.settings.get("thinning", 1):
        return ""
    return f"{diverging.sum():,} of {diverging.size:,} draws followed a divergent trajectory"


def convergence_of(fitted: Fitted) -> Convergence:
    """Diagnose everything that the summary shows."""
    runs = int(fitted.settings.get("runs_per_chain", 1))
    found = diagnose(monitored(fitted), run_length(fitted.draws["coef"].shape[1], runs))
    return found._replace(split_levels=split_levels(fitted))


def monitored(fitted: Fitted) -> dict[str, Array]:
    """Return the draws of every number that the summary shows, by name."""
    quantities: dict[str, Array] = {}
    for name, values in fitted.draws.items():
        unknown = fitted.unknowns[name]
        if unknown.monitored:
            entries = np.moveaxis(np.atleast_3d(values), 2, 0)
            quantities |= dict(zip(unknown.entry_names, entries, strict=True))
    return quantities


def diagnose(quantities: dict[str, Array], length: int) -> Convergence:
    """Diagnose arrays with shape (chain, draw), whose chains are made of runs of this `length`."""
    stuck, stray = np.zeros((2, len(quantities)), dtype=int)
    rhat, ess = np.full((2, len(quantities)), np.nan)
    if not quantities:
        return Convergence([], rhat, ess, stuck, stray)
    draws = np.array(list(quantities.values()))
    varying = np.ptp(draws, axis=(1, 2)) > 0
    if draws.shape[2] >= _FEWEST_DRAWS and varying.any():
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
