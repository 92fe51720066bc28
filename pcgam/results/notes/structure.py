"""Notes on structure that is left in the residuals, with both ways of reading it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcgam.dependence.serial.order import order_of
from pcgam.errors import listing
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.autocorrelation import ResidualSequence, is_like_time
from pcgam.results.notes.advice import join_nonempty, with_added_term, with_term_options
from pcgam.results.notes.looser_options import much_wigglier
from pcgam.terms.base import Term

# The rows' own order is worth a note of its own if it shows this much more than any covariate's.
_CLEARER = 1.1
# With this many splines, a second-order prior makes fast waves far less likely than slow ones, and
# more splines do not change that. A first-order prior does.
_MANY_SPLINES = 100
# Two times are the same unless they are more than this many units of rounding apart.
_ROUNDING_UNITS = 4
# With continuous noise, an effect for nearly every row could not be told from the noise. So none is
# advised for a covariate whose distinct values are more than this share of the rows.
_MOST_DISTINCT_SHARE = 0.9


class _NoiseTerm(NamedTuple):
    """A term that makes the noise correlated: ``ar1()`` if it `is_serial`, or else a group effect."""

    text: str
    is_serial: bool


def structure_notes(fitted: Fitted, correlated: list[ResidualSequence]) -> Iterator[str]:
    """Describe the sequences in which residuals are `correlated`, which come surest first."""
    along_covariates = [sequence for sequence in correlated if sequence.x]
    for sequence in correlated:
        if sequence.x:
            continue
        if fitted.inputs.dependence.ordered_by:
            yield _beyond_ar1(fitted, sequence)
            along_covariates = [other for other in along_covariates if other.name != sequence.name]
        else:
            rival_evidence = along_covariates[0].evidence if along_covariates else 0
            if sequence.evidence > _CLEARER * rival_evidence:
                yield _row_to_row(fitted, sequence)
    if along_covariates:
        yield _along_covariates(fitted, along_covariates)


def _along_covariates(fitted: Fitted, correlated: list[ResidualSequence]) -> str:
    """One cause shows along several covariates, so the surest is the one to mend first."""
    surest = correlated[0]
    assert surest.term and surest.x
    sentences = [
        _finding(fitted.inputs, surest, f"along {surest.name}"),
        _as_signal(fitted, surest.term),
        _as_noise(fitted.inputs, surest.x),
    ]
    names = dict.fromkeys(sequence.name for sequence in correlated)
    others = [name for name in names if name != surest.name]
    if others:
        sentences.append(f"They are correlated along {listing(others)} too.")
    return join_nonempty(" ", sentences)


def _row_to_row(fitted: Fitted, sequence: ResidualSequence) -> str:
    """Write the note for residuals that are correlated in the table's own order."""
    inputs = fitted.inputs
    sentences = [_finding(inputs, sequence, "from row to row")]
    if is_plain_gaussian(inputs.family):
        sentences.append(
            "If the rows are in order of time or place, add ar1(time), or ar1(time, by=series), with "
            "your own columns; or number them with data['row'] = range(len(data)), and try "
            f"{with_added_term(inputs, 'ar1(row)')}."
        )
    sentences.append(
        "If neighbouring rows share a visit, a site or a subject, add its effect: (1 | group)."
    )
    for term in inputs.design.predictors[0].terms:
        if term.knots() and not term.exchangeable and is_like_time(inputs, term.arguments[0]):
            sentences.append(_as_signal(fitted, term))
            break
    return join_nonempty(" ", sentences)


def _beyond_ar1(fitted: Fitted, sequence: ResidualSequence) -> str:
    """Write the note for what is still correlated along the time of the model's serial noise."""
    time = sequence.name
    terms = fitted.inputs.design.predictors[0].terms
    curves = [term for term in terms if term.knots() and term.arguments[0].name == time]
    sentences = [
        _finding(fitted.inputs, sequence, f"along {time}"),
        "If the noise is smoother than ar1() allows, average the rows over longer steps.",
    ]
    if curves:
        sentences.append(_as_signal(fitted, curves[0]))
    else:
        sentences.append(f"Or add a curve or a cycle of {time}.")
    return " ".join(sentences)


def _finding(inputs: Inputs, sequence: ResidualSequence, where: str) -> str:
    """State the correlation, beside two standard errors of that of independent residuals."""
    residuals = f"{inputs.dependence.residual_name}s"
    n_pairs = len(sequence.products(lag=1))
    by_chance = 2 / np.sqrt(n_pairs)
    return (
        f"The {residuals} are correlated {where}: {sequence.correlation():.2f} between neighbours, "
        f"where chance gives up to {by_chance:.2f}. So intervals may be too narrow, and Bayes factors "
        "too large."
    )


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
    return f"If the curve is wigglier than its prior or basis allows, try {remedies}."


def _as_noise(inputs: Inputs, x: Variable) -> str:
    """Read the structure as correlated noise, and advise a term for that."""
    noise = _noise_term(inputs, x)
    if noise is None:
        return ""
    formulas = with_added_term(inputs, noise.text)
    if noise.is_serial:
        return f"If the noise is serial, try {formulas}."
    return f"If rows at one {x.name} share their noise, try {formulas}."


def _noise_term(inputs: Inputs, x: Variable) -> _NoiseTerm | None:
    """Return a term that lets the noise be correlated along a covariate, if there is one to add."""
    serial = _serial_term(inputs, x)
    if serial:
        return _NoiseTerm(text=serial, is_serial=True)
    if any(term.exchangeable and term.group.text == x.text for term in inputs.design.terms):
        return None
    values = x.values(inputs.table, inputs.design.context)
    is_mostly_distinct = len(np.unique(values)) > _MOST_DISTINCT_SHARE * len(values)
    if is_mostly_distinct and not inputs.family.support.whole:
        return None
    return _NoiseTerm(text=f"(1 | {x.text})", is_serial=False)


def _serial_term(inputs: Inputs, x: Variable) -> str:
    """Write ``ar1()`` along a covariate, in as few series as will do, if the model can take it."""
    if not is_plain_gaussian(inputs.family) or inputs.dependence.ordered_by:
        return ""
    times = x.values(inputs.table, inputs.design.context)
    if _can_be_series(times, series=np.zeros_like(times)):
        return f"ar1({x.text})"
    factors = [variable for variable in inputs.design.variables() if variable.is_factor]
    for by in sorted(factors, key=lambda factor: len(factor.levels)):
        if _can_be_series(times, series=by.values(inputs.table, inputs.design.context)):
            return f"ar1({x.text}, by={by.text})"
    return ""


def _can_be_series(times: Array, series: Array) -> bool:
    """Tell whether no series has two rows at one time, and some series has more than one row."""
    gaps = order_of(times, series, step=1.0).gaps
    rounding_unit = np.spacing(np.abs(times).max())
    return bool(gaps.min() > _ROUNDING_UNITS * rounding_unit and np.isfinite(gaps).any())


def caution_on_flexibility(inputs: Inputs, term: Term, correlated: list[ResidualSequence]) -> str:
    """Return what to add to advice for a wigglier curve, which serial noise asks for as well."""
    is_in_mean = any(term is mean_term for mean_term in inputs.design.predictors[0].terms)
    if not is_in_mean:
        return ""
    if correlated:
        return " But correlated noise does this too, so first see the note on the residuals."
    if not term.knots():
        return ""
    for x in term.arguments:
        if not is_like_time(inputs, x):
            continue
        serial = _serial_term(inputs, x)
        if serial:
            return f" If {x.name} is time or distance, serial noise does this too: try adding {serial}."
    return ""
