"""Notes on residuals that call for another family, or for a formula for the spread."""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from pcgam.formula.expression import expression
from pcgam.formula.functions import LOGARITHMS
from pcgam.formula.rewrite import call_text, formula_argument, with_log_response
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals, are_whole
from pcgam.results.notes.advice import join_nonempty, other_family

# The chance that a constant spread seems to change, with the mean or with any covariate.
_FALSE_ALARMS = 0.01
# Along the mean or a numeric covariate, rows are compared in up to this many bins.
_MOST_BINS = 8
# A bin or a level with fewer rows is left out.
_FEWEST_ROWS = 15
# A smaller ratio of two bins' spreads is not worth another model.
_LEAST_RATIO = 1.4
# Correlated residuals wander, so their spread differs by up to this much from that cause alone.
_LEAST_RATIO_IF_CORRELATED = 2.5
# In that ratio, the low spread counts as at least this share of the high one.
_LEAST_RELATIVE_SPREAD = 1e-3
# A longer table is thinned to no more rows than this.
_MOST_ROWS = 200_000
# A bin's scores are given at least this variance. A bin of zeros or of non-detects says almost
# nothing of the spread, and must not seem precise.
_LEAST_VARIANCE = 0.4
# A factor with more levels is advised as a random effect on the spread, and not as a fixed one.
_MOST_FIXED_LEVELS = 12
# A covariate with this many distinct values is advised as a curve, and not as a line.
_FEWEST_VALUES_FOR_CURVE = 5
# That curve has this many splines.
_CURVE_K = 10


class _Pattern(NamedTuple):
    """How the spread changes with a covariate `x`, or for None with the mean.

    `log_p` is the log chance of such a change by accident. `ratio` is that of a high spread to a low
    one, and `rises` says whether the last bin has a larger spread than the first.
    """

    x: Variable | None
    log_p: float
    ratio: float
    rises: bool


class _Sizes(NamedTuple):
    """Each residual's size, and the normal score of its rank, averaged over what is random in it.

    Random residuals would add noise to the test. `variance` is what averaging leaves of each score's.
    """

    mean: Array
    score: Array
    variance: Array

    @classmethod
    def of(cls, versions: Array) -> "_Sizes":
        """Average sizes with shape (versions, rows)."""
        ranks = scipy.stats.rankdata(versions).reshape(versions.shape)
        scores = special.ndtri(ranks / (versions.size + 1))
        return cls(
            mean=versions.mean(axis=0),
            score=scores.mean(axis=0),
            variance=scores.var() - scores.var(axis=0),
        )


def changing_spread(residuals: Residuals, are_correlated: bool = False) -> str:
    """Compare the residuals' sizes between bins, by their ranks, as Fligner and Killeen's test does."""
    has_two_bins = len(residuals.mean) >= 2 * _FEWEST_ROWS
    if not residuals.family.spread or residuals.has_repeat_weights or not has_two_bins:
        return ""
    patterns = _patterns(residuals)
    least_ratio = _LEAST_RATIO_IF_CORRELATED if are_correlated else _LEAST_RATIO
    log_p_limit = np.log(_FALSE_ALARMS / len(patterns))
    clear = [
        pattern
        for pattern in patterns
        if pattern.log_p < log_p_limit and pattern.ratio > least_ratio
    ]
    if not clear:
        return ""
    surest = clear[0]
    cause = surest.x.name if surest.x else "the mean"
    sentences = [
        f"The spread of the residuals changes with {cause}, by a factor of "
        f"{surest.ratio:.1f}, so intervals are too wide in some rows and too narrow in others."
    ]
    inputs = residuals.fitted.inputs
    # A pattern with no covariate is that along the mean.
    if any(pattern.x is None and pattern.rises for pattern in clear):
        sentences.append(_advice_for_growth_with_mean(inputs))
    clear_covariates = [pattern.x for pattern in clear if pattern.x]
    all_covariates = [pattern.x for pattern in patterns if pattern.x]
    # If the spread changes clearly with the mean alone, the likeliest covariate stands in for it.
    if clear_covariates:
        sentences.append(_advice_on_formula(inputs, clear_covariates[0], like_the_mean=False))
    elif all_covariates:
        sentences.append(_advice_on_formula(inputs, all_covariates[0], like_the_mean=True))
    return join_nonempty(" ", sentences)


def _patterns(residuals: Residuals) -> list[_Pattern]:
    """Return how the spread changes with the mean and with each covariate, the surest first."""
    inputs = residuals.fitted.inputs
    thinning = 1 + len(residuals.mean) // _MOST_ROWS
    rows = slice(None, None, thinning)
    sizes = _Sizes.of(np.abs(residuals.versions(rows)))

    patterns = [_pattern(None, sizes, equal_bins(residuals.eta[0][rows]))]
    for x in single_covariates(inputs):
        values = x.values(inputs.table, inputs.design.context)[rows]
        bins = values if x.is_factor else equal_bins(values)
        patterns.append(_pattern(x, sizes, bins))
    return sorted(patterns, key=lambda pattern: pattern.log_p)


def single_covariates(inputs: Inputs) -> list[Variable]:
    """Return the terms' variables that have one value to a row, each once."""
    covariates = {}
    for term in inputs.design.terms:
        for x in term.variables:
            if x.width == 1:
                covariates[x.key] = x
    return list(covariates.values())


