"""Put the predictive scores of several fits on one scale, or say why they are of different things."""

from collections.abc import Mapping

import numpy as np

from pcgam.errors import DataError
from pcgam.families.base import Support
from pcgam.formula.inverse import Inverse
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.original_scale import as_modelled, inverses


def log_jacobians(fits: Mapping[str, Fitted]) -> dict[str, Array | float]:
    """Return what to add to each fit's log densities: zero, unless their transforms differ."""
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
    return {name: _log_jacobian(name, each, undo[name]) for name, each in inputs.items()}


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
        raise DataError(f"{pair} weight the rows differently. Fit both with the same weights.")


def _check_responses(pair: str, *both: tuple[Inputs, Inverse]) -> None:
    (first, _), (other, _) = both
    observations = first.observations, other.observations
    if not np.array_equal(observations[0].censored, observations[1].censored):
        raise DataError(
            f"{pair} censor different rows, and a probability cannot be compared with a density. Give "
            "both the same limits."
        )
    a, b = (
        np.sort([undo(bound) for bound in each.observations.bounds], axis=0) for each, undo in both
    )
    # An open bound is zero once a logarithm is undone, and open under a Gamma model.
    a[0], b[0] = (
        np.where((own[0] == -np.inf) & (rest[0] == 0), 0, own[0]) for own, rest in ((a, b), (b, a))
    )
    trials = [obs.times_trials(np.ones(len(obs.y))) for obs in observations]
    if not np.allclose(a, b, 1e-9, 1e-12 * np.abs(a[np.isfinite(a)]).max()) or not np.array_equal(
        trials[0], trials[1]
    ):
        raise DataError(
            f"{pair} have different responses ({first.response.text} and {other.response.text}, by "
            "their values). Fit both to the same column, with transforms that can be undone."
        )
    masses = [
        np.full(len(each.table), each.family.support.whole)
        | ((each.family.support is Support.NON_NEGATIVE) & (each.observations.y == 0))
        for each in (first, other)
    ]
    if not np.array_equal(masses[0], masses[1]):
        raise DataError(
            f"{pair} score the response differently: one by a probability, one by a density. Compare "
            "families for counts with each other, continuous ones with each other, and Tweedie models "
            "of zeros with each other."
        )


def _log_jacobian(name: str, inputs: Inputs, undo: Inverse) -> Array | float:
    if not undo.steps:
        return 0.0
    obs = inputs.observations
    step = 1e-5 * np.minimum(
        np.where(obs.y == 0, np.inf, np.abs(obs.y)) + 1e-4 * obs.y.std(), obs.y.std()
    )
    coarse, fine = (np.abs(undo(obs.y + h) - undo(obs.y - h)) / (2 * h) for h in (step, step / 3))
    has_density = ~obs.censored & ~((inputs.family.support is Support.NON_NEGATIVE) & (obs.y == 0))
    if (edge := has_density & ~((fine > 0) & np.isclose(coarse, fine, 1e-2, 0))).any():
        raise DataError(
            f"{name!r}: {inputs.response.text} is infinitely steep in "
            f"{inputs.table.name_rows(edge)}, so the density of the original response is infinite "
            "there. Compare fits that have the same transform, or drop those rows from all."
        )
    return -np.log(np.where(has_density, fine, 1))
