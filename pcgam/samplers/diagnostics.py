"""Judge walkers against each other. A *trace* has the shape (walkers, steps, quantities)."""

import functools

import numpy as np
import scipy
from scipy import special

from pcgam.linalg import Array

# The test for drift gives a false alarm this often, over all quantities: one run in a thousand.
_FALSE_DRIFT_RATE = 0.001
# A drift of fewer posterior sds than this does not count.
_LEAST_DRIFT = 0.15
# A run strays only if its mean normal score is this far from the others'. One run of 16 that lies
# wholly beyond the rest has a mean score of 1.97.
_STRAY_SCORE = 1.5
# That distance must also be this many times the scatter of the runs' mean scores.
_STRAY_SCATTERS = 5.0
# Stray runs must also matter, by adding this share to the variance, as one run of 64 does if it
# lies 2.7 sds off.
_STRAY_VARIANCE = 0.1
# A run with fewer draws than this is not judged.
_SHORTEST_JUDGED = 20
# The sd of a normal distribution, over its median absolute deviation.
_SD_PER_MAD = 1.4826


def is_drifting(trace: Array) -> bool:
    """Tell whether the walkers moved the same way between the first third and the last.

    Each quantity gets a two-sided t-test of the walkers' changes, with Bonferroni's correction.
    """
    n_walkers, n_steps, n_quantities = trace.shape
    third = n_steps // 3
    change = trace[:, -third:].mean(axis=1) - trace[:, :third].mean(axis=1)
    standard_error = change.std(axis=0, ddof=1) / np.sqrt(n_walkers)
    tail_probability = _FALSE_DRIFT_RATE / 2 / max(n_quantities, 1)
    critical_t = special.stdtrit(n_walkers - 1, 1 - tail_probability)
    threshold = np.maximum(critical_t * standard_error, _LEAST_DRIFT * trace.std(axis=(0, 1)))
    return bool(np.any(np.abs(change.mean(axis=0)) > threshold))


def autocorrelation_times(trace: Array) -> Array:
    """Return each quantity's steps per effective draw, by Geyer's (1992) initial positive sequence.

    All walkers share one mean, so any difference between them counts as autocorrelation.
    """
    length = trace.shape[1] // 2 * 2  # even, so that the lags pair up
    centred = trace[:, -length:] - trace[:, -length:].mean(axis=(0, 1))

    # The autocovariances are the inverse transform of the power spectrum.
    # Padding to twice the length keeps the end of a trace from wrapping round to its start.
    spectra = scipy.fft.rfft(centred, n=2 * length, axis=1)
    power = (np.abs(spectra) ** 2).sum(axis=0)
    n_products = np.arange(length, 0, -1)  # at each lag
    covariances = scipy.fft.irfft(power, axis=0)[:length] / n_products[:, None]
    variances = covariances[0]
    correlations = covariances / np.where(variances > 0, variances, np.inf)

    # time = 2 sum_k (rho[2k] + rho[2k + 1]) - 1, with the pairs kept positive and never rising.
    pairs = np.minimum.accumulate(correlations[::2] + correlations[1::2])
    times = 2 * np.maximum(pairs, 0).sum(axis=0) - 1
    return np.maximum(times, 1)


class _Runs:
    """Where the runs lie along each chain, and which are long enough to be `judged`."""

    def __init__(self, chain_length: int, run_length: int) -> None:
        self.starts = np.arange(0, chain_length, run_length)
        self.sizes = np.diff(self.starts, append=chain_length)
        self.judged = self.sizes >= _SHORTEST_JUDGED

    def reduce(self, reduction: np.ufunc, values: Array) -> Array:
        """Reduce (quantities, chain, draw) to (quantities, the judged runs of all chains)."""
        by_run = reduction.reduceat(values, self.starts, axis=2)
        return by_run[:, :, self.judged].reshape(len(values), -1)

    def draws_in(self, chosen: Array, n_chains: int) -> Array:
        """Turn a mask over the judged runs of all chains into one with shape (chain, draw)."""
        by_run = np.zeros((n_chains, len(self.starts)), bool)
        by_run[:, self.judged] = chosen.reshape(n_chains, -1)
        return np.repeat(by_run, self.sizes, axis=1)


