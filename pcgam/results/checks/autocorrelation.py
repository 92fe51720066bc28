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
from pcgam.results.checks.shared_noise import Ordered
from pcgam.results.effects.grids import positions
from pcgam.terms.base import Term

# What `along=` calls the order of the table's own rows.
ROWS = "rows"
# The chance that independent noise shows structure in any of the orders.
_FALSE_ALARMS = 0.01
# A smaller correlation between neighbours is not worth a note.
_LEAST_CORRELATION = 0.15
# Residuals are clipped at this size. A few outliers would otherwise hide a pattern in the rest.
_LARGEST_SCORE = 4.0
# The test clips them further, at this many of their own sds, as Huber's estimate does.
_HUBER_SDS = 1.345
# A table counts as sorted by a column if this share of the column's changes go one way.
_SORTED_SHARE = 0.8
# A covariate that is no date needs this many gaps between its distinct values to be like time.
_FEWEST_GAPS = 20
# A gap is even if it differs from the median gap by less than this share.
_EVEN_GAP_TOLERANCE = 0.1
# A covariate is evenly spaced if more than this share of its gaps are even.
_EVEN_SHARE = 0.9
# Events lie in runs if they change from row to row less than this share as often as by chance.
_FEW_CHANGES = 0.1
# No correlation is shown at a longer lag.
_LONGEST_LAG = 40


class ResidualSequence(NamedTuple):
    """Residuals in order, and the series that each is in.

    `term` and its covariate `x` are what gave the order. They are None for the order of the model's
    serial noise, and for that of the table's rows.
    """

    name: str
    scores: Array
    series: Array
    term: Term | None = None
    x: Variable | None = None

    def products(self, lag: int) -> Array:
        """Return the products of the scores that are `lag` places apart in one series."""
        in_same_series = self.series[lag:] == self.series[:-lag]
        return (self.scores[lag:] * self.scores[:-lag])[in_same_series]

    def correlation(self, lag: int = 1) -> float:
        products = self.products(lag)
        variance = np.mean(self.scores**2)
        if len(products) == 0 or variance == 0:
            return np.nan
        return float(np.clip(products.mean() / variance, -1, 1))

    @property
    def evidence(self) -> float:
        """The test statistic sum(p) / sqrt(sum(p^2)), for the products p of neighbours.

        It is standard normal for independent residuals, however their spread changes.
        """
        reach = _HUBER_SDS * self.scores.std()
        clipped = np.clip(self.scores, -reach, reach)
        products = self._replace(scores=clipped - clipped.mean()).products(lag=1)
        standard_error = np.sqrt(products @ products)
        if standard_error == 0:
            return 0.0
        return float(products.sum() / standard_error)


