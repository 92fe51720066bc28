"""How alike residuals are from one to the next, in each order that the rows have."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pcgam.errors import DataError, FormulaError, suggestion
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals
from pcgam.results.effects.grids import positions
from pcgam.terms.base import Term

ROWS = "rows"
# The chance that independent noise shows structure in any order, and the least that is worth a word.
_FALSE_ALARMS, _LEAST_CORRELATION = 0.01, 0.15
# A few outliers would otherwise hide a pattern in the rest.
_LARGEST_SCORE = 4.0
# The test clips them further, at this many of their own sds, as Huber's estimate does.
_HUBER = 1.345
# A table counts as sorted by a column if this share of the column's changes go one way.
_SORTED = 0.8


class Sequence(NamedTuple):
    """Residuals in order, and the series that each is in. `term` and `x` are what gave the order."""

    name: str
    scores: Array
    series: Array
    term: Term | None = None
    x: Variable | None = None

    def products(self, lag: int) -> Array:
        return (self.scores[lag:] * self.scores[:-lag])[self.series[lag:] == self.series[:-lag]]

    def correlation(self, lag: int = 1) -> float:
        products, size = self.products(lag), np.mean(self.scores**2)
        return float(np.clip(products.mean() / size, -1, 1)) if len(products) and size else np.nan

    @property
    def evidence(self) -> float:
        """Standard normal for independent residuals, however their spread changes."""
        reach = _HUBER * self.scores.std()
        clipped = np.clip(self.scores, -reach, reach)
        products = self._replace(scores=clipped - clipped.mean()).products(1)
        return float(products.sum() / (np.sqrt(products @ products) or np.inf))


def sequences(residuals: Residuals) -> Iterator[Sequence]:
    """Yield the residuals along any series, along each smooth's covariates, and along the rows."""
    fitted, inputs, obs = residuals.fitted, residuals.fitted.inputs, residuals.obs
    repeated = inputs.family.weights_repeat_rows and obs.weights is not None
    weights = obs.weigh(np.ones(len(obs.y))) if repeated else np.ones(len(obs.y))
    scores = np.clip(residuals.scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    scores -= np.average(scores, weights=weights)
    time = inputs.dependence.ordered_by
    if time and (order := inputs.order()):
        yield Sequence(time.name, scores[order.rows], np.cumsum(np.isinf(order.gaps)))
    for term in inputs.design.predictors[0].terms:
        for x in term.arguments if term.penalised else []:
            if not x.is_factor:
                levels = (
                    positions(fitted, term, term.by) if term.by and term.levels else 0 * weights
                )
                pooled = _pooled(scores, weights, positions(fitted, term, x), levels)
                yield Sequence(x.name, *pooled, term, x)
    if not (time or repeated or _is_sorted_by_response(inputs)):
        yield Sequence(ROWS, scores, np.zeros(len(scores)))


def _pooled(scores: Array, weights: Array, x: Array, levels: Array) -> tuple[Array, Array]:
    """Put the scores in order, with rows that are tied made one, so that their own order is lost."""
    rows = np.lexsort([x, levels])
    starts = np.flatnonzero(np.r_[True, (np.diff(x[rows]) != 0) | (np.diff(levels[rows]) != 0)])
    totals, counts = (np.add.reduceat(each[rows], starts) for each in (weights * scores, weights))
    return totals / np.sqrt(counts), levels[rows[starts]]


def _one_way(values: Array) -> float:
    """Return the share of a column's changes, from row to row, that go the commoner way."""
    steps = np.diff(values)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(rises, falls) / max(rises + falls, 1)


def _is_sorted_by_response(inputs: Inputs) -> bool:
    """Sorting may be within groups. A response that only follows a sorted covariate does not count."""
    y = inputs.observations.rate
    if np.count_nonzero(np.diff(y)) < 2 * len(np.unique(y)) < len(y) / 5:
        return True
    columns = [
        x.values(inputs.table, inputs.design.context)
        for x in inputs.design.variables()
        if not x.is_factor
    ]
    rivals = [_one_way(x) for x in columns if x.ndim == 1 and np.mean(np.diff(x) != 0) > 0.5]
    return _one_way(y) >= _SORTED and _one_way(y) > max(rivals, default=0)


def structured(found: list[Sequence]) -> list[Sequence]:
    """Return the sequences in which neighbours are more alike than chance allows, the surest first."""
    limit = -special.ndtri(_FALSE_ALARMS / max(len({round(abs(s.evidence), 6) for s in found}), 1))
    # What ar1() leaves along a series shows along any covariate that follows time, but less surely.
    limit = max([limit, *(s.evidence for s in found if not s.x and s.name != ROWS)])
    alike = [s for s in found if s.evidence >= limit and s.correlation() >= _LEAST_CORRELATION]
    return sorted(alike, key=lambda sequence: -sequence.evidence)


def is_like_time(inputs: Inputs, x: Variable) -> bool:
    """Tell whether a covariate is a date, is mostly evenly spaced, or has the table sorted by it."""
    values = x.values(inputs.table, inputs.design.context)
    gaps = np.diff(np.unique(values))
    even = len(gaps) >= 20 and np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.1) > 0.9
    return x.kind == "date" or bool(even) or (len(gaps) >= 20 and _one_way(values) == 1)


def natural_order(inputs: Inputs, found: list[Sequence]) -> Sequence | None:
    """Return the order of a series; else one with structure; else that of a covariate like time."""
    if inputs.dependence.ordered_by:
        return found[0]
    timed = [s for s in found if s.x and is_like_time(inputs, s.x)]
    return next(iter(structured(found) or sorted(timed, key=lambda s: -len(s.scores))), None)


def autocorrelation(residuals: Residuals, along: str | None, prob: float) -> xr.Dataset:
    """Return the correlation at each lag, with the band that independent residuals keep to."""
    inputs, found = residuals.fitted.inputs, list(sequences(residuals))
    names = list(dict.fromkeys(sequence.name for sequence in found))
    if along is None:
        chosen = natural_order(inputs, found)
        if chosen is None:
            raise DataError(
                f"The rows have no clear order. Name one with along=. {suggestion('', names)}"
            )
    elif along not in names:
        raise FormulaError(
            f"along={along!r} is no order of these rows. {suggestion(str(along), names)}"
        )
    else:
        chosen = next(sequence for sequence in found if sequence.name == along)
    longest = np.unique(chosen.series, return_counts=True)[1].max()
    lags = np.arange(1, max(1, min(int(10 * np.log10(len(chosen.scores))), longest // 2, 40)) + 1)
    pairs = np.array([len(chosen.products(lag)) for lag in lags])
    reach = special.ndtri((1 + prob) / 2) / np.sqrt(np.maximum(pairs, 1))
    columns = {
        "estimate": [chosen.correlation(lag) for lag in lags],
        "lower": -reach,
        "upper": reach,
    }
    variables = {name: ("lag", values) for name, values in columns.items()}
    return xr.Dataset(variables, {"lag": lags}, {"along": chosen.name, "prob": prob})
