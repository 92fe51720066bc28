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
from pcgam.record.inputs import Inputs
from pcgam.results.original_scale import as_modelled, inverses

# Ties at an end of the response are compared with those at this many of the next values.
_NEXT_VALUES = 5
# They are a pile, and not the work of rounding, if they outnumber each of those over this many times.
_TIMES_THE_NEXT = 3
# Such a pile must also have more rows than this.
_MOST_CHANCE_TIES = 5
# Any ties at an end are a pile if, between them and the next value, the slope of some transform
# changes by this factor.
_STEEPENING = 10.0
# The slope at the ties is measured over one part in this many of the way to the next value.
_SUBDIVISIONS = 1000
# A transform is differentiated over a step of this share of the response's size, or of its sd.
_RELATIVE_STEP = 1e-5
# Its slope is taken for infinite where a step a third as long changes it by more than this share.
_SLOPE_TOLERANCE = 1e-2


class Scoring(NamedTuple):
    """What to add to a fit's log densities, and what is `scored` if that is not just what was seen."""

    log_jacobian: Array | float = 0.0
    scored: Observations | None = None


class _Model(NamedTuple):
    """One of the fits that are compared. `undo` takes its response to the common scale."""

    name: str
    inputs: Inputs
    undo: Inverse


def common_scoring(fits: Mapping[str, Inputs]) -> dict[str, Scoring]:
    """Return how to score each fit, which is as it stands unless their transforms differ."""
    responses = [inputs.observations.y for inputs in fits.values()]
    has_one_scale = all(np.array_equal(responses[0], y) for y in responses[1:])
    models = []
    for name, inputs in fits.items():
        # Counts are scored by probabilities, which need no change of scale.
        if has_one_scale or inputs.family.support.whole:
            undo = as_modelled(inputs)
        else:
            undo = inverses(inputs)[-1]
        models.append(_Model(name=name, inputs=inputs, undo=undo))
    for other in models[1:]:
        _check_rows(models[0], other)
        _check_responses(models[0], other)
    if has_one_scale:
        return dict.fromkeys(fits, Scoring())
    piles = _piles_to_censor(models)
    return {model.name: _scoring(model, piles) for model in models}


def _scoring(model: _Model, piles: list[Array]) -> Scoring:
    """Return how to score one fit, with the rows of each of the `piles` taken as censored."""
    if not piles:
        return Scoring(log_jacobian=_log_jacobian(model))
    scored = _censored_at(model.inputs.observations, piles)
    censored_model = model._replace(inputs=replace(model.inputs, observations=scored))
    return Scoring(log_jacobian=_log_jacobian(censored_model), scored=scored)


def _piles_to_censor(models: list[_Model]) -> list[Array]:
    """Warn of each pile of ties at an end of the response, and return those that can be censored.

    At a pile a density can be made as large as one likes, by a transform that is steep enough. Each
    pile is returned as a mask of its rows.
    """
    if all(model.undo.linear for model in models):
        return []
    first = models[0]
    y = first.inputs.observations.y
    distinct, counts = np.unique(y, return_counts=True)
    if len(distinct) < 3:
        return []
    can_censor = all(isinstance(model.inputs.family, Censorable) for model in models)
    piles = []
    # From the lowest value upwards, and then from the highest downwards.
    for inwards in (slice(None), slice(None, None, -1)):
        end_value, next_value = distinct[inwards][:2]
        at_end = (y == end_value) & _has_density(first.inputs)
        next_counts = counts[inwards][1 : 1 + _NEXT_VALUES]
        if not _is_pile(models, at_end, y == next_value, next_counts):
            continue
        # Adding zero turns -0 into 0.
        shown = np.round(first.undo(np.array([end_value])).item(), 10) + 0.0
        finding = (
            f"The response is exactly {shown:g} in {plural(int(at_end.sum()), 'row')}, where a steep "
            "enough transform can make the density as large as one likes."
        )
        if can_censor:
            piles.append(at_end)
            warn(
                f"{finding} So those rows are scored by the chance of that value or one beyond it. "
                "If it is a limit, the sound models are censored() there."
            )
        else:
            warn(f"{finding} So those rows may decide the ranking: compare fits without them too.")
    return piles


def _is_pile(models: list[_Model], at_end: Array, at_next: Array, next_counts: Array) -> bool:
    """Judge the rows `at_end`, given those at the next value and the counts of the next few."""
    n_ties = at_end.sum()
    if n_ties < 2:
        return False
    if n_ties > max(_TIMES_THE_NEXT * next_counts.max(), _MOST_CHANCE_TIES):
        return True
    return any(_steepens(model, at_end.argmax(), at_next.argmax()) for model in models)


def _steepens(model: _Model, end_row: np.intp, next_row: np.intp) -> bool:
    """Tell whether a transform's slope at the first of two rows is far from that between them."""
    end = model.inputs.observations.y[end_row]
    next_value = model.inputs.observations.y[next_row]
    nearby = end + (next_value - end) / _SUBDIVISIONS
    at_end, at_nearby, at_next = model.undo(np.array([end, nearby, next_value]))
    ratio_of_slopes = _SUBDIVISIONS * (at_nearby - at_end) / (at_next - at_end)
    return not 1 / _STEEPENING < ratio_of_slopes < _STEEPENING


