"""The periodogram of values at any spacing, and its peaks.

A frequency is a number of *waves* over the covariate's whole range. A peak is judged against the
frequencies beside it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs

# This many frequencies are tried per wave, which is the least difference that the record can tell.
OVERSAMPLING = 8
# The multiples of a cycle's frequency at which it can leave peaks too.
HARMONICS = (2, 3, 4)
# No slower cycle is looked for. Fewer waves are a curve's own job.
_FEWEST_WAVES = 4
# No faster cycle is looked for.
_MOST_WAVES = 20_000
# A covariate with fewer distinct values is not searched.
_FEWEST_VALUES = 30
# Only this many of the highest peaks are judged.
_MOST_PEAKS = 10
# A peak leaks into the frequencies up to this many waves away.
_LEAKED_WAVES = 1
# It is compared with this many frequencies on each side, a wave apart, beyond those.
_NEIGHBOURS = 12
# The search counts as this many tests for each wave up to the most.
_TESTS_PER_WAVE = 4
# For the Fourier transform, positions are rounded to at least this many bins in the fastest wave.
_BINS_PER_WAVE = 8


class Signal(NamedTuple):
    """Values to search along `x`. With `by`, each level may have its own phase."""

    x: Variable
    values: Array
    by: Variable | None = None


class Peak(NamedTuple):
    """A cycle of so many `waves` over the range of `x`.

    It explains a `share` of the variance, and `log_p` is the log chance of such a peak by accident.
    """

    x: Variable
    by: Variable | None
    waves: float
    share: float
    log_p: float


def highest_peaks(inputs: Inputs, signal: Signal) -> Iterator[Peak]:
    """Yield the highest peaks of the periodogram, each with its evidence."""
    x = signal.x.values(inputs.table, inputs.design.context)
    distinct = np.unique(x)
    if len(distinct) < _FEWEST_VALUES:
        return
    span = distinct[-1] - distinct[0]
    # Faster waves than one in two steps look just like slower ones.
    n_steps = span / np.median(np.diff(distinct))
    most_waves = int(min(n_steps / 2, len(distinct), _MOST_WAVES))
    if most_waves <= _FEWEST_WAVES:
        return
    positions = (x - distinct[0]) / span
    shares = _shares_of_variance(inputs, signal, positions, most_waves)
    for top in _highest_maxima(shares):
        neighbours = _neighbours(top, len(shares))
        if len(neighbours) < _NEIGHBOURS / 2:
            continue
        # Without a cycle the shares are exponential, and one exceeds r times the sum of n others
        # with the chance (1 + r)^-n. That could happen at any of the frequencies tried.
        ratio = shares[top] / shares[neighbours].sum()
        log_p = -len(neighbours) * np.log1p(ratio) + np.log(_TESTS_PER_WAVE * most_waves)
        yield Peak(
            x=signal.x, by=signal.by, waves=top / OVERSAMPLING, share=shares[top], log_p=log_p
        )


def _highest_maxima(shares: Array) -> Array:
    """Return the places of the highest shares that nothing within one wave exceeds."""
    highest_nearby = scipy.ndimage.maximum_filter1d(shares, size=2 * OVERSAMPLING + 1)
    is_top = (shares == highest_nearby) & (shares > 0)
    is_top[: _FEWEST_WAVES * OVERSAMPLING] = False
    tops = np.flatnonzero(is_top)
    highest_first = tops[np.argsort(-shares[tops])]
    return highest_first[:_MOST_PEAKS]


def _neighbours(top: int, n_frequencies: int) -> Array:
    """Return the places of the frequencies that show the noise beside a peak."""
    nearest = _LEAKED_WAVES + 1
    distances = OVERSAMPLING * np.arange(nearest, nearest + _NEIGHBOURS)
    places = np.concatenate([top - distances, top + distances])
    places = places[(places >= OVERSAMPLING) & (places < n_frequencies)]
    # A cycle's own harmonics are no part of the noise beside it.
    harmonics = top * np.array(HARMONICS)
    to_nearest_harmonic = np.abs(places - harmonics[:, None]).min(axis=0)
    return places[to_nearest_harmonic > _LEAKED_WAVES * OVERSAMPLING]


def _shares_of_variance(inputs: Inputs, signal: Signal, positions: Array, most_waves: int) -> Array:
    """Return the share that a sine explains at each frequency, for `positions` from 0 to 1.

    Entry ``i`` is for ``i / OVERSAMPLING`` waves. Each level of the signal's `by` has its own sine.
    """
    repeats = np.ones(len(positions)) if inputs.repeats is None else inputs.repeats
    if signal.by:
        levels = signal.by.values(inputs.table, inputs.design.context)
    else:
        levels = np.zeros(len(positions), dtype=int)
    explained_squares = np.zeros(OVERSAMPLING * most_waves + 1)
    total_squares = 0.0
    for level in np.unique(levels):
        rows = levels == level
        weights = repeats[rows]
        detrended = _without_trend(positions[rows], signal.values[rows], weights)
        power = _power(positions[rows], weights * detrended, most_waves)
        # The best sine of a frequency explains about 2 power / n of the sum of squares.
        explained_squares += 2 * power / weights.sum()
        total_squares += weights @ detrended**2
    return explained_squares / (total_squares or 1.0)


def _without_trend(positions: Array, values: Array, weights: Array) -> Array:
    """Subtract the weighted least-squares cubic. A slow trend would leak into every frequency."""
    cubic = np.vander(positions - 0.5, N=4)
    weighted = cubic.T * weights
    coefficients = np.linalg.lstsq(weighted @ cubic, weighted @ values)[0]
    return values - cubic @ coefficients


def _power(positions: Array, values: Array, most_waves: int) -> Array:
    """Return |sum of values * exp(-2 pi i waves * positions)|^2, from no waves to the most."""
    n_bins = scipy.fft.next_fast_len(_BINS_PER_WAVE * most_waves)
    bins = np.rint(positions * n_bins).astype(int)
    totals = np.bincount(bins, weights=values)
    # Padding with zeros gives the frequencies between whole numbers of waves.
    transform = scipy.fft.rfft(totals, n=OVERSAMPLING * n_bins)
    return np.abs(transform[: OVERSAMPLING * most_waves + 1]) ** 2
