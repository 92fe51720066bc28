"""The summary's notes: plain sentences on anything that deserves attention."""

import pandas as pd
from scipy import special

from pcgam.design.design import source_names
from pcgam.record.inputs import Inputs
from pcgam.results.checks.convergence import Convergence
from pcgam.results.checks.goodness import Goodness
from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes.advice import join_nonempty
from pcgam.results.notes.crowded_out import crowded_out
from pcgam.results.notes.cycles import missed_cycle
from pcgam.results.notes.flexibility import pressures
from pcgam.results.notes.knots import coarse_knots
from pcgam.results.notes.outliers import written_off
from pcgam.results.notes.spread import changing_spread
from pcgam.results.notes.structure import caution_on_flexibility, structure
from pcgam.results.notes.tails import uneven_tails
from pcgam.results.notes.zeros import extra_zeros, piled_at_an_end

# Counts are noted as overdispersed only if they vary this many times as much as their family allows.
_LEAST_DISPERSION = 1.2
# The chance of so large a Pearson statistic, if the family holds, must also be no more than this.
_FALSE_ALARMS = 1e-3


def summary_notes(
    residuals: Residuals, convergence: Convergence, smooths: pd.DataFrame, measures: Goodness
) -> list[str]:
    """Return the notes, the gravest first."""
    fitted = residuals.fitted
    inputs = fitted.inputs
    left_over = structure(residuals)
    pressed = list(pressures(fitted, smooths))
    pressed_labels = [pressure.term.label for pressure in pressed]

    # A check that finds nothing gives an empty text.
    of_fitting = dict(fitted.notes)
    translation = of_fitting.pop("translation", "")
    notes = [convergence.problem(fitted), *of_fitting.values()]
    notes += crowded_out(fitted, pressed_labels)
    # A prior that holds the fit away from the data leaves large residuals too.
    overdispersion = (
        "" if "prior_conflict" in fitted.notes else _overdispersion(residuals, measures)
    )
    # A missed cycle and correlated noise look alike, and either makes counts vary too much. Each is
    # then a reading of one fault, in one note.
    cycle = missed_cycle(residuals, pressed=pressed_labels)
    readings = [cycle, left_over.note]
    if overdispersion and left_over.adds_noise:
        readings.append(_as_a_side_effect(measures))
        overdispersion = ""
    pile = piled_at_an_end(inputs)
    notes += [join_nonempty(" ", readings), overdispersion, pile]
    notes += coarse_knots(inputs)
    for pressure in pressed:
        caution = caution_on_flexibility(inputs, pressure.term, has_structure=bool(left_over.note))
        notes.append(pressure.note + caution)
    # A spread that changes gives extra zeros too, so the two make one note.
    outliers = written_off(residuals)
    spread = outliers or changing_spread(residuals, are_correlated=bool(left_over.note))
    zeros = extra_zeros(residuals, has_other_fault=bool(overdispersion or left_over.note))
    notes.append(join_nonempty(" ", [spread, zeros]))
    # Each of these would also make the residuals look skewed.
    if not (outliers or zeros or pile or left_over.note or cycle):
        notes.append(uneven_tails(residuals, has_changing_spread=bool(spread)))

    notes.append(translation)
    notes += inputs.family.notes()
    notes += inputs.dependence.notes()
    notes += inputs.reporting.notes(inputs.table, inputs.observations)
    notes += _readings(inputs)
    for term in inputs.design.terms:
        notes += term.notes()
    if inputs.gaps:
        notes.append(inputs.dropped_note())
    return [note for note in notes if note]


def _overdispersion(residuals: Residuals, measures: Goodness) -> str:
    """Return a note if counts vary more than their family allows."""
    family = residuals.family
    # A latent value for nearly every row takes up any overdispersion, so what is left is chance.
    if residuals.baseline.sd is not None:
        return ""
    # Zeros and ones cannot vary more than their mean implies.
    if not family.overdispersion_remedy or residuals.obs.y.max() <= 1:
        return ""
    pearson = measures.dispersion * measures.residual_df
    p_value = special.chdtrc(measures.residual_df, pearson)  # the upper tail of chi-squared
    if measures.dispersion < _LEAST_DISPERSION or p_value > _FALSE_ALARMS:
        return ""
    return (
        f"The counts show overdispersion: they vary {measures.dispersion:.1f} times as much as the "
        f"{family.name} family allows, so the intervals are too narrow and the curves too wiggly. "
        f"{family.overdispersion_remedy}"
    )


def _as_a_side_effect(measures: Goodness) -> str:
    return (
        f"That noise may also be the cause of the counts' overdispersion, by a factor of "
        f"{measures.dispersion:.1f}."
    )


def _readings(inputs: Inputs) -> list[str]:
    """Say how the data were read, where another reading was possible."""
    notes = []
    for name in source_names([inputs.response, *inputs.design.variables()]):
        column = inputs.table.columns.get(name)
        if column is None:
            continue
        unit = "days" if column.kind == "date" else column.unit
        if unit:
            notes.append(f"{name} is counted in {unit}.")
    for term in inputs.design.terms:
        if term.by and not term.levels and not term.exchangeable:
            notes.append(
                f"{term.label}: {term.by.name} is numeric, so the curve is its coefficient. For one "
                f"curve per value, write by=factor({term.by.text})."
            )
    return list(dict.fromkeys(notes))
