"""Censored rows in a series, each given the rows on either side of it.

A run of censored rows is filled in by halves: its middle given the exact rows at its ends, then the
middle of each half, and so on. Each row is then normal, and adds the probability of its bounds. Its
value is the quantile ``Phi(u)`` of that normal within those bounds, where ``u`` is a latent free value
with a standard normal prior. This is the simulator of Geweke, Hajivassiliou and Keane, in an order
that takes few rounds and leaves the ``u`` nearly independent of all else.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.dependence.serial.neighbours import Bridge
from pcgam.dependence.serial.parameters import Piece, Point, Slopes, distances
from pcgam.dependence.serial.truncated_normal import TruncatedNormal
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.chunk import Chunk, sum_by_level
from pcgam.linalg import Array, Matrix

# An open bound, kept finite so that it gives zero when multiplied by its density.
_OPEN = 1e100


class _Round(NamedTuple):
    """Rows that are filled in together, their neighbours, and their columns of the latent values."""

    rows: Array
    left: Array
    right: Array
    columns: slice


class _FilledRound(NamedTuple):
    """What one round worked out. The bounds are standardised by the `bridge`'s mean and sd."""

    bridge: Bridge
    t_lower: Array
    t_upper: Array
    normal: TruncatedNormal


class _Filled(NamedTuple):
    """Every row's `z` and sd, the censored rows' bounds on ``z``, and what each round worked out."""

    z: Array
    sd: Array
    z_lower: Array
    z_upper: Array
    rounds: list[_FilledRound]


class _Gradients(NamedTuple):
    """The derivatives by every row's ``z``, and by each censored row's bounds and latent value."""

    by_z: Array
    by_z_lower: Array
    by_z_upper: Array
    by_latent: Array


