"""Choose the log sd at which a smooth counts as being at its base model, for its Bayes factor.

Any sd will do at which the marginal likelihood has levelled off. The nearer it is to the draws, the
better the coordinates hold there, and the fewer draws the estimate needs.
"""

import numpy as np

from pcgam.linalg import Array, add_diagonal, compact, place, solve_positive
from pcgam.samplers.hamiltonian.position_map import PositionMap

# This far below the log sd at which it starts to matter, a smooth is at its base model.
_DEPTH = 10.0
# Or it is there once its log marginal likelihood is typically within this of the base model's.
_LEVELLED_OFF = 0.01
# This many random vectors measure the size of the marginal information.
_PROBES = 8


def base_log_sd(
    coordinates: PositionMap, smooth: int, log_sd_draws: Array, rng: np.random.Generator
) -> float:
    """Return that log sd for one smooth."""
    # The owners count the smooths from one.
    is_own = coordinates.layout.owners == smooth + 1
    # A smooth starts to matter at the sd where its prior precision equals the information in its
    # best-known direction.
    starts_to_matter = -0.5 * np.log(coordinates.information[is_own].max())
    deep = min(log_sd_draws.min(), starts_to_matter) - _DEPTH
    steering = coordinates.sd_steering
    if steering is None or smooth not in steering.smooths:
        return deep
    # That information holds the earlier blocks. Where one can stand in for this smooth, the marginal
    # likelihood levels off far sooner, and the coordinates fail on the rest of the way down.
    size = _marginal_information_size(coordinates, is_own, rng)
    levelled_off = 0.5 * np.log(np.sqrt(2) * _LEVELLED_OFF / size)
    return float(np.clip(levelled_off, deep, np.median(log_sd_draws)))


def _marginal_information_size(
    coordinates: PositionMap, is_own: Array, rng: np.random.Generator
) -> float:
    """Return the Frobenius norm of some coefficients' information, with all others integrated out.

    Under the base model, the log marginal likelihood at ``s`` has the sd ``s^2 norm / sqrt(2)``.
    """
    curvature = coordinates.reference.curvature
    fixed_precision = place([(0, 0, coordinates.posterior.fixed_precision)], curvature.shape)
    shrinkage = coordinates.layout.precision(coordinates.bijector.centre[None])[0]
    precision = add_diagonal(compact(curvature + fixed_precision), shrinkage)
    others = np.flatnonzero(~is_own)

    probes = np.zeros((len(is_own), _PROBES))
    probes[is_own] = rng.standard_normal((np.count_nonzero(is_own), _PROBES))
    probes[others] = -solve_positive(precision[others][:, others], (curvature @ probes)[others])
    products = (curvature @ probes)[is_own]
    return float(np.sqrt(np.sum(products**2) / _PROBES))