def _censored_at(obs: Observations, piles: list[Array]) -> Observations:
    """Let each pile stand for its value or any beyond it."""
    lower, upper = obs.bounds
    lower = lower.copy()
    upper = upper.copy()
    for rows in piles:
        if obs.y[rows][0] == obs.y.min():
            lower[rows] = -np.inf
        else:
            upper[rows] = np.inf
    return replace(obs, lower=lower, upper=upper)


def _has_density(inputs: Inputs) -> Array:
    """Tell which rows are scored by a density, and not by a probability."""
    obs = inputs.observations
    return obs.exact & ~inputs.family.support.has_mass(obs.y)


def _names(first: _Model, other: _Model) -> str:
    return f"{first.name!r} and {other.name!r}"


def _check_rows(first: _Model, other: _Model) -> None:
    """Refuse two fits whose rows differ, or count differently."""
    first_table = first.inputs.table
    other_table = other.inputs.table
    if not first_table.index.equals(other_table.index):
        raise DataError(
            f"{_names(first, other)} were fitted to different rows ({len(first_table):,} and "
            f"{len(other_table):,}, by their index). Fit both to the same rows in the same order: "
            "drop the rows that either lacks, with data.dropna(subset=...)."
        )
    if not np.array_equal(_score_multipliers(first.inputs), _score_multipliers(other.inputs)):
        raise DataError(
            f"{_names(first, other)} weight the rows differently. "
            "Fit both with the same weights, or with none if one family counts them as repeats "
            "and the other as precisions."
        )


def _score_multipliers(inputs: Inputs) -> Array:
    """Return what each row's score is multiplied by: its weight if that counts repeats, else 1."""
    ones = np.ones(len(inputs.table))
    return inputs.observations.weigh(ones) if inputs.family.weights_repeat_rows else ones


def _check_responses(first: _Model, other: _Model) -> None:
    """Refuse two fits whose responses differ on the common scale, or are scored differently."""
    names = _names(first, other)
    first_obs = first.inputs.observations
    other_obs = other.inputs.observations
    if not np.array_equal(first_obs.exact, other_obs.exact):
        raise DataError(
            f"{names} censor different rows, and a probability cannot be compared with a density. Give "
            "both the same limits. If one family cannot be censored, compare their "
            "predictive_check() instead."
        )
    ones = np.ones(len(first_obs.y))
    same_trials = np.array_equal(first_obs.times_trials(ones), other_obs.times_trials(ones))
    if not (_same_bounds(first, other) and same_trials):
        texts = f"{first.inputs.response.text} and {other.inputs.response.text}"
        raise DataError(
            f"{names} have different responses ({texts}, by "
            "their values). Fit both to the same column, with transforms that can be undone."
        )
    if not np.array_equal(_has_density(first.inputs), _has_density(other.inputs)):
        raise DataError(
            f"{names} score the response differently: one by a probability, one by a density. Compare "
            "families for counts with each other, continuous ones with each other, and Tweedie and "
            "hurdle models of zeros with each other."
        )


def _same_bounds(first: _Model, other: _Model) -> bool:
    """Tell whether two fits have the same responses, or bounds on them, on the common scale.

    An open bound is an infinite one. Two such are the same, wherever undoing each transform would
    put them.
    """
    first_bounds, first_is_open = _common_bounds(first)
    other_bounds, other_is_open = _common_bounds(other)
    largest = np.abs(first_bounds[np.isfinite(first_bounds)]).max()
    is_close = np.isclose(first_bounds, other_bounds, rtol=1e-9, atol=1e-12 * largest)
    return bool(np.all(is_close | (first_is_open & other_is_open)))


def _common_bounds(model: _Model) -> tuple[Array, Array]:
    """Return the lower and upper bounds on the common scale, as (2, rows), and which are open."""
    obs = model.inputs.observations
    bounds = np.array(obs.bounds)
    at_lowest, at_highest = model.undo(np.array([obs.y.min(), obs.y.max()]))
    # Undoing a falling transform, such as 1 / y, swaps the lower and upper bounds.
    if at_lowest > at_highest:
        bounds = bounds[::-1]
    # An open bound is zero once a logarithm is undone, and so it is under a Gamma model.
    within_support = np.maximum(bounds, model.inputs.family.support.lower)
    return model.undo(within_support), np.isinf(bounds)


def _log_jacobian(model: _Model) -> Array | float:
    """Return -log |undo'(y)|, which takes a log density of y to the common scale."""
    if not model.undo.steps:
        return 0.0
    inputs = model.inputs
    y = inputs.observations.y
    # Near zero, where a transform may be steep, the step shrinks with the response.
    size = np.where(y == 0, np.inf, np.abs(y)) + 1e-4 * y.std()
    step = _RELATIVE_STEP * np.minimum(size, y.std())
    coarse = _steepness(model.undo, y, step)
    fine = _steepness(model.undo, y, step / 3)
    has_slope = (fine > 0) & np.isclose(coarse, fine, rtol=_SLOPE_TOLERANCE, atol=0)
    has_density = _has_density(inputs)
    is_infinite = has_density & ~has_slope
    if is_infinite.any():
        raise DataError(
            f"{model.name!r}: {inputs.response.text} is infinitely steep in "
            f"{inputs.table.name_rows(is_infinite)}, so the density of the original response is "
            "infinite there. Compare fits that have the same transform, or drop those rows from all."
        )
    return -np.log(np.where(has_density, fine, 1))


def _steepness(undo: Inverse, y: Array, step: Array) -> Array:
    """Return |undo'(y)|, by a central difference."""
    return np.abs(undo(y + step) - undo(y - step)) / (2 * step)
