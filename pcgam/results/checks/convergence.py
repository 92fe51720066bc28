"""R-hat, bulk ESS, bad runs and divergences, and the warning when any is poor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pcgam.errors import ConvergenceWarning, listing, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.split_levels import SplitLevel, split_levels
from pcgam.samplers.diagnostics import bad_runs, normal_scores
from pcgam.samplers.ensemble import run_length

# The highest R-hat that passes, as Vehtari and others (2021) advise.
MOST_RHAT = 1.01
# The lowest bulk effective sample size that passes, on the same advice.
LEAST_ESS = 400
# A divergence is rejected like any bad proposal, and shorter steps are mixed in, so a few do no harm.
# Past this share of the steps, part of the posterior may be out of the sampler's reach.
MOST_DIVERGENT = 0.02
# A shorter chain cannot be split and ranked.
_FEWEST_DRAWS = 8
# Advice to draw more aims at this effective sample size.
_ADVISED_ESS = 2 * LEAST_ESS
# It asks for at least this many times the draws.
_LEAST_DRAWS_FACTOR = 2
# It asks for at most this many times the draws.
_MOST_DRAWS_FACTOR = 20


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
        problem = _rival_mode(fitted) or _wrong_mode_shares(fitted, self.split_levels)
        if not problem:
            draws = fitted.draws["coef"].shape[1]
            if draws < _FEWEST_DRAWS:
                return f"With draws={draws}, convergence cannot be checked. Use the default."
            problem = self._frozen(fitted) or self._poor_mixing(fitted)
        return f"The draws may not represent the posterior: {problem}" if problem else ""

    def _frozen(self, fitted: Fitted) -> str:
        """Report quantities that never moved, unless they are meant to be constant.

        Their sign is a diagnostic that is NaN.
        """
        is_nan = np.isnan(self.rhat) | np.isnan(self.ess)
        if not is_nan.any():
            return ""
        constants = _meant_to_be_constant(fitted)
        names = [self.names[i] for i in np.flatnonzero(is_nan) if self.names[i] not in constants]
        if not names:
            return ""
        return (
            f"the chains never moved in {listing(names, most=3)}, so no sd or interval holds. More "
            "draws will not help. Look for a response that the terms fit exactly, or for a wild value "
            "in the response, the weights or an offset."
        )

    def _poor_mixing(self, fitted: Fitted) -> str:
        """Report divergences and other `_faults`, with their remedy."""
        if np.isnan(self.ess).all():
            return ""
        faults = self._faults(fitted)
        divergences = _divergences(fitted)
        if divergences:
            return (
                f"{' and '.join([divergences, *faults])}. More draws will not mend divergences. Look "
                "for a wild value, transform a skewed covariate, lower U, or give the fixed effects a "
                "coef_prior=."
            )
        if not faults:
            return ""
        shortfall = np.ceil(_ADVISED_ESS / np.nanmin(self.ess))
        factor = int(np.clip(shortfall, _LEAST_DRAWS_FACTOR, _MOST_DRAWS_FACTOR))
        advised_draws = factor * fitted.draws["coef"].shape[1]
        if fitted.sampler == "block":
            last_resort = "use sampler='auto'"
        else:
            last_resort = "remove terms that can stand in for each other"
        return (
            f"{' and '.join(faults)}. Fit again with draws={advised_draws}; "
            f"if that is not enough, {last_resort}."
        )

    def _faults(self, fitted: Fitted) -> list[str]:
        """Return a clause for each diagnostic that fails, which names its worst quantity."""
        faults = []
        if fitted.settings.get("drifting"):
            faults.append("the chains were still drifting")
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


def _meant_to_be_constant(fitted: Fitted) -> set[str]:
    """Name the monitored quantities whose draws may rightly all be the same."""
    family = fitted.inputs.family
    obs = fitted.inputs.observations
    # A user's family may fix the parameters that it inherits, by having no free values.
    has_free_values = len(family.free_start(obs, family.start(obs))) > 0
    fixed_parameters = []
    if not has_free_values:
        fixed_parameters = [parameter.name for parameter in family.own_parameters()]
    names: set[str] = set()
    for unknown in fitted.unknowns.values():
        if unknown.may_be_constant or unknown.name in fixed_parameters:
            names.update(unknown.entry_names)
    return names


def _rival_mode(fitted: Fitted) -> str:
    """Report a second mode of the posterior, if the sampler recorded one."""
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


def _wrong_mode_shares(fitted: Fitted, levels: Sequence[SplitLevel]) -> str:
    """Report the worst of the split levels, and name any others in its term."""
    if not levels:
        return ""
    worst = levels[0]
    table = fitted.inputs.table
    rows = table.name_rows(np.isin(range(len(table)), worst.rows))
    others = [split.level for split in levels[1:] if split.term == worst.term]
    also = f" So it is with {listing(others)}." if others else ""
    return (
        f"the effect of level {worst.level!r} in {worst.term} has two modes, because its {rows} can "
        f"be read in two ways, each with other outliers. The upper mode has "
        f"{worst.drawn_share:.0%} of the draws, and should have {worst.true_share:.0%}.{also} More "
        "draws will not help. Correct or drop the faulty rows, or do not report the effects of these "
        "levels."
    )


def _divergences(fitted: Fitted) -> str:
    """Count the divergent draws, if they are too many. A draw stands for `thinning` steps."""
    diverging = fitted.statistics.get("diverging", np.zeros(1))
    if diverging.mean() <= MOST_DIVERGENT * fitted.settings.get("thinning", 1):
        return ""
    return f"{diverging.sum():,} of {diverging.size:,} draws followed a divergent trajectory"


def convergence_of(fitted: Fitted) -> Convergence:
    """Diagnose everything that the summary shows."""
    runs_per_chain = int(fitted.settings.get("runs_per_chain", 1))
    length = run_length(fitted.draws["coef"].shape[1], runs_per_chain)
    convergence = diagnose(monitored(fitted), length)
    return convergence._replace(split_levels=split_levels(fitted))


def monitored(fitted: Fitted) -> dict[str, Array]:
    """Return the draws of every number that the summary shows, by name."""
    quantities: dict[str, Array] = {}
    for name, values in fitted.draws.items():
        unknown = fitted.unknowns[name]
        if unknown.monitored:
            entries = np.moveaxis(np.atleast_3d(values), 2, 0)  # (entries, chain, draw)
            quantities |= dict(zip(unknown.entry_names, entries, strict=True))
    return quantities


def diagnose(quantities: dict[str, Array], length: int) -> Convergence:
    """Diagnose arrays with shape (chain, draw), whose chains are made of runs of this `length`."""
    rhat = np.full(len(quantities), np.nan)
    ess = np.full(len(quantities), np.nan)
    stuck = np.zeros(len(quantities), dtype=int)
    stray = np.zeros(len(quantities), dtype=int)
    if quantities:
        draws = np.array(list(quantities.values()))  # (quantities, chain, draw)
        varying = np.ptp(draws, axis=(1, 2)) > 0
        if draws.shape[2] >= _FEWEST_DRAWS and varying.any():
            draws = draws[varying]
            scores = normal_scores(draws)
            stuck[varying], stray[varying] = bad_runs(draws, scores, length)
            rhat[varying], ess[varying] = _rhat_and_ess(draws, scores)
    return Convergence(
        names=list(quantities), rhat=rhat, ess=ess, stuck_runs=stuck, stray_runs=stray
    )


def _rhat_and_ess(draws: Array, scores: Array) -> tuple[Array, Array]:
    """Return the rank-normalised R-hat and the bulk ESS, given the draws' normal `scores`.

    R-hat is the larger of that for the draws, and that for their distances from the median.
    """
    from arviz_stats.base import array_stats  # on first use, as it is slow to import

    if draws.shape[1] == 1:
        draws = _as_two_chains(draws)
        scores = _as_two_chains(scores)
    distances = np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True))
    folded_scores = normal_scores(distances)
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk_rhat = array_stats.rhat(scores, method="split")
        folded_rhat = array_stats.rhat(folded_scores, method="split")
        # The bulk ESS is the ESS for the mean of the normal scores.
        return np.fmax(bulk_rhat, folded_rhat), array_stats.ess(scores, method="mean")


def _as_two_chains(values: Array) -> Array:
    """Cut a single chain in halves, without its last draw if their number is odd."""
    half = values.shape[2] // 2
    return values[:, 0, : 2 * half].reshape(len(values), 2, half)


def warn_if_poor(fitted: Fitted, convergence: Convergence) -> None:
    """Tell the user if the draws cannot be trusted."""
    problem = convergence.problem(fitted)
    if problem:
        warn(problem, ConvergenceWarning)
