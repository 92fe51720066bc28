"""Find a cycle that is left in the residuals, and advise the term that would fit it.

A season over many years is too fast for a trend's prior, however many splines the trend has. Its
sign is a peak in the residuals' periodogram that stands clear of the frequencies beside it, as the
broad spectrum of serial noise does not.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from pcgam.formula.rewrite import call_text
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.autocorrelation import is_like_time
from pcgam.results.checks.residuals import Residuals
from pcgam.results.effects.partial import partial_residuals
from pcgam.results.labels import Choice
from pcgam.results.notes.advice import with_added_term
from pcgam.terms.base import Term
from pcgam.terms.periods import USUAL_PERIODS

_FALSE_ALARMS = 0.001
# Fewer waves are a curve's own job.
_FEWEST_WAVES = 4
_FEWEST_VALUES = 30
_MOST_WAVES = 20_000
_MOST_LEVELS = 12
# A cycle that holds less of the residuals' variance is not worth another term.
_LEAST_SHARE = 0.03
# A peak is compared with this many frequencies on each side, beyond those that it leaks into.
_NEIGHBOURS = 12
_LEAKS = 1
# Frequencies are tried this much closer together than the record can tell apart.
_OVERSAMPLING = 8
_LARGEST_SCORE = 4.0


class _Signal(NamedTuple):
    """Values to search along `x`. With `by`, each level may have its own phase."""

    x: Variable
    values: Array
    by: Variable | None = None


class _Peak(NamedTuple):
    """A cycle of so many `waves` over the range of `x`, and the log chance of one by accident."""

    x: Variable
    by: Variable | None
    waves: float
    share: float
    log_p: float


def missed_cycle(residuals: Residuals, pressed: Collection[str]) -> str:
    """Return a note on the clearest cycle that the model lacks, if there is one.

    `pressed` has the labels of the terms that the data ask more flexibility of.
    """
    fitted = residuals.fitted
    inputs = fitted.inputs
    scores = np.clip(residuals.scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    covariates = _covariates(inputs)
    limit = np.log(_FALSE_ALARMS / max(len(covariates), 1))
    found: list[_Peak] = []
    for x in covariates:
        peaks = _clear_peaks(inputs, x, scores, limit)
        for position, term in _trends(inputs, x):
            if position in fitted.fixed.unidentified_terms:
                continue
            if peaks or (term.label in pressed and is_like_time(inputs, x)):
                # A trend that chases a cycle takes it out of the residuals, and leaves behind
                # another that comes from the spacing of its knots.
                with_trend = partial_residuals(fitted, Choice(position)).values
                peaks = _clear_peaks(inputs, x, with_trend, limit) or peaks
        found += peaks
    if not found:
        return ""
    peak = _fundamental(max(found, key=lambda each: each.share), found)
    period = _plain_period(peak)
    unit = " days" if peak.x.kind == "date" else ""
    options = {"by": peak.by.text if peak.by else "", "period": period}
    cycle = call_text("s", [peak.x.text], options)
    return (
        f"The data repeat along {peak.x.name} with a period of about {period}{unit}, and the model has "
        f"no term for that. To fit the cycle, try {with_added_term(inputs, cycle)}."
    )


def _covariates(inputs: Inputs) -> list[Variable]:
    time = inputs.dependence.ordered_by
    found = [time] if time else []
    for term in inputs.design.predictors[0].terms:
        for x in term.arguments:
            if not x.is_factor and x.width == 1 and (term.penalised or is_like_time(inputs, x)):
                found.append(x)
    return list({x.text: x for x in found}.values())


def _trends(inputs: Inputs, x: Variable) -> Iterator[tuple[int, Term]]:
    """Yield the curves of a covariate that are no cycles, with their positions."""
    for position, term in enumerate(inputs.design.predictors[0].terms):
        is_open_curve = [splines.cyclic for splines in term.knots()] == [False]
        if is_open_curve and term.centred and term.arguments[0].text == x.text:
            yield position, term


def _clear_peaks(inputs: Inputs, x: Variable, values: Array, limit: float) -> list[_Peak]:
    """Return the cycles that all rows share, or if much stronger, those of a factor's levels."""
    factors = [term.by for _, term in _trends(inputs, x) if 0 < len(term.levels) <= _MOST_LEVELS]
    best: list[_Peak] = []
    for by in [None, *factors[:1]]:
        peaks = [
            peak
            for peak in _peaks(inputs, _Signal(x, values, by))
            if peak.log_p < limit and peak.share > _LEAST_SHARE and not _is_in_model(inputs, peak)
        ]
        if sum(peak.share for peak in peaks) > 2 * sum(peak.share for peak in best):
            best = peaks
    return best


