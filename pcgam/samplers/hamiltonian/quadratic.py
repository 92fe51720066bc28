"""A quadratic that stands in for a likelihood of many rows, wherever that leaves the sampler exact.

Over the posterior such a log likelihood is very nearly quadratic. Trajectories can follow any gradient,
as long as the Metropolis test at their end is on the true density. So they follow the quadratic's, and
the rows are visited once a draw. What the quadratic misses, its *remainder*, costs only rejections.

A row whose `eta` is poorly known, as in a rare level or under separation, is far from quadratic. Such
*hard* rows keep their true gradient.
"""

import contextlib
import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pcgam.likelihoods.chunk import joined
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.single_precision import SinglePrecision
from pcgam.linalg import Array, Matrix, compact, congruent

_DIFFERENCE_STEP = 1e-4
# Single precision serves from this many rows, if it changes no log density by more than this.
_MANY_ROWS, _LARGEST_ROUNDING = 500, 0.005


def split_rows(
    rows: IndependentRows, hard: list[Array]
) -> tuple[IndependentRows, IndependentRows | None]:
    """Return the easy rows and any hard ones, given for each chunk which are `hard`."""
    n_hard = sum(int(own.sum()) for own in hard)
    if not n_hard:
        return rows, None
    pairs = list(zip(rows.chunks, hard, strict=True))
    easy = [c.take(np.flatnonzero(~own)) if own.any() else c for c, own in pairs if not own.all()]
    others = joined([chunk.take(np.flatnonzero(own)) for chunk, own in pairs if own.any()])
    return replace(rows, chunks=easy, n_rows=rows.n_rows - n_hard), replace(
        rows, chunks=[others], n_rows=n_hard
    )


class Quadratic:
    """The expansion of the `easy` rows around some draws, in the coefficients and the free values.

    Their mean gradient and curvature make it fit the whole posterior, and not only its centre. The
    coefficients of the basis are ``transform @ theta``.
    """

    def __init__(
        self,
        easy: IndependentRows,
        hard: IndependentRows | None,
        transform: Matrix,
        theta: Array,
        free: Array,
    ) -> None:
        self.easy, self.hard, self.transform = easy, hard, transform
        self.theta, self.free, coefficients = (
            theta.mean(axis=0),
            free.mean(axis=0),
            theta @ transform.T,
        )
        _, by_coefficients, by_free = easy.gradient(coefficients, free, False)
        self.score, self.by_free = by_coefficients.mean(axis=0) @ transform, by_free.mean(axis=0)
        self.curvature = compact(easy.curvature(coefficients, free, transform))
        count = len(self.free)
        self.cross, self.free_curvature = (
            np.zeros((count, len(self.theta))),
            np.zeros((count, count)),
        )
        if count:
            steps = _DIFFERENCE_STEP * np.vstack([np.zeros(count), np.eye(count)])
            centre = np.tile(transform @ self.theta, (count + 1, 1))
            _, by_coefficients, by_free = easy.gradient(centre, self.free + steps, False)
            self.cross = (by_coefficients[0] - by_coefficients[1:]) @ transform / _DIFFERENCE_STEP
            own = (by_free[0] - by_free[1:]) / _DIFFERENCE_STEP
            self.free_curvature = (own + own.T) / 2
        self.remainder = np.inf
        self.easy_value: Callable[[Array, Array], Array] = easy.value

    @property
    def n_hard(self) -> int:
        return self.hard.n_rows if self.hard else 0

    def gradient(self, theta: Array, free: Array, exact: bool | None) -> tuple[Any, Array, Array]:
        """Return a value and the gradients. The value is the true one if `exact`, and 0 for None."""
        value, by_theta, by_free = self._expansion(theta, free, with_value=exact is False)
        coefficients = theta @ self.transform.T if exact or self.hard else theta
        if exact:
            value = self.easy_value(coefficients, free)
        if self.hard:
            own, by_coefficients, by_own = self.hard.gradient(coefficients, free, exact is not None)
            return value + own, by_theta + by_coefficients @ self.transform, by_free + by_own
        return value, by_theta, by_free

    def missed(self, theta: Array, free: Array) -> Array:
        """Return the true value less the quadratic's."""
        return (
            self.easy_value(theta @ self.transform.T, free) - self._expansion(theta, free, True)[0]
        )

    def _expansion(self, theta: Array, free: Array, with_value: bool) -> tuple[Any, Array, Array]:
        moved, free_moved = theta - self.theta, free - self.free
        by_theta, by_free = self.score - moved @ self.curvature, free
        if free.size:
            by_theta -= free_moved @ self.cross
            by_free = self.by_free - moved @ self.cross.T - free_moved @ self.free_curvature
        if not with_value:
            return 0.0, by_theta, by_free
        value = (moved * (self.score + by_theta)).sum(axis=1)
        return (value + (free_moved * (self.by_free + by_free)).sum(axis=1)) / 2, by_theta, by_free

    def judge(self, theta: Array, free: Array) -> None:
        """Measure the sd of the `remainder` over some draws, and use single precision if it serves."""
        coefficients = theta @ self.transform.T
        values = self.easy.value(coefficients, free)
        if self.easy.n_rows >= _MANY_ROWS:
            with contextlib.suppress(NotImplementedError):
                quick = SinglePrecision(
                    self.easy.family, list(self.easy.chunks), self.transform @ self.theta
                )
                if np.ptp(quick(coefficients) - values) < 2 * _LARGEST_ROUNDING:
                    self.easy_value = lambda coefficients, _: quick(coefficients)
        missed = values - self._expansion(theta, free, True)[0]
        self.remainder = float(np.nan_to_num(missed.std(), nan=np.inf))

    def rotated(self, rotation: Matrix) -> "Quadratic":
        """Return the same function of ``rotation' theta``."""
        turned = copy.copy(self)
        turned.transform, turned.curvature = (
            compact(self.transform @ rotation),
            congruent(self.curvature, rotation),
        )
        turned.theta, turned.score, turned.cross = (
            each @ rotation for each in (self.theta, self.score, self.cross)
        )
        return turned
