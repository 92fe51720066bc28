"""Find the modes in which heavy tails write off other rows as outliers.

A climb that starts from least squares can end in a fit that a cluster of bad rows has captured,
although the posterior all but rules that fit out. So the search climbs from a high-breakdown fit too,
which is one that no minority of the rows can move.

The opposite slip is to write off a whole group, or a whole peak, that really does differ. So it also
climbs from a median regression on all the coefficients, in which each group follows its own majority.
"""

from typing import NamedTuple

import numpy as np

from pcgam.likelihoods.chunk import Chunk, joined
from pcgam.linalg import Array, add_diagonal, compact, congruent, dense, scale_rows, solve_positive
from pcgam.samplers.climbing import Mode, Start, fit_free_values, try_climb
from pcgam.samplers.modes import COMPARABLE, Modes, log_mass
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.trimmed_squares import least_trimmed_squares

# Each fit reads a random sample of at least this many rows, or all rows if there are fewer.
_FEWEST_ROWS = 1000
# The high-breakdown fit reads this many rows for each fixed effect, if that is more.
_ROWS_PER_FIXED_EFFECT = 4
# The median regression reads this many rows for each coefficient, if that is more.
_ROWS_PER_COEFFICIENT = 40
# The median regression is this many rounds of weighted least squares.
_REWEIGHTINGS = 8
# A ridge of this share of each coefficient's information holds still what the rows do not determine.
_RIDGE = 1e-4
# Two fits disagree about a row if they differ there by this many times the smaller noise scale.
_DISAGREEMENT = 2.5
# A row is an outlier if its residual is this many noise scales.
_OUTLYING = 2 * _DISAGREEMENT
# The median regression is a start only if it halves the residuals of this many outliers.
_FEWEST_RECALLED = 2
# Two modes are one unless their coefficients also differ by this many posterior sds.
_SDS_APART = 3.0
# A draw is in a rival mode once it is this share of the way there from the main one.
_WAY_TO_RIVAL = 0.75
# The draws do justice to a rival mode if they give it at least this much of its share.
_FAIR_SHARE = 0.3


class Rival(NamedTuple):
    """A mode other than the main one, and its log mass less the main one's."""

    mode: Mode
    log_mass: float


class _Trial(NamedTuple):
    """A start, and the rows on which it is compared with the known modes."""

    start: Start
    rows: Chunk


def with_outlier_modes(
    posterior: Posterior, modes: Modes, stiff: Start, rng: np.random.Generator
) -> tuple[Modes, list[Rival]]:
    """Return the modes, led by a heavier one if any is found, and the rivals of the main one.

    `stiff` is a start in which the smooths are at their base models.
    """
    has_outliers = posterior.likelihood.family.heavy_tails and posterior.independent_rows
    if not has_outliers or not posterior.layout.n_fixed:
        return modes, []
    distinct = [modes.main]
    for trial in _trials(posterior, modes.main, stiff, rng):
        # A start that fits the rows much as a known mode does is not worth a climb.
        if not all(_disagree(posterior, trial.rows, trial.start, known) for known in distinct):
            continue
        mode = try_climb(posterior, trial.start)
        if mode is None:
            continue
        if all(_are_apart(posterior, trial.rows, mode, known) for known in distinct):
            distinct.append(mode)
    if len(distinct) == 1:
        return modes, []

    log_masses = np.array([log_mass(posterior, mode) for mode in distinct])
    heaviest = int(log_masses.argmax())
    rivals = []
    for index, mode in enumerate(distinct):
        relative_log_mass = log_masses[index] - log_masses[heaviest]
        if index != heaviest and relative_log_mass > -COMPARABLE:
            rivals.append(Rival(mode=mode, log_mass=relative_log_mass))
    if heaviest != 0:
        modes = Modes(found=[distinct[heaviest]], log_masses=np.zeros(1), done=modes.done)
    return modes, rivals


def is_missed(rival: Rival, main: Mode, theta: Array) -> bool:
    """Tell whether draws, which all started at the `main` mode, keep away from a `rival`."""
    # Each draw is projected on the line from the main mode, at 0, to the rival, at 1. Distances
    # are measured by the sum of the two curvatures.
    direction = rival.mode.theta - main.theta
    weighted_direction = (main.curvature + rival.mode.curvature) @ direction
    progress = (theta - main.theta) @ weighted_direction / (direction @ weighted_direction)
    share_of_draws = np.mean(progress > _WAY_TO_RIVAL)
    # This is the rival's share of the mass that it and the main mode hold between them.
    share_of_mass = 1 / (1 + np.exp(-rival.log_mass))
    return bool(share_of_draws < _FAIR_SHARE * share_of_mass)


def _trials(
    posterior: Posterior, main: Mode, stiff: Start, rng: np.random.Generator
) -> list[_Trial]:
    """Return the starts from high-breakdown fits, and any from a median regression."""
    layout = posterior.layout
    rows = _random_rows(posterior, _ROWS_PER_FIXED_EFFECT * layout.n_fixed, rng)
    at_main = Start(theta=main.theta, log_sd=main.log_sd, free=main.free)
    trials = [_Trial(start=_robust_start(posterior, rows, at_main, rng), rows=rows)]
    if len(main.log_sd) == 0:
        return trials

    trials.append(_Trial(start=_robust_start(posterior, rows, stiff, rng), rows=rows))
    more_rows = _random_rows(posterior, _ROWS_PER_COEFFICIENT * layout.width, rng)
    by_medians = _median_start(posterior, more_rows, main)
    if by_medians is not None:
        trials.append(_Trial(start=by_medians, rows=more_rows))
    return trials