def sequences(residuals: Residuals) -> Iterator[ResidualSequence]:
    """Yield the residuals along any series, along each smooth's covariates, and along the rows."""
    inputs = residuals.fitted.inputs
    scores = np.clip(residuals.scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    scores -= np.average(scores, weights=residuals.repeat_weights)
    time = inputs.dependence.ordered_by
    order = inputs.order() if time else None
    if time and order:
        # An infinite gap starts a new series.
        series = np.cumsum(np.isinf(order.gaps))
        yield ResidualSequence(name=time.name, scores=scores[order.rows], series=series)
    for latent in inputs.dependence.latent_series[::-1]:
        places = latent.series_times(inputs.table, inputs.design.context)
        ordered = Ordered.of(scores, residuals.repeat_weights, places.times, places.series)
        yield ResidualSequence(name=latent.time.name, scores=ordered.scores, series=ordered.series)
    for term in inputs.design.predictors[0].terms:
        if not term.penalised:
            continue
        for x in [*term.times, *term.row_arguments]:
            if not x.is_factor:
                yield _along_covariate(residuals, scores, term, x)
    if not time and has_telling_row_order(residuals):
        yield ResidualSequence(name=ROWS, scores=scores, series=np.zeros(len(scores)))


def _along_covariate(
    residuals: Residuals, scores: Array, term: Term, x: Variable
) -> ResidualSequence:
    """Put the scores in order, with rows that are tied made one, so that their own order is lost."""
    if term.by and term.levels:
        levels = positions(residuals.fitted, term, term.by)
    else:
        levels = np.zeros(len(scores))
    values = positions(residuals.fitted, term, x)
    order = np.lexsort([values, levels])
    differs_from_last = (np.diff(values[order]) != 0) | (np.diff(levels[order]) != 0)
    starts = np.flatnonzero(np.r_[True, differs_from_last])
    weights = residuals.repeat_weights
    totals = np.add.reduceat((weights * scores)[order], starts)
    counts = np.add.reduceat(weights[order], starts)
    return ResidualSequence(
        name=x.name, scores=totals / np.sqrt(counts), series=levels[order[starts]], term=term, x=x
    )


def _sortedness(values: Array) -> float:
    """Return the share of a column's changes, from row to row, that go the commoner way."""
    steps = np.diff(values)
    rises = int(np.sum(steps > 0))
    falls = int(np.sum(steps < 0))
    return max(rises, falls) / max(rises + falls, 1)


def has_telling_row_order(residuals: Residuals) -> bool:
    """Tell whether likeness from row to row would say anything about the noise."""
    inputs = residuals.fitted.inputs
    is_sorted = _is_sorted_by_response(inputs) or looks_like_survival_rows(inputs)
    return not (is_sorted or residuals.has_repeat_weights)


def looks_like_survival_rows(inputs: Inputs) -> bool:
    """Tell whether each row is an event or none, with a time at risk or in a few long runs.

    Such rows are usually split from lifetimes, and sorted by them.
    """
    obs = inputs.observations
    if not inputs.family.support.whole or obs.y.max() > 1:
        return False
    changes_by_chance = 2 * len(obs.y) * obs.y.mean() * (1 - obs.y.mean())
    is_in_runs = np.count_nonzero(np.diff(obs.y)) < _FEW_CHANGES * changes_by_chance
    return obs.offset is not None or bool(is_in_runs)


def _is_sorted_by_response(inputs: Inputs) -> bool:
    """Sorting may be within groups. A response that only follows a sorted covariate does not count."""
    y = inputs.observations.rate
    if _has_few_values_in_blocks(y):
        return True
    of_covariates = []
    for x in inputs.design.variables():
        if x.is_factor:
            continue
        values = x.values(inputs.table, inputs.design.context)
        changes_in_most_rows = values.ndim == 1 and np.mean(np.diff(values) != 0) > 0.5
        if changes_in_most_rows:
            of_covariates.append(_sortedness(values))
    of_response = _sortedness(y)
    return of_response >= _SORTED_SHARE and of_response > max(of_covariates, default=0)


def _has_few_values_in_blocks(y: Array) -> bool:
    """Tell whether the average value has over ten rows, which lie in about two blocks or fewer."""
    n_values = len(np.unique(y))
    n_changes = np.count_nonzero(np.diff(y))
    return bool(len(y) > 10 * n_values and n_changes < 2 * n_values)


def correlated(candidates: list[ResidualSequence]) -> list[ResidualSequence]:
    """Return the sequences in which neighbours are more alike than chance allows, the surest first."""
    # Orders that come to the same have the same evidence, and count as one test.
    n_tests = len({round(abs(sequence.evidence), 6) for sequence in candidates})
    limit = -special.ndtri(_FALSE_ALARMS / max(n_tests, 1))
    # What ar1() leaves along a series shows along any covariate that follows time, but less surely.
    for sequence in candidates:
        if sequence.x is None and sequence.name != ROWS:
            limit = max(limit, sequence.evidence)
    beyond_chance = [
        sequence
        for sequence in candidates
        if sequence.evidence >= limit and sequence.correlation() >= _LEAST_CORRELATION
    ]
    return sorted(beyond_chance, key=lambda sequence: -sequence.evidence)


def is_like_time(inputs: Inputs, x: Variable) -> bool:
    """Tell whether a covariate is a date, is mostly evenly spaced, or has the table sorted by it."""
    if x.kind == "date":
        return True
    values = x.values(inputs.table, inputs.design.context)
    gaps = np.diff(np.unique(values))
    if len(gaps) < _FEWEST_GAPS:
        return False
    is_even = np.abs(gaps / np.median(gaps) - 1) < _EVEN_GAP_TOLERANCE
    return bool(is_even.mean() > _EVEN_SHARE) or _sortedness(values) == 1


def _natural_order(inputs: Inputs, candidates: list[ResidualSequence]) -> ResidualSequence | None:
    """Return the order of a series; else one with structure; else that of a covariate like time."""
    if inputs.dependence.variables:
        return candidates[0]
    with_structure = correlated(candidates)
    if with_structure:
        return with_structure[0]
    timed = [sequence for sequence in candidates if sequence.x and is_like_time(inputs, sequence.x)]
    return max(timed, key=lambda sequence: len(sequence.scores), default=None)


def _chosen_sequence(residuals: Residuals, along: str | None) -> ResidualSequence:
    """Return the sequence that the user names, or else the natural one."""
    candidates = list(sequences(residuals))
    names = list(dict.fromkeys(sequence.name for sequence in candidates))
    if along is None:
        natural = _natural_order(residuals.fitted.inputs, candidates)
        if natural is None:
            raise DataError(
                f"The rows have no clear order. Name one with along=. {suggestion('', names)}"
            )
        return natural
    if along not in names:
        raise FormulaError(
            f"along={along!r} is no order of these rows. {suggestion(str(along), names)}"
        )
    return next(sequence for sequence in candidates if sequence.name == along)


def autocorrelation(residuals: Residuals, along: str | None, prob: float) -> xr.Dataset:
    """Return the correlation at each lag, with the band that independent residuals keep to."""
    sequence = _chosen_sequence(residuals, along)
    _, series_lengths = np.unique(sequence.series, return_counts=True)
    usual_lags = int(10 * np.log10(len(sequence.scores)))
    n_lags = max(1, min(usual_lags, series_lengths.max() // 2, _LONGEST_LAG))
    lags = np.arange(1, n_lags + 1)
    # The correlation of n independent pairs has the sd 1 / sqrt(n).
    n_pairs = np.array([len(sequence.products(lag)) for lag in lags])
    reach = special.ndtri((1 + prob) / 2) / np.sqrt(np.maximum(n_pairs, 1))
    variables = {
        "estimate": ("lag", [sequence.correlation(lag) for lag in lags]),
        "lower": ("lag", -reach),
        "upper": ("lag", reach),
    }
    return xr.Dataset(variables, coords={"lag": lags}, attrs={"along": sequence.name, "prob": prob})
