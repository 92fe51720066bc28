"""Put the predictive scores of several fits on one scale, or say why they are of different things."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcgam.errors import DataError, plural, warn
from pcgam.families.censored import Censorable
from pcgam.families.observations import Observations
from pcgam.formula.inverse import Inverse
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.original_scale import as_modelled, inverses

# Ties at an end are a pile, and not the work of rounding, if they are this many times as many as at
# the next few values.
_TIMES_THE_NEXT = 3
_NEXT_VALUES = 5
# Or if, between them and the next value, the slope of some transform changes by this factor.
_STEEPENING = 10.0


class Scoring(NamedTuple):
    """What to add to a fit's log densities, and what is `scored` if that is not just what was seen."""

    log_jacobian: Array | float = 0.0
    scored: Observations | None = None


def common_scoring(fits: Mapping[str, Fitted]) -> dict[str, Scoring]:
    """Return how to score each fit, which is as it stands unless their transforms differ."""
    inputs = {name: fitted.inputs for name, fitted in fits.items()}
    (first_name, first), *rest = inputs.items()
    alike = all(np.array_equal(first.observations.y, other.observations.y) for _, other in rest)
    undo = {
        name: as_modelled(each) if alike or each.family.support.whole else inverses(each)[-1]
        for name, each in inputs.items()
    }
    for name, other in rest:
        pair = f"{first_name!r} and {name!r}"
        _check_rows(pair, first, other)
        _check_responses(pair, (first, undo[first_name]), (other, undo[name]))
    if alike:
        return dict.fromkeys(inputs, Scoring())

    piles = _piles(inputs, undo)
    scorings = {}
    for name, each in inputs.items():
        scored = _censored_at(each.observations, piles) if piles else each.observations
        log_jacobian = _log_jacobian(name, replace(each, observations=scored), undo[name])
        scorings[name] = Scoring(log_jacobian, scored if piles else None)
    return scorings


def _piles(inputs: Mapping[str, Inputs], undo: Mapping[str, Inverse]) -> list[Array]:
    """Return the rows of each pile of ties at an end of the response, and warn of them.

    There a density can be made as large as one likes, by a transform that is steep enough.
    """
    name, first = next(iter(inputs.items()))
    obs = first.observations
    if all(inverse.linear for inverse in undo.values()):
        return []
    distinct, codes, counts = np.unique(obs.y, return_inverse=True, return_counts=True)
    piles = []
    for end, inwards in ((0, 1), (len(distinct) - 1, -1)):
        rows = (codes == end) & _has_density(first)
        if rows.sum() < 2 or len(distinct) < 3:
            continue
        neighbours = counts[end + inwards :: inwards][:_NEXT_VALUES]
        pair = np.array([rows.argmax(), np.argmax(codes == end + inwards)])
        is_steep = any(_steepens(each.observations.y[pair], undo[n]) for n, each in inputs.items())
        if not is_steep and rows.sum() <= max(_TIMES_THE_NEXT * neighbours.max(), _NEXT_VALUES):
            continue
        value = np.round(undo[name](obs.y[pair[:1]]).item(), 10) + 0.0
        found = (
            f"The response is exactly {value:g} in {plural(int(rows.sum()), 'row')}, where a steep "
            "enough transform can make the density as large as one likes."
        )
        if all(isinstance(each.family, Censorable) for each in inputs.values()):
            piles.append(rows)
            warn(
                f"{found} So those rows are scored by the chance of that value or one beyond it. If it "
                "is a limit, the sound models are censored() there."
            )
        else:
            warn(f"{found} So those rows may decide the ranking: compare fits without them too.")
    return piles


def _steepens(pair: Array, undo: Inverse) -> bool:
    """Tell whether a transform's slope at the first of two values is far from that between them."""
    start, next_value = pair
    at_start, nearby, at_next = undo(
        np.array([start, start + (next_value - start) / 1000, next_value])
    )
    return not 1 / _STEEPENING < 1000 * (nearby - at_start) / (at_next - at_start) < _STEEPENING


