"""One note on structure that is left in the residuals, with each way of reading it.

One cause shows in several places, and a cure for the surest often cures the rest. So there is never
more than one such note.
"""

from typing import NamedTuple

import numpy as np

from pcgam.errors import listing
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.rewrite import call_text
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes import hiding_places
from pcgam.results.notes.advice import join_nonempty, with_added_term, with_term_options
from pcgam.results.notes.findings import Finding, Place, findings
from pcgam.results.notes.hiding_places import Key
from pcgam.results.notes.looser_options import much_wigglier
from pcgam.results.notes.noise_terms import (
    has_term,
    time_with_hidden_noise,
    with_latent_in_place_of_plain,
    with_serial_noise,
)
from pcgam.terms.base import Term

# With this many splines, a second-order prior makes fast waves far less likely than slow ones, and
# more splines do not change that. A first-order prior does.
_MANY_SPLINES = 100
# A vaguer finding is reported only if its log chance is this many times that of a more definite one.
_CLEARER = 1.25
# A group is reported in place of a time only if its log chance is this many times the time's.
_FAR_CLEARER = 2.0
# The table's own order names no column, and the test of many lags names no one lag.
_VAGUE = (Place.ROWS, Place.MANY_LAGS)
# Rows at one time whose residuals are this alike are taken for copies of one row.
_LIKE_COPIES = 0.995
_FOR_COPIES = "They look like copies of one row, as a merge can make: try data.drop_duplicates()."
_CONSEQUENCE = "So intervals may be too narrow, and Bayes factors too large."


class Structure(NamedTuple):
    """The note, and whether it advises more noise, which would take up any overdispersion too."""

    note: str = ""
    adds_noise: bool = False


def structure(residuals: Residuals) -> Structure:
    """Return the note on the surest structure in the residuals, if there is any."""
    inputs = residuals.fitted.inputs
    found = findings(residuals)
    is_shared = any(one.place in (Place.ONE_TIME, Place.ONE_GROUP) for one in found)
    # What a whole time or group shares looks like independent noise to each series.
    if not is_shared and (as_latent := with_latent_in_place_of_plain(residuals)):
        return Structure(note=_two_parts_note(inputs, as_latent), adds_noise=True)
    if not found:
        return _hidden_by_a_curve(residuals)

    surest = _most_telling(found)
    if surest.place is Place.ONE_TIME and surest.likeness.correlation > _LIKE_COPIES:
        return Structure(note=f"{_finding(inputs, surest)} {_FOR_COPIES}")
    as_signal = (
        "" if _differs_by_series(surest, found) else _as_signal_for(residuals.fitted, surest)
    )
    as_noise = _as_noise(residuals, surest)
    sentences = [_finding(inputs, surest), as_signal, as_noise]
    names = dict.fromkeys(one.key.name for one in found if one.key and not one.key.is_spare)
    others = [name for name in names if surest.key and name != surest.key.name]
    if others:
        sentences.append(f"They are correlated along {listing(others)} too.")
    return Structure(note=join_nonempty(" ", sentences), adds_noise=bool(as_noise))


def _hidden_by_a_curve(residuals: Residuals) -> Structure:
    time = time_with_hidden_noise(residuals)
    if time is None or time.curve is None:
        return Structure()
    note = (
        f"The residuals are correlated along {time.name} once {time.curve.label} is put back in them: "
        "its wiggles are far likelier as serial noise than as a smooth curve. "
        f"{_CONSEQUENCE} If the noise is serial, try {with_serial_noise(residuals, time)}."
    )
    return Structure(note=note, adds_noise=True)


def _most_telling(found: list[Finding]) -> Finding:
    """Return the surest finding, unless one that is nearly as sure says better what to do."""
    nearly_as_sure = [
        one for one in found if _CLEARER * one.likeness.log_p <= found[0].likeness.log_p
    ]
    if found[0].place in _VAGUE:
        # What the table's order shows is usually a time or a group, however weakly that tests.
        nearly_as_sure = [
            one for one in found if one in nearly_as_sure or (one.key and _explains_rows(one))
        ]
    definite = [one for one in nearly_as_sure if one.place not in _VAGUE]
    # A date says more than a label that goes with it, such as a cruise's number.
    has_order = [
        one
        for one in definite
        if one.place is not Place.ONE_GROUP
        and _FAR_CLEARER * one.likeness.log_p <= definite[0].likeness.log_p
    ]
    return (has_order or definite or found)[0]


def _differs_by_series(surest: Finding, found: list[Finding]) -> bool:
    """Tell whether each series has a pattern of its own, which no curve for them all can follow."""
    if surest.series is None or surest.key is None or not surest.key.curve or surest.key.curve.by:
        return False
    return not any(one.key is surest.key and one.series is None for one in found)


def _explains_rows(finding: Finding) -> bool:
    assert finding.key
    return finding.key.is_time or finding.key.is_spare


def _two_parts_note(inputs: Inputs, as_latent: str) -> str:
    series = inputs.dependence.plain_series
    return (
        f"The residuals are correlated along {series.time.name} in a way that {series.label} cannot "
        "follow: a slower part, with independent noise on top, such as measurement error or that of "
        f"duplicates. So sigma, rho and the intervals may all be wrong. Try {as_latent}."
    )


