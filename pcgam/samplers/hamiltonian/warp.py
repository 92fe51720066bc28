"""A map, learned in warm-up, from a standard normal to a posterior that is far from one.

A `Metric` widens a few directions. But no one step size suits both a wall and a long tail, as when a
few far rows have counts of zero. Such features lie along very few axes, and a `Ridge` bends each.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.diagnostics import normal_scores
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.pilot import Pilot, wide_axes
from pcgam.samplers.hamiltonian.ridge import Pieces, Ridge

# At most this many ridges are fitted, each to what the earlier ones leave.
_MOST_RIDGES = 3
# A ridge is fitted only if it has this much to mend, in units of the mean squared kick.
_LEAST_MISFIT = 0.4
# That must also be this share of the whole squared kick, as chance alone explains a few hundredths.
_LEAST_SHARE_OF_KICK = 0.05
# A long tail gives slight kicks, yet is slow to cross. So the mean squared distance of the places
# from normal ones counts as well, with this weight.
_WEIGHT_OF_TAILS = 20.0
# Along an axis that is truly wide, the positions vary this many times as much as the gradients.
_TRULY_WIDE = 1.3


class Warp(NamedTuple):
    """``q`` is stretched by the `metric`, moved to the `centre`, and bent along each of the `ridges`."""

    metric: Metric
    centre: Array
    ridges: Sequence[Ridge] = ()

    @classmethod
    def linear(cls, positions: Array, gradients: Array) -> Self:
        """Estimate one with no ridges from draws, each array with shape (draws, dimension)."""
        metric = Metric.fitted(positions, gradients)
        # The gradient's true mean is zero, so its mean here measures the error of the mean position.
        centre = positions.mean(axis=0) + metric.covariance_times(gradients.mean(axis=0))
        return cls(metric=metric, centre=centre)

    @classmethod
    def fitted(cls, pilot: Pilot) -> Self:
        """Straighten the pilot's draws along one axis after another, the least normal first."""
        positions = pilot.positions
        gradients = pilot.gradients
        warp = cls.linear(positions, gradients)
        ridges: list[Ridge] = []
        for _ in range(_MOST_RIDGES):
            axes = np.vstack([_truly_wide_axes(positions, gradients), pilot.hyperparameter_axes()])
            direction = warp._least_normal(axes, positions, gradients)
            if direction is None:
                break
            ridge = Ridge.fitted(direction, positions, gradients, warp.metric)
            positions, pieces = ridge.straightened(positions)
            gradients = ridge.carry_back(gradients, pieces)
            warp = cls.linear(positions, gradients)
            # The ridge that is fitted last is nearest to q, and so is applied first.
            ridges.insert(0, ridge)
        return warp._replace(ridges=ridges)

    def _least_normal(self, axes: Array, positions: Array, gradients: Array) -> Array | None:
        """Return the axis that a ridge would mend most, or None if none is worth one."""
        kicks = self.metric.undo(positions - self.centre) + self.metric(gradients)
        misfits = [_misfit(places, kicks) for places in axes @ positions.T]
        squared_kick = np.sum(kicks**2) / len(kicks)
        if max(misfits, default=0) < max(_LEAST_MISFIT, _LEAST_SHARE_OF_KICK * squared_kick):
            return None
        return axes[np.argmax(misfits)]

    def position(self, q: Array) -> tuple[Array, list[Pieces]]:
        """Return the walkers' positions, and each ridge's pieces there."""
        position = self.centre + self.metric(q)
        all_pieces = []
        for ridge in self.ridges:
            position, pieces = ridge.bent(position)
            all_pieces.append(pieces)
        return position, all_pieces

    def undo(self, position: Array) -> tuple[Array, list[Pieces]]:
        """Invert `position`."""
        all_pieces: list[Pieces] = []
        for ridge in reversed(self.ridges):
            position, pieces = ridge.straightened(position)
            all_pieces.insert(0, pieces)
        return self.metric.undo(position - self.centre), all_pieces

    def log_jacobian(self, all_pieces: list[Pieces]) -> Array | float:
        """Return what turns a position's log density into that of ``q``, up to a constant."""
        pairs = zip(self.ridges, all_pieces, strict=True)
        return sum(ridge.log_jacobian(pieces) for ridge, pieces in pairs)

    def carry_back(self, gradient: Array, all_pieces: list[Pieces]) -> Array:
        """Turn the gradient of a position's log density into that of the log density of ``q``."""
        for ridge, pieces in zip(reversed(self.ridges), reversed(all_pieces), strict=True):
            gradient = ridge.carry_back(gradient, pieces)
        # The metric's map is symmetric, so it is its own transpose.
        return self.metric(gradient)


def _truly_wide_axes(positions: Array, gradients: Array) -> Array:
    """Leave out axes that look wide by chance, in many dimensions. Their gradients look wide too."""
    axes = wide_axes(positions)
    is_wide = (positions @ axes.T).var(axis=0) > _TRULY_WIDE * (gradients @ axes.T).var(axis=0)
    return axes[is_wide]


def _misfit(places: Array, kicks: Array) -> float:
    """Return the mean squared kick that places on an axis explain, plus their distance from normal."""
    scores = normal_scores(places[None])[0]
    pieces = Pieces.at(scores).values
    basis, _ = np.linalg.qr(pieces - pieces.mean(axis=0))
    explained = np.sum((basis.T @ kicks) ** 2) / len(kicks)
    standardised = (places - places.mean()) / places.std()
    return float(
        np.nan_to_num(explained + _WEIGHT_OF_TAILS * np.mean((standardised - scores) ** 2))
    )