def _censored_at(obs: Observations, piles: list[Array]) -> Observations:
    lower, upper = (bound.copy() for bound in obs.bounds)
    for rows in piles:
        if obs.y[rows][0] == obs.y.min():
            lower[rows] = -np.inf
        else:
            upper[rows] = np.inf
    return replace(obs, lower=lower, upper=upper)


def _has_density(inputs: Inputs) -> Array:
    obs = inputs.observations
    return obs.exact & ~inputs.family.support.has_mass(obs.y)


def _check_rows(pair: str, first: Inputs, other: Inputs) -> None:
    if not first.table.index.equals(other.table.index):
        raise DataError(
            f"{pair} were fitted to different rows ({len(first.table):,} and {len(other.table):,}, by "
            "their index). Fit both to the same rows in the same order: drop the rows that either "
            "lacks, with data.dropna(subset=...)."
        )
    # Weights that count repeats of a row multiply its score.
    ones = np.ones(len(first.table))
    repeats = [
        e.observations.weigh(ones) if e.family.weights_repeat_rows else ones for e in (first, other)
    ]
    if not np.array_equal(repeats[0], repeats[1]):
        raise DataError(
            f"{pair} weight the rows differently. "
            "Fit both with the same weights, or with none if one family counts them as repeats "
            "and the other as precisions."
        )


def _check_responses(pair: str, *both: tuple[Inputs, Inverse]) -> None:
    (first, _), (other, _) = both
    observations = first.observations, other.observations
    if not np.array_equal(observations[0].exact, observations[1].exact):
        raise DataError(
            f"{pair} censor different rows, and a probability cannot be compared with a density. Give "
            "both the same limits. If one family cannot be censored, compare their "
            "predictive_check() instead."
        )
    trials = [obs.times_trials(np.ones(len(obs.y))) for obs in observations]
    if not (_same_bounds(*both) and np.array_equal(trials[0], trials[1])):
        raise DataError(
            f"{pair} have different responses ({first.response.text} and {other.response.text}, by "
            "their values). Fit both to the same column, with transforms that can be undone."
        )
    if not np.array_equal(_has_density(first), _has_density(other)):
        raise DataError(
            f"{pair} score the response differently: one by a probability, one by a density. Compare "
            "families for counts with each other, continuous ones with each other, and Tweedie models "
            "of zeros with each other."
        )


def _same_bounds(*both: tuple[Inputs, Inverse]) -> bool:
    """Open bounds are the same, wherever undoing each transform would put them."""
    values = []
    is_open = []
    for inputs, undo in both:
        bounds = np.array(inputs.observations.bounds)
        at_lowest, at_highest = undo(
            np.array([inputs.observations.y.min(), inputs.observations.y.max()])
        )
        if at_lowest > at_highest:
            bounds = bounds[::-1]
        is_open.append(np.isinf(bounds))
        # An open bound is zero once a logarithm is undone, and so it is under a Gamma model.
        least = inputs.family.support.lower
        values.append(undo(np.maximum(bounds, least)))
    size = np.abs(values[0][np.isfinite(values[0])]).max()
    return bool(
        np.all(np.isclose(values[0], values[1], 1e-9, 1e-12 * size) | (is_open[0] & is_open[1]))
    )


def _log_jacobian(name: str, inputs: Inputs, undo: Inverse) -> Array | float:
    if not undo.steps:
        return 0.0
    obs = inputs.observations
    step = 1e-5 * np.minimum(
        np.where(obs.y == 0, np.inf, np.abs(obs.y)) + 1e-4 * obs.y.std(), obs.y.std()
    )
    coarse, fine = (np.abs(undo(obs.y + h) - undo(obs.y - h)) / (2 * h) for h in (step, step / 3))
    has_density = _has_density(inputs)
    if (edge := has_density & ~((fine > 0) & np.isclose(coarse, fine, 1e-2, 0))).any():
        raise DataError(
            f"{name!r}: {inputs.response.text} is infinitely steep in "
            f"{inputs.table.name_rows(edge)}, so the density of the original response is infinite "
            "there. Compare fits that have the same transform, or drop those rows from all."
        )
    return -np.log(np.where(has_density, fine, 1))