class Bridges(Piece):
    """A `chunk` with the censored rows and their exact neighbours, in order, and their `gaps`.

    An extra last row, with ``z = 0`` and infinitely far away, is the neighbour at the end of a series.

    Attributes
    ----------
    rows : ndarray
        The censored rows of the chunk, in the order in which they are filled in. The latent values,
        the bounds and the gaps to the neighbours are in this order too.
    """

    def __init__(self, family: Gaussian, chunk: Chunk, gaps: Array) -> None:
        self.family = family
        self.chunk = chunk
        self.rows_visited = len(gaps)

        first_in_series = np.isinf(gaps)
        self.rounds = _halving_rounds(chunk.obs.censored, first_in_series)
        self.rows = np.concatenate([round_.rows for round_ in self.rounds])
        left = np.concatenate([round_.left for round_ in self.rounds])
        right = np.concatenate([round_.right for round_ in self.rounds])

        # Only differences within a series are used, so the time simply runs on into the next one.
        times = np.cumsum(np.where(first_in_series, 0, gaps))
        times = np.append(times, np.inf)  # the extra row
        self.left_gaps = np.abs(times[self.rows] - times[left])
        self.right_gaps = np.abs(times[self.rows] - times[right])

        lower, upper = chunk.obs.bounds
        self.lower = np.clip(lower[self.rows], -_OPEN, _OPEN)
        self.upper = np.clip(upper[self.rows], -_OPEN, _OPEN)

    def _distances(self, point: Point) -> tuple[Array, Array]:
        """Return each censored row's distances to its left and right neighbours."""
        return distances(point.decay, self.left_gaps), distances(point.decay, self.right_gaps)

    def _fill(self, point: Point) -> _Filled:
        """Work out ``z`` for the censored rows, round by round."""
        obs, eta, parameters = self.chunk.arguments(point.coefficients, point.parameters)
        sd = np.broadcast_to(self.family.row_sd(obs, parameters), eta.shape)
        extra_row = np.zeros((len(eta), 1))
        z = np.hstack([(obs.y - eta) / sd, extra_row])
        z_lower = (self.lower - eta[:, self.rows]) / sd[:, self.rows]
        z_upper = (self.upper - eta[:, self.rows]) / sd[:, self.rows]
        x_left, x_right = self._distances(point)
        all_bridges = Bridge.between(x_left, x_right)

        rounds = []
        for round_ in self.rounds:
            bridge = all_bridges.take(round_.columns)
            mean = bridge.left * z[:, round_.left] + bridge.right * z[:, round_.right]
            t_lower = (z_lower[:, round_.columns] - mean) / bridge.sd
            t_upper = (z_upper[:, round_.columns] - mean) / bridge.sd
            normal = TruncatedNormal.of(t_lower, t_upper, u=point.latent[:, round_.columns])
            z[:, round_.rows] = mean + bridge.sd * normal.t
            rounds.append(
                _FilledRound(bridge=bridge, t_lower=t_lower, t_upper=t_upper, normal=normal)
            )
        return _Filled(z=z, sd=sd, z_lower=z_lower, z_upper=z_upper, rounds=rounds)

    def imputed(self, point: Point) -> Array:
        """Return the censored rows' values, in the order of the table."""
        filled = self._fill(point)
        values = self.chunk.eta(point.coefficients) + filled.sd * filled.z[:, :-1]
        lower, upper = self.chunk.obs.bounds
        # The chunk's `rows` say where in the table each of its rows is.
        in_table_order = self.rows[np.argsort(self.chunk.rows[self.rows])]
        return np.clip(values, lower, upper)[:, in_table_order]

    def slopes(self, point: Point) -> Slopes:
        """Fill the rows in, and then apply the chain rule from the last round back to the first."""
        filled = self._fill(point)
        x_left, x_right = self._distances(point)
        log_slopes = Bridge.log_slopes(x_left, x_right)

        value = np.zeros(len(filled.z))
        by_log_decay = np.zeros(len(filled.z))
        gradients = _Gradients(
            by_z=np.zeros(filled.z.shape),
            by_z_lower=np.empty(filled.z_lower.shape),
            by_z_upper=np.empty(filled.z_lower.shape),
            by_latent=np.empty(filled.z_lower.shape),
        )
        for round_, worked_out in zip(self.rounds[::-1], filled.rounds[::-1], strict=True):
            value += worked_out.normal.log_probability.sum(axis=1)
            by_log_decay += _carry_back_round(
                round_, worked_out, filled.z, log_slopes.take(round_.columns), gradients
            )

        # An exact row meets its eta and sd through its z, and a censored one through its bounds.
        by_z = gradients.by_z
        by_log_sd = -by_z * filled.z
        by_z[:, self.rows] = gradients.by_z_lower + gradients.by_z_upper
        by_log_sd[:, self.rows] = (
            -gradients.by_z_lower * filled.z_lower - gradients.by_z_upper * filled.z_upper
        )

        # The extra row has neither.
        by_eta = -by_z[:, :-1] / filled.sd
        by_parameters = {"sigma": by_log_sd[:, :-1]}
        return Slopes(
            value=value,
            by_coefficients=self.chunk.pull_back(by_eta, by_parameters),
            by_family=sum_by_level(self.family, by_parameters, self.chunk.obs),
            by_log_decay=by_log_decay,
            by_latent=gradients.by_latent,
        )

    def gram(self, point: Point) -> Matrix:
        """Return a guide to minus the Hessian by the coefficients, for a single walker.

        A row is as good as exact to the degree that its bounds, and not its mean, hold it. So each
        adds the squared slope of an exact row's standardised distance from its bridge's mean, times
        that degree.
        """
        filled = self._fill(point)
        n_rows = self.rows_visited
        # `moves` is minus the derivative of each z, the extra row's included, by each row's eta.
        moves_if_exact = sparse.diags_array(1 / filled.sd[0], shape=(n_rows + 1, n_rows)).tocsr()
        moves = moves_if_exact
        whitening = []
        for round_, worked_out in zip(self.rounds, filled.rounds, strict=True):
            # The share of a shift in both bounds that the row's value follows.
            normal = worked_out.normal
            held = np.clip(np.nan_to_num(normal.t_by_lower + normal.t_by_upper)[0], 0, 1)

            # How an exact row would move, measured from the mean that its neighbours give it.
            bridge = worked_out.bridge
            with_left = moves[round_.left] * bridge.left[0, :, None]
            with_right = moves[round_.right] * bridge.right[0, :, None]
            from_mean = sparse.csr_array(moves_if_exact[round_.rows] - with_left - with_right)
            whitening.append(from_mean * (np.sqrt(held)[:, None] / bridge.sd[0, :, None]))

            # For the rest the row follows that mean, which later rounds need to know.
            n_filled = len(round_.rows)
            not_held = sparse.csr_array(
                (1 - held, (round_.rows, np.arange(n_filled))), shape=(n_rows + 1, n_filled)
            )
            moves = moves - not_held @ from_mean

        whitened = sparse.vstack(whitening).tocsr() @ self.chunk.basis
        return self.chunk.with_others(
            whitened.T @ whitened, information={"sigma": self.chunk.obs.censored.astype(float)}
        )


