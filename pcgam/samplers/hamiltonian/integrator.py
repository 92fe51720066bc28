"""Follow Hamilton's equations for a posterior that is nearly a standard normal.

The motion under that normal is a rotation, which is taken exactly, and only the rest of the gradient is
applied in kicks (Shahbaba, Lan, Johnson and Neal, 2014). So two or three steps cross the posterior in
any dimension.

Write ``p`` for the momentum, and ``q`` for the position before any `Warp` maps it. Arrays are
(walkers, dimension).
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.hamiltonian.ridge import Pieces
from pcgam.samplers.hamiltonian.state import State, state_at
from pcgam.samplers.hamiltonian.warp import Warp


class Waypoint(NamedTuple):
    """Walkers on their trajectories. The `kick` is the gradient by `q`, less the normal's, ``-q``.

    `pieces` are those of each ridge of the warp.
    """

    state: State
    q: Array
    kick: Array
    pieces: list[Pieces]


class Integrator(NamedTuple):
    """Steps in these `coordinates`, under a `warp` if there is one."""

    coordinates: Reparameterisation
    warp: Warp | None

    def start(self, state: State) -> Waypoint:
        """Return the walkers at the start of a trajectory."""
        if self.warp is None:
            return self._waypoint(state, state.position, pieces=[])
        q, pieces = self.warp.undo(state.position)
        return self._waypoint(state, q, pieces)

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
            here = self._arrive(q, with_value=is_last)
            kick_size = h / 2 if is_last else h
            momentum += kick_size * here.kick
        return here, momentum

    def _arrive(self, q: Array, with_value: bool) -> Waypoint:
        """Evaluate the posterior at ``q``."""
        if self.warp is None:
            return self._waypoint(state_at(self.coordinates, q, with_value), q, pieces=[])
        position, pieces = self.warp.position(q)
        return self._waypoint(state_at(self.coordinates, position, with_value), q, pieces)

    def _waypoint(self, state: State, q: Array, pieces: list[Pieces]) -> Waypoint:
        gradient = state.gradient
        if self.warp is not None:
            gradient = self.warp.carry_back(gradient, pieces)
        return Waypoint(state=state, q=q, kick=gradient + q, pieces=pieces)

    def energy(self, here: Waypoint, momentum: Array) -> Array:
        """Return each walker's Hamiltonian: ``|p|^2 / 2``, less the log density of ``q``."""
        log_density = here.state.value
        if self.warp is not None:
            log_density = log_density + self.warp.log_jacobian(here.pieces)
        return squared_lengths(momentum) / 2 - log_density


def squared_lengths(vectors: Array) -> Array:
    """Return the squared length of each walker's vector."""
    return np.einsum("ij,ij->i", vectors, vectors)
