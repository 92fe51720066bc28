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
    pieces: dict[str, list[Array]] = {name: [np.zeros(0)] for name in STATISTICS}
    # For each draw, the largest |draw - mean| / sd over the points so far.
    largest_scores = np.zeros(1)
    for draws in chunks:
        with np.errstate(invalid="ignore", over="ignore"):
            mean = draws.mean(axis=1)
            if median or (prob is not None and not simultaneous):
                draws.sort(axis=1)
            if prob is not None and not simultaneous:
                pieces["lower"].append(_quantile(draws, (1 - prob) / 2, counts))
                pieces["upper"].append(_quantile(draws, (1 + prob) / 2, counts))
            if median:
                pieces["estimate"].append(_quantile(draws, probability=0.5, counts=counts))
            else:
                pieces["estimate"].append(mean)
            draws -= mean[:, None]
            sum_of_squares = np.einsum("ij,ij->i", draws, draws)
            sd = np.sqrt(sum_of_squares / max(draws.shape[1] - 1, 1))
        pieces["sd"].append(sd)
        if simultaneous:
            # A point that never varies gets a score of zero.
            divisor = np.where(sd > 0, sd, np.inf)
            scores = np.abs(draws) / divisor[:, None]
            largest_scores = np.maximum(largest_scores, scores.max(axis=0))

    summary = {name: np.concatenate(values) for name, values in pieces.items()}
    if prob is None:
        return {"estimate": summary["estimate"], "sd": summary["sd"]}
    if simultaneous:
        half_width = np.quantile(largest_scores, prob) * summary["sd"]
        summary["lower"] = summary["estimate"] - half_width
        summary["upper"] = summary["estimate"] + half_width
    return summary


def warning_of_stray_means(
    chunks: Iterable[Array], table: Table | None, prob: float | None, counts: bool
) -> Iterator[Array]:
    """Pass the draws on, and warn of rows whose mean lies outside their own interval.

    The chunks have shape (points, draws), and `table`, if given, names their rows. The warning
    comes only once the last chunk has been taken.
    """
    judged_prob = max(prob or _DEFAULT_PROB, _LOWEST_PROB)
    tail = (1 - judged_prob) / 2
    outside_by_chunk = [np.zeros(0, dtype=bool)]
    for draws in chunks:
        outside_by_chunk.append(_mean_is_in_tail(draws, tail, counts))
        yield draws
    is_outside = np.concatenate(outside_by_chunk)
    if is_outside.any():
        where = "" if table is None else f" in {table.name_rows(is_outside)}"
        warn(
            f"The mean lies outside its own interval{where}: "
            "a few extreme draws decide it, as happens in a gap or beyond the data. Pass "
            "point='median'."
        )


def _mean_is_in_tail(draws: Array, tail: float, counts: bool) -> Array:
    """Tell for each point whether less than a share `tail` of its draws lie on one side of the mean."""
    mean = draws.mean(axis=1, keepdims=True)
    # Whole numbers can all be 0 but for a few, with a mean just above that is no fault.
    slack = 1.0 if counts else _RELATIVE_ROUNDING * np.abs(mean)
    with np.errstate(invalid="ignore"):
        share_above = (draws >= mean - slack).mean(axis=1)
        share_below = (draws <= mean + slack).mean(axis=1)
    is_missing = np.isnan(draws[:, 0])
    return (np.minimum(share_above, share_below) < tail) & ~is_missing


def _quantile(ordered: Array, probability: float, counts: bool) -> Array:
    """Interpolate between sorted draws, or for `counts` take the nearest."""
    last = ordered.shape[1] - 1
    position = probability * last
    if counts:
        return ordered[:, round(position)].copy()
    below = int(position)
    above = min(below + 1, last)
    weight = position % 1
    return (1 - weight) * ordered[:, below] + weight * ordered[:, above]
