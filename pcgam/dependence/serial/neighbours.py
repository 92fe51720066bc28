"""The rows on either side of a row, and the distribution of its standardised noise given them.

``z`` is a row's noise over its sd. Rows a distance ``x`` apart correlate by ``phi = exp(-x)``.
"""

from typing import NamedTuple

import numpy as np

from pcgam.dependence.serial.order import SeriesTimes
from pcgam.dependence.serial.parameters import distances
from pcgam.linalg import Array

# Stands in for a neighbour where no fitted row is one.
NOBODY = -1
# The exponential of anything much larger overflows.
_LARGEST_EXPONENT = 700


class Bridge(NamedTuple):
    """``z`` given its neighbours has the mean ``left z_left + right z_right``, and this `sd`.

    Write ``v = 1 - phi^2`` for the share of the variance that is new over some distance. Then

        left = phi_left v_right / v_across,
        right = phi_right v_left / v_across,
        sd^2 = v_left v_right / v_across,

    where *across* is from one neighbour to the other. Each has the shape (walkers, rows).
    """

    left: Array
    right: Array
    sd: Array

    @classmethod
    def between(cls, x_left: Array, x_right: Array) -> "Bridge":
        """Make it from the `distances` to the neighbours."""
        v_left = -np.expm1(-2 * x_left)
        v_right = -np.expm1(-2 * x_right)
        # The correlations multiply, so 1 - v_across = (1 - v_left) (1 - v_right).
        v_across = v_left + v_right - v_left * v_right
        return cls(
            left=np.exp(-x_left) * v_right / v_across,
            right=np.exp(-x_right) * v_left / v_across,
            sd=np.sqrt(v_left * v_right / v_across),
        )

    @classmethod
    def log_slopes(cls, x_left: Array, x_right: Array) -> "Bridge":
        """Return the derivatives of the log of each field by the log decay."""
        of_v_left = _log_variance_slope(x_left)
        of_v_right = _log_variance_slope(x_right)
        of_v_across = _log_variance_slope(x_left + x_right)
        return cls(
            left=of_v_right - of_v_across - x_left,
            right=of_v_left - of_v_across - x_right,
            sd=(of_v_left + of_v_right - of_v_across) / 2,
        )

    def take(self, rows: slice | Array) -> "Bridge":
        """Return it for some of the rows."""
        return Bridge(left=self.left[:, rows], right=self.right[:, rows], sd=self.sd[:, rows])


def _log_variance_slope(x: Array) -> Array:
    """Return ``d log(v) / d log(decay) = 2 x / (exp(2 x) - 1)``."""
    return 2 * x / np.expm1(np.minimum(2 * x, _LARGEST_EXPONENT))


class Neighbours(NamedTuple):
    """For each of some rows: the fitted rows before and after it, and the gaps to them in steps.

    A missing neighbour has an infinite gap, and so gets no weight in a `Bridge`.
    """

    left: Array
    right: Array
    left_gaps: Array
    right_gaps: Array

    def take(self, rows: slice | Array) -> "Neighbours":
        """Return those of some of the rows."""
        return Neighbours(
            left=self.left[rows],
            right=self.right[rows],
            left_gaps=self.left_gaps[rows],
            right_gaps=self.right_gaps[rows],
        )

    def bridge(self, decay: Array) -> Bridge:
        """Return each row's `Bridge`, which is worked out once for each distinct pair of gaps."""
        gaps = np.array([self.left_gaps, self.right_gaps])
        (left_gaps, right_gaps), codes = np.unique(gaps, axis=1, return_inverse=True)
        of_distinct = Bridge.between(distances(decay, left_gaps), distances(decay, right_gaps))
        return of_distinct.take(codes.ravel())


def nearest_fitted(fitted: SeriesTimes, new: SeriesTimes, step: float) -> Neighbours:
    """Return each new row's fitted neighbours. One at the same time is the left neighbour.

    `step` is the time over which the correlation is rho, and is the unit of the gaps.
    """
    n_fitted = len(fitted.times)
    together = fitted.followed_by(new)
    # The sort is stable, so at a tie the fitted row comes first.
    in_order = np.lexsort([together.times, together.series])
    is_fitted = in_order < n_fitted

    # How many fitted rows come before each new row, in that order.
    n_before = np.empty(len(new.times), dtype=int)
    n_before[in_order[~is_fitted] - n_fitted] = np.cumsum(is_fitted)[~is_fitted]
    fitted_in_order = np.r_[NOBODY, in_order[is_fitted], NOBODY]

    def within_series(candidates: Array) -> tuple[Array, Array]:
        """Keep the candidates that are in the new row's series, and give the gaps to them."""
        is_neighbour = (candidates != NOBODY) & (fitted.series[candidates] == new.series)
        gaps = np.abs(fitted.times[candidates] - new.times) / step
        return np.where(is_neighbour, candidates, NOBODY), np.where(is_neighbour, gaps, np.inf)

    left, left_gaps = within_series(fitted_in_order[n_before])
    right, right_gaps = within_series(fitted_in_order[n_before + 1])
    return Neighbours(left=left, right=right, left_gaps=left_gaps, right_gaps=right_gaps)
