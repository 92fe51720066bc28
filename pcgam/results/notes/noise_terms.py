"""Work out which noise terms would take up what the residuals share along a time."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse

from pcgam.dependence.base import Order
from pcgam.dependence.serial.order import order_of
from pcgam.dependence.serial.parameters import decay_of
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.rewrite import call_text, formula_argument, with_options
from pcgam.linalg import Array, scale_rows
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals
from pcgam.results.checks.shared_noise import Ordered, between_pairs, within_groups
from pcgam.results.checks.two_parts import ONE_PART_TIMES, Deviances, Trend, deviances
from pcgam.results.notes import hiding_places
from pcgam.results.notes.advice import with_added_term
from pcgam.results.notes.findings import centred_scores
from pcgam.results.notes.hiding_places import Key
from pcgam.results.notes.time_effects import score_scales, time_effects
from pcgam.results.posterior import flat, mean_coefficients, total_edf
from pcgam.terms.base import Term

# Once something is sure to be there, a part of it is advised on less evidence than a note needs.
_LIKELY = np.log(0.01)
# Likewise two parts are advised in place of one if twice their log likelihood ratio passes this.
_TWO_PARTS_LIKELY = 2.0
# A plain ar1() is said to miss a part if it passes this, which one part does once in 100 times at most.
_TWO_PARTS_SURE = float(scipy.special.chdtri(1, 2 * 0.01))
# A curve is said to hide serial noise if the like ratio against independent noise passes this.
_SERIAL_SURE = 7.0
# Only a curve with more degrees of freedom than this is suspected of it.
_WIGGLY = 5.0
# A curve with more splines than this, or on more rows, is too slow to fit afresh, and is left as it is.
_MOST_SPLINES = 100
_MOST_TREND_ROWS = 20_000
# Residuals are clipped at this many of their sds.
_LARGEST_SCORE = 3.5
# A latent process needs at least this many distinct times.
_FEWEST_TIMES = 4


def with_serial_noise(residuals: Residuals, time: Key) -> str:
    """Return the formulas with what the noise lacks along a time, or nothing if it lacks nothing."""
    inputs = residuals.fitted.inputs
    terms = _missing_terms(residuals, time)
    return with_added_term(inputs, " + ".join(terms)) if terms else ""


def _missing_terms(residuals: Residuals, time: Key) -> list[str]:
    """Return a term for what all series share at one time, and one for each series' own noise."""
    inputs = residuals.fitted.inputs
    scores = centred_scores(residuals)
    if len(np.unique(time.values)) < _FEWEST_TIMES:
        return []
    is_shared = time.has_ties() and within_groups(scores, time.values).log_p < _LIKELY
    apart_from_shared = _less_means(scores, time.values) if is_shared else scores
    series = _likeliest_series(residuals, apart_from_shared, time)

    terms = []
    if series and not has_term(inputs, time, series):
        terms.append(_own_term(residuals, apart_from_shared, time, series))
    # A wiggly trend has taken up what the series share, so the residuals no longer show it.
    is_hidden = time.has_ties() and time.curve and _is_wiggly(residuals.fitted, time.curve)
    if (is_shared or is_hidden or series is None) and not has_term(inputs, time, None):
        terms.append(_own_term(residuals, scores, time, None))
    return terms


def _less_means(scores: Array, groups: Array) -> Array:
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    return scores - (np.bincount(codes, scores) / sizes)[codes]


def _likeliest_series(residuals: Residuals, scores: Array, time: Key) -> Key | None:
    """Return the factor within whose levels neighbours are most alike, if that beats all together."""
    inputs = residuals.fitted.inputs

    def log_p(codes: Array) -> float:
        ordered = Ordered.of(scores, residuals.repeat_weights, time.values, codes)
        return between_pairs(ordered.scores, *ordered.pairs(lag=1)).log_p

    best = None
    best_log_p = min(_LIKELY, log_p(np.zeros(len(scores))))
    for factor in [*hiding_places.factors(inputs), *hiding_places.spare_groups(inputs, scores)]:
        found = log_p(factor.values)
        if found < best_log_p:
            best = factor
            best_log_p = found
    return best


def has_term(inputs: Inputs, time: Key, series: Key | None) -> bool:
    """Tell whether the model has an ``ar1()`` along this time, in these series."""
    wanted = (time.text, series.text if series else None)
    dependence = inputs.dependence
    return any(
        known and (known.time.text, known.by.text if known.by else None) == wanted
        for known in (dependence.plain_series, *dependence.latent_series)
    )


def _own_term(residuals: Residuals, scores: Array, time: Key, series: Key | None) -> str:
    """Write ``ar1()`` for some series: plain if that can be and will do, and otherwise latent."""
    inputs = residuals.fitted.inputs
    options = {"by": series.text if series else ""}
    if is_plain_gaussian(inputs.family):
        can_be_plain = not (inputs.dependence.plain_series or time.has_ties(series))
        if not can_be_plain or _has_two_parts(residuals, scores, time, series):
            options["latent"] = "TRUE"
    return call_text("ar1", [time.text], options)


