"""Look for the mode in which a group effect takes the place of a curve that strains its prior.

The noise sd starts high, where the prior is loose, so every walker finds the curve. As that sd falls
the prior tightens. Giving the curve up may then be the heavier mode, yet no walker would go there.
"""

import numpy as np
import scipy

from pcgam.linalg import Array
from pcgam.samplers.climbing import Mode, penalised_fit
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.latent import LatentBlock
from pcgam.samplers.modes import Modes, log_mass
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import GENEROUS_QUANTILE

# A smooth strains its prior if that gives under this probability to a larger scale.
_STRAINED_TAIL = 1e-4
# A block can stand in for another if it explains this share of that one's columns, on average.
_LEAST_EXPLAINED = 0.7
# The search for a summit moves each log sd at most this far, in at most this many iterations.
_FURTHEST = 6.0
_MOST_ITERATIONS = 30
# It ends where the log density changes by under this much for a unit of any log sd.
_FLAT_GRADIENT = 0.3
# Differences are taken over steps that stand well clear of the rounding in very precise rows.
_GRADIENT_STEP = 1e-3
_CURVATURE_STEP = 0.1
# No hyperprior leaves a log sd much wider than this.
_WIDEST_SPREAD = 1.5


def may_have_missed_a_mode(problem: GaussianProblem, points: Array) -> bool:
    """Tell whether `modes_with_stand_ins` would have anything to look for."""
    middle = np.median(points, axis=(0, 1))
    return bool(_strained_pairs(problem, middle[:-1]))


def modes_with_stand_ins(problem: GaussianProblem, points: Array) -> Modes | None:
    """Return the walkers' own mode and such another, or None if there is no other.

    `points` is (steps, walkers, smooths + 1): the log scales, and last the log noise sd.
    """
    middle = np.median(points, axis=(0, 1))
    pairs = _strained_pairs(problem, middle[:-1])
    if not pairs:
        return None

    posterior = problem.posterior()
    walkers = _where_walkers_are(posterior, points)
    log_sigma = middle[-1]
    given_up = walkers.log_sd.copy()
    is_moved = np.arange(len(walkers.hyper)) >= len(given_up)
    for curve, stand_in in pairs:
        generous = curve.hyperprior.quantile(GENEROUS_QUANTILE) + log_sigma
        given_up[curve.smooths] = np.minimum(given_up[curve.smooths], generous)
        generous = stand_in.hyperprior.quantile(GENEROUS_QUANTILE)
        given_up[stand_in.smooths] = np.maximum(given_up[stand_in.smooths], generous)
        is_moved[curve.smooths] = True
        is_moved[stand_in.smooths] = True

    own = _summit(posterior, walkers, is_moved)
    other = _summit(posterior, walkers._replace(log_sd=given_up), is_moved)
    if not other.differs_from(own).any():
        # The walkers can linger on a shoulder of the only mode.
        lingers = own.differs_from(walkers).any()
        return Modes(found=[own], log_masses=np.zeros(1)) if lingers else None
    gain = log_mass(posterior, other) - log_mass(posterior, own)
    found = [other, own] if gain > 0 else [own, other]
    return Modes(found=found, log_masses=np.array([0, -abs(gain)]))


def _strained_pairs(
    problem: GaussianProblem, log_scale: Array
) -> list[tuple[LatentBlock, LatentBlock]]:
    """Pair each block that strains a relative prior with any stand-in whose prior ignores the noise."""
    blocks = problem.layout.blocks
    pairs = []
    for curve in blocks:
        if not curve.hyperprior.relative:
            continue
        if curve.hyperprior.tail(log_scale[curve.smooths], upper=True).min() > _STRAINED_TAIL:
            continue
        for other in blocks:
            if not other.hyperprior.relative and can_stand_in(problem, other, curve):
                pairs.append((curve, other))
    return pairs


def can_stand_in(problem: GaussianProblem, stand_in: LatentBlock, curve: LatentBlock) -> bool:
    """Tell whether one block's columns explain most of another's."""
    information = problem.information
    inverse = np.divide(1, information, out=np.zeros(len(information)), where=information > 0)
    # The columns within a block are orthogonal, so their squared correlations with another add up.
    squares = problem.coupling[stand_in.columns, curve.columns] ** 2
    explained = inverse[stand_in.columns] @ squares * inverse[curve.columns]
    return bool(explained.sum() > _LEAST_EXPLAINED * np.count_nonzero(information[curve.columns]))


def _where_walkers_are(posterior: Posterior, points: Array) -> Mode:
    """Describe the walkers as a mode, although they may still be on their way to one."""
    log_sigma = points[..., -1:]
    n_smooths = points.shape[-1] - 1
    # A known noise sd is no hyperparameter.
    n_hyper = n_smooths + len(posterior.free_start)
    hyper = np.concatenate([points[..., :-1] + log_sigma, log_sigma], axis=-1)[..., :n_hyper]
    log_sd, free = np.split(np.median(hyper, axis=(0, 1)), [n_smooths])
    return _mode_at(posterior, log_sd, free, spread=hyper.std(axis=(0, 1)))


def _mode_at(posterior: Posterior, log_sd: Array, free: Array, spread: Array) -> Mode:
    fit = penalised_fit(posterior, log_sd)
    theta, curvature = fit.newton_step(np.zeros(posterior.layout.width), free)
    return Mode(theta=theta, log_sd=log_sd, free=free, spread=spread, curvature=curvature)


def _summit(posterior: Posterior, start: Mode, is_moved: Array) -> Mode:
    """Maximise over some hyperparameters, with the coefficients integrated out.

    `climb` would not do. It updates each sd with the coefficients held, and blocks that can stand in
    for each other then stop far from the top, or slide into the other mode.
    """

    def placed(values: Array) -> Mode:
        hyper = start.hyper
        hyper[is_moved] = values
        log_sd, free = np.split(hyper, [len(start.log_sd)])
        return start._replace(log_sd=log_sd, free=free)

    def depth(values: Array) -> float:
        return -log_mass(posterior, placed(values))

    first = start.hyper[is_moved]
    best = scipy.optimize.minimize(
        depth,
        first,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(first - _FURTHEST, first + _FURTHEST),
        options={"eps": _GRADIENT_STEP, "gtol": _FLAT_GRADIENT, "maxiter": _MOST_ITERATIONS},
    )
    steps = _CURVATURE_STEP * np.eye(len(first))
    rises = np.array([depth(best.x + step) + depth(best.x - step) - 2 * best.fun for step in steps])
    spread = start.spread.copy()
    spread[is_moved] = np.maximum(rises / _CURVATURE_STEP**2, _WIDEST_SPREAD**-2) ** -0.5
    top = placed(best.x)
    return _mode_at(posterior, top.log_sd, top.free, spread)