def equal_bins(values: Array) -> Array:
    """Return each row's bin, where the bins are in order and hold about equally many rows."""
    n_bins = min(_MOST_BINS, len(values) // (2 * _FEWEST_ROWS) + 1)
    # Tied rows share a middle rank, so they stay together, whichever way the covariate runs.
    ranks = scipy.stats.rankdata(values)
    return ((ranks - 0.5) * n_bins / len(values)).astype(int)


def _pattern(x: Variable | None, sizes: _Sizes, bins: Array) -> _Pattern:
    """Test whether the sizes differ between the bins of a covariate."""
    counts = np.bincount(bins)
    is_kept = counts >= _FEWEST_ROWS
    n_bins = is_kept.sum()
    if n_bins < 2:
        return _Pattern(x=x, log_p=0.0, ratio=1.0, rises=False)

    def bin_means(values: Array) -> Array:
        return np.bincount(bins, weights=values)[is_kept] / counts[is_kept]

    # For a constant spread, sum(precision * (score - mean score)^2) is chi-squared, on n_bins - 1 df.
    scores = bin_means(sizes.score)
    precisions = counts[is_kept] / np.maximum(bin_means(sizes.variance), _LEAST_VARIANCE)
    statistic = precisions @ (scores - np.average(scores, weights=precisions)) ** 2
    # Where the tail underflows, the statistic itself keeps the patterns in order.
    log_p = max(float(scipy.stats.chi2.logsf(statistic, n_bins - 1)), -float(statistic))

    spreads = bin_means(sizes.mean)
    # Only a factor has so many bins. The extremes of many levels would overstate the ratio.
    if n_bins > _MOST_BINS:
        low, high = np.quantile(spreads, [0.1, 0.9])
    else:
        low = spreads.min()
        high = spreads.max()
    ratio = high / max(low, _LEAST_RELATIVE_SPREAD * high)
    return _Pattern(x=x, log_p=log_p, ratio=ratio, rises=bool(spreads[-1] > spreads[0]))


def _advice_for_growth_with_mean(inputs: Inputs) -> str:
    """Advise a logarithm or another family, for a response that is never negative."""
    y = inputs.observations.y
    is_logged = expression(inputs.response.text).calls_any(*LOGARITHMS)
    if not inputs.family.support.is_unbounded or y.min() < 0 or is_logged:
        return ""
    if y.min() > 0:
        remedy = join_nonempty(", or ", [_logged_response(inputs), other_family(inputs, "gamma")])
    elif inputs.observations.all_exact:
        remedy = other_family(inputs, "negative_binomial" if are_whole(y) else "tweedie")
    else:
        remedy = ""
    return f"It grows with the mean: try {remedy}." if remedy else ""


def _logged_response(inputs: Inputs) -> str:
    """Return the response's logarithm, unless something else in the model is tied to its scale."""
    family = inputs.family
    if family.link == "log" or family.noise_arguments() or inputs.design.predictors[0].offsets:
        return ""
    return with_log_response(inputs.left_side)


def _advice_on_formula(inputs: Inputs, x: Variable, *, like_the_mean: bool) -> str:
    """Advise adding a covariate to the formula of the parameter that sets the spread.

    `like_the_mean` says that the spread follows the mean, for which `x` only stands in.
    """
    name = inputs.family.spread
    if name in inputs.family.predicted:
        in_formula = inputs.design.only(name).variables()
        if any(variable.key == x.key for variable in in_formula):
            return f"Raise k and U in the formula for {name}."
    term = _spread_term(inputs, x, like_the_mean=like_the_mean)
    if name in inputs.parameter_formulas:
        formula = f"{inputs.parameter_formulas[name]} + {term}"
    elif inputs.factors:
        # The spread already differs by a factor, as under sigma="~ g", and the formula keeps that.
        formula = f"{name} ~ {inputs.factors[name].text} + {term}"
    else:
        formula = f"{name} ~ {term}"
    parameter_formulas = inputs.parameter_formulas | {name: formula}
    formulas = formula_argument(inputs.formula, *parameter_formulas.values())
    is_known = inputs.family.parameter(name).known is not None
    has_sigma_argument = is_known or (inputs.factors and not inputs.parameter_formulas)
    without = ", without sigma=" if has_sigma_argument else ""
    return f"To model it, pass the formulas {formulas}{without}."


def _spread_term(inputs: Inputs, x: Variable, *, like_the_mean: bool) -> str:
    """Write a fixed or random effect for a factor, and a line or a curve for a number."""
    if x.is_factor:
        return x.text if _has_few_full_levels(inputs, x) else f"(1 | {x.text})"
    n_values = len(np.unique(x.values(inputs.table, inputs.design.context)))
    if n_values < _FEWEST_VALUES_FOR_CURVE:
        return x.text
    return _curve_of(inputs, x, like_the_mean=like_the_mean)


def _has_few_full_levels(inputs: Inputs, factor: Variable) -> bool:
    """Tell whether a factor has few enough levels, with rows enough in each, for fixed effects."""
    counts = np.bincount(factor.values(inputs.table, inputs.design.context))
    return bool(len(counts) <= _MOST_FIXED_LEVELS and counts.min() >= _FEWEST_ROWS)


def _curve_of(inputs: Inputs, x: Variable, *, like_the_mean: bool) -> str:
    """Write a small curve, with any period of x. To follow the mean, it needs the mean's levels too."""
    options: dict[str, str] = {}
    for term in inputs.design.terms:
        for argument, splines in zip(term.row_arguments, term.knots(), strict=False):
            if argument.key != x.key:
                continue
            if like_the_mean and term.by and term.levels and _has_few_full_levels(inputs, term.by):
                options["by"] = term.by.text
            if splines.cyclic:
                options["period"] = f"{splines.high - splines.low:.12g}"
    options["k"] = str(_CURVE_K)
    return call_text("s", [x.text], options)
