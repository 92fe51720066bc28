"""Find the modes in which heavy tails write off other rows as outliers.

A climb that starts from least squares can end in a fit that a cluster of bad rows has captured,
although the posterior all but rules that fit out. So the search climbs from a high-breakdown fit too.

The opposite slip is to write off a whole group, or a whole peak, that really does differ. So it also
climbs from a median regression on all the coefficients, in which each group follows its own majority.
"""

import numpy as np

from pcgam.likelihoods.chunk import Chunk, joined
from pcgam.linalg import Array, add_diagonal, compact, congruent, dense, scale_rows, solve_positive
from pcgam.samplers.modes import (
    COMPARABLE,
    Mode,
    Modes,
    Start,
    fit_free_values,
    log_mass,
    try_climb,
)
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.trimmed_squares import least_trimmed_squares

# The high-breakdown fit reads this many rows, or this many for each fixed effect if that is more.
_ROWS = 1000
_ROWS_PER_FIXED_EFFECT = 4
# The median regression reads this many rows for each coefficient, and is reweighted so many times.
_ROWS_PER_COEFFICIENT = 40
_REWEIGHTINGS = 8
# This share of each coefficient's information holds still whatever the rows do not determine.
_RIDGE = 1e-4
# Two fits disagree about a row if they differ there by this many times the smaller noise scale.
_DISAGREEMENT = 2.5
# Two modes are one unless their coefficients also differ by this many posterior sds.
_APART = 3.0
# The draws do justice to a rival mode if they give it at least this much of its share.
_FAIR_SHARE = 0.3


def with_outlier_modes(
    posterior: Posterior, modes: Modes, stiff: Start, rng: np.random.Generator
) -> tuple[Modes, list[tuple[Mode, float]]]:
    """Return the modes, led by a heavier one if any is found, and its rivals with their log masses.

    `stiff` is a start in which the smooths are at their base models.
    """
    if not posterior.likelihood.family.heavy_tails or not posterior.layout.n_fixed:
        return modes, []
    rows = _some_rows(posterior, _ROWS_PER_FIXED_EFFECT * posterior.layout.n_fixed, rng)
    main = modes.found[0]
    starts = [Start(main.theta, main.log_sd, main.free)]
    if len(main.log_sd):
        starts.append(stiff)

    trials = [(_robust_start(posterior, rows, start, rng), rows) for start in starts]
    if len(main.log_sd):
        more_rows = _some_rows(posterior, _ROWS_PER_COEFFICIENT * posterior.layout.width, rng)
        if by_medians := _median_start(posterior, more_rows, main):
            trials.append((by_medians, more_rows))

    found = [main]
    for start, judges in trials:
        if not all(_disagree(posterior, judges, start, known) for known in found):
            continue
        mode = try_climb(posterior, start)
        if mode and all(_are_apart(posterior, judges, mode, known) for known in found):
            found.append(mode)
    if len(found) == 1:
        return modes, []

    masses = np.array([log_mass(posterior, mode) for mode in found])
    best = int(masses.argmax())
    rivals = [(mode, masses[i] - masses[best]) for i, mode in enumerate(found) if i != best]
    if best:
        modes = Modes([found[best]], np.zeros(1), modes.done)
    return modes, [(mode, mass) for mode, mass in rivals if mass > -COMPARABLE]


def is_missed(rival: Mode, rival_log_mass: float, main: Mode, theta: Array) -> bool:
    """Tell whether draws, which all started at the `main` mode, keep away from a `rival`."""
    direction = rival.theta - main.theta
    pull = (main.curvature + rival.curvature) @ direction
    progress = (theta - main.theta) @ pull / (direction @ pull)
    share = 1 / (1 + np.exp(-rival_log_mass))
    return bool(np.mean(progress > 0.75) < _FAIR_SHARE * share)


def _some_rows(posterior: Posterior, wanted: int, rng: np.random.Generator) -> Chunk:
    likelihood = posterior.independent_rows
    assert likelihood is not None
    chosen = rng.permutation(likelihood.n_rows) < max(_ROWS, wanted)
    return joined([chunk.take(np.flatnonzero(chosen[chunk.rows])) for chunk in likelihood.chunks])


def _residuals(posterior: Posterior, rows: Chunk, point: Start | Mode) -> tuple[Array, Array]:
    """Return the rows' residuals at a point, and the scale of their noise there."""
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
    narrowing = np.median(np.abs(residuals - columns @ step) / scales) or 1.0
    for predictor in rows.others:
        of_scale = dense(predictor.basis @ posterior.transform[predictor.columns, fixed])
        theta[fixed] += np.linalg.lstsq(of_scale, np.full(len(scales), np.log(narrowing)))[0]
    return fit_free_values(posterior, start._replace(theta=theta))


def _median_start(posterior: Posterior, rows: Chunk, main: Mode) -> Start | None:
    """Refit all coefficients by least absolute deviations; None if that recalls no outliers."""
    residuals, scales = _residuals(posterior, rows, main)
    was_outlier = np.abs(residuals) > 2 * _DISAGREEMENT * scales
    if was_outlier.sum() < 2:
        return None
    transform = posterior.transform[: rows.basis.shape[1]]
    # Least squares comes first, since reweighting would cling to the rows that are fitted now.
    left = np.zeros(len(residuals))
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (scales * np.maximum(np.abs(left), scales))
        gram = congruent(rows.basis.T @ scale_rows(weights, rows.basis), transform)
        diagonal = gram.diagonal()
        ridge = _RIDGE * np.where(diagonal > 0, diagonal, 1)
        moment = (weights * residuals) @ rows.basis @ transform
        step = solve_positive(compact(add_diagonal(gram, ridge)), moment)
        left = residuals - rows.basis @ (transform @ step)
    if np.sum(np.abs(left[was_outlier]) < np.abs(residuals[was_outlier]) / 2) < 2:
        return None

    theta = main.theta + step
    layout = posterior.layout
    mean_squares = np.bincount(layout.owners, theta**2)[1:] / layout.sizes
    log_sd = np.log(np.maximum(mean_squares, np.exp(2 * main.log_sd))) / 2
    return Start(theta=theta, log_sd=log_sd, free=main.free)


def _disagree(posterior: Posterior, rows: Chunk, one: Start | Mode, other: Mode) -> bool:
    residuals, scales = _residuals(posterior, rows, one)
    other_residuals, other_scales = _residuals(posterior, rows, other)
    gaps = np.abs(residuals - other_residuals)
    return bool(np.any(gaps > _DISAGREEMENT * np.minimum(scales, other_scales)))


def _are_apart(posterior: Posterior, rows: Chunk, one: Mode, other: Mode) -> bool:
    step = one.theta - other.theta
    distance = np.sqrt(max(step @ (mode.curvature @ step) for mode in (one, other)))
    return bool(distance > _APART) and _disagree(posterior, rows, one, other)
