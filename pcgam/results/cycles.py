"""Find a cycle that is left in the residuals, and advise the term that would fit it.

A season over many years is too fast for a trend's prior, however many splines the trend has. Its
sign is a peak in the residuals' periodogram that stands clear of the frequencies beside it, as the
broad spectrum of serial noise does not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from pcgam.formula.rewrite import call_text
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.advice import with_added_term
from pcgam.results.autocorrelation import is_like_time
from pcgam.results.residuals import Residuals
from pcgam.terms.periods import USUAL_PERIODS

_FALSE_ALARMS = 0.001
# Fewer waves are a curve's own job.
_FEWEST_WAVES = 4
_FEWEST_VALUES = 30
_MOST_WAVES = 20_000
# A cycle that holds less of the residuals' variance is not worth another term.
_LEAST_SHARE = 0.03
# A peak is compared with this many frequencies on each side, beyond those that it leaks into.
_NEIGHBOURS = 12
_LEAKS = 1
# Frequencies are tried this much closer together than the record can tell apart.
_OVERSAMPLING = 8
_LARGEST_SCORE = 4.0


class _Peak(NamedTuple):
    """A cycle of so many `waves` over the range of `x`, and the log chance of one by accident."""

    x: Variable
    waves: float
    share: float
    log_p: float


def missed_cycle(residuals: Residuals) -> str:
    """Return a note on the clearest cycle that the model lacks, if there is one."""
    inputs = residuals.fitted.inputs
    scores = np.clip(residuals.scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    counts = np.ones(len(scores)) if inputs.repeats is None else inputs.repeats
    weighted = counts * (scores - np.average(scores, weights=counts))
    covariates = _covariates(inputs)
    peaks = [peak for x in covariates for peak in _peaks(inputs, x, weighted, counts)]
    limit = np.log(_FALSE_ALARMS / max(len(covariates), 1))
    clear = [peak for peak in peaks if peak.log_p < limit and peak.share > _LEAST_SHARE]
    clear = [peak for peak in clear if not _is_in_model(inputs, peak)]
    if not clear:
        return ""
    peak = _fundamental(max(clear, key=lambda each: each.share), clear)
    period = _plain_period(peak)
    unit = " days" if peak.x.kind == "date" else ""
    term = call_text("s", [peak.x.text], {"period": period})
    return (
        f"The residuals repeat along {peak.x.name} with a period of about {period}{unit}, which the "
        f"model takes for noise. To fit the cycle, try {with_added_term(inputs, term)}."
    )


def _covariates(inputs: Inputs) -> list[Variable]:
    found = [inputs.series.time] if inputs.series else []
    for term in inputs.design.predictors[0].terms:
        for x in term.arguments:
            if not x.is_factor and x.width == 1 and (term.penalised or is_like_time(inputs, x)):
                found.append(x)
    return list({x.text: x for x in found}.values())


def _peaks(inputs: Inputs, x: Variable, weighted: Array, counts: Array) -> Iterator[_Peak]:
    """Yield the highest peaks of the periodogram, each with its evidence."""
    values = x.values(inputs.table, inputs.design.context)
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_VALUES or not weighted.any():
        return
    span = distinct[-1] - distinct[0]
    # Faster waves than one in two steps look just like slower ones.
    most_waves = int(min(span / np.median(np.diff(distinct)) / 2, len(distinct), _MOST_WAVES))
    if most_waves <= _FEWEST_WAVES:
        return
    power = _periodogram((values - distinct[0]) / span, weighted, most_waves)
    is_top = power == ndimage.maximum_filter1d(power, 2 * _OVERSAMPLING + 1)
    is_top[: _FEWEST_WAVES * _OVERSAMPLING] = False
    tops = np.flatnonzero(is_top)
    total = counts.sum() * np.sum(weighted**2 / counts)
    for top in tops[np.argsort(-power[tops])[:10]]:
        steps = _OVERSAMPLING * np.arange(_LEAKS + 1, _LEAKS + 1 + _NEIGHBOURS)
        beside = np.concatenate([top - steps, top + steps])
        beside = beside[(beside >= _OVERSAMPLING) & (beside < len(power))]
        # A cycle's own harmonics are no part of the noise beside it.
        harmonics = top * np.array([[2], [3], [4]])
        beside = beside[np.abs(beside - harmonics).min(axis=0) > _LEAKS * _OVERSAMPLING]
        if len(beside) < _NEIGHBOURS / 2:
            continue
        # The tail of an exponential over a sum of others, at any of the frequencies tried.
        log_p = -len(beside) * np.log1p(power[top] / power[beside].sum()) + np.log(4 * most_waves)
        yield _Peak(x=x, waves=top / _OVERSAMPLING, share=2 * power[top] / total, log_p=log_p)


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
