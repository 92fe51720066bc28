"""The shape of a posterior along one axis: where its mass lies, and how the other coordinates follow.

A walker's *place* on the axis is ``t = position @ direction - origin``. Write ``t = F(u)``, where
the *score* ``u`` is about standard normal, and ``F'`` is positive and straight between some knots.
So ``F`` stretches a long tail and squeezes up against a wall. The *ridge* ``m(u)`` is the mean
position at each score, and is made of the same pieces as ``F``. It serves in two ways.

- A normal distribution has a straight ridge, ``u * across``. Adding ``m(u) - u * across`` to its
  points bends it into the posterior's shape, with the Jacobian ``F'(u)``.
- A walker can jump to a new score, by moving ``m(new) - m(u)``. That is quick even between modes.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

from pcgam.linalg import Array
from pcgam.samplers.diagnostics import normal_scores
from pcgam.samplers.hamiltonian.metric import Metric

# The scores at which F' changes its slope. They are one apart. Beyond them F' is constant.
_KNOTS = np.arange(-2.5, 3)
# F' stays between these, in sds of the place.
_SLOPE_BOUNDS = (0.1, 10.0)
# A penalty on the changes in F', in units of one draw.
_SLOPE_PENALTY = 5.0
# A penalty on the bends of the ridge, in the same units.
_BEND_PENALTY = 10.0
# A jump draws its score from a logistic distribution with this scale, which reaches past the tails
# that warm-up saw.
_JUMP_SCALE = 0.7


class Pieces(NamedTuple):
    """The functions that ``F`` and ``m`` are sums of, at some scores: (walkers, knots).

    The first is the score itself. Each other one's slope rises from 0 to 1 between two knots.
    """

    values: Array
    slopes: Array

    @classmethod
    def at(cls, scores: Array) -> Self:
        past_knot = scores[:, None] - (_KNOTS - 1)
        slopes = np.minimum(np.maximum(past_knot, 0), 1)
        values = slopes * (past_knot - slopes / 2)
        slopes[:, 0] = 1
        values[:, 0] = scores
        return cls(values=values, slopes=slopes)


class Ridge(NamedTuple):
    """``F`` has the coefficients `stretch`, and ``m(u) - u * across`` has the rows of `bends`."""

    direction: Array
    origin: float
    stretch: Array
    across: Array
    bends: Array

    @classmethod
    def fitted(cls, direction: Array, positions: Array, gradients: Array, metric: Metric) -> Self:
        """Estimate it from draws, each array with shape (draws, dimension)."""
        direction = direction / np.std(positions @ direction)
        places = positions @ direction
        origin, stretch = _matched_quantiles(places)
        pieces = Pieces.at(_scores(places - origin, stretch)).values
        pieces -= pieces.mean(axis=0)

        # Across the axis, the gradient's mean is zero at every place. Added to the positions, it
        # cancels most of their scatter, and all of it if the posterior is normal.
        steadied = positions + metric.covariance_times(gradients)
        penalties = np.full(len(_KNOTS), _BEND_PENALTY)
        penalties[0] = 0
        bends = np.linalg.solve(pieces.T @ pieces + np.diag(penalties), pieces.T @ steadied)

        # On the axis itself the ridge must be F exactly, or neither use could be undone.
        across = metric.covariance_times(direction)
        across /= across @ direction
        bends += np.outer(stretch - bends @ direction, across)
        bends[0] -= across
        return cls(direction=direction, origin=origin, stretch=stretch, across=across, bends=bends)

    def bent(self, straight: Array) -> tuple[Array, Pieces]:
        """Bend points with shape (walkers, dimension). Also return the pieces at their scores."""
        pieces = Pieces.at(straight @ self.direction - self.origin)
        return straight + pieces.values @ self.bends, pieces

    def straightened(self, positions: Array) -> tuple[Array, Pieces]:
        """Invert `bent`."""
        pieces = Pieces.at(self._scores_of(positions))
        return positions - pieces.values @ self.bends, pieces

    def log_jacobian(self, pieces: Pieces) -> Array:
        """Return ``log F'(u)``."""
        return np.log(pieces.slopes @ self.stretch)

    def carry_back(self, gradient: Array, pieces: Pieces) -> Array:
        """Turn a log density's gradient at bent points into that of the straight points' own."""
        is_rising = (pieces.slopes > 0) & (pieces.slopes < 1)
        through_jacobian = (is_rising @ self.stretch) / (pieces.slopes @ self.stretch)
        through_bends = np.einsum("ij,ij->i", gradient @ self.bends.T, pieces.slopes)
        return gradient + (through_bends + through_jacobian)[:, None] * self.direction

    def jump(self, positions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return new positions, and the log of the chance of the way back over that of the way there.

        Across the axis the move is a shear, which keeps volumes. So only the places' densities count.
        """
        old_scores = self._scores_of(positions)
        new_scores = rng.logistic(scale=_JUMP_SCALE, size=len(positions))
        old = Pieces.at(old_scores)
        new = Pieces.at(new_scores)
        moves = (new.values - old.values) @ self.bends
        moves += np.outer(new_scores - old_scores, self.across)
        way_back = _log_jump_density(old_scores) - self.log_jacobian(old)
        way_there = _log_jump_density(new_scores) - self.log_jacobian(new)
        return positions + moves, way_back - way_there

    def _scores_of(self, positions: Array) -> Array:
        return _scores(positions @ self.direction - self.origin, self.stretch)


def _log_jump_density(scores: Array) -> Array:
    """Return the logistic log density, up to a constant."""
    distance = np.abs(scores) / _JUMP_SCALE
    return -distance - 2 * np.log1p(np.exp(-distance))


def _matched_quantiles(places: Array) -> tuple[float, Array]:
    """Return the origin and the coefficients of ``F`` that take normal scores nearest to the places."""
    pieces = Pieces.at(normal_scores(places[None])[0]).values
    centred = pieces - pieces.mean(axis=0)
    # The unknowns are F' at each knot, and the coefficients are their differences.
    differences = np.eye(len(_KNOTS)) - np.eye(len(_KNOTS), k=-1)
    penalty = np.sqrt(_SLOPE_PENALTY) * differences[1:]
    columns = np.vstack([centred @ differences, penalty])
    target = np.concatenate([places - places.mean(), np.zeros(len(penalty))])
    slopes = scipy.optimize.lsq_linear(columns, target, bounds=_SLOPE_BOUNDS, method="bvls").x
    stretch = differences @ slopes
    return float(np.mean(places - pieces @ stretch)), stretch


def _scores(places: Array, stretch: Array) -> Array:
    """Invert ``F``, which is a quadratic between two knots."""
    slopes = np.cumsum(stretch)
    at_knots = _AT_KNOTS @ stretch
    n_knots_below = np.searchsorted(at_knots, places)
    curvature = np.concatenate([[0], stretch[1:], [0]])[n_knots_below]
    knot = np.maximum(n_knots_below - 1, 0)
    rise = places - at_knots[knot]
    slope = slopes[knot]
    return _KNOTS[knot] + 2 * rise / (slope + np.sqrt(slope**2 + 2 * curvature * rise))


_AT_KNOTS = Pieces.at(_KNOTS).values
