"""Summarise draws as an estimate, an sd and an interval, a few rows at a time."""

from collections.abc import Iterable, Iterator

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import check_number, warn
from pcgam.linalg import Array

STATISTICS = ("estimate", "sd", "lower", "upper")


def check_prob(prob: float | None) -> None:
    """Refuse a probability that no interval can hold."""
    if prob is not None:
        check_number("prob", prob, 0, 1)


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
    furthest = np.zeros(1)
    for draws in chunks:
        with np.errstate(invalid="ignore", over="ignore"):
            mean = draws.mean(axis=1)
            if median or (prob is not None and not simultaneous):
                draws.sort(axis=1)
            if prob is not None and not simultaneous:
                pieces["lower"].append(_quantile(draws, (1 - prob) / 2, counts))
                pieces["upper"].append(_quantile(draws, (1 + prob) / 2, counts))
            pieces["estimate"].append(_quantile(draws, 0.5, counts) if median else mean)
            draws -= mean[:, None]
            sd = np.sqrt(np.einsum("ij,ij->i", draws, draws) / max(draws.shape[1] - 1, 1))
        pieces["sd"].append(sd)
        if simultaneous:
            scores = np.abs(draws) / np.where(sd > 0, sd, np.inf)[:, None]
            furthest = np.maximum(furthest, scores.max(axis=0))
    result = {name: np.concatenate(values) for name, values in pieces.items()}
    if prob is None:
        return {name: result[name] for name in STATISTICS[:2]}
    if simultaneous:
        reach = np.quantile(furthest, prob) * result["sd"]
        result |= {"lower": result["estimate"] - reach, "upper": result["estimate"] + reach}
    return result


def watching_means(
    chunks: Iterable[Array], table: Table | None, prob: float | None, counts: bool
) -> Iterator[Array]:
    """Pass the draws on, and warn of rows whose mean lies outside their own interval."""
    tail, outside = (1 - max(prob or 0.95, 0.5)) / 2, [np.zeros(0, dtype=bool)]
    for draws in chunks:
        # Whole numbers can all be 0 but for a few, with a mean just above that is no fault.
        mean = draws.mean(axis=1, keepdims=True)
        slack = 1.0 if counts else 1e-9 * np.abs(mean)
        with np.errstate(invalid="ignore"):
            sides = (draws >= mean - slack).mean(axis=1), (draws <= mean + slack).mean(axis=1)
        outside.append((np.minimum(*sides) < tail) & ~np.isnan(draws[:, 0]))
        yield draws
    if (rows := np.concatenate(outside)).any():
        where = "" if table is None else f" in {table.name_rows(rows)}"
        warn(
            f"The mean lies outside its own interval{where}: "
            "a few extreme draws decide it, as happens in a gap or beyond the data. Pass "
            "point='median'."
        )


def _quantile(ordered: Array, probability: float, counts: bool) -> Array:
    position = probability * (ordered.shape[1] - 1)
    if counts:
        return ordered[:, round(position)].copy()
    below, weight = int(position), position % 1
    above = min(below + 1, ordered.shape[1] - 1)
    return (1 - weight) * ordered[:, below] + weight * ordered[:, above]
