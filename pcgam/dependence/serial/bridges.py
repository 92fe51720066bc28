"""Censored rows in a series, each given the rows on either side of it.

A run of censored rows is filled in by halves: its middle given the exact rows at its ends, then the
middle of each half, and so on. Each row is then normal, and adds the probability of its bounds. Its
value is the quantile ``Phi(u)`` of that normal within those bounds, where ``u`` is a latent free value
with a standard normal prior. This is the simulator of Geweke, Hajivassiliou and Keane, in an order
that takes few rounds and leaves the ``u`` nearly independent of all else.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pcgam.dependence.serial.parameters import Piece, Point, Slopes, distances
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.chunk import Chunk, sum_by_level
from pcgam.linalg import Array, Matrix

# An open bound, kept finite so that it gives zero when multiplied by its density.
_OPEN = 1e100
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Bridge(NamedTuple):
    """``z`` given its neighbours has the mean ``left z_left + right z_right``, and this `sd`."""

    left: Array
    right: Array
    sd: Array

    @classmethod
    def between(cls, x_left: Array, x_right: Array) -> "Bridge":
        """Make it from the `distances` to the neighbours."""
        new_left, new_right = -np.expm1(-2 * x_left), -np.expm1(-2 * x_right)
        across = new_left + new_right - new_left * new_right
        left, right = np.exp(-x_left) * new_right / across, np.exp(-x_right) * new_left / across
        return cls(left, right, np.sqrt(new_left * new_right / across))

    @classmethod
    def log_slopes(cls, x_left: Array, x_right: Array) -> "Bridge":
        """Return the derivatives of the log of each field by the log decay."""
        left, right, across = (
            2 * x / np.expm1(np.minimum(2 * x, 700)) for x in (x_left, x_right, x_left + x_right)
        )
        return cls(right - across - x_left, left - across - x_right, (left + right - across) / 2)


class Truncated(NamedTuple):
    """A standard normal between two bounds: its quantile `t`, and its log probability there.

    `by_lower`, `by_upper` and `by_u` are derivatives of `t`. `at_lower` and `at_upper` are the
    densities at the bounds, over the probability.
    """

    t: Array
    log_probability: Array
    by_lower: Array
    by_upper: Array
    by_u: Array
    at_lower: Array
    at_upper: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, u: Array) -> "Truncated":
        # Mirrored into the lower tail, where the cdf keeps its digits.
        mirrored = lower + upper > 0
        near, far = (
            special.log_ndtr(end) for end in (np.minimum(upper, -lower), np.minimum(lower, -upper))
        )
        share, rest = special.log_ndtr(u), special.log_ndtr(-u)
        log_p = np.logaddexp(
            near + np.where(mirrored, rest, share), far + np.where(mirrored, share, rest)
        )
        t = special.ndtri_exp(log_p) * np.where(mirrored, -1, 1)
        log_probability = near + np.log(-np.expm1(far - near))
        half_t, half_lower, half_upper = t * t / 2, lower * lower / 2, upper * upper / 2
        return cls(
            t,
            log_probability,
            np.exp(rest + half_t - half_lower),
            np.exp(share + half_t - half_upper),
            np.exp(log_probability + half_t - u * u / 2),
            np.exp(-half_lower - _LOG_ROOT_TWO_PI - log_probability),
            np.exp(-half_upper - _LOG_ROOT_TWO_PI - log_probability),
        )


class _Round(NamedTuple):
    """Rows that are filled in together, their neighbours, and their slice of the latent values."""

    rows: Array
    left: Array
    right: Array
    own: slice


class _Filled(NamedTuple):
    """Every row's `z` and sd, the standardised bounds, and what each round worked out."""

    z: Array
    sd: Array
    lower: Array
    upper: Array
    bridge: Bridge
    rounds: list[tuple[Array, Array, Truncated]]


