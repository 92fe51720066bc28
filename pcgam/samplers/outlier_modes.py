"""Find the modes in which heavy tails write off other rows as outliers.

A climb that starts from least squares can end in a fit that a cluster of bad rows has captured,
although the posterior all but rules that fit out. So the search climbs from a high-breakdown fit too.
"""

import numpy as np

from pcgam.likelihoods.chunk import Chunk, joined
from pcgam.linalg import Array, dense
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
    rows = _some_rows(posterior, rng)
    main = modes.found[0]
    starts = [Start(main.theta, main.log_sd, main.free)]
    if len(main.log_sd):
        starts.append(stiff)

    found = [main]
    for start in starts:
        robust = _robust_start(posterior, rows, start, rng)
        if not all(_disagree(posterior, rows, robust, known) for known in found):
            continue
        mode = try_climb(posterior, robust)
        if mode and all(_are_apart(posterior, rows, mode, known) for known in found):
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


def _some_rows(posterior: Posterior, rng: np.random.Generator) -> Chunk:
    likelihood = posterior.independent_rows
    assert likelihood is not None
    wanted = max(_ROWS, _ROWS_PER_FIXED_EFFECT * posterior.layout.n_fixed)
    chosen = rng.permutation(likelihood.n_rows) < wanted
    return joined([chunk.take(np.flatnonzero(chosen[chunk.rows])) for chunk in likelihood.chunks])


def _residuals(posterior: Posterior, rows: Chunk, point: Start | Mode) -> tuple[Array, Array]:
    """Return the rows' residuals at a point, and the scale of their noise there."""
    coefficients = (posterior.transform @ point.theta)[None]
    parameters = posterior.likelihood.parameters(point.free[None])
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


def _disagree(posterior: Posterior, rows: Chunk, one: Start | Mode, other: Mode) -> bool:
    residuals, scales = _residuals(posterior, rows, one)
    other_residuals, other_scales = _residuals(posterior, rows, other)
    gaps = np.abs(residuals - other_residuals)
    return bool(np.any(gaps > _DISAGREEMENT * np.minimum(scales, other_scales)))


def _are_apart(posterior: Posterior, rows: Chunk, one: Mode, other: Mode) -> bool:
    step = one.theta - other.theta
    distance = np.sqrt(max(step @ (mode.curvature @ step) for mode in (one, other)))
    return bool(distance > _APART) and _disagree(posterior, rows, one, other)
