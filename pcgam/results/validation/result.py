"""The result of cross-validation, and the ranking of several."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.errors import DataError, plural, warn
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.common_scale import Scoring, common_scoring
from pcgam.results.checks.loo import standard_error
from pcgam.results.validation.folds import Folds

# Notes are wrapped at this many characters.
_LINE_WIDTH = 100


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """How well a model predicts rows that were held out while it was fitted again.

    Attributes
    ----------
    elpd : float
        The log predictive density, summed over the rows that were scored. Higher is better.
    se : float
        Its standard error. It allows for scores that move together within a group or block of time.
    pointwise : DataArray
        Each row's part of `elpd`, along ``obs``; NaN for a row that was not scored.
    rmse : float
        The root mean squared error of the predictive mean, in the units of the formula's left side.
        Censored rows are left out.
    coverage : float
        The share of the responses that lie within their intervals. A censored row counts by the
        chance that its true value does. For small counts this is above `prob` even in a true model.
    predictions : Dataset
        Along ``obs``: the ``observed`` response, and the predictive ``estimate``, ``lower`` and
        ``upper``. The coordinate ``fold`` is -1 for a row that was never held out.
    prob : float
        The probability in each interval.
    notes : list of str
        What was done about levels that a fold lacked, and any other trouble.
    """

    elpd: float
    se: float
    pointwise: xr.DataArray
    rmse: float
    coverage: float
    predictions: xr.Dataset
    prob: float
    notes: list[str]
    # These are for `compare`. The last has each row's chance of a response up to its own.
    _inputs: Inputs
    _folds: Folds
    _at_most: Array

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, _LINE_WIDTH) for line in self._lines())

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())

    def _lines(self) -> list[str]:
        n_scored = int(self.pointwise.count())
        return [
            f"Cross-validation by refitting: {self._folds.description}",
            f"elpd {self.elpd:.1f} (se {self.se:.1f}) over {n_scored:,} of "
            f"{plural(len(self.pointwise), 'row')}; rmse {self.rmse:.3g}; {self.coverage:.1%} "
            f"within the {100 * self.prob:g}% intervals",
            *(f"Note: {note}" for note in self.notes),
        ]


def error_of_sum(pointwise: Array, folds: Folds) -> float:
    """Return the standard error of the sum of the rows' scores that are not NaN.

    It is that over whole clusters, unless there are so few that this is by luck below the rows' own.
    """
    is_scored = ~np.isnan(pointwise)
    scores = pointwise[is_scored]
    copies = folds.copies[is_scored]
    of_rows = standard_error(scores, copies)
    if folds.clusters is None:
        return of_rows
    clusters, cluster_of_row = np.unique(folds.clusters[is_scored], return_inverse=True)
    departures = np.bincount(cluster_of_row, scores - copies * scores.sum() / copies.sum())
    variance = departures @ departures * len(clusters) / max(len(clusters) - 1, 1)
    return max(of_rows, float(np.sqrt(variance)))


def comparison(results: Mapping[str, CrossValidation]) -> pd.DataFrame:
    """Rank models on the rows that all of them scored."""
    scorings = common_scoring({name: result._inputs for name, result in results.items()})
    folds = _common_folds(results)
    scores = np.array([_rescored(results[name], scorings[name]) for name in results])
    is_unscored = np.isnan(scores)
    n_lost = int(np.sum(is_unscored.any(axis=0) & ~is_unscored.all(axis=0)))
    if is_unscored.any(axis=0).all():
        raise DataError("No row was scored under every model. See the results' notes for why.")
    if n_lost:
        warn(f"The comparison leaves out {plural(n_lost, 'row')} that some model could not score.")
    scores[:, is_unscored.any(axis=0)] = np.nan

    totals = np.nansum(scores, axis=1)
    best = scores[totals.argmax()]
    rows = {}
    for position in np.argsort(-totals, kind="stable"):
        rows[list(results)[position]] = {
            "elpd": totals[position],
            "se": error_of_sum(scores[position], folds),
            "elpd_diff": totals[position] - totals.max(),
            "se_diff": error_of_sum(scores[position] - best, folds),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _common_folds(results: Mapping[str, CrossValidation]) -> Folds:
    """Return the folds that all the results share, or refuse them."""
    first_name, *other_names = results
    first = results[first_name]._folds
    for name in other_names:
        other = results[name]._folds
        if not np.array_equal(first.of_row, other.of_row) or first.count != other.count:
            raise DataError(
                f"{first_name!r} and {name!r} were divided into different folds. Call "
                "cross_validate() with the same folds=, by=, forward= and seed= for both."
            )
    return first


def _rescored(result: CrossValidation, scoring: Scoring) -> Array:
    """Put the rows' scores on the scale that the models have in common."""
    copies = result._folds.copies
    scores = result.pointwise.to_numpy()
    if scoring.scored is not None:
        # These rows are a pile of ties, and are scored by the chance of their tail.
        is_pile = scoring.scored.censored & result._inputs.observations.exact
        is_lower_tail = scoring.scored.kinds == "left"
        chances = np.where(is_lower_tail, result._at_most, 1 - result._at_most)
        with np.errstate(divide="ignore"):
            scores = np.where(is_pile, copies * np.log(chances), scores)
    return scores + copies * scoring.log_jacobian
