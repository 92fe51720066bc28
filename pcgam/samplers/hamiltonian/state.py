"""Where the Hamiltonian sampler's walkers are, and how they are set down in new coordinates."""

import math
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

# In warm-up, a walker is lost if its log density is further below the best than this margin.
_LOST_MARGIN = 20.0
# The margin grows by this many sds of the log density of a standard normal.
_LOST_SDS = 7.0
# A lost walker is pulled towards the origin, by this factor at a time.
_PULL = 0.7
# It is pulled at most this many times.
_MOST_PULLS = 30


class State(NamedTuple):
    """Each walker's position; its log density, gradient and rotated coefficients; its last move."""

    position: Array
    value: Array
    gradient: Array
    theta: Array
    statistics: dict[str, Array]


def state_at(coordinates: Reparameterisation, position: Array, with_value: bool = True) -> State:
    """Return walkers at these positions, with no move behind them."""
    evaluation = coordinates.gradient(position, with_value)
    return State(
        position=position,
        value=evaluation.value,
        gradient=evaluation.gradient,
        theta=evaluation.theta,
        statistics={},
    )


def starting_state(coordinates: Reparameterisation, position: Array) -> State:
    """Return walkers at these positions, with any that stands where there is no mass brought back."""
    # The log density of a standard normal is minus half a chi-squared, whose variance is twice the
    # dimension.
    log_density_sd = math.sqrt(position.shape[1] / 2)
    margin = _LOST_MARGIN + _LOST_SDS * log_density_sd
    position = position.copy()
    state = state_at(coordinates, position)
    for _ in range(_MOST_PULLS):
        is_finite = np.isfinite(state.value) & np.isfinite(state.gradient).all(axis=1)
        best = state.value[is_finite].max(initial=-np.inf)
        is_lost = ~is_finite | (state.value < best - margin)
        if not is_lost.any():
            break
        position[is_lost] *= _PULL
        state = state_at(coordinates, position)
    return state
