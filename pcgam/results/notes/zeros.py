"""Notes on too many zeros or none, and on a pile at another lowest or highest value."""

import numpy as np
from scipy import special

from pcgam.design.design import source_names
from pcgam.families.censored import Censorable
from pcgam.families.positive_counts import advice_without_zeros
from pcgam.formula.tokens import quoted
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals, are_whole
from pcgam.results.notes.advice import other_family
from pcgam.results.notes.misplaced_zeros import Zeros, hurdle_advice, misplaced_zeros
from pcgam.results.original_scale import table_as_fitted

# The chance that counts from the fitted family seem to have too many zeros.
_FALSE_ALARMS = 0.01
# A smaller ratio of zeros to those expected is not worth another model.
_LEAST_EXCESS = 1.05
# Counts with fewer zeros than this get no note, however few are expected.
_FEWEST_ZEROS = 3
# Counts with no zeros get a note if this many are expected. Chance gives that once in 3000 times.
_FEWEST_MISSED_ZEROS = 8
# A continuous response with this share of its rows at one end is no longer continuous.
_PILE_SHARE = 0.1
# Such a pile must also have this many rows.
_FEWEST_IN_PILE = 10
# An end other than zero must also be this many times as common as any other.
_TIMES_ANY_OTHER = 3
# With no more distinct values than this, the response is a scale of a few steps, such as a rating,
# which has many rows at each.
MOST_STEPS_OF_A_SCALE = 12
# Numbers that data files often have in place of a missing value.
_CODES_FOR_MISSING = (-9, -99, -99.9, -99.99, -999, -999.9, -9999, -99999, -32768, 999, 9999, 99999)


def piled_at_an_end(inputs: Inputs) -> str:
    """Notice a limit, or a stand-in for zero, among the values of a continuous response."""
    return _piled(inputs, at_lowest=True) or _piled(inputs, at_lowest=False)


def _piled(inputs: Inputs, at_lowest: bool) -> str:
    y = inputs.observations.y
    is_uncensored = inputs.left_side == inputs.response.text
    # A pile at zero is left to `extra_zeros`.
    if at_lowest and y.min() == 0:
        return ""
    if not is_uncensored or not isinstance(inputs.family, Censorable):
        return ""
    sign = 1 if at_lowest else -1
    _, counts = np.unique(sign * y, return_counts=True)
    n_at_end = counts[0]
    stands_out = n_at_end >= _TIMES_ANY_OTHER * counts[1:].max(initial=0)
    if not stands_out or not _is_pile(n_at_end, y):
        return ""

    # The advice is about the one column of numbers that the response rises with.
    table = table_as_fitted(inputs)
    names = [name for name in source_names([inputs.response]) if name in table.columns]
    if len(names) != 1:
        return ""
    name = names[0]
    column = table.columns[name]
    row = np.argmin(sign * y)
    if column.kind != "number" or sign * column.values[row] != np.min(sign * column.values):
        return ""
    end = repr(float(column.values[row])).removesuffix(".0")
    finding = (
        f"{name} is exactly {end} in {n_at_end:,} rows and never "
        f"{'below' if at_lowest else 'above'}, which continuous noise cannot give."
    )
    if column.values[row] in _CODES_FOR_MISSING:
        return f"{finding} If that is a code for missing, use data.replace({end}, numpy.nan)."
    if at_lowest:
        meaning = "a detection limit or stands for anything smaller"
        flag = f"left={quoted(name)} <= {end}"
    else:
        meaning = "a ceiling or stands for anything larger"
        flag = f"right={quoted(name)} >= {end}"
    return (
        f"{finding} If that is {meaning}, make the response "
        f"censored({inputs.response.text}, {flag})."
    )


def _is_pile(n_at_end: float, y: Array) -> bool:
    """Tell whether a response has too many rows at one end of its range to be continuous."""
    is_many = n_at_end >= max(_FEWEST_IN_PILE, _PILE_SHARE * len(y))
    return is_many and len(np.unique(y)) > MOST_STEPS_OF_A_SCALE


def extra_zeros(residuals: Residuals, has_other_fault: bool) -> str:
    """Compare the zeros with those that the fit expects.

    Another fault in the noise, such as overdispersion, would misplace them too.
    """
    family = residuals.family
    n_zeros = residuals.repeat_weights @ (residuals.obs.y == 0)
    if family.support.is_unbounded:
        return _zeros_in_continuous_response(residuals.fitted.inputs, n_zeros)
    can_be_zero = family.support.is_counts or 0 in family.support.atoms
    if not can_be_zero or family.has_extra_zeros:
        return ""
    rows = Zeros.of_rows(residuals)
    if family.support.is_counts and not n_zeros:
        return _no_zeros(residuals.fitted.inputs, rows)
    too_many = _extra_zeros_in_counts(residuals, rows) if family.support.is_counts else ""
    if too_many or has_other_fault:
        return too_many
    return misplaced_zeros(residuals, rows)


def _zeros_in_continuous_response(inputs: Inputs, n_zeros: float) -> str:
    """Return a note if a response that could be any real number piles up at zero, its lowest."""
    obs = inputs.observations
    if obs.y.min() != 0 or not obs.all_exact or not _is_pile(n_zeros, obs.y):
        return ""
    sentences = [
        f"The response is exactly zero in {n_zeros:,.0f} rows and never below, which continuous "
        "noise cannot give."
    ]
    family = other_family(inputs, "negative_binomial" if are_whole(obs.y) else "tweedie")
    if family:
        hurdle = "hurdle_negative_binomial" if are_whole(obs.y) else "hurdle_gamma"
        sentences.append(f"Try {family}, or {hurdle!r} to give the zeros curves of their own.")
    response = inputs.response.text
    sentences.append(
        "If they are below a detection limit, put that limit in their place and use censored(). "
        f"If they stand for anything up to zero, write censored({response}, left={response} <= 0)."
    )
    return " ".join(sentences)


def _no_zeros(inputs: Inputs, rows: Zeros) -> str:
    """Return a note if counts have no zeros, although the fit expects many."""
    expected = rows.expected.sum()
    if expected < _FEWEST_MISSED_ZEROS:
        return ""
    return (
        f"There are no zeros, where the fit expects {expected:,.0f}. "
        f"{advice_without_zeros(inputs.response.text)}"
    )


def _extra_zeros_in_counts(residuals: Residuals, rows: Zeros) -> str:
    """Return a note if counts have more zeros than the fit can put down to chance."""
    family = residuals.family
    n_zeros = rows.observed.sum()
    expected = rows.expected.sum()
    variance = rows.variance.sum()
    # With few zeros expected their count is skewed, as a Poisson count of this variance is. So the
    # count is shifted to that one's mean, where P(Poisson(mean) >= n) = gammainc(n, mean).
    shifted_count = n_zeros - expected + variance
    p_value = special.gammainc(max(shifted_count, 1e-9), variance + 1e-12)
    if n_zeros < max(_LEAST_EXCESS * expected, _FEWEST_ZEROS) or p_value > _FALSE_ALARMS:
        return ""
    # A family for counts that has a parameter for its spread is a negative binomial already.
    if family.spread:
        remedy = "family='zero_inflated_negative_binomial'"
    else:
        remedy = "family='negative_binomial', or family='zero_inflated_poisson'"
    return (
        f"There are too many zeros: {n_zeros:,.0f}, where the fit expects {expected:,.0f}. "
        f"Try {remedy}. If being zero has causes of its own, try "
        f"{hurdle_advice(residuals.fitted.inputs)}."
    )
