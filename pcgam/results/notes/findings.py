"""Look for correlated residuals in every place where noise may hide, and keep what is beyond chance."""

import enum
from dataclasses import dataclass

import numpy as np

from pcgam.linalg import Array
from pcgam.results.checks.autocorrelation import has_telling_row_order
from pcgam.results.checks.residuals import Residuals
from pcgam.results.checks.shared_noise import (
    Likeness,
    Ordered,
    at_many_lags,
    between_neighbours,
    between_pairs,
    within_groups,
)
from pcgam.results.effects.grids import positions
from pcgam.results.notes import hiding_places
from pcgam.results.notes.hiding_places import Key
from pcgam.results.posterior import flat
from pcgam.terms.base import Term

# The chance that independent noise gives any finding at all.
_FALSE_ALARMS = 0.01
# A smaller correlation between two rows is not worth a note.
_LEAST_CORRELATION = 0.15
# In large groups a smaller one matters too: one that widens a group mean's variance by this share.
_LEAST_WIDENING = 0.5
# Scores are clipped at this size. A few outliers would otherwise hide a pattern in the rest.
_LARGEST_SCORE = 4.0
# A map is searched only in a table of up to this many rows.
_MOST_MAP_ROWS = 200_000


class Place(enum.Enum):
    """Which rows were compared."""

    NEIGHBOURS = "neighbours along a covariate, within any series"
    MANY_LAGS = "rows that are some places apart in time"
    ONE_TIME = "rows at one time"
    ONE_GROUP = "rows with one value of a spare column"
    MAP = "nearest neighbours on a surface"
    ROWS = "neighbours in the table"


@dataclass(frozen=True)
class Finding:
    """Residuals that are alike in some `place`: along or at a `key`, within `series`, or on a `term`."""

    place: Place
    likeness: Likeness
    key: Key | None = None
    series: Key | None = None
    term: Term | None = None


def centred_scores(residuals: Residuals) -> Array:
    """Return the residuals' normal scores, clipped, and with mean zero."""
    scores = np.clip(residuals.scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    return scores - np.average(scores, weights=residuals.repeat_weights)


def findings(residuals: Residuals) -> list[Finding]:
    """Return what is beyond chance and large enough to matter, the surest first."""
    inputs = residuals.fitted.inputs
    scores = centred_scores(residuals)
    groups = hiding_places.spare_groups(inputs, scores)
    factors = hiding_places.factors(inputs)
    tried = []
    for key in hiding_places.orders(inputs):
        tried += _along(residuals, scores, key, factors)
    for key in groups:
        tried.append(
            Finding(place=Place.ONE_GROUP, likeness=within_groups(scores, key.values), key=key)
        )
    tried += _on_terms(residuals, scores)
    if not inputs.dependence.variables and has_telling_row_order(residuals):
        rows = np.arange(len(scores))
        tried.append(Finding(place=Place.ROWS, likeness=between_pairs(scores, rows[:-1], rows[1:])))

    # Orders that come to the same have the same evidence, and count as one test.
    n_tests = len({round(one.likeness.log_p, 6) for one in tried if one.likeness.n_pairs})
    limit = np.log(_FALSE_ALARMS / max(n_tests, 1))
    sure = [one for one in tried if one.likeness.log_p < limit and _matters(one, len(scores))]
    return sorted(sure, key=lambda one: one.likeness.log_p)


def _matters(finding: Finding, n_rows: int) -> bool:
    correlation = finding.likeness.correlation
    if finding.place is Place.MANY_LAGS:
        return abs(correlation) >= _LEAST_CORRELATION
    partners_of_a_row = 2 * finding.likeness.n_pairs / n_rows
    is_grouped = finding.place in (Place.ONE_TIME, Place.ONE_GROUP)
    return correlation >= _LEAST_CORRELATION or (
        is_grouped and correlation * partners_of_a_row >= _LEAST_WIDENING
    )


def _along(residuals: Residuals, scores: Array, key: Key, factors: list[Key]) -> list[Finding]:
    """Compare rows along a key: all together, within each factor's levels, and at tied values."""
    tried = []
    has_ties = key.has_ties()
    for series in [None, *factors]:
        # Only a time, a curve's covariate, or one that the levels each run through, orders the noise.
        is_panel = series is not None and has_ties and not key.has_ties(series)
        if not (key.is_time or key.curve or is_panel):
            continue
        codes = series.values if series else np.zeros(len(scores))
        ordered = Ordered.of(scores, residuals.repeat_weights, key.values, codes)
        likeness = between_pairs(ordered.scores, *ordered.pairs(lag=1))
        tried.append(Finding(place=Place.NEIGHBOURS, likeness=likeness, key=key, series=series))
        if key.is_time and not key.is_spare and (is_panel or (series is None and not has_ties)):
            likeness = at_many_lags(ordered, _smoothed_share(residuals))
            tried.append(Finding(place=Place.MANY_LAGS, likeness=likeness, key=key, series=series))
    if key.is_time and has_ties:
        tried.append(
            Finding(place=Place.ONE_TIME, likeness=within_groups(scores, key.values), key=key)
        )
    return tried


def _smoothed_share(residuals: Residuals) -> float:
    """Return the degrees of freedom that the model uses for each that it leaves, erring high."""
    fitted = residuals.fitted
    used = float(len(fitted.fixed.names))
    for edf, chosen in zip(flat(fitted, "edf").mean(axis=0), fitted.priors, strict=True):
        # Where levels share a precision, the edf is their mean.
        used += edf * chosen.smooth.spectrum.count
    return used / max(len(residuals.mean) - used, 1)


def _on_terms(residuals: Residuals, scores: Array) -> list[Finding]:
    """Compare neighbours on each surface, and around each cycle."""
    fitted = residuals.fitted
    weights = residuals.repeat_weights
    tried = []
    for term in fitted.inputs.design.predictors[0].terms:
        if not term.penalised or term.is_summed or any(x.is_factor for x in term.arguments):
            continue
        axes = [positions(fitted, term, x) for x in term.arguments]
        if len(axes) > 1 and len(scores) <= _MOST_MAP_ROWS:
            places = np.column_stack(axes)
            if not term.isotropic:
                places = places / np.ptp(places, axis=0)
            likeness = between_neighbours(scores, weights, places)
            tried.append(Finding(place=Place.MAP, likeness=likeness, term=term))
        elif len(axes) == 1 and any(margin.cyclic for margin in term.knots()):
            x = term.arguments[0]
            levels = positions(fitted, term, term.by) if term.by and term.levels else 0 * scores
            ordered = Ordered.of(scores, weights, axes[0], levels)
            key = Key(name=x.name, text=x.text, values=axes[0], curve=term)
            likeness = between_pairs(ordered.scores, *ordered.pairs(lag=1))
            tried.append(Finding(place=Place.NEIGHBOURS, likeness=likeness, key=key, term=term))
    return tried