def _finding(inputs: Inputs, finding: Finding) -> str:
    """State the correlation, beside two standard errors of that of independent residuals."""
    likeness = finding.likeness
    key = finding.key.name if finding.key else ""
    within = f" within each {finding.series.name}" if finding.series else ""
    where, between = {
        Place.NEIGHBOURS: (f"along {key}{within}", "neighbours"),
        Place.MANY_LAGS: (f"along {key}{within}", f"rows {likeness.lag} apart"),
        Place.ONE_TIME: (f"at each {key}", "rows that share it"),
        Place.ONE_GROUP: (f"within each {key}", "rows that share it"),
        Place.MAP: (f"over {finding.term.label if finding.term else ''}", "nearest neighbours"),
        Place.ROWS: ("from row to row", "neighbours"),
    }[finding.place]
    consequence = _CONSEQUENCE if likeness.correlation > 0 else "So the intervals may be wrong."
    return (
        f"The {inputs.dependence.residual_name}s are correlated {where}: {likeness.correlation:.2f} "
        f"between {between}, where chance gives up to {2 / np.sqrt(likeness.n_pairs):.2f}. {consequence}"
    )


def _as_signal_for(fitted: Fitted, finding: Finding) -> str:
    """Read the structure as a signal, if some term of the model could follow it."""
    if finding.term:
        return _as_signal(fitted, finding.term)
    if finding.place is Place.ROWS:
        timed = [
            key.curve for key in hiding_places.orders(fitted.inputs) if key.is_time and key.curve
        ]
        return _as_signal(fitted, timed[0]) if timed else ""
    key = finding.key
    if key is None or finding.place is Place.ONE_GROUP or finding.likeness.correlation < 0:
        return ""
    if key.curve:
        return _as_signal(fitted, key.curve)
    if finding.place is Place.NEIGHBOURS and not key.is_text:
        curve = with_added_term(fitted.inputs, call_text("s", [key.text], {}))
        return f"If the response bends with {key.name}, try {curve}."
    return ""


def _as_signal(fitted: Fitted, term: Term) -> str:
    """Read the structure as a signal that a term misses, and advise a wigglier term."""
    changes = []
    knots = term.knots()
    if len(knots) == 1 and knots[0].k >= _MANY_SPLINES and knots[0].order > 1:
        changes.append({"order": "1"})
    changes.append(much_wigglier(fitted, term))
    formulas = [with_term_options(fitted.inputs, term, options) for options in changes]
    remedies = join_nonempty(" or ", formulas)
    if not remedies:
        return ""
    shape = "curve" if len(term.arguments) == 1 else "surface"
    return f"If the {shape} is wigglier than its prior or basis allows, try {remedies}."


def _as_noise(residuals: Residuals, finding: Finding) -> str:
    """Read the structure as correlated noise, and advise the terms for that."""
    inputs = residuals.fitted.inputs
    key = finding.key
    if finding.place is Place.ROWS:
        return _for_row_order(inputs)
    if key is None or finding.term:
        return ""
    if finding.place is Place.ONE_GROUP:
        return f"To give each its own effect, try {with_added_term(inputs, f'(1 | {key.text})')}."
    if finding.likeness.correlation < 0:
        return (
            "No term fits noise that swings back. If the response is a difference of running totals, "
            "fit the totals; if it has a cycle, add that; or average the rows over longer steps."
        )
    formulas = with_serial_noise(residuals, key)
    if not formulas:
        return _beyond_ar1(key)
    convert = ""
    if key.is_text:
        convert = f"set data[{key.name!r}] = pandas.to_datetime(data[{key.name!r}]), and "
    if finding.place is Place.ONE_TIME:
        return f"If rows at one {key.name} share their noise, {convert}try {formulas}."
    return f"If the noise is serial, {convert}try {formulas}."


def _beyond_ar1(time: Key) -> str:
    """Advise on what is still correlated along a time that the model's noise follows already."""
    advice = "If the noise is smoother than ar1() allows, average the rows over longer steps."
    return advice if time.curve else f"{advice} Or add a cycle of {time.name}."


def _for_row_order(inputs: Inputs) -> str:
    return (
        "If the rows are in order of time or place, add ar1(time), or ar1(time, by=series), with your "
        "own columns; or number them with data['row'] = range(len(data)), and try "
        f"{with_added_term(inputs, 'ar1(row)')}. If neighbouring rows share a visit, a site or a "
        "subject, add its effect: (1 | group)."
    )


def caution_on_flexibility(inputs: Inputs, term: Term, has_structure: bool) -> str:
    """Return what to add to advice for a wigglier curve, which serial noise asks for as well."""
    is_in_mean = any(term is mean_term for mean_term in inputs.design.predictors[0].terms)
    if not is_in_mean:
        return ""
    if has_structure:
        return " But correlated noise does this too, so first see the note on the residuals."
    if not term.knots():
        return ""
    for key in hiding_places.orders(inputs):
        if not (key.is_time and any(x.text == key.text for x in term.row_arguments)):
            continue
        if not inputs.dependence.variables:
            reading = f"If {key.name} is time or distance, serial noise does this too"
            return f" {reading}: try adding {_simplest_serial_term(inputs, key)}."
        if key.has_ties() and not has_term(inputs, key, series=None):
            shared = call_text("ar1", [key.text], {"latent": "TRUE"})
            return f" Noise that the series share does this too: first try adding {shared}."
    return ""


def _simplest_serial_term(inputs: Inputs, time: Key) -> str:
    """Write ``ar1()`` in as few series as leave no ties, or else as a latent process."""
    for series in [None, *hiding_places.factors(inputs)]:
        if not time.has_ties(series):
            return call_text("ar1", [time.text], {"by": series.text if series else ""})
    return call_text(
        "ar1", [time.text], {"latent": "TRUE" if is_plain_gaussian(inputs.family) else ""}
    )
