"""A note on zeros that do not follow the mean, as they must in a family with no hurdle."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.families.base import Parameters
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals, are_whole
from pcgam.results.notes.spread import equal_bins, single_covariates
from pcgam.results.posterior import typical_arguments

# The chance that zeros from the fitted family seem to be misplaced, along anything at all.
_FALSE_ALARMS = 0.005
# A bin is left out if its count of zeros has a smaller variance, as it is then far from normal.
_LEAST_VARIANCE = 3.0
# A smaller gap between a bin's share of zeros and its expected share is not worth another model.
_LEAST_GAP = 0.08


class Zeros(NamedTuple):
    """For each row or bin: its weight, its zeros, their expected number and their variance."""

    total: Array
    observed: Array
    expected: Array
    variance: Array

    @classmethod
    def of_rows(cls, residuals: Residuals) -> "Zeros":
        obs = residuals.obs
        at_zero = replace(obs, y=np.zeros_like(obs.y))
        chances = residuals.family.cdf(at_zero, *_arguments_of_rows(residuals))[0]
        weights = residuals.repeat_weights
        # A whole weight w is w independent rows. Any other multiplies one row, and its variance by w^2.
        variance_weights = weights if are_whole(weights) else weights**2
        return cls(
            total=weights,
            observed=weights * (obs.y == 0),
            expected=weights * chances,
            variance=variance_weights * chances * (1 - chances),
        )

    def in_bins(self, bins: Array) -> "Zeros":
        """Sum the rows within bins, and leave out those that say too little."""
        sums = Zeros(*(np.bincount(bins, weights=values) for values in self))
        return Zeros(*(values[sums.variance >= _LEAST_VARIANCE] for values in sums))

    @property
    def squared_errors(self) -> Array:
        return (self.observed - self.expected) ** 2 / self.variance

    @property
    def p_value(self) -> float:
        """The chance of errors as large as these. Fitting makes them smaller, so it errs high."""
        if not len(self.total):
            return 1.0
        return float(special.chdtrc(len(self.total), self.squared_errors.sum()))


def _arguments_of_rows(residuals: Residuals) -> tuple[Array, Parameters]:
    """Return the rows' `eta` and parameters, with effects that few rows inform at a single draw.

    The posterior means of such effects follow their own rows' zeros, which then seem too many where
    the mean is low and too few where it is high. A draw stands to the data as the truth does.
    """
    baseline = residuals.baseline
    terms = residuals.fitted.inputs.design.terms
    has_effects_of_levels = any(
        term.penalised and any(x.is_factor for x in term.variables) for term in terms
    )
    if has_effects_of_levels and baseline.draw is None:
        return typical_arguments(residuals.fitted, draw=-1)
    return baseline.drawn_eta, baseline.parameters


def misplaced_zeros(residuals: Residuals, rows: Zeros) -> str:
    """Compare the zeros with those expected: in all, along the mean, and along each covariate."""
    inputs = residuals.fitted.inputs
    # A level that has only zeros would leave a hurdle no amounts.
    if "separation" in residuals.fitted.notes or not rows.observed.any():
        return ""
    tried = {
        "in all": rows.in_bins(np.zeros(len(rows.total), dtype=int)),
        "at some values of the mean": rows.in_bins(equal_bins(rows.expected / rows.total)),
    }
    for x in single_covariates(inputs):
        values = x.values(inputs.table, inputs.design.context)
        tried[f"at some values of {x.name}"] = rows.in_bins(
            values if x.is_factor else equal_bins(values)
        )
    where, zeros = min(tried.items(), key=lambda entry: entry[1].p_value)
    if zeros.p_value > _FALSE_ALARMS / len(tried):
        return ""
    worst = zeros.squared_errors.argmax()
    if abs(zeros.observed[worst] - zeros.expected[worst]) < _LEAST_GAP * zeros.total[worst]:
        return ""
    return (
        f"The zeros do not follow the mean: {where} there are {zeros.observed[worst]:,.0f}, where "
        f"the fit expects {zeros.expected[worst]:,.0f}. A hurdle gives them curves of their own: "
        f"try {hurdle_advice(inputs)}."
    )


def hurdle_advice(inputs: Inputs) -> str:
    """Name the hurdle family that is nearest to a family for counts or for amounts with zeros."""
    family = inputs.family
    if family.support.is_counts:
        return "family='hurdle_negative_binomial'" if family.spread else "family='hurdle_poisson'"
    without = "".join(f" without the formula for {name}" for name in inputs.parameter_formulas)
    return f"family='hurdle_gamma'{without}"
