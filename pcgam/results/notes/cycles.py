"""Find a cycle that is left in the residuals, and advise the term that would fit it.

A season over many years is too fast for a trend's prior, however many splines the trend has. Its
sign is a peak in the residuals' periodogram that stands clear of the frequencies beside it, as the
broad spectrum of serial noise does not.

A frequency is a number of *waves* over the covariate's whole range.
"""

from collections.abc import Collection, Iterator

import numpy as np

from pcgam.formula.rewrite import call_text
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.checks.autocorrelation import is_like_time
from pcgam.results.checks.residuals import Residuals
from pcgam.results.effects.partial import partial_residuals
from pcgam.results.labels import Choice
from pcgam.results.notes.advice import with_added_term
from pcgam.results.notes.periodogram import HARMONICS, OVERSAMPLING, Peak, Signal, highest_peaks
from pcgam.terms.base import Term
from pcgam.terms.periods import USUAL_PERIODS

# The chance that noise shows a cycle along any of the covariates.
_FALSE_ALARMS = 0.001
# Residuals are clipped at this size before they are searched.
_LARGEST_SCORE = 4.0
# A cycle that holds less of the residuals' variance is not worth another term.
_LEAST_SHARE = 0.03
# A cycle for each level is looked for only if the factor has no more levels than this.
_MOST_LEVELS = 12
# The levels' own cycles are preferred to shared ones if they explain over this many times as much.
_TIMES_THE_SHARED = 2
# A peak within this many waves of a harmonic of a term's cycle is put down to that cycle.
_NEAR_A_TERM = 1
# A peak within this many waves of a multiple of a slower peak is its harmonic.
_NEAR_A_HARMONIC = 0.5
# A peak within this many waves of a calendar's period is given that period.
_NEAR_A_USUAL_PERIOD = 0.3
# A period is written with no more significant digits than this.
_MOST_DIGITS = 7


