"""The summary's notes: plain sentences on anything that deserves attention."""

from typing import Any

import pandas as pd
from scipy import special

from pcgam.design.design import source_names
from pcgam.record.fitted import Fitted
from pcgam.results.checks.autocorrelation import sequences, structured
from pcgam.results.checks.convergence import Convergence
from pcgam.results.checks.goodness import Goodness
from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes.cycles import missed_cycle
from pcgam.results.notes.flexibility import coarse_knots, pressure
from pcgam.results.notes.outliers import written_off
from pcgam.results.notes.spread import changing_spread
from pcgam.results.notes.structure import caution_on_flexibility, structure_notes
from pcgam.results.notes.zeros import extra_zeros, piled_at_lowest


def summary_notes(
    residuals: Residuals, convergence: Convergence, smooths: pd.DataFrame, measures: Goodness
) -> list[str]:
    """Return the notes, the gravest first."""
    fitted, inputs = residuals.fitted, residuals.fitted.inputs
    alike = structured(list(sequences(residuals)))
    pressures = list(pressure(fitted, smooths))
    outliers = written_off(residuals)
    notes = [
        convergence.problem(fitted),
        *fitted.notes.values(),
        # A prior that holds the fit away from the data leaves large residuals too.
        "" if "prior_conflict" in fitted.notes else _overdispersion(fitted, measures),
        piled_at_lowest(inputs),
        *coarse_knots(inputs),
        missed_cycle(residuals, pressed=[term.label for term, _ in pressures]),
        *structure_notes(fitted, alike),
        *(note + caution_on_flexibility(inputs, term, alike) for term, note in pressures),
        # A spread that changes gives extra zeros too, so it comes first.
        outliers or changing_spread(residuals),
        extra_zeros(residuals),
        *inputs.family.notes(),
        *inputs.dependence.notes(),
        *inputs.reporting.notes(inputs.table, inputs.observations),
        *_readings(fitted),
        *(note for term in inputs.design.terms for note in term.notes()),
        inputs.dropped_note() if inputs.gaps else "",
    ]
    return list(filter(None, notes))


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
