"""The summary's tables."""

import numpy as np
import pandas as pd

from pcgam.design.smooths import smooth_label
from pcgam.errors import plural
from pcgam.record.fitted import Fitted
from pcgam.results.checks.convergence import Convergence, monitored
from pcgam.results.checks.goodness import goodness
from pcgam.results.checks.residuals import Residuals
from pcgam.results.intervals import summarise
from pcgam.results.notes.gathering import summary_notes
from pcgam.results.posterior import flat, group_positions, group_sds, total_edf
from pcgam.results.summary.printing import Summary
from pcgam.unknowns import Role


def summary(fitted: Fitted, convergence: Convergence, prob: float, parts: bool) -> Summary:
    """Gather everything that the summary shows."""
    inputs, quantities = fitted.inputs, monitored(fitted)
    chunks = (values.reshape(1, -1).copy() for values in quantities.values())
    table = pd.DataFrame(summarise(chunks, prob), index=pd.Index(list(quantities), dtype=object))
    table = table.assign(ess_bulk=convergence.ess, r_hat=convergence.rhat)

    def rows(variable: str, labels: list[str]) -> pd.DataFrame:
        return table.loc[[f"{variable}[{label}]" for label in labels]].set_axis(labels)

    labels, priors = [chosen.smooth.label for chosen in fitted.priors], fitted.priors
    smooths = rows("edf", labels).rename(columns={"estimate": "edf"})
    bounds = np.array([chosen.U for chosen in priors])
    smooths = smooths.assign(
        prior=[chosen.statement for chosen in priors],
        U=bounds,
        alpha=[chosen.alpha for chosen in priors],
        p_above_U=np.where(np.isnan(bounds), np.nan, (flat(fitted, "edf") > bounds).mean(axis=0)),
        bayes_factor=fitted.bayes_factors,
        bayes_factor_is_bound=fitted.is_bound,
    )
    first = ["prior", "U", "alpha", "edf", "sd", "lower", "upper", "p_above_U", "bayes_factor"]
    smooths = smooths[[*first, "bayes_factor_is_bound", "ess_bulk", "r_hat"]]

    groups = group_positions(fitted)
    sds = summarise([group_sds(fitted).reshape(len(flat(fitted, "coef")), -1).T.copy()], prob)
    residuals = Residuals(fitted)
    measures = goodness(residuals)
    chains, draws = fitted.draws["coef"].shape[:2]
    fixed = rows("coef", fitted.fixed.names)
    fixed.loc[fitted.fixed.unidentified] = np.nan
    return Summary(
        formula=inputs.all_formulas,
        description=f"{inputs.family.name} family, {inputs.family.link} link; "
        f"{plural(len(inputs.table), 'row')}; {plural(chains, 'chain')} of {plural(draws, 'draw')}",
        prob=prob,
        smooths=smooths,
        fixed=fixed,
        groups=pd.DataFrame(sds, index=[labels[i] for i in groups]),
        noise=table.loc[_noise_names(fitted)],
        r_squared=measures.r_squared,
        notes=summary_notes(residuals, convergence, smooths, measures),
        correlations=rows("group_cor", fitted.labels("group_cor")),
        surfaces=_surfaces(fitted, smooths, prob),
        parts=parts,
    )


def _noise_names(fitted: Fitted) -> list[str]:
    unknowns = [fitted.unknowns[name] for name in fitted.draws]
    parameters = [unknown for unknown in unknowns if unknown.role is Role.PARAMETER]
    return [name for unknown in parameters for name in unknown.entry_names]


def _surfaces(fitted: Fitted, smooths: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Return a row for each level of each surface that has several parts."""
    terms, rows = fitted.inputs.design.terms, {}
    own: dict[tuple[int, int], list[str]] = {}
    for smooth in (chosen.smooth for chosen in fitted.priors):
        if smooth.part and len(terms[smooth.term].arguments) > 1:
            own.setdefault((smooth.term, smooth.level), []).append(smooth.label)
    for (position, level), labels in own.items():
        total = summarise([total_edf(fitted, position, level)[None]], prob)
        worst = {
            "ess_bulk": smooths["ess_bulk"][labels].min(),
            "r_hat": smooths["r_hat"][labels].max(),
        }
        label = smooth_label(terms[position], None if terms[position].shared else level)
        rows[label] = (
            {name: values[0] for name, values in total.items()} | worst | {"parts": labels}
        )
    columns = ["estimate", "sd", "lower", "upper", "ess_bulk", "r_hat", "parts"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return table.rename(columns={"estimate": "edf"})
