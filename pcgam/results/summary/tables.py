"""The summary's tables."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pcgam.design.smooths import smooth_label
from pcgam.errors import plural
from pcgam.record.fitted import Fitted
from pcgam.results.checks.convergence import Convergence, monitored
from pcgam.results.checks.goodness import goodness
from pcgam.results.checks.residuals import Residuals
from pcgam.results.effects.importance import importance
from pcgam.results.intervals import summarise
from pcgam.results.notes.gathering import summary_notes
from pcgam.results.posterior import flat, group_positions, group_sds, total_edf
from pcgam.results.summary.printing import Summary
from pcgam.unknowns import Role

# The columns of `Summary.smooths`, in order.
_SMOOTH_COLUMNS = [
    "prior",
    "U",
    "alpha",
    "edf",
    "sd",
    "lower",
    "upper",
    "p_above_U",
    "bayes_factor",
    "bayes_factor_is_bound",
    "ess_bulk",
    "r_hat",
]


def summary(fitted: Fitted, convergence: Convergence, prob: float, parts: bool) -> Summary:
    """Gather everything that the summary shows."""
    estimates = _estimates(fitted, convergence, prob)
    smooths = _smooths(fitted, estimates)
    fixed = _rows_of(estimates, "coef", fitted.fixed.names)
    fixed.loc[fitted.fixed.unidentified] = np.nan
    residuals = Residuals(fitted)
    measures = goodness(residuals)
    return Summary(
        formula=fitted.inputs.all_formulas,
        description=_description(fitted),
        prob=prob,
        smooths=smooths,
        fixed=fixed,
        groups=_groups(fitted, prob),
        noise=estimates.loc[_noise_names(fitted)],
        r_squared=measures.r_squared,
        notes=fitted.kept_notes or summary_notes(residuals, convergence, smooths, measures),
        correlations=_rows_of(estimates, "group_cor", fitted.labels("group_cor")),
        surfaces=_surfaces(fitted, smooths, prob),
        parts=parts,
        importance=importance(fitted, prob),
    )


def _description(fitted: Fitted) -> str:
    family = fitted.inputs.family
    n_chains, n_draws = fitted.draws["coef"].shape[:2]
    rows = plural(len(fitted.inputs.table), "row")
    draws = f"{plural(n_chains, 'chain')} of {plural(n_draws, 'draw')}"
    description = f"{family.name} family, {family.link} link; {rows}; {draws}"
    explanation = family.explanation(fitted.inputs.response.name, fitted.inputs.observations)
    return f"{description}\n{explanation}" if explanation else description


def _estimates(fitted: Fitted, convergence: Convergence, prob: float) -> pd.DataFrame:
    """Return a row for each monitored quantity, under a name such as ``coef[x]``."""
    quantities = monitored(fitted)
    # summarise() overwrites what it is given, so it gets copies.
    chunks = (draws.reshape(1, -1).copy() for draws in quantities.values())
    table = pd.DataFrame(summarise(chunks, prob), index=pd.Index(list(quantities), dtype=object))
    return table.assign(ess_bulk=convergence.ess, r_hat=convergence.rhat)


def _rows_of(estimates: pd.DataFrame, variable: str, labels: list[str]) -> pd.DataFrame:
    """Return the rows of one variable's entries, under their bare labels."""
    names = [f"{variable}[{label}]" for label in labels]
    return estimates.loc[names].set_axis(labels)


def _smooths(fitted: Fitted, estimates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each smooth: its prior, its degrees of freedom and its Bayes factor."""
    priors = fitted.priors
    labels = [prior.smooth.label for prior in priors]
    bounds = np.array([prior.U for prior in priors])
    shares_above = (flat(fitted, "edf") > bounds).mean(axis=0)
    table = _rows_of(estimates, "edf", labels).rename(columns={"estimate": "edf"})
    table = table.assign(
        prior=[prior.statement for prior in priors],
        U=bounds,
        alpha=[prior.alpha for prior in priors],
        p_above_U=np.where(np.isnan(bounds), np.nan, shares_above),
        bayes_factor=fitted.bayes_factors,
        bayes_factor_is_bound=fitted.is_bound,
    )
    return table[_SMOOTH_COLUMNS]


def _groups(fitted: Fitted, prob: float) -> pd.DataFrame:
    """Return a row for the sd of each random effect."""
    labels = [fitted.priors[i].smooth.label for i in group_positions(fitted)]
    n_draws = len(flat(fitted, "coef"))
    sds = group_sds(fitted).reshape(n_draws, -1).T.copy()  # (random effects, draws)
    return pd.DataFrame(summarise([sds], prob), index=labels)


def _noise_names(fitted: Fitted) -> list[str]:
    """Name the rows of the table of noise: the parameters of the family and of any dependence."""
    names: list[str] = []
    for variable in fitted.draws:
        unknown = fitted.unknowns[variable]
        if unknown.role is not Role.TERMS and unknown.monitored:
            names += unknown.entry_names
    return names


def _surfaces(fitted: Fitted, smooths: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Return a row for each level of each surface that has several parts."""
    terms = fitted.inputs.design.terms
    parts_by_surface: dict[tuple[int, int], list[str]] = defaultdict(list)
    for prior in fitted.priors:
        smooth = prior.smooth
        # A term's only part has no name. A random curve has named parts too, but only one argument.
        if smooth.part and len(terms[smooth.term].arguments) > 1:
            parts_by_surface[smooth.term, smooth.level].append(smooth.label)

    rows = {}
    for (position, level), parts in parts_by_surface.items():
        total = summarise([total_edf(fitted, position, level)[None]], prob)
        row: dict[str, Any] = {name: values[0] for name, values in total.items()}
        # A surface has the worst diagnostics of its parts.
        row["ess_bulk"] = smooths["ess_bulk"][parts].min()
        row["r_hat"] = smooths["r_hat"][parts].max()
        row["parts"] = parts
        term = terms[position]
        rows[smooth_label(term, None if term.shared else level)] = row
    columns = ["estimate", "sd", "lower", "upper", "ess_bulk", "r_hat", "parts"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return table.rename(columns={"estimate": "edf"})
