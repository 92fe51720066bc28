"""Judge walkers against each other. A *trace* has the shape (walkers, steps, quantities)."""

import functools

import numpy as np
from scipy import fft, special, stats

from pcgam.linalg import Array

# A drift counts if chance would give it in one run in a thousand, and it is this many sds.
_FALSE_DRIFTS, _LEAST_DRIFT = 0.001, 0.15
# A run strays if its mean normal score is this far from the others', and this many times their
# scatter. One run of 16 that lies wholly beyond the rest has a mean score of 1.97.
_STRAY_SCORE, _STRAY_SCATTERS = 1.5, 5.0
# It must also matter, by adding this share to the variance, as one of 64 does from 2.7 sds off.
_STRAY_VARIANCE = 0.1
_SHORTEST_JUDGED = 20
_SD_PER_MAD = 1.4826


def is_drifting(trace: Array) -> bool:
    """Tell whether the walkers moved the same way between the first third and the last."""
    third = trace.shape[1] // 3
    change = trace[:, -third:].mean(axis=1) - trace[:, :third].mean(axis=1)
    error = change.std(axis=0, ddof=1) / np.sqrt(len(change))
    limit = special.stdtrit(len(change) - 1, 1 - _FALSE_DRIFTS / 2 / max(trace.shape[2], 1))
    least = np.maximum(limit * error, _LEAST_DRIFT * trace.std(axis=(0, 1)))
    return bool(np.any(np.abs(change.mean(axis=0)) > least))


def autocorrelation_times(trace: Array) -> Array:
    """Return each quantity's steps per effective draw, by Geyer's (1992) initial positive sequence.

    All walkers share one mean, so any difference between them counts as autocorrelation.
    """
    length = trace.shape[1] // 2 * 2
    centred = trace[:, -length:] - trace[:, -length:].mean(axis=(0, 1))
    power = (np.abs(fft.rfft(centred, 2 * length, axis=1)) ** 2).sum(axis=0)
    covariances = fft.irfft(power, axis=0)[:length] / np.arange(length, 0, -1)[:, None]
    correlations = covariances / np.where(covariances[0] > 0, covariances[0], np.inf)
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2])
    return np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - 1, 1)


def bad_runs(draws: Array, scores: Array, length: int) -> tuple[Array, Array]:
    """Count, for each quantity, the runs that never move and those that stay apart from the rest.

    `draws` and their `normal_scores` are (quantities, chain, draw), and each chain is runs of this
    `length` laid end to end. R-hat compares whole chains, so it averages a bad run away.
    """
    starts = np.arange(0, draws.shape[2], length)
    sizes = np.diff(starts, append=draws.shape[2])
    judged = sizes >= _SHORTEST_JUDGED
    if not judged.any():
        return np.zeros(len(draws), int), np.zeros(len(draws), int)

    def by_run(reduction: np.ufunc, values: Array) -> Array:
        return reduction.reduceat(values, starts, axis=2)[:, :, judged].reshape(len(values), -1)

    lowest, highest = by_run(np.minimum, draws), by_run(np.maximum, draws)
    # Degrees of freedom can rest at an end of their range, but then other runs reach it too.
    stuck = lowest == highest
    for quantity, run in np.argwhere(stuck):
        value = lowest[quantity, run]
        stuck[quantity, run] = (
            np.sum((lowest[quantity] == value) | (highest[quantity] == value)) == 1
        )
    means = by_run(np.add, scores) / np.tile(sizes[judged], draws.shape[1])
    gaps = np.abs(means - np.median(means, axis=1, keepdims=True))
    scatter = _SD_PER_MAD * np.median(gaps, axis=1, keepdims=True)
    apart = gaps > np.maximum(_STRAY_SCORE, _STRAY_SCATTERS * scatter)
    for quantity in np.flatnonzero(apart.any(axis=1)):
        each = np.zeros((draws.shape[1], len(starts)), bool)
        each[:, judged] = apart[quantity].reshape(draws.shape[1], -1)
        others = draws[quantity][~np.repeat(each, sizes, axis=1)]
        apart[quantity] &= draws[quantity].var() > (1 + _STRAY_VARIANCE) * others.var()
    return stuck.sum(axis=1), apart.sum(axis=1)


def normal_scores(draws: Array) -> Array:
    """Rank-normalise as ArviZ does, but with one table of scores, which is five times as fast."""
    flat = draws.reshape(len(draws), -1)
    scores = np.empty(flat.shape)
    order, size = flat.argsort(axis=1), flat.shape[1]
    np.put_along_axis(scores, order, _score_table(size), axis=1)
    # A few ties may take any order, but a long run of them would pass for a trend.
    percentiles = np.take_along_axis(flat, order[:, :: max(size // 100, 2)], axis=1)
    for row in np.flatnonzero((np.diff(percentiles) == 0).any(axis=1)):
        scores[row] = _score(stats.rankdata(flat[row]), size)
    return scores.reshape(draws.shape)


@functools.lru_cache(maxsize=4)
def _score_table(size: int) -> Array:
    return _score(np.arange(1, size + 1), size)


def _score(ranks: Array, size: int) -> Array:
    return special.ndtri((ranks - 3 / 8) / (size + 1 / 4))