def _random_rows(posterior: Posterior, wanted: int, rng: np.random.Generator) -> Chunk:
    """Return a sample of the rows, drawn without replacement.

    It has the `wanted` number or `_FEWEST_ROWS`, whichever is more, or else all that there are.
    """
    likelihood = posterior.independent_rows
    assert likelihood is not None
    is_chosen = rng.permutation(likelihood.n_rows) < max(_FEWEST_ROWS, wanted)
    pieces = [chunk.take(np.flatnonzero(is_chosen[chunk.rows])) for chunk in likelihood.chunks]
    return joined(pieces)


def _residuals(posterior: Posterior, rows: Chunk, point: Start | Mode) -> tuple[Array, Array]:
    """Return the rows' residuals at a point, and the scale of their noise there.

    That scale is one over the root of the row's Fisher information about its mean.
    """
    coefficients = (posterior.transform @ point.theta)[None]
    parameters = posterior.likelihood.parameters(point.free[None, posterior.likelihood_columns])
    obs, eta, on_rows = rows.arguments(coefficients, parameters)
    information = posterior.likelihood.family.working_weights(obs, eta, on_rows)
    return obs.y - eta[0], information[0] ** -0.5


def _robust_start(
    posterior: Posterior, rows: Chunk, start: Start, rng: np.random.Generator
) -> Start:
    """Refit the fixed effects to the best half of the rows, and the noise to that fit."""
    fixed = slice(0, posterior.layout.n_fixed)
    residuals, scales = _residuals(posterior, rows, start)
    columns = dense(rows.basis @ posterior.transform[: rows.basis.shape[1], fixed])
    step = least_trimmed_squares(columns / scales[:, None], residuals / scales, rng)
    theta = start.theta.copy()
    theta[fixed] += step

    # A noise scale that has a formula is among the coefficients, and not among the free values.
    # Its fixed effects are shifted, to multiply it by the median of the new scaled residuals.
    scale_ratio = np.median(np.abs(residuals - columns @ step) / scales)
    if scale_ratio == 0:
        scale_ratio = 1.0
    for predictor in rows.others:
        scale_columns = dense(predictor.basis @ posterior.transform[predictor.columns, fixed])
        log_scale_change = np.full(len(scales), np.log(scale_ratio))
        theta[fixed] += np.linalg.lstsq(scale_columns, log_scale_change)[0]
    return fit_free_values(posterior, start._replace(theta=theta))


def _median_start(posterior: Posterior, rows: Chunk, main: Mode) -> Start | None:
    """Refit all coefficients by least absolute deviations; None if that recalls no outliers.

    An outlier of the `main` mode is *recalled* if the new fit at least halves its residual.
    """
    residuals, scales = _residuals(posterior, rows, main)
    was_outlier = np.abs(residuals) > _OUTLYING * scales
    if was_outlier.sum() < _FEWEST_RECALLED:
        return None
    step, new_residuals = _median_regression(posterior, rows, residuals, scales)
    is_recalled = np.abs(new_residuals[was_outlier]) < np.abs(residuals[was_outlier]) / 2
    if is_recalled.sum() < _FEWEST_RECALLED:
        return None

    # Each smooth's sd rises, if need be, to the root mean square of its new coefficients.
    theta = main.theta + step
    layout = posterior.layout
    mean_squares = np.bincount(layout.owners, weights=theta**2)[1:] / layout.sizes
    log_sd = np.log(np.maximum(mean_squares, np.exp(2 * main.log_sd))) / 2
    return Start(theta=theta, log_sd=log_sd, free=main.free)


def _median_regression(
    posterior: Posterior, rows: Chunk, residuals: Array, scales: Array
) -> tuple[Array, Array]:
    """Fit the residuals by reweighted least squares. Return the step in theta, and what it leaves."""
    transform = posterior.transform[: rows.basis.shape[1]]
    # Least squares comes first, since reweighting would cling to the rows that are fitted already.
    new_residuals = np.zeros(len(residuals))
    for _ in range(_REWEIGHTINGS):
        # A weight of 1 / |residual| turns a square into an absolute value. It is capped within one
        # noise scale, so that a row that is fitted exactly does not get an infinite weight.
        weights = 1 / (scales * np.maximum(np.abs(new_residuals), scales))
        gram = congruent(rows.basis.T @ scale_rows(weights, rows.basis), transform)
        diagonal = gram.diagonal()
        ridge = _RIDGE * np.where(diagonal > 0, diagonal, 1)
        moment = (weights * residuals) @ rows.basis @ transform
        step = solve_positive(compact(add_diagonal(gram, ridge)), moment)
        new_residuals = residuals - rows.basis @ (transform @ step)
    return step, new_residuals


def _disagree(posterior: Posterior, rows: Chunk, one: Start | Mode, other: Mode) -> bool:
    """Tell whether two points fit any of the rows very differently."""
    residuals, scales = _residuals(posterior, rows, one)
    other_residuals, other_scales = _residuals(posterior, rows, other)
    gaps = np.abs(residuals - other_residuals)
    return bool(np.any(gaps > _DISAGREEMENT * np.minimum(scales, other_scales)))


def _are_apart(posterior: Posterior, rows: Chunk, one: Mode, other: Mode) -> bool:
    """Tell whether two modes differ, both in their coefficients and about some row."""
    step = one.theta - other.theta
    squared_distance = max(step @ (one.curvature @ step), step @ (other.curvature @ step))
    return bool(np.sqrt(squared_distance) > _SDS_APART) and _disagree(posterior, rows, one, other)
