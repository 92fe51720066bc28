"""Fit a model to each fold's rows, score the rows held out, and gather the scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pcgam import progress as progress_bars
from pcgam.errors import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    listing,
    plural,
    silenced_warnings,
    warn,
)
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.convergence import convergence_of
from pcgam.results.posterior import obs_coords
from pcgam.results.validation.folds import Fold, Folds
from pcgam.results.validation.held_out import SCORES, UnseenLevels, score_rows
from pcgam.results.validation.refitting import Refitter
from pcgam.results.validation.result import CrossValidation, error_of_sum


@dataclass
class _Findings:
    """What happened in the folds so far.

    Attributes
    ----------
    totals : dict
        Each row's `SCORES`, summed over its copies that have been held out.
    unseen : dict
        For each fixed factor, the levels that were held out of a fit that had none of them.
    new_groups : set of str
        The random effects of which some fit lacked a group.
    refusals, unconverged : list of str
        Why folds could not be fitted, and why the draws of others are in doubt.
    """

    totals: dict[str, Array]
    unseen: dict[str, list[Any]] = field(default_factory=dict)
    new_groups: set[str] = field(default_factory=set)
    refusals: list[str] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)


def cross_validate(
    fitted: Fitted,
    folds: Folds,
    refitter: Refitter,
    rng: np.random.Generator,
    prob: float,
    progress: bool | None,
) -> CrossValidation:
    """Run through the folds, and warn if some rows could not be scored."""
    inputs = fitted.inputs
    findings = _Findings(totals={name: np.zeros(len(inputs.table)) for name in SCORES})
    bar = progress_bars.progress_bar(folds.count, "Refitting", progress, unit="fold")
    with bar, silenced_warnings(), progress_bars.silenced(True):
        for fold in folds:
            _run_fold(inputs, fold, refitter, rng, prob, findings)
            bar.update()

    is_held_out = folds.of_row >= 0
    scores = {
        name: np.where(is_held_out, total / folds.copies, np.nan)
        for name, total in findings.totals.items()
    }
    is_lost = is_held_out & np.isnan(scores["log_density"])
    notes = _notes_on_levels(findings)
    if is_lost.any():
        lost = f"elpd leaves out {inputs.table.name_rows(is_lost)}. {_why_lost(findings)}"
        if is_lost.sum() == is_held_out.sum():
            raise DataError(f"No row could be scored. {_why_lost(findings)}")
        notes.append(lost)
        warn(lost)
    if findings.unconverged:
        count = plural(len(findings.unconverged), "fold")
        notes.append(f"The draws are in doubt in {count}. In the first: {findings.unconverged[0]}")
        warn(notes[-1], ConvergenceWarning)
    return _result(inputs, folds, scores, prob, notes)


def _run_fold(
    inputs: Inputs,
    fold: Fold,
    refitter: Refitter,
    rng: np.random.Generator,
    prob: float,
    findings: _Findings,
) -> None:
    """Add one fold to the `findings`. A row that cannot be scored gets NaN."""
    rows = np.flatnonzero(fold.held_out)
    is_lost = fold.held_out > 0
    try:
        refit = refitter.fit(fold.fitted, rng)
    except (DataError, FormulaError) as error:
        findings.refusals.append(str(error))
    else:
        problem = convergence_of(refit).problem(refit)
        if problem:
            findings.unconverged.append(problem)
        levels = UnseenLevels.among(refit, refitter.frame.iloc[rows])
        for name, unseen in levels.by_factor.items():
            findings.unseen.setdefault(name, []).extend(unseen)
        findings.new_groups |= _with_fewer_groups(refit.inputs, inputs)
        rows = rows[levels.is_predictable]
        if len(rows):
            observed = inputs.observations.take(rows)
            scores = score_rows(refit, refitter.frame.iloc[rows], observed, prob)
            for name, values in scores.items():
                findings.totals[name][rows] += fold.held_out[rows] * values
            is_lost[rows] = False
    for total in findings.totals.values():
        total[is_lost] = np.nan


def _with_fewer_groups(refit: Inputs, whole: Inputs) -> set[str]:
    """Name the grouping factors that have fewer levels in a fold's fit than in the whole one."""

    def counts(inputs: Inputs) -> dict[str, int]:
        groups = [term.group for term in inputs.design.terms if term.exchangeable]
        return {group.name: len(group.levels) for group in groups}

    in_refit = counts(refit)
    return {name for name, count in counts(whole).items() if in_refit.get(name, 0) < count}


def _notes_on_levels(findings: _Findings) -> list[str]:
    if not findings.new_groups:
        return []
    return [
        f"Where a fold's fit lacked a group of {listing(sorted(findings.new_groups))}, its rows were "
        "predicted as a new group's, over all the effects that one may have."
    ]


def _why_lost(findings: _Findings) -> str:
    """Say why rows were not scored, and what would score them."""
    reasons = []
    for name, levels in findings.unseen.items():
        reasons.append(
            f"Without them {name!r} has no rows of {listing(dict.fromkeys(levels))}, and a fixed "
            "effect says nothing of a level that it has not seen. Merge rare levels, or make the "
            f"factor a random effect, as in (1 | {name})."
        )
    if findings.refusals:
        count = plural(len(findings.refusals), "fold")
        reasons.append(f"The model could not be fitted in {count}: {findings.refusals[0]}")
    return " ".join(reasons) or "Without them, some terms are confounded in a way that they need."


def _result(
    inputs: Inputs, folds: Folds, scores: Mapping[str, Array], prob: float, notes: list[str]
) -> CrossValidation:
    """Sum up the rows' scores, which are for one copy of each."""
    obs = inputs.observations
    ones = np.ones(len(obs.y))
    # A weight that is a fraction makes no copies, but multiplies the score all the same.
    multipliers = obs.weigh(ones) if inputs.family.weights_repeat_rows else ones
    pointwise = multipliers * scores["log_density"]
    is_scored = ~np.isnan(pointwise)
    squared_errors = (scores["estimate"] - obs.y) ** 2

    def mean(values: Array, rows: Array) -> float:
        return float(np.average(values[rows], weights=multipliers[rows])) if rows.any() else np.nan

    coords = obs_coords(inputs.table.index) | inputs.reporting.row_coords(obs)
    coords["fold"] = ("obs", folds.of_row)
    variables = {"observed": ("obs", obs.y.copy())}
    for name in ("estimate", "lower", "upper"):
        variables[name] = ("obs", scores[name])
    return CrossValidation(
        elpd=float(pointwise[is_scored].sum()),
        se=error_of_sum(pointwise, folds),
        pointwise=xr.DataArray(pointwise, coords=coords, dims="obs", name="elpd"),
        rmse=mean(squared_errors, is_scored & obs.exact) ** 0.5,
        coverage=mean(scores["covered"], is_scored),
        predictions=xr.Dataset(variables, coords, {"response": inputs.response.name, "prob": prob}),
        prob=prob,
        notes=notes,
        _inputs=inputs,
        _folds=folds,
        _at_most=scores["at_most"],
    )