def _carry_back_round(
    round_: _Round, worked_out: _FilledRound, z: Array, log_slopes: Bridge, gradients: _Gradients
) -> Array:
    """Write one round's share of the `gradients`, and return its derivative by the log decay.

    The round added ``log(Phi(t_upper) - Phi(t_lower))`` and set ``z = mean + sd t``, where each bound
    on ``t`` is ``(bound on z - mean) / sd``. All later rounds must have been carried back already.
    """
    bridge = worked_out.bridge
    normal = worked_out.normal
    columns = round_.columns

    by_filled_z = gradients.by_z[:, round_.rows]
    by_t = by_filled_z * bridge.sd
    by_t_lower = by_t * normal.t_by_lower - normal.density_at_lower
    by_t_upper = by_t * normal.t_by_upper + normal.density_at_upper
    gradients.by_latent[:, columns] = by_t * normal.t_by_u
    gradients.by_z_lower[:, columns] = by_t_lower / bridge.sd
    gradients.by_z_upper[:, columns] = by_t_upper / bridge.sd

    # mean = left z_left + right z_right
    by_mean = by_filled_z - gradients.by_z_lower[:, columns] - gradients.by_z_upper[:, columns]
    by_z_left = by_mean * bridge.left
    by_z_right = by_mean * bridge.right
    gradients.by_z[:, round_.left] += by_z_left
    gradients.by_z[:, round_.right] += by_z_right

    # The decay acts through the logs of the bridge's sd and of its two weights.
    by_log_sd = by_t * normal.t - by_t_lower * worked_out.t_lower - by_t_upper * worked_out.t_upper
    by_log_left = by_z_left * z[:, round_.left]
    by_log_right = by_z_right * z[:, round_.right]
    by_log_decay = by_log_sd * log_slopes.sd
    by_log_decay += by_log_left * log_slopes.left + by_log_right * log_slopes.right
    return by_log_decay.sum(axis=1)


def _halving_rounds(censored: Array, first_in_series: Array) -> list[_Round]:
    """Split the runs of censored rows, round by round.

    Both arguments are masks over the chunk's rows. A *run* here is a stretch of consecutive
    censored rows in one series. Each round fills in the middle row of every run that is left.
    """
    extra_row = len(censored)
    last_in_series = np.append(first_in_series[1:], True)
    # Each run's first and last row, and the neighbours just outside it.
    start = np.flatnonzero(censored & (first_in_series | ~np.roll(censored, 1)))
    end = np.flatnonzero(censored & (last_in_series | ~np.roll(censored, -1)))
    left = np.where(first_in_series[start], extra_row, start - 1)
    right = np.where(last_in_series[end], extra_row, end + 1)

    rounds = []
    n_filled = 0
    while len(start):
        middle = (start + end) // 2
        columns = slice(n_filled, n_filled + len(middle))
        rounds.append(_Round(rows=middle, left=left, right=right, columns=columns))
        n_filled = columns.stop

        # Next come the halves before each middle, and then those after, unless they are empty.
        has_first_half = start < middle
        has_second_half = middle < end
        start = np.concatenate([start[has_first_half], middle[has_second_half] + 1])
        end = np.concatenate([middle[has_first_half] - 1, end[has_second_half]])
        left = np.concatenate([left[has_first_half], middle[has_second_half]])
        right = np.concatenate([middle[has_first_half], right[has_second_half]])
    return rounds
