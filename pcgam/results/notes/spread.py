"""Notes on residuals that call for another family, or for a formula for the spread."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pcgam.formula.expression import expression
from pcgam.formula.functions import LOGARITHMS
from pcgam.formula.rewrite import call_text, formula_argument, with_log_response
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes.advice import other_family

_FALSE_ALARMS = 0.01
# Rows are compared in up to this many bins, of at least this many rows.
_BINS, _FEWEST_ROWS = 8, 15
# A smaller ratio of two bins' spreads is not worth another model.
_LEAST_RATIO = 1.4
_MOST_ROWS = 200_000
# A bin of zeros or of non-detects says almost nothing of the spread, and must not seem precise.
_LEAST_VARIANCE = 0.4


class _Pattern(NamedTuple):
    """How the spread changes with a covariate, or for None with the mean."""

    log_p: float
    ratio: float
    rises: bool
    x: Variable | None


class _Sizes(NamedTuple):
    """Each residual's size, and the normal score of its rank, averaged over what is random in it.

    Random residuals would add noise to the test. `variance` is what averaging leaves of each score's.
    """

    mean: Array
    score: Array
    variance: Array

    @classmethod
    def of(cls, versions: Array) -> "_Sizes":
        scores = special.ndtri(stats.rankdata(versions) / (versions.size + 1))
        scores = scores.reshape(versions.shape)
        return cls(versions.mean(axis=0), scores.mean(axis=0), scores.var() - scores.var(axis=0))


def changing_spread(residuals: Residuals) -> str:
    """Compare the residuals' sizes between bins, by their ranks, as Fligner and Killeen's test does."""
    inputs, family = residuals.fitted.inputs, residuals.family
    repeated = family.weights_repeat_rows and residuals.obs.weights is not None
    if not family.spread or repeated or len(residuals.mean) < 2 * _FEWEST_ROWS:
        return ""
    some = slice(None, None, 1 + len(residuals.mean) // _MOST_ROWS)
    sizes = _Sizes.of(np.abs(residuals.versions(some)))
    tried = [_pattern(x, sizes, values[some]) for x, values in _candidates(residuals)]
    tried.sort(key=lambda p: p.log_p)
    limit = np.log(_FALSE_ALARMS / len(tried))
    found = [p for p in tried if p.log_p < limit and p.ratio > _LEAST_RATIO]
    if not found:
        return ""
    x, ratio = found[0].x, found[0].ratio
    by_mean = any(p.x is None and p.rises for p in found)
    covariate = next((p.x for p in (*found, *tried) if p.x), None)
    advice = [
        _other_family(inputs) * by_mean,
        _spread_formula(inputs, covariate, like_the_mean=not any(p.x for p in found)),
    ]
    return (
        f"The spread of the residuals changes with {x.name if x else 'the mean'}, by a factor of "
        f"{ratio:.1f}, so intervals are too wide in some rows and too narrow in others. "
        f"{' '.join(filter(None, advice))}"
    ).strip()


def _candidates(residuals: Residuals) -> Iterator[tuple[Variable | None, Array]]:
    inputs = residuals.fitted.inputs
    yield None, residuals.eta[0]
    for x in {
        x.key: x for term in inputs.design.terms for x in term.variables if x.width == 1
    }.values():
        yield x, x.values(inputs.table, inputs.design.context)


def _pattern(x: Variable | None, sizes: _Sizes, values: Array) -> _Pattern:
    bins = values
    if not (x and x.is_factor):
        # Tied rows share a middle rank, so they stay together, whichever way the covariate runs.
        count = min(_BINS, len(values) // (2 * _FEWEST_ROWS) + 1)
        bins = ((stats.rankdata(values) - 0.5) * count / len(values)).astype(int)
    counts = np.bincount(bins)
    kept = counts >= _FEWEST_ROWS
    if kept.sum() < 2:
        return _Pattern(0.0, 1.0, False, x)
    spreads, scores, variances = (np.bincount(bins, each)[kept] / counts[kept] for each in sizes)
    precisions = counts[kept] / np.maximum(variances, _LEAST_VARIANCE)
    between = precisions @ (scores - np.average(scores, weights=precisions)) ** 2
    log_p = max(float(stats.chi2.logsf(between, kept.sum() - 1)), -float(between))
    low, high = np.quantile(spreads, [0.1, 0.9] if kept.sum() > _BINS else [0, 1])
    return _Pattern(log_p, high / max(low, 1e-3 * high), bool(spreads[-1] > spreads[0]), x)


def _other_family(inputs: Inputs) -> str:
    y, text = inputs.observations.y, inputs.response.text
    is_logged = expression(text).calls_any(*LOGARITHMS)
    if not inputs.family.support.is_unbounded or y.min() < 0 or is_logged:
        return ""
    if y.min() == 0:
        name = "negative_binomial" if np.all(y % 1 == 0) else "tweedie"
        remedies = [other_family(inputs, name)] if inputs.observations.all_exact else []
    else:
        remedies = [_logged_response(inputs), other_family(inputs, "gamma")]
    listed = ", or ".join(filter(None, remedies))
    return f"It grows with the mean: try {listed}." if listed else ""


def _logged_response(inputs: Inputs) -> str:
    """Return the response's logarithm, unless something else in the model is tied to its scale."""
    family = inputs.family
    if family.link == "log" or family.noise_arguments() or inputs.design.predictors[0].offsets:
        return ""
    return with_log_response(inputs.left_side)


def _spread_formula(inputs: Inputs, x: Variable | None, like_the_mean: bool) -> str:
    if x is None:
        return ""
    name, term = inputs.family.spread, x.text
    if x.is_factor:
        term = term if _has_few_full_levels(inputs, x) else f"(1 | {term})"
    elif len(np.unique(x.values(inputs.table, inputs.design.context))) > 4:
        term = _curve_of(inputs, x, like_the_mean)
    now = inputs.parameter_formulas.get(name) or (
        f"{name} ~ {inputs.factors[name].text}" if inputs.factors else ""
    )
    if name in inputs.family.predicted and x.key in {
        v.key for v in inputs.design.only(name).variables()
    }:
        return f"Raise k and U in the formula for {name}."
    formulas = inputs.parameter_formulas | {name: f"{now} + {term}" if now else f"{name} ~ {term}"}
    listed = formula_argument(inputs.formula, *formulas.values())
    is_known = inputs.family.parameter(name).known is not None
    has_argument = is_known or (inputs.factors and not inputs.parameter_formulas)
    replaces = ", without sigma=" if has_argument else ""
    return f"To model it, pass the formulas {listed}{replaces}."


def _has_few_full_levels(inputs: Inputs, factor: Variable) -> bool:
    counts = np.bincount(factor.values(inputs.table, inputs.design.context))
    return bool(len(counts) <= 12 and counts.min() >= _FEWEST_ROWS)


def _curve_of(inputs: Inputs, x: Variable, like_the_mean: bool) -> str:
    """Write a small curve, with any period of x. To follow the mean, it needs the mean's levels too."""
    options: dict[str, str] = {}
    for term in inputs.design.terms:
        for argument, splines in zip(term.arguments, term.knots(), strict=False):
            if argument.key != x.key:
                continue
            if like_the_mean and term.by and term.levels and _has_few_full_levels(inputs, term.by):
                options["by"] = term.by.text
            if splines.cyclic:
                options["period"] = f"{splines.high - splines.low:.12g}"
    return call_text("s", [x.text], options | {"k": "10"})