def missed_cycle(residuals: Residuals, pressed: Collection[str]) -> str:
    """Return a note on the clearest cycle that the model lacks, if there is one.

    `pressed` has the labels of the terms that the data ask more flexibility of.
    """
    inputs = residuals.fitted.inputs
    scores = np.clip(residuals.scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    covariates = _covariates(inputs)
    log_p_limit = np.log(_FALSE_ALARMS / max(len(covariates), 1))
    peaks: list[Peak] = []
    for x in covariates:
        peaks += _peaks_along(residuals.fitted, x, scores, pressed, log_p_limit)
    if not peaks:
        return ""
    peak = _fundamental(peaks)
    period = _plain_period(peak)
    unit = " days" if peak.x.kind == "date" else ""
    options = {"by": peak.by.text if peak.by else "", "period": period}
    cycle = call_text("s", [peak.x.text], options)
    return (
        f"The data repeat along {peak.x.name} with a period of about {period}{unit}, and the model has "
        f"no term for that. To fit the cycle, try {with_added_term(inputs, cycle)}."
    )


def _covariates(inputs: Inputs) -> list[Variable]:
    """Return the variables to search along.

    They are the time of any serial noise, and each numeric argument of the mean's terms that is in
    a smooth or looks like a time.
    """
    by_text = {}
    time = inputs.dependence.ordered_by
    if time:
        by_text[time.text] = time
    for term in inputs.design.predictors[0].terms:
        by_text |= {x.text: x for x in term.times}
        for x in term.row_arguments:
            is_one_number = not x.is_factor and x.width == 1
            if is_one_number and (term.penalised or is_like_time(inputs, x)):
                by_text[x.text] = x
    return list(by_text.values())


def _peaks_along(
    fitted: Fitted, x: Variable, scores: Array, pressed: Collection[str], log_p_limit: float
) -> list[Peak]:
    """Search the residuals, and then again with any trend put back that may be chasing a cycle.

    `scores` has each row's residual. A peak counts only if its `log_p` is below `log_p_limit`.
    """
    inputs = fitted.inputs
    peaks = _best_peaks(inputs, x, scores, log_p_limit)
    for position, term in _trends(inputs, x):
        if position in fitted.fixed.unidentified_terms:
            continue
        if peaks or (term.label in pressed and is_like_time(inputs, x)):
            # A trend that chases a cycle takes it out of the residuals, and leaves behind
            # another that comes from the spacing of its knots.
            with_trend = partial_residuals(fitted, Choice(term=position)).values
            peaks_with_trend = _best_peaks(inputs, x, with_trend, log_p_limit)
            if peaks_with_trend:
                peaks = peaks_with_trend
    return peaks


def _trends(inputs: Inputs, x: Variable) -> Iterator[tuple[int, Term]]:
    """Yield the curves of a covariate that are no cycles, with their positions."""
    for position, term in enumerate(inputs.design.predictors[0].terms):
        knots = term.knots()
        is_open_curve = len(knots) == 1 and not knots[0].cyclic
        # A curve that is not centred is a varying coefficient, and no trend.
        if is_open_curve and term.centred and term.arguments[0].text == x.text:
            yield position, term


def _best_peaks(inputs: Inputs, x: Variable, values: Array, log_p_limit: float) -> list[Peak]:
    """Return the cycles that all rows share, or if much stronger, those of a factor's levels."""
    shared = _clear_peaks(inputs, Signal(x=x, values=values), log_p_limit)
    factors = [term.by for _, term in _trends(inputs, x) if 0 < len(term.levels) <= _MOST_LEVELS]
    if not factors:
        return shared
    by_level = _clear_peaks(inputs, Signal(x=x, values=values, by=factors[0]), log_p_limit)
    if _total_share(by_level) > _TIMES_THE_SHARED * _total_share(shared):
        return by_level
    return shared


def _total_share(peaks: list[Peak]) -> float:
    return sum(peak.share for peak in peaks)


def _clear_peaks(inputs: Inputs, signal: Signal, log_p_limit: float) -> list[Peak]:
    """Return the peaks that are beyond chance, large enough to matter, and new to the model."""
    return [
        peak
        for peak in highest_peaks(inputs, signal)
        if peak.log_p < log_p_limit and peak.share > _LEAST_SHARE and not _is_in_model(inputs, peak)
    ]


def _is_in_model(inputs: Inputs, peak: Peak) -> bool:
    """Tell whether the peak is a harmonic of a cycle that a term has, which needs a larger k."""
    for term in inputs.design.predictors[0].terms:
        for x, splines in zip(term.row_arguments, term.knots(), strict=False):
            if x.text != peak.x.text or not splines.cyclic:
                continue
            # Cyclic splines run from zero to their period.
            period = splines.high
            term_waves = (x.high - x.low) / period
            nearest_harmonic = term_waves * round(peak.waves / term_waves)
            if abs(peak.waves - nearest_harmonic) <= _NEAR_A_TERM:
                return True
    return False


def _fundamental(peaks: list[Peak]) -> Peak:
    """Return the slowest peak of which the highest is a harmonic, as in a day with two rush hours."""
    highest = max(peaks, key=lambda peak: peak.share)
    for harmonic in reversed(HARMONICS):
        for peak in peaks:
            gap = abs(harmonic * peak.waves - highest.waves)
            if peak.x is highest.x and gap < _NEAR_A_HARMONIC:
                return peak
    return highest


def _plain_period(peak: Peak) -> str:
    """Return a calendar's period if the peak allows it, or else the roundest number that it does."""
    span = peak.x.high - peak.x.low
    for usual in USUAL_PERIODS:
        if abs(span / usual - peak.waves) < _NEAR_A_USUAL_PERIOD:
            return f"{usual:.{_MOST_DIGITS}g}"
    period = span / peak.waves
    frequency_step = 1 / OVERSAMPLING
    for digits in range(1, _MOST_DIGITS + 1):
        rounded = float(f"{period:.{digits}g}")
        if abs(span / rounded - peak.waves) < frequency_step:
            break
    return f"{rounded:.{_MOST_DIGITS}g}"
