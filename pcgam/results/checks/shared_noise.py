"""Tests for noise that rows share: at one time, along each group's own series, and on a map.

Each takes normal scores with mean zero, and holds however their spread changes from row to row.
"""

from typing import NamedTuple

import numpy as np
import scipy

from pcgam.linalg import Array

# Scores are clipped at this many of their own sds, as Huber's estimate does, so outliers cannot decide.
_HUBER_SDS = 1.345
# With fewer pairs or groups than this, there is no test.
_FEWEST = 8
# The test of many lags takes this many, or a fifth of the longest series if that is fewer.
_MOST_LAGS = 20


class Likeness(NamedTuple):
    """A `correlation` among so many pairs of rows, and the log chance of its evidence by accident."""

    correlation: float = 0.0
    log_p: float = 0.0
    n_pairs: int = 0
    lag: int = 1


class Ordered(NamedTuple):
    """Scores in order of series and time, with those at one time of one series made one."""

    scores: Array
    series: Array
    times: Array

    @classmethod
    def of(cls, scores: Array, weights: Array, times: Array, series: Array) -> "Ordered":
        order = np.lexsort([times, series])
        differs = (np.diff(times[order]) != 0) | (np.diff(series[order]) != 0)
        starts = np.flatnonzero(np.r_[True, differs])
        totals = np.add.reduceat((weights * scores)[order], starts)
        counts = np.add.reduceat(weights[order], starts)
        first = order[starts]
        return cls(scores=totals / np.sqrt(counts), series=series[first], times=times[first])

    def pairs(self, lag: int) -> tuple[Array, Array]:
        """Return the places that are `lag` apart in one series."""
        earlier = np.flatnonzero(self.series[lag:] == self.series[:-lag])
        return earlier, earlier + lag


def _clipped(scores: Array) -> Array:
    reach = _HUBER_SDS * scores.std()
    clipped = np.clip(scores, -reach, reach)
    return clipped - clipped.mean()


def _correlation(scores: Array, first: Array, second: Array) -> float:
    return float(np.clip(np.mean(scores[first] * scores[second]) / np.mean(scores**2), -1, 1))


def _standard_score(clipped: Array, first: Array, second: Array) -> float:
    """Return ``sum(p) / sqrt(sum(p^2))`` for the pairs' products ``p``, which is standard normal."""
    products = clipped[first] * clipped[second]
    return float(products.sum() / (np.sqrt(products @ products) or np.inf))


def between_pairs(scores: Array, first: Array, second: Array) -> Likeness:
    """Test whether some pairs of scores are more alike than chance allows."""
    if len(first) < _FEWEST or not scores.any():
        return Likeness()
    return Likeness(
        correlation=_correlation(scores, first, second),
        log_p=float(scipy.stats.norm.logsf(_standard_score(_clipped(scores), first, second))),
        n_pairs=len(first),
    )


def at_many_lags(ordered: Ordered, smoothed_share: float) -> Likeness:
    """Test all short lags together, for either sign, and return the strongest.

    A fit that uses `smoothed_share` degrees of freedom for each that it leaves lowers such a
    correlation by up to that much, so negative ones count only beyond it.
    """
    longest = np.unique(ordered.series, return_counts=True)[1].max()
    lags = range(1, min(_MOST_LAGS, longest // 5) + 1)
    if not lags or not ordered.scores.any():
        return Likeness()
    clipped = _clipped(ordered.scores)
    standard_scores = []
    for lag in lags:
        first, second = ordered.pairs(lag)
        score = _standard_score(clipped, first, second)
        if score < 0:
            score = min(score + smoothed_share * np.sqrt(len(first)), 0)
        standard_scores.append(score)
    squares = np.square(standard_scores)
    strongest = lags[int(squares.argmax())]
    first, second = ordered.pairs(strongest)
    return Likeness(
        correlation=_correlation(ordered.scores, first, second),
        log_p=float(scipy.stats.chi2.logsf(squares.sum(), len(squares))),
        n_pairs=len(first),
        lag=strongest,
    )


def within_groups(scores: Array, groups: Array) -> Likeness:
    """Test whether scores that share a group are alike. `groups` holds any value for each row.

    If each score's sign were a toss, a group's ``(sum r)^2 / sum r^2`` would have the mean 1, and the
    variance ``2 (1 - sum r^4 / (sum r^2)^2)``. Their total is taken for a scaled chi-squared.
    """
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    clipped = _clipped(scores)
    squares = np.bincount(codes, clipped**2)
    shared = (sizes > 1) & (squares > 0)
    if shared.sum() < _FEWEST:
        return Likeness()
    total = np.sum(np.bincount(codes, clipped)[shared] ** 2 / squares[shared])
    variance = 2 * np.sum(1 - np.bincount(codes, clipped**4)[shared] / squares[shared] ** 2)
    scale = max(variance, 1e-9) / (2 * shared.sum())
    n_pairs = int(np.sum(sizes * (sizes - 1)) // 2)
    products = (np.sum(np.bincount(codes, scores) ** 2) - scores @ scores) / 2
    return Likeness(
        correlation=float(np.clip(products / n_pairs / np.mean(scores**2), -1, 1)),
        log_p=float(scipy.stats.chi2.logsf(total / scale, shared.sum() / scale)),
        n_pairs=n_pairs,
    )


def between_neighbours(scores: Array, weights: Array, places: Array) -> Likeness:
    """Test each distinct place against its nearest neighbour. `places` is (rows, coordinates)."""
    distinct, codes = np.unique(places, axis=0, return_inverse=True)
    if len(distinct) < _FEWEST:
        return Likeness()
    pooled = np.bincount(codes.ravel(), weights * scores) / np.sqrt(
        np.bincount(codes.ravel(), weights)
    )
    nearest = scipy.spatial.KDTree(distinct).query(distinct, k=2)[1][:, 1]
    pairs = np.unique(np.sort(np.column_stack([np.arange(len(distinct)), nearest])), axis=0)
    return between_pairs(pooled, pairs[:, 0], pairs[:, 1])
