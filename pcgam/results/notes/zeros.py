"""Notes on too many zeros, or on a pile at another lowest value."""

from dataclasses import replace

import numpy as np
from scipy import special

from pcgam.design.design import source_names
from pcgam.families.censored import Censorable
from pcgam.formula.tokens import quoted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes.advice import other_family
from pcgam.results.original_scale import table_as_fitted

_FALSE_ALARMS = 0.01
# A smaller ratio of zeros to those expected is not worth another model.
_LEAST_EXCESS = 1.05
# A continuous response with this share of exact zeros is no longer continuous. So it is with
# another lowest value, if that is also several times as common as any other.
_MANY_ZEROS, _TIMES_ANY_OTHER = 0.1, 3
_CODES_FOR_MISSING = (-9, -99, -99.9, -99.99, -999, -999.9, -9999, -99999, -32768)


def piled_at_lowest(inputs: Inputs) -> str:
    """Notice a limit, or a stand-in for zero, among the values of a continuous response."""
    y, names = inputs.observations.y, source_names([inputs.response])
    is_plain = inputs.left_side == inputs.response.text
    if not is_plain or not isinstance(inputs.family, Censorable) or y.min() == 0:
        return ""
    counts = np.unique(y, return_counts=True)[1]
    many = counts[0] >= max(10, _MANY_ZEROS * len(y), _TIMES_ANY_OTHER * counts[1:].max(initial=0))
    table = table_as_fitted(inputs)
    columns = [name for name in names if name in table.columns]
    if not many or len(counts) <= 12 or len(columns) != 1:
        return ""
    column = table.columns[columns[0]]
    if column.kind != "number" or column.values[y.argmin()] != column.values.min():
        return ""
    name, lowest = quoted(columns[0]), repr(float(column.values.min())).removesuffix(".0")
    found = (
        f"{columns[0]} is exactly {lowest} in {counts[0]:,} rows and never below, which continuous "
        "noise cannot give."
    )
    if column.values.min() in _CODES_FOR_MISSING:
        return f"{found} If that is a code for missing, use data.replace({lowest}, numpy.nan)."
    return (
        f"{found} If that is a detection limit or stands for anything smaller, make the response "
        f"censored({inputs.response.text}, left={name} <= {lowest})."
    )


def extra_zeros(residuals: Residuals) -> str:
    """Compare the zeros with those that the fit expects."""
    family, obs = residuals.family, residuals.obs
    weights = obs.weigh(np.ones(len(obs.y))) if family.weights_repeat_rows else np.ones(len(obs.y))
    seen = weights @ (obs.y == 0)
    if family.support.is_unbounded:
        # A scale of a few whole steps, such as a rating, has many of each.
        many = obs.y.min() == 0 and seen >= max(10, _MANY_ZEROS * len(obs.y)) and obs.all_exact
        if not many or len(np.unique(obs.y)) <= 12:
            return ""
        return (
            f"The response is exactly zero in {seen:,.0f} rows and never below, which continuous noise "
            f"cannot give. {_for_exact_zeros(residuals.fitted.inputs)}"
        )
    are_counts = family.support.whole and not family.support.has_trials
    if not are_counts or family.has_extra_zeros:
        return ""
    chances = family.cdf(replace(obs, y=0 * obs.y), residuals.eta, residuals.parameters)[0]
    expected = weights @ chances
    variance = (weights if np.all(weights % 1 == 0) else weights**2) @ (chances * (1 - chances))
    # With few zeros expected their count is skewed, as a Poisson count of this variance is.
    chance = special.gammainc(max(seen - expected + variance, 1e-9), variance + 1e-12)
    if seen < max(_LEAST_EXCESS * expected, 3) or chance > _FALSE_ALARMS:
        return ""
    remedy = "family='zero_inflated_negative_binomial'"
    if not family.spread:
        remedy = "family='negative_binomial', or family='zero_inflated_poisson'"
    return f"There are too many zeros: {seen:,.0f}, where the fit expects {expected:,.0f}. Try {remedy}."


def _for_exact_zeros(inputs: Inputs) -> str:
    are_counts = np.all(inputs.observations.y % 1 == 0)
    family = other_family(inputs, "negative_binomial" if are_counts else "tweedie")
    text = inputs.response.text
    as_censored = (
        "If they are below a detection limit, put that limit in their place and use censored(). "
        f"If they stand for anything up to zero, write censored({text}, left={text} <= 0)."
    )
    return f"Try {family}. {as_censored}" if family else as_censored