def _peaks(inputs: Inputs, signal: _Signal) -> Iterator[_Peak]:
    """Yield the highest peaks of the periodogram, each with its evidence."""
    values = signal.x.values(inputs.table, inputs.design.context)
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_VALUES:
        return
    span = distinct[-1] - distinct[0]
    # Faster waves than one in two steps look just like slower ones.
    most_waves = int(min(span / np.median(np.diff(distinct)) / 2, len(distinct), _MOST_WAVES))
    if most_waves <= _FEWEST_WAVES:
        return
    shares = _shares_of_variance(inputs, signal, (values - distinct[0]) / span, most_waves)
    is_top = (shares == ndimage.maximum_filter1d(shares, 2 * _OVERSAMPLING + 1)) & (shares > 0)
    is_top[: _FEWEST_WAVES * _OVERSAMPLING] = False
    tops = np.flatnonzero(is_top)
    for top in tops[np.argsort(-shares[tops])[:10]]:
        steps = _OVERSAMPLING * np.arange(_LEAKS + 1, _LEAKS + 1 + _NEIGHBOURS)
        beside = np.concatenate([top - steps, top + steps])
        beside = beside[(beside >= _OVERSAMPLING) & (beside < len(shares))]
        # A cycle's own harmonics are no part of the noise beside it.
        harmonics = top * np.array([[2], [3], [4]])
        beside = beside[np.abs(beside - harmonics).min(axis=0) > _LEAKS * _OVERSAMPLING]
        if len(beside) < _NEIGHBOURS / 2:
            continue
        # The tail of an exponential over a sum of others, at any of the frequencies tried.
        log_p = -len(beside) * np.log1p(shares[top] / shares[beside].sum()) + np.log(4 * most_waves)
        yield _Peak(
            x=signal.x, by=signal.by, waves=top / _OVERSAMPLING, share=shares[top], log_p=log_p
        )


def _shares_of_variance(
    inputs: Inputs, signal: _Signal, positions: Array, most_waves: int
) -> Array:
    """Return the share that a sine explains at each frequency, for `positions` from 0 to 1."""
    counts = np.ones(len(positions)) if inputs.repeats is None else inputs.repeats
    levels = np.zeros(len(positions), dtype=int)
    if signal.by:
        levels = signal.by.values(inputs.table, inputs.design.context)
    explained = np.zeros(_OVERSAMPLING * most_waves + 1)
    total = 0.0
    for level in np.unique(levels):
        rows = levels == level
        # A slow trend would leak into every frequency.
        cubic = np.vander(positions[rows] - 0.5, 4)
        weighted = cubic.T * counts[rows]
        trend = cubic @ np.linalg.lstsq(weighted @ cubic, weighted @ signal.values[rows])[0]
        rest = signal.values[rows] - trend
        power = _periodogram(positions[rows], counts[rows] * rest, most_waves)
        explained += 2 * power / counts[rows].sum()
        total += counts[rows] @ rest**2
    return explained / (total or 1.0)


def _periodogram(positions: Array, weighted: Array, most_waves: int) -> Array:
    """Return the power from no waves to the most, for positions from 0 to 1 at any spacing."""
    bins = fft.next_fast_len(8 * most_waves)
    totals = np.bincount(np.rint(positions * bins).astype(int), weighted)
    transform = fft.rfft(totals, _OVERSAMPLING * bins)
    return np.abs(transform[: _OVERSAMPLING * most_waves + 1]) ** 2


def _is_in_model(inputs: Inputs, peak: _Peak) -> bool:
    """Tell whether the peak is a harmonic of a cycle that a term has, which needs a larger k."""
    for term in inputs.design.predictors[0].terms:
        for x, splines in zip(term.arguments, term.knots(), strict=False):
            if x.text == peak.x.text and splines.cyclic:
                own_waves = (x.high - x.low) / splines.high
                if abs(peak.waves - own_waves * round(peak.waves / own_waves)) <= 1:
                    return True
    return False


def _fundamental(highest: _Peak, peaks: list[_Peak]) -> _Peak:
    """Return the slowest peak of which the highest is a harmonic, as in a day with two rush hours."""
    for harmonic in (4, 3, 2):
        for peak in peaks:
            if peak.x is highest.x and abs(harmonic * peak.waves - highest.waves) < 0.5:
                return peak
    return highest


def _plain_period(peak: _Peak) -> str:
    """Return a calendar's period if the peak allows it, or else the roundest number that it does."""
    span = peak.x.high - peak.x.low
    period = span / peak.waves
    for usual in USUAL_PERIODS:
        if abs(span / usual - peak.waves) < 0.3:
            return f"{usual:.7g}"
    for digits in range(1, 8):
        rounded = float(f"{period:.{digits}g}")
        if abs(span / rounded - peak.waves) < 1 / _OVERSAMPLING:
            break
    return f"{rounded:.7g}"
