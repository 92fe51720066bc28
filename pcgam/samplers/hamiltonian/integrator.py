"""Follow Hamilton's equations for a posterior that is nearly a standard normal.

The motion under that normal is a rotation, which is taken exactly, and only the rest of the gradient is
applied in kicks (Shahbaba, Lan, Johnson and Neal, 2014). So two or three steps cross the posterior in
any dimension.

Write ``p`` for the momentum, and ``q`` for the position before any `Metric` stretches it. Arrays are
(walkers, dimension).
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.hamiltonian.state import State, state_at


class Waypoint(NamedTuple):
    """Walkers on their trajectories. The `kick` is the gradient by `q`, less the normal's, ``-q``."""

    state: State
    q: Array
    kick: Array


class Integrator(NamedTuple):
    """Steps in these `coordinates`, under a `metric` if there is one."""

    coordinates: Reparameterisation
    metric: Metric | None

    def start(self, state: State) -> Waypoint:
        """Return the walkers at the start of a trajectory."""
        q = state.position if self.metric is None else self.metric.undo(state.position)
        return self._waypoint(state, q)

    def follow(
        self, start: Waypoint, momentum: Array, step_sizes: Array, n_steps: int
    ) -> tuple[Waypoint, Array]:
        """Return where the trajectories end, and the momentum there. `momentum` is overwritten.

        A step of size ``h`` is half a kick, a rotation, and half a kick::

            p += h / 2 * kick(q)
            q, p = q cos(h) + p sin(h), p cos(h) - q sin(h)
            p += h / 2 * kick(q)

        The two half kicks between rotations are taken as one. Only the end gets a log density.
        """
        h = step_sizes[:, None]
        cos = np.cos(h)
        sin = np.sin(h)
        here = start
        momentum += h / 2 * here.kick
        for step in range(1, n_steps + 1):
            is_last = step == n_steps
            q = cos * here.q + sin * momentum
            momentum = cos * momentum - sin * here.q
            state = state_at(self.coordinates, self._stretched(q), with_value=is_last)
            here = self._waypoint(state, q)
            kick_size = h / 2 if is_last else h
            momentum += kick_size * here.kick
        return here, momentum

    def _waypoint(self, state: State, q: Array) -> Waypoint:
        return Waypoint(state=state, q=q, kick=self._stretched(state.gradient) + q)

    def _stretched(self, vectors: Array) -> Array:
        """Take ``q`` to a position, or a gradient by the position to one by ``q``.

        The metric's map is symmetric, so the same one serves for both.
        """
        return vectors if self.metric is None else self.metric(vectors)


def energy(state: State, momentum: Array) -> Array:
    """Return each walker's Hamiltonian, ``|p|^2 / 2 - log density``."""
    return squared_lengths(momentum) / 2 - state.value


def squared_lengths(vectors: Array) -> Array:
    """Return the squared length of each walker's vector."""
    return np.einsum("ij,ij->i", vectors, vectors)
