"""Some steps of warm-up as positions with their gradients, and the axes along which they are slow."""

from typing import NamedTuple, Self

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.diagnostics import autocorrelation_times
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.metric import widest_directions
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

# A long pilot is thinned to about this many steps.
_STEPS = 24
# So many of the widest directions are candidate axes.
_WIDE_CANDIDATES = 3
# So are the hyperparameters, up to this many of the widest.
_HYPER_CANDIDATES = 24
# An axis is slow if its autocorrelation time is at least this share of the slowest one's.
_SHARE_OF_SLOWEST = 0.5
# At most this many axes count as slow.
_MOST_SLOW_AXES = 3
# Two axes count as one if the places on them are correlated by more than this.
_SAME_AXIS = 0.85


class Pilot(NamedTuple):
    """Both arrays are (steps * walkers, dimension). `hyperparameters` are some of their columns."""

    positions: Array
    gradients: Array
    n_walkers: int
    hyperparameters: Array

    @classmethod
    def of(cls, coordinates: Reparameterisation, recent: list[Draws]) -> Self:
        """Take evenly spaced steps from the recent ones."""
        stride = max(1, len(recent) // _STEPS)
        positions = []
        gradients = []
        for draws in recent[::stride]:
            position = coordinates.position(draws)
            positions.append(position)
            gradients.append(coordinates.gradient(position, with_value=False).gradient)
        n_latent = coordinates.posterior.likelihood.n_latent
        return cls(
            positions=np.vstack(positions),
            gradients=np.vstack(gradients),
            n_walkers=len(positions[0]),
            hyperparameters=np.arange(coordinates.width, coordinates.dimension - n_latent),
        )

    def slow_axes(self) -> Array:
        """Return a few distinct directions in which the walkers mix slowest, one in each row."""
        by_step = self.positions.reshape(-1, self.n_walkers, self.positions.shape[1])
        # A walker's mean over the steps has lost the quick directions, and kept the slow ones.
        axes = np.vstack([wide_axes(by_step.mean(axis=0)), self.hyperparameter_axes()])
        times = autocorrelation_times((by_step @ axes.T).transpose(1, 0, 2))
        correlations = np.atleast_2d(np.corrcoef(axes @ self.positions.T))
        chosen: list[int] = []
        for axis in np.argsort(-times):
            is_slow = times[axis] >= _SHARE_OF_SLOWEST * times.max()
            if is_slow and np.all(np.abs(correlations[axis, chosen]) < _SAME_AXIS):
                chosen.append(axis)
        return axes[chosen[:_MOST_SLOW_AXES]]

    def hyperparameter_axes(self) -> Array:
        """Return the directions of single hyperparameters, one in each row."""
        widest_first = np.argsort(-self.positions[:, self.hyperparameters].std(axis=0))
        columns = self.hyperparameters[widest_first[:_HYPER_CANDIDATES]]
        return (np.arange(self.positions.shape[1]) == columns[:, None]).astype(float)


def wide_axes(positions: Array) -> Array:
    """Return the few widest directions of some positions, one in each row."""
    return widest_directions(positions - positions.mean(axis=0), _WIDE_CANDIDATES)
