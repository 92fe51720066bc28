"""One process's path, as a function of values that are close to standard normal a posteriori.

A priori ``u[i] = phi[i] u[i - 1] + e[i]``, where the innovation ``e[i]`` has the precision

    w[i] = 1 / (sd^2 (1 - phi[i]^2)),    phi[i] = exp(-decay gap[i]).

That makes the precision ``Q`` of the path tridiagonal. Near the fit, the rows add about
``pull' u - u' H u / 2`` to the log density, with ``H`` tridiagonal too. So with ``Q + H = L D L'``,

    u = inv(L') (inv(D) inv(L) pull + z / sqrt(D))

has ``z`` nearly standard normal, whatever the sd, the decay and the coefficients. This is only a change
of variables: a poor ``H`` costs speed, not accuracy.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.dependence.latent.tridiagonal import Factors, following, previous
from pcgam.dependence.serial.parameters import distances
from pcgam.linalg import Array, Matrix


class Gaps:
    """A process's gaps. Most records have few distinct ones, so each is worked on once."""

    def __init__(self, gaps: Array) -> None:
        self.distinct, self.codes = np.unique(gaps, return_inverse=True)

    def spread(self, of_distinct: Array) -> Array:
        """Turn (walkers, distinct gaps) into (walkers, nodes)."""
        return of_distinct.take(self.codes, axis=1)


class PathPrior:
    """The prior of a path for each walker, given its `log_sd` and `decay` with shape (walkers, 1)."""

    def __init__(self, gaps: Gaps, log_sd: Array, decay: Array) -> None:
        self._gaps = gaps
        self._distance = distances(decay, gaps.distinct)
        new_share = -np.expm1(-2 * self._distance)
        log_precision = -2 * log_sd - np.log(new_share)
        self.phi = gaps.spread(np.where(np.isinf(gaps.distinct), 0.0, np.exp(-self._distance)))
        self.precision = gaps.spread(np.exp(log_precision))
        self._log_determinant = log_precision @ np.bincount(gaps.codes)

    def bands(self) -> tuple[Array, Array]:
        """Return the diagonal of ``Q``, and what is beside it."""
        beside = -self.phi * self.precision
        return self.precision - following(self.phi * beside), beside

    def matrix(self) -> Matrix:
        """Return the first walker's ``Q``."""
        diagonal, beside = self.bands()
        bands = [beside[0, 1:], diagonal[0], beside[0, 1:]]
        return sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")

    def innovations(self, path: Array) -> Array:
        return path - self.phi * previous(path)

    def log_density(self, path: Array) -> Array:
        """Return each walker's log prior density of its path, up to a constant."""
        squares = (self.precision * self.innovations(path) ** 2).sum(axis=1)
        return (self._log_determinant - squares) / 2

    def carry_back(self, by_log_precision: Array, by_phi: Array) -> tuple[Array, Array]:
        """Turn gradients by each ``log(w)`` and ``phi`` into those by the log sd and the log decay."""
        distance = self._distance
        log_precision_slope = self._gaps.spread(-2 * distance / np.expm1(2 * distance))
        phi_slope = self._gaps.spread(-distance * np.exp(-distance))
        by_log_decay = (by_log_precision * log_precision_slope + by_phi * phi_slope).sum(axis=1)
        return -2 * by_log_precision.sum(axis=1), by_log_decay


class Information(NamedTuple):
    """The `diagonal` of ``H`` and what is `beside` it, at the noise level of the pilot fit."""

    diagonal: Array
    beside: Array


class PathGradients(NamedTuple):
    """Gradients by all that a `Path` was made from."""

    by_standard: Array
    by_pull: Array
    by_log_sd: Array
    by_log_decay: Array
    by_log_gain: Array


class Path:
    """The `values` of a path for each walker, made from its `standard` values ``z``.

    `gain`, with shape (walkers, 1), multiplies the information and the pull: it is above one where
    the rows' own noise is less than at the pilot fit.
    """

    def __init__(
        self, prior: PathPrior, information: Information, gain: Array, pull: Array, standard: Array
    ) -> None:
        self.prior = prior
        self._information = information
        self._gain = gain
        self._pull = gain * pull
        diagonal, beside = prior.bands()
        self._factors = Factors.of(
            diagonal + gain * information.diagonal, beside + gain * information.beside
        )
        lower, pivots = self._factors
        self._forward = lower.solve(self._pull)
        self._root = 1 / np.sqrt(pivots)
        self._centre = self._forward / pivots
        self._shock = standard * self._root
        self.values = lower.solve(self._centre + self._shock, transposed=True)

    def log_density(self) -> Array:
        """Return the log prior density of ``z``: that of the path, and the log Jacobian."""
        return self.prior.log_density(self.values) + np.log(self._root).sum(axis=1)

    def carry_back(self, by_values: Array) -> PathGradients:
        """Return the gradients of `log_density` plus something whose gradient is `by_values`."""
        prior = self.prior
        lower, pivots = self._factors
        innovations = prior.innovations(self.values)
        weighted = prior.precision * innovations
        by_path = by_values - weighted + following(prior.phi * weighted)

        # Back through the two triangular solves, the later one first.
        by_sum = lower.solve(by_path)
        by_scaled_pull = lower.solve(by_sum / pivots, transposed=True)
        by_below = -previous(by_sum) * self.values - by_scaled_pull * previous(self._forward)
        by_pivots = -(by_sum * (self._centre + self._shock / 2) + 0.5) / pivots
        by_diagonal, by_beside = self._factors.carry_back(by_below, by_pivots)

        # Q has w[i] + phi[i + 1]^2 w[i + 1] on its diagonal, and -phi[i] w[i] beside it.
        through_earlier = prior.phi * previous(by_diagonal)
        by_precision = by_diagonal + prior.phi * (through_earlier - by_beside)
        by_log_precision = prior.precision * by_precision + (1 - weighted * innovations) / 2
        by_phi = prior.precision * (2 * through_earlier - by_beside)
        by_phi += weighted * previous(self.values)
        by_log_sd, by_log_decay = prior.carry_back(by_log_precision, by_phi)

        by_gain = by_diagonal @ self._information.diagonal + by_beside @ self._information.beside
        return PathGradients(
            by_standard=by_sum * self._root,
            by_pull=self._gain * by_scaled_pull,
            by_log_sd=by_log_sd,
            by_log_decay=by_log_decay,
            by_log_gain=self._gain[:, 0] * by_gain + (by_scaled_pull * self._pull).sum(axis=1),
        )