def bad_runs(draws: Array, scores: Array, length: int) -> tuple[Array, Array]:
    """Count, for each quantity, the runs that never move and those that stay apart from the rest.

    `draws` and their `normal_scores` are (quantities, chain, draw), and each chain is runs of this
    `length` laid end to end. R-hat compares whole chains, so it averages a bad run away.
    """
    runs = _Runs(chain_length=draws.shape[2], run_length=length)
    if not runs.judged.any():
        return np.zeros(len(draws), int), np.zeros(len(draws), int)
    n_stuck = _stuck_runs(draws, runs).sum(axis=1)
    n_stray = _stray_runs(draws, scores, runs).sum(axis=1)
    return n_stuck, n_stray


def _stuck_runs(draws: Array, runs: _Runs) -> Array:
    """Mark the runs that never move, with shape (quantities, judged runs)."""
    lowest = runs.reduce(np.minimum, draws)
    highest = runs.reduce(np.maximum, draws)
    stuck = lowest == highest
    # Degrees of freedom can rest at an end of their range, but then other runs reach it too.
    for quantity, run in np.argwhere(stuck):
        value = lowest[quantity, run]
        reaches_value = (lowest[quantity] == value) | (highest[quantity] == value)
        stuck[quantity, run] = reaches_value.sum() == 1
    return stuck


def _stray_runs(draws: Array, scores: Array, runs: _Runs) -> Array:
    """Mark the runs that stay apart from the rest, with shape (quantities, judged runs)."""
    n_chains = draws.shape[1]
    mean_scores = runs.reduce(np.add, scores) / np.tile(runs.sizes[runs.judged], n_chains)
    gaps = np.abs(mean_scores - np.median(mean_scores, axis=1, keepdims=True))
    scatter = _SD_PER_MAD * np.median(gaps, axis=1, keepdims=True)
    stray = gaps > np.maximum(_STRAY_SCORE, _STRAY_SCATTERS * scatter)
    for quantity in np.flatnonzero(stray.any(axis=1)):
        in_stray_run = runs.draws_in(stray[quantity], n_chains)
        variance_without = draws[quantity][~in_stray_run].var()
        matters = draws[quantity].var() > (1 + _STRAY_VARIANCE) * variance_without
        if not matters:
            stray[quantity] = False
    return stray


def normal_scores(draws: Array) -> Array:
    """Rank-normalise as ArviZ does, but with one table of scores, which is five times as fast.

    Each draw becomes the standard normal quantile of its rank among that quantity's draws. The
    quantities lie along the first axis.
    """
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = flat.argsort(axis=1)
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, _score_table(size), axis=1)

    # A few ties may take any order, but a long run of them would pass for a trend.
    # Such a run shows as two equal percentiles, and then tied draws share their mean rank.
    stride = max(size // 100, 2)
    percentiles = np.take_along_axis(flat, order[:, ::stride], axis=1)
    has_many_ties = (np.diff(percentiles) == 0).any(axis=1)
    for row in np.flatnonzero(has_many_ties):
        scores[row] = _scores_of_ranks(scipy.stats.rankdata(flat[row]), size)
    return scores.reshape(draws.shape)


@functools.lru_cache(maxsize=4)
def _score_table(size: int) -> Array:
    """Return the scores of the ranks from 1 to `size`."""
    return _scores_of_ranks(np.arange(1, size + 1), size)


def _scores_of_ranks(ranks: Array, size: int) -> Array:
    """Return Blom's normal scores."""
    return special.ndtri((ranks - 3 / 8) / (size + 1 / 4))
