"""Notes on too many zeros, or on a pile at another lowest value."""

import numpy as np
from scipy import special

from pcgam.design.design import source_names
from pcgam.families.censored import Censorable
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
# A continuous response with this share of its rows at its lowest value is no longer continuous.
_PILE_SHARE = 0.1
# Such a pile must also have this many rows.
_FEWEST_IN_PILE = 10
# A lowest value other than zero must also be this many times as common as any other.
_TIMES_ANY_OTHER = 3
# With no more distinct values than this, the response is a scale of a few steps, such as a rating,
# which has many rows at each.
_MOST_STEPS_OF_A_SCALE = 12
# Numbers that data files often have in place of a missing value.
_CODES_FOR_MISSING = (-9, -99, -99.9, -99.99, -999, -999.9, -9999, -99999, -32768)


def piled_at_lowest(inputs: Inputs) -> str:
    """Notice a limit, or a stand-in for zero, among the values of a continuous response."""
    y = inputs.observations.y
    is_uncensored = inputs.left_side == inputs.response.text
    # A pile at zero is left to `extra_zeros`.
    if not is_uncensored or not isinstance(inputs.family, Censorable) or y.min() == 0:
        return ""
    _, counts = np.unique(y, return_counts=True)
    n_at_lowest = counts[0]
    stands_out = n_at_lowest >= _TIMES_ANY_OTHER * counts[1:].max(initial=0)
    if not stands_out or not _is_pile(n_at_lowest, y):
        return ""

    # The advice is about the one column of numbers that the response rises with.
    table = table_as_fitted(inputs)
    names = [name for name in source_names([inputs.response]) if name in table.columns]
    if len(names) != 1:
        return ""
    name = names[0]
    column = table.columns[name]
    if column.kind != "number" or column.values[y.argmin()] != column.values.min():
        return ""
    lowest = repr(float(column.values.min())).removesuffix(".0")
    finding = (
        f"{name} is exactly {lowest} in {n_at_lowest:,} rows and never below, which continuous "
        "noise cannot give."
    )
    if column.values.min() in _CODES_FOR_MISSING:
        return f"{finding} If that is a code for missing, use data.replace({lowest}, numpy.nan)."
    return (
        f"{finding} If that is a detection limit or stands for anything smaller, make the response "
        f"censored({inputs.response.text}, left={quoted(name)} <= {lowest})."
    )


def _is_pile(n_at_lowest: float, y: Array) -> bool:
    """Tell whether a response has too many rows at its lowest value to be continuous."""
    is_many = n_at_lowest >= max(_FEWEST_IN_PILE, _PILE_SHARE * len(y))
    return is_many and len(np.unique(y)) > _MOST_STEPS_OF_A_SCALE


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
