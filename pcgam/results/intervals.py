"""Summarise draws as an estimate, an sd and an interval, a few rows at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import check_number, warn
from pcgam.linalg import Array

# The variables of a summary, in order.
STATISTICS = ("estimate", "sd", "lower", "upper")
# A mean is judged against an interval of this probability, if the user asked for none.
_DEFAULT_PROB = 0.95
# A mean is never judged against an interval that holds less than this.
_LOWEST_PROB = 0.5
# A draw this close to the mean, relative to the mean's size, differs from it only by rounding.
_RELATIVE_ROUNDING = 1e-9


def check_prob(prob: float | None) -> None:
    """Refuse a probability that no interval can hold."""
    if prob is not None:
        check_number("prob", prob, low=0, high=1)


def summarise(
    chunks: Iterable[Array],
    prob: float | None,
    simultaneous: bool = False,
    counts: bool = False,
    median: bool = False,
) -> dict[str, Array]:
    """Summarise chunks with shape (points, draws), which are overwritten.

    A simultaneous band is ``estimate +- c sd``, with ``c`` such that a share `prob` of the draws lie
    inside it at every point. The limits of `counts` are counts themselves. The estimate is the
    mean, or if asked the `median`.
    """
    check_prob(prob)
    if not simultaneous:
        return joined_summaries(
            (summarise_chunk(draws, prob, counts, median) for draws in chunks), prob
        )

    pieces = []
    # For each draw, the largest |draw - mean| / sd over the points so far.
    largest_scores = np.zeros(1)
    for draws in chunks:
        piece = summarise_chunk(draws.copy(), None, counts, median)
        pieces.append(piece)
        # A point that never varies gets a score of zero.
        divisor = np.where(piece["sd"] > 0, piece["sd"], np.inf)
        scores = np.abs(draws - draws.mean(axis=1, keepdims=True)) / divisor[:, None]
        largest_scores = np.maximum(largest_scores, scores.max(axis=0))
    summary = joined_summaries(pieces, prob=None)
    if prob is not None:
        half_width = np.quantile(largest_scores, prob) * summary["sd"]
        summary["lower"] = summary["estimate"] - half_width
        summary["upper"] = summary["estimate"] + half_width
    return summary


def summarise_chunk(
    draws: Array, prob: float | None, counts: bool, median: bool
) -> dict[str, Array]:
    """Summarise one chunk, as `summarise` does. The draws are overwritten."""
    with np.errstate(invalid="ignore", over="ignore"):
        mean = draws.mean(axis=1)
        summary = {"estimate": _quantile(draws, 0.5, counts) if median else mean}
        if prob is not None:
            summary["lower"] = _quantile(draws, (1 - prob) / 2, counts)
            summary["upper"] = _quantile(draws, (1 + prob) / 2, counts)
        draws -= mean[:, None]
        sum_of_squares = np.einsum("ij,ij->i", draws, draws)
        summary["sd"] = np.sqrt(sum_of_squares / max(draws.shape[1] - 1, 1))
    return summary


def joined_summaries(pieces: Iterable[dict[str, Array]], prob: float | None) -> dict[str, Array]:
    """Lay the summaries of chunks end to end. There may be none."""
    names = STATISTICS if prob is not None else ("estimate", "sd")
    by_name: dict[str, list[Array]] = {name: [np.zeros(0)] for name in names}
    for piece in pieces:
        for name in names:
            by_name[name].append(piece[name])
    return {name: np.concatenate(values) for name, values in by_name.items()}


def warning_of_stray_means(
    chunks: Iterable[Array], table: Table | None, prob: float | None, counts: bool
) -> Iterator[Array]:
    """Pass the draws on, and warn of rows whose mean lies outside their own interval.

    The chunks have shape (points, draws), and `table`, if given, names their rows. The warning
    comes only once the last chunk has been taken.
    """
    outside_by_chunk = []
    for draws in chunks:
        outside_by_chunk.append(has_stray_mean(draws, prob, counts))
        yield draws
    warn_of_stray_means(outside_by_chunk, table)


def warn_of_stray_means(outside_by_chunk: list[Array], table: Table | None) -> None:
    """Warn of the points that `has_stray_mean` found, in each chunk in turn."""
    is_outside = np.concatenate([np.zeros(0, dtype=bool), *outside_by_chunk])
    if is_outside.any():
        where = "" if table is None else f" in {table.name_rows(is_outside)}"
        warn(
            f"The mean lies outside its own interval{where}: "
            "a few extreme draws decide it, as happens in a gap or beyond the data. Pass "
            "point='median'."
        )


def has_stray_mean(draws: Array, prob: float | None, counts: bool) -> Array:
    """Tell for each point whether its mean lies outside its own interval."""
    tail = (1 - max(prob or _DEFAULT_PROB, _LOWEST_PROB)) / 2
    mean = draws.mean(axis=1, keepdims=True)
    # Whole numbers can all be 0 except for a few, with a mean just above that is no fault.
    slack = 1.0 if counts else _RELATIVE_ROUNDING * np.abs(mean)
    with np.errstate(invalid="ignore"):
        share_above = _share_true(draws >= mean - slack)
        share_below = _share_true(draws <= mean + slack)
    is_missing = np.isnan(draws[:, 0])
    return (np.minimum(share_above, share_below) < tail) & ~is_missing


def _share_true(flags: Array) -> Array:
    """Return the mean of each row of flags. Bits are many times as fast to count as booleans."""
    return np.bitwise_count(np.packbits(flags, axis=1)).sum(axis=1) / flags.shape[1]


def _quantile(draws: Array, probability: float, counts: bool) -> Array:
    """Interpolate between two order statistics, or for `counts` take the nearest.

    The draws are rearranged. NumPy has a fast way to find one order statistic, but not several.
    """
    last = draws.shape[1] - 1
    position = probability * last
    weight = position % 1
    if counts or weight == 0:
        draws.partition(round(position), axis=1)
        return draws[:, round(position)].copy()

    # The neighbour of an order statistic is an extreme of the draws on that side, the shorter one.
    rank = int(position)
    if probability < 0.5:
        draws.partition(rank + 1, axis=1)
        below = draws[:, : rank + 1].max(axis=1)
        above = draws[:, rank + 1]
    else:
        draws.partition(rank, axis=1)
        below = draws[:, rank]
        above = np.fmin.reduce(draws[:, rank + 1 :], axis=1)
    return (1 - weight) * below + weight * above
