"""The summary's tables and its notes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pcgam.assembly.sampling import Fitted
from pcgam.design.design import source_names
from pcgam.errors import listing, plural
from pcgam.results.checks import Goodness, goodness
from pcgam.results.convergence import Convergence, monitored
from pcgam.results.intervals import summarise
from pcgam.results.posterior import flat, group_positions
from pcgam.results.summary import Summary


def summary(fitted: Fitted, convergence: Convergence, prob: float) -> Summary:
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
    group_sds = summarise([flat(fitted, "tau").T[groups] ** -0.5], prob)
    measures = goodness(fitted)
    chains, draws = fitted.draws["coef"].shape[:2]
    notes = [
        convergence.problem(fitted),
        *_pressure(fitted, smooths),
        _overdispersion(fitted, measures),
        _understated_edf(fitted, measures),
        *inputs.family.notes(),
        *_readings(fitted),
        *(note for term in inputs.design.terms for note in term.notes()),
        inputs.dropped_note() if inputs.gaps else "",
    ]
    return Summary(
        formula=inputs.formula,
        description=f"{inputs.family.name} family, {inputs.family.link} link; "
        f"{plural(len(inputs.table), 'row')}; {plural(chains, 'chain')} of {plural(draws, 'draw')}",
        prob=prob,
        smooths=smooths,
        fixed=rows("coef", fitted.fixed.names),
        groups=pd.DataFrame(group_sds, index=[labels[i] for i in groups]),
        noise=table[[not name.startswith(("coef[", "edf[")) for name in quantities]],
        r_squared=measures.r_squared,
        notes=list(filter(None, notes)),
    )


def _pressure(fitted: Fitted, smooths: pd.DataFrame) -> list[str]:
    """Say where the data ask for more flexibility than the prior or the basis gives."""
    against_u: list[str] = []
    against_k: list[str] = []
    for chosen, row in zip(fitted.priors, smooths.itertuples(), strict=True):
        smooth, spectrum = chosen.smooth, chosen.smooth.spectrum
        term = fitted.inputs.design.terms[smooth.term]
        if row.p_above_U > min(0.95, max(0.2, 1.8 * chosen.alpha)):
            against_u.append(smooth.label)
        # More splines only help if the data could use them.
        limited_by_k = (
            len(spectrum.eigenvalues) == smooth.n_coefficients and not term.arguments[0].is_factor
        )
        if limited_by_k and row.edf - spectrum.lowest > 0.85 * len(spectrum.eigenvalues):
            against_k.append(smooth.label)
    notes = []
    if against_u:
        notes.append(
            f"The data press against U for {listing(against_u)}: more than U degrees of freedom is "
            "far likelier than the prior said, so the prior may be smoothing away structure. Raise "
            "U, or see how much it matters with fit.sensitivity()."
        )
    if against_k:
        notes.append(
            f"The data press against k for {listing(against_k)}: nearly all the degrees of freedom "
            "of the basis are in use. Raise k and see whether the fit changes."
        )
    return notes


def _overdispersion(fitted: Fitted, measures: Goodness) -> str:
    family, dispersion, residual_df = (
        fitted.inputs.family,
        measures.dispersion,
        measures.residual_df,
    )
    # Zeros and ones cannot vary more than their mean implies.
    possible = family.overdispersion_remedy and fitted.inputs.observations.y.max() > 1
    if (
        not possible
        or dispersion < 1.2
        or special.chdtrc(residual_df, dispersion * residual_df) > 1e-3
    ):
        return ""
    return (
        f"The counts show overdispersion: they vary {dispersion:.1f} times as much as the "
        f"{family.name} family allows, so the intervals are too narrow and the curves too wiggly. "
        f"{family.overdispersion_remedy}"
    )


def _understated_edf(fitted: Fitted, measures: Goodness) -> str:
    ratio = measures.information / fitted.settings.get("base_information", np.nan)
    if not ratio > 5 or all(
        fitted.inputs.design.terms[c.smooth.term].exchangeable for c in fitted.priors
    ):
        return ""
    return (
        "Degrees of freedom are counted with the base model's weights, and that model takes much of "
        f"the signal for noise: the fitted weights are {ratio:.0f} times as large. So the curves are "
        "more flexible than edf and U suggest."
    )


def _readings(fitted: Fitted) -> list[str]:
    """Say how the data were read, where another reading was possible."""
    inputs = fitted.inputs
    notes: dict[str, Any] = {}
    for name in source_names([inputs.response, *inputs.design.variables()]):
        column = inputs.table.columns.get(name)
        if column and (column.kind == "date" or column.unit):
            notes[f"{name} is counted in {'days' if column.kind == 'date' else column.unit}."] = (
                None
            )
    for term in inputs.design.terms:
        if term.by and not term.levels and not term.exchangeable:
            notes[
                f"{term.label}: {term.by.name} is numeric, so the curve is its coefficient. For one "
                f"curve per value, write by=factor({term.by.text})."
            ] = None
    return list(notes)
