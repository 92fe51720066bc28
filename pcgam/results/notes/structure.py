"""Notes on structure that is left in the residuals, with both ways of reading it."""

from collections.abc import Iterator

import numpy as np

from pcgam.dependence.serial.order import order_of
from pcgam.errors import listing
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.variable import Variable
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.autocorrelation import Sequence, is_like_time
from pcgam.results.notes.advice import with_added_term, with_term_options
from pcgam.results.notes.flexibility import much_wigglier
from pcgam.terms.base import Term

# The rows' own order is worth a note of its own if it shows this much more than any covariate's.
_CLEARER = 1.1
# With this many splines, a second-order prior makes fast waves far less likely than slow ones, and
# more splines do not change that. A first-order prior does.
_MANY_SPLINES = 100


def structure_notes(fitted: Fitted, alike: list[Sequence]) -> Iterator[str]:
    """Describe the sequences in which residuals are alike, which come surest first."""
    inputs, along = fitted.inputs, [sequence for sequence in alike if sequence.x]
    for sequence in alike:
        if not sequence.x and inputs.dependence.ordered_by:
            yield _beyond_ar1(fitted, sequence)
            along = [other for other in along if other.name != sequence.name]
        elif not sequence.x and sequence.evidence > _CLEARER * (along[0].evidence if along else 0):
            yield _row_to_row(fitted, sequence)
    # One cause shows along several covariates, so the surest is the one to mend first.
    for sequence in along[:1]:
        assert sequence.term and sequence.x
        evidence = _evidence(inputs, sequence, f"along {sequence.name}")
        readings = [_as_signal(fitted, sequence.term), _as_noise(inputs, sequence.x)]
        others = [name for name in dict.fromkeys(s.name for s in along) if name != sequence.name]
        also = f"They are correlated along {listing(others)} too." if others else ""
        yield " ".join(filter(None, [evidence, *readings, also]))


def _evidence(inputs: Inputs, sequence: Sequence, where: str) -> str:
    what = f"{inputs.dependence.residual_name}s"
    chance = 2 / np.sqrt(len(sequence.products(1)))
    return (
        f"The {what} are correlated {where}: {sequence.correlation():.2f} between neighbours, where "
        f"chance gives up to {chance:.2f}. So intervals may be too narrow, and Bayes factors too large."
    )


def _as_signal(fitted: Fitted, term: Term) -> str:
    changes = [much_wigglier(fitted, term)]
    knots = term.knots()
    if len(knots) == 1 and knots[0].k >= _MANY_SPLINES and knots[0].order > 1:
        changes.insert(0, {"order": "1"})
    advised = [with_term_options(fitted.inputs, term, options) for options in changes]
    listed = " or ".join(filter(None, advised))
    return (
        f"If the curve is wigglier than its prior or basis allows, try {listed}." if listed else ""
    )


def _as_noise(inputs: Inputs, x: Variable) -> str:
    if term := noise_term(inputs, x):
        reading = (
            "the noise is serial"
            if term.startswith("ar1")
            else f"rows at one {x.name} share their noise"
        )
        return f"If {reading}, try {with_added_term(inputs, term)}."
    return ""


def noise_term(inputs: Inputs, x: Variable) -> str:
    """Return a term that lets the noise be correlated along a covariate, if there is one to add."""
    table, context = inputs.table, inputs.design.context
    values, serial = (
        x.values(table, context),
        is_plain_gaussian(inputs.family) and not inputs.dependence.ordered_by,
    )
    factors = sorted(
        (v for v in inputs.design.variables() if v.is_factor), key=lambda v: len(v.levels)
    )
    for by in [None, *factors] if serial else []:
        gaps = order_of(values, by.values(table, context) if by else 0 * values, 1.0).gaps
        if gaps.min() > 4 * np.spacing(np.abs(values).max()) and np.isfinite(gaps).any():
            return f"ar1({x.text}, by={by.text})" if by else f"ar1({x.text})"
    has_one = any(t.exchangeable and t.group.text == x.text for t in inputs.design.terms)
    # With continuous noise, an effect for nearly every row could not be told from the noise.
    too_many = not inputs.family.support.whole and len(np.unique(values)) > 0.9 * len(values)
    return "" if has_one or too_many else f"(1 | {x.text})"


def _row_to_row(fitted: Fitted, sequence: Sequence) -> str:
    inputs = fitted.inputs
    readings = [
        "If neighbouring rows share a visit, a site or a subject, add its effect: (1 | group)."
    ]
    if is_plain_gaussian(inputs.family):
        readings.insert(
            0,
            "If the rows are in order of time or place, add ar1(time), or ar1(time, by=series), with "
            "your own columns; or number them with data['row'] = range(len(data)), and try "
            f"{with_added_term(inputs, 'ar1(row)')}.",
        )
    curves = [
        t
        for t in inputs.design.predictors[0].terms
        if t.knots() and not t.exchangeable and is_like_time(inputs, t.arguments[0])
    ]
    readings += [_as_signal(fitted, term) for term in curves[:1]]
    return " ".join(filter(None, [_evidence(inputs, sequence, "from row to row"), *readings]))


def _beyond_ar1(fitted: Fitted, sequence: Sequence) -> str:
    inputs, name = fitted.inputs, sequence.name
    curves = [
        t for t in inputs.design.predictors[0].terms if t.knots() and t.arguments[0].name == name
    ]
    return " ".join(
        [
            _evidence(inputs, sequence, f"along {name}"),
            "If the noise is smoother than ar1() allows, average the rows over longer steps.",
            _as_signal(fitted, curves[0]) if curves else f"Or add a curve or a cycle of {name}.",
        ]
    )


def caution_on_flexibility(inputs: Inputs, term: Term, alike: list[Sequence]) -> str:
    """Return what to add to advice for a wigglier curve, which serial noise asks for as well."""
    if not any(term is own for own in inputs.design.predictors[0].terms):
        return ""
    if alike:
        return " But correlated noise does this too, so first see the note on the residuals."
    for x in term.arguments if term.knots() else []:
        if is_like_time(inputs, x) and (noise := noise_term(inputs, x)).startswith("ar1"):
            return (
                f" If {x.name} is time or distance, serial noise does this too: try adding {noise}."
            )
    return ""