def _has_two_parts(residuals: Residuals, scores: Array, time: Key, series: Key | None) -> bool:
    order = _order(time, series)
    if np.isinf(order.gaps).all():
        return False
    kinds = deviances(scores, _trend(residuals, time, score_scales(residuals)), order)
    return kinds.one_part - kinds.two_parts > _TWO_PARTS_LIKELY


def _order(time: Key, series: Key | None) -> Order:
    codes = series.values if series else np.zeros(len(time.values))
    gaps = order_of(time.values, codes, step=1.0).gaps
    within_series = gaps[np.isfinite(gaps)]
    return order_of(time.values, codes, np.median(within_series) if len(within_series) else 1.0)


def _trend(residuals: Residuals, time: Key, scales: Array) -> Trend:
    """Return the model's one curve of a time, if it has one, in the units of the normal scores."""
    fitted = residuals.fitted
    term = time.curve
    n_rows = len(time.values)
    is_one_curve = term is not None and len(term.knots()) == 1 and term.by is None
    if term is None or not is_one_curve or term.size > _MOST_SPLINES or n_rows > _MOST_TREND_ROWS:
        return Trend.none(n_rows)
    position = next(i for i, other in enumerate(fitted.inputs.design.terms) if other is term)
    coefficients = mean_coefficients(fitted, fitted.fixed.to_effects)
    basis = scale_rows(scales, term.basis([time.values]).matrix(term.size))
    (part,) = term.parts()
    return Trend(
        effect=basis @ coefficients[fitted.inputs.design.slices[position]],
        base=basis @ term.unpenalised(),
        wiggles=basis @ part.root,
    )


def time_with_hidden_noise(residuals: Residuals) -> Key | None:
    """Return a time along which a wiggly curve surely fits serial noise that the model lacks."""
    fitted = residuals.fitted
    inputs = fitted.inputs
    if inputs.dependence.variables or residuals.has_repeat_weights:
        return None
    for time in hiding_places.orders(inputs):
        if not (time.is_time and time.curve and _is_wiggly(fitted, time.curve)):
            continue
        kinds = _deviances_of_pooled(residuals, time)
        if kinds.independent - min(kinds.one_part, kinds.two_parts) > _SERIAL_SURE:
            return time
    return None


def _deviances_of_pooled(residuals: Residuals, time: Key) -> Deviances:
    """Weigh the kinds of noise, with the rows at each time made one of the same variance."""
    distinct, codes, sizes = np.unique(time.values, return_inverse=True, return_counts=True)
    of_groups = time_effects(residuals, codes)
    trend = _trend(residuals, time, of_groups.scales)
    scores = centred_scores(residuals) + of_groups.on_rows
    sds_of_sums = np.sqrt(sizes + of_groups.variance)
    pooling = sparse.csr_array((1 / sds_of_sums[codes], (codes, np.arange(len(codes)))))
    pooled = Trend(
        effect=pooling @ trend.effect, base=pooling @ trend.base, wiggles=pooling @ trend.wiggles
    )
    return deviances(pooling @ scores, pooled, _order(replace(time, values=distinct), None))


def _is_wiggly(fitted: Fitted, term: Term) -> bool:
    position = next(i for i, other in enumerate(fitted.inputs.design.terms) if other is term)
    return bool(total_edf(fitted, position, level=0).mean() > _WIGGLY)


def with_latent_in_place_of_plain(residuals: Residuals) -> str:
    """Return the formulas with the plain ``ar1()`` made latent, if its noise surely has two parts."""
    inputs = residuals.fitted.inputs
    series = inputs.dependence.plain_series
    order = inputs.order()
    if series is None or order is None:
        return ""
    # Close pairs that differ would fit a rho of zero, but the prior does not let it get there.
    times = 1 / decay_of({"rho": flat(residuals.fitted, "rho")})
    is_possible = times.min() / 2 < ONE_PART_TIMES
    time = next(key for key in hiding_places.orders(inputs) if key.text == series.time.text)
    scores = residuals.before_innovations()
    # An outlier would look like independent noise.
    scores = np.clip(scores, -_LARGEST_SCORE * scores.std(), _LARGEST_SCORE * scores.std())
    possible_times = np.r_[ONE_PART_TIMES[is_possible], np.median(times)]
    trend = _trend(residuals, time, score_scales(residuals))
    kinds = deviances(scores, trend, order, possible_times)
    if not kinds.one_part - kinds.two_parts > _TWO_PARTS_SURE:
        return ""
    formula = with_options(inputs.formula, lambda label: label == series.label, {"latent": "TRUE"})
    return formula_argument(formula, *inputs.parameter_formulas.values())
