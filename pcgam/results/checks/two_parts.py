"""Weigh three kinds of noise along a series by their likelihoods: independent, AR(1), and both.

A trend that is free to bend takes slow noise for signal, and so hides it from any test of the
residuals. So the trend is put back in, and is fitted afresh under each kind of noise, as REML would.
"""

from typing import NamedTuple

import numpy as np

from pcgam.dependence.base import Order
from pcgam.dependence.latent.paths import Gaps, PathPrior
from pcgam.dependence.latent.tridiagonal import Factors, previous
from pcgam.linalg import Array

# Two parts are tried at these correlation times, in steps.
_TIMES = np.geomspace(1, 128, 8)
# And at these shares of independent noise.
_SHARES = np.array([0.03, 0.15, 0.35, 0.55, 0.75, 0.9])
# One part is tried at these, on a grid fine enough that its coarseness never passes for a second part.
ONE_PART_TIMES = np.exp(np.arange(-3, 6, 0.12))
# So many rows settle the matter.
MOST_ROWS = 1500
# The trend's variance is tried at these multiples of that at which its smoothest wave starts to matter.
_TREND_VARIANCES = np.r_[0, np.geomspace(0.1, 1e9, 31)]


class Trend(NamedTuple):
    """A curve on the rows: its `effect`, its `base` columns, and its penalised `wiggles`."""

    effect: Array
    base: Array
    wiggles: Array

    @classmethod
    def none(cls, n_rows: int) -> "Trend":
        nothing = np.zeros((n_rows, 0))
        return cls(effect=np.zeros(n_rows), base=nothing, wiggles=nothing)


class Deviances(NamedTuple):
    """Minus twice the log likelihood of each kind of noise, at its best."""

    independent: float
    one_part: float
    two_parts: float


def deviances(
    scores: Array, trend: Trend, order: Order, one_part_times: Array = ONE_PART_TIMES
) -> Deviances:
    """Compare the kinds of noise, given residuals and a trend that are in the same units."""
    rows = order.rows[:MOST_ROWS]
    gaps = Gaps(order.gaps[:MOST_ROWS])
    # The rows that are used may not cover the whole curve, so its base is made of full rank on them.
    left, singular, _ = np.linalg.svd(trend.base[rows], full_matrices=False)
    base = left[:, singular > 1e-8 * singular.max(initial=0)]
    columns = np.column_stack([base, trend.wiggles[rows], (scores + trend.effect)[rows]]).T

    def best(gram: Array, log_determinant: float) -> float:
        return _profiled(gram, n_base=base.shape[1], n_rows=len(rows)) + log_determinant

    return Deviances(
        independent=best(columns @ columns.T, 0.0),
        one_part=min(best(*_under_one_part(columns, gaps, time)) for time in one_part_times),
        two_parts=min(
            best(*_under_two_parts(columns, gaps, time, share))
            for time in _TIMES
            for share in _SHARES
        ),
    )


def _under_one_part(columns: Array, gaps: Gaps, time: float) -> tuple[Array, float]:
    """Return the columns' cross-products under the noise's precision, and its log determinant."""
    prior = PathPrior(gaps, log_sd=np.zeros((1, 1)), decay=np.array([[1 / time]]))
    whitened = np.sqrt(prior.precision) * (columns - prior.phi * previous(columns))
    return whitened @ whitened.T, -float(np.log(prior.precision).sum())


def _under_two_parts(columns: Array, gaps: Gaps, time: float, share: float) -> tuple[Array, float]:
    """Return the same for the covariance ``I + inv(Q)``, whose inverse is ``I - inv(Q + I)``."""
    log_sd = np.array([[np.log((1 - share) / share) / 2]])
    prior = PathPrior(gaps, log_sd=log_sd, decay=np.array([[1 / time]]))
    diagonal, beside = prior.bands()
    factors = Factors.of(diagonal + 1, beside)
    explained = factors.solve_for_one(columns)
    log_determinant = float(np.log(factors.pivots / prior.precision).sum())
    return columns @ (columns - explained).T, log_determinant


def _profiled(gram: Array, n_base: int, n_rows: int) -> float:
    """Return REML's deviance, less the noise's log determinant, at the best of both variances.

    The last row and column of `gram` are the response's, and the first `n_base` the base model's.
    """
    base = gram[:n_base, :n_base]
    rest = gram[n_base:, n_base:] - gram[n_base:, :n_base] @ np.linalg.solve(
        base, gram[:n_base, n_base:]
    )
    information, rotation = np.linalg.eigh(rest[:-1, :-1])
    information = np.maximum(information, 0)
    products = rest[-1, :-1] @ rotation
    variances = _TREND_VARIANCES[:, None] / (information.max(initial=0) or 1.0)
    explained = (products**2 * variances / (1 + variances * information)).sum(axis=1)
    squares = np.maximum(rest[-1, -1] - explained, 1e-300)
    by_variance = (n_rows - n_base) * np.log(squares) + np.log1p(variances * information).sum(
        axis=1
    )
    return float(by_variance.min() + np.linalg.slogdet(base)[1])
