"""One latent process in a fit: its nodes, and the draws of its sd, its decay and its path."""

from typing import NamedTuple

import numpy as np

from pcgam.dependence.latent.nodes import Nodes
from pcgam.dependence.serial.neighbours import NOBODY, Neighbours, nearest_fitted
from pcgam.dependence.serial.new_noise import NewNoise
from pcgam.dependence.serial.order import SeriesTimes
from pcgam.dependence.serial.parameters import decay_of
from pcgam.linalg import Array


class DrawnProcess(NamedTuple):
    """`sd` and `rho` have the shape (draws, 1), and `path` has (draws, nodes)."""

    nodes: Nodes
    step: float
    sd: Array
    rho: Array
    path: Array

    @property
    def decay(self) -> Array:
        return decay_of({"rho": self.rho})

    def given_neighbours(self, neighbours: Neighbours) -> tuple[Array, Array]:
        """Return the mean and sd of the process at places that have these nodes on either side."""
        bridge = neighbours.bridge(self.decay)
        left, right = self._at(neighbours)
        return bridge.left * left + bridge.right * right, self.sd * bridge.sd

    def _at(self, neighbours: Neighbours) -> tuple[Array, Array]:
        left = self.path[:, neighbours.left] * (neighbours.left != NOBODY)
        right = self.path[:, neighbours.right] * (neighbours.right != NOBODY)
        return left, right

    def own_neighbours(self, nodes: Array) -> Neighbours:
        """Return the nodes on either side of some of its own. At an end the gap is infinite."""
        after = (nodes + 1) % self.nodes.size
        return Neighbours(
            left=nodes - 1,
            right=after,
            left_gaps=self.nodes.gaps[nodes],
            right_gaps=self.nodes.gaps[after],
        )

    def neighbours_of(self, new: SeriesTimes) -> Neighbours:
        """Return the nodes on either side of some new rows."""
        return nearest_fitted(self.nodes.places, new, self.step)

    def new_path(self, new: Nodes, rng: np.random.Generator, afresh: bool) -> Array:
        """Draw the process jointly at some nodes: given its fitted path, unless `afresh`."""

        def standardised(neighbours: Neighbours, *_: object) -> tuple[Array, Array]:
            left, right = self._at(neighbours)
            return left / self.sd, right / self.sd

        if afresh:
            noise = NewNoise.afresh(new.gaps)
        else:
            noise = NewNoise.among(standardised, self.nodes.places, new.places, self.step)
        no_coefficients = np.zeros((len(self.sd), 0))
        return self.sd * noise.draw(slice(None), no_coefficients, {"rho": self.rho}, rng)

    def draws_at(self, places: SeriesTimes, rng: np.random.Generator) -> Array:
        """Draw the process jointly at some places, in any order, given its fitted path."""
        nodes = Nodes.among(places, self.step)
        return self.new_path(nodes, rng, afresh=False)[:, nodes.of_row]