class Bridges(Piece):
    """A `chunk` with the censored rows and their exact neighbours, in order, and their `gaps`.

    An extra last row, with ``z = 0`` and infinitely far away, is the neighbour at the end of a series.
    """

    def __init__(self, family: Gaussian, chunk: Chunk, gaps: Array) -> None:
        self.family, self.chunk, self.rows_visited = family, chunk, len(gaps)
        self.rounds = _halving(chunk.obs.censored, np.isinf(gaps))
        self.rows, left, right = (np.concatenate([r[i] for r in self.rounds]) for i in range(3))
        times = np.append(np.cumsum(np.where(np.isinf(gaps), 0, gaps)), np.inf)
        self.gaps = [np.abs(times[self.rows] - times[side]) for side in (left, right)]
        self.bounds = [np.clip(bound[self.rows], -_OPEN, _OPEN) for bound in chunk.obs.bounds]

    def _fill(self, point: Point) -> _Filled:
        obs, eta, parameters = self.chunk.arguments(point.coefficients, point.parameters)
        sd = np.broadcast_to(self.family.row_sd(obs, parameters), eta.shape)
        z = np.hstack([(obs.y - eta) / sd, np.zeros((len(eta), 1))])
        lower, upper = ((bound - eta[:, self.rows]) / sd[:, self.rows] for bound in self.bounds)
        bridge, rounds = Bridge.between(*(distances(point.decay, g) for g in self.gaps)), []
        for rows, left, right, own in self.rounds:
            mean = bridge.left[:, own] * z[:, left] + bridge.right[:, own] * z[:, right]
            below, above = ((end[:, own] - mean) / bridge.sd[:, own] for end in (lower, upper))
            normal = Truncated.of(below, above, point.latent[:, own])
            z[:, rows] = mean + bridge.sd[:, own] * normal.t
            rounds.append((below, above, normal))
        return _Filled(z, sd, lower, upper, bridge, rounds)

    def imputed(self, point: Point) -> Array:
        """Return the censored rows' values, in the order of the table."""
        filled, rows = self._fill(point), self.rows[np.argsort(self.chunk.rows[self.rows])]
        values = self.chunk.eta(point.coefficients) + filled.sd * filled.z[:, :-1]
        return np.clip(values, *self.chunk.obs.bounds)[:, rows]

    def slopes(self, point: Point) -> Slopes:
        z, sd, lower, upper, bridge, rounds = self._fill(point)
        change = Bridge.log_slopes(*(distances(point.decay, g) for g in self.gaps))
        value, by_log_decay = np.zeros((2, len(z)))
        by_z, by_lower, by_upper, by_latent = np.zeros(z.shape), *np.empty((3, *lower.shape))
        for (rows, left, right, own), (below, above, normal) in zip(
            self.rounds[::-1], rounds[::-1], strict=True
        ):
            value += normal.log_probability.sum(axis=1)
            by_t = by_z[:, rows] * bridge.sd[:, own]
            by_below = by_t * normal.by_lower - normal.at_lower
            by_above = by_t * normal.by_upper + normal.at_upper
            by_latent[:, own] = by_t * normal.by_u
            by_lower[:, own], by_upper[:, own] = (
                by_below / bridge.sd[:, own],
                by_above / bridge.sd[:, own],
            )
            by_mean = by_z[:, rows] - by_lower[:, own] - by_upper[:, own]
            by_left, by_right = by_mean * bridge.left[:, own], by_mean * bridge.right[:, own]
            by_z[:, left] += by_left
            by_z[:, right] += by_right
            each = (by_t * normal.t - by_below * below - by_above * above) * change.sd[:, own]
            each += (
                by_left * z[:, left] * change.left[:, own]
                + by_right * z[:, right] * change.right[:, own]
            )
            by_log_decay += each.sum(axis=1)
        # A censored row meets its eta and sd through its bounds, and an exact one through its z.
        by_log_sd = -by_z * z
        by_z[:, self.rows], by_log_sd[:, self.rows] = (
            by_lower + by_upper,
            -by_lower * lower - by_upper * upper,
        )
        by_own = {"sigma": by_log_sd[:, :-1]}
        by_family = sum_by_level(self.family, by_own, self.chunk.obs)
        return Slopes(
            value,
            self.chunk.pull_back(-by_z[:, :-1] / sd, by_own),
            by_family,
            by_log_decay,
            by_latent,
        )

    def gram(self, point: Point) -> Matrix:
        """A row is as good as exact to the degree that its bounds, and not its mean, hold it."""
        filled, size = self._fill(point), self.rows_visited
        own_move = sparse.diags_array(1 / filled.sd[0], shape=(size + 1, size)).tocsr()
        moves, whitening = own_move, []
        for (rows, left, right, own), (*_, normal) in zip(self.rounds, filled.rounds, strict=True):
            held = np.clip(np.nan_to_num(normal.by_lower + normal.by_upper)[0], 0, 1)
            to_left, to_right, sd = (values[0, own, None] for values in filled.bridge)
            apart = sparse.csr_array(
                own_move[rows] - moves[left] * to_left - moves[right] * to_right
            )
            whitening.append(apart * (np.sqrt(held)[:, None] / sd))
            loose = sparse.csr_array(
                (1 - held, (rows, np.arange(len(rows)))), (size + 1, len(rows))
            )
            moves = moves - loose @ apart
        whitened = sparse.vstack(whitening).tocsr() @ self.chunk.basis
        return self.chunk.with_others(
            whitened.T @ whitened, lambda _: 1.0 * self.chunk.obs.censored
        )


def _halving(censored: Array, first_in_series: Array) -> list[_Round]:
    """Split the runs of censored rows, round by round."""
    nobody, last_in_series = len(censored), np.append(first_in_series[1:], True)
    start = np.flatnonzero(censored & (first_in_series | ~np.roll(censored, 1)))
    end = np.flatnonzero(censored & (last_in_series | ~np.roll(censored, -1)))
    left = np.where(first_in_series[start], nobody, start - 1)
    right = np.where(last_in_series[end], nobody, end + 1)
    rounds, done = [], 0
    while len(start):
        middle = (start + end) // 2
        rounds.append(_Round(middle, left, right, slice(done, done + len(middle))))
        done += len(middle)
        halves = np.hstack([[start, middle - 1, left, middle], [middle + 1, end, middle, right]])
        start, end, left, right = halves[:, halves[0] <= halves[1]]
    return rounds
