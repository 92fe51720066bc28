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
from scipy import special

from pcgam.likelihoods.chunk import joined
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.rounded_rows import RoundedRows
from pcgam.likelihoods.single_precision import LARGEST_ROUNDING, MANY_ROWS, SinglePrecision
from pcgam.linalg import Array, Matrix, compact, congruent

# The step of the forward differences that give the curvature in the free values.
_DIFFERENCE_STEP = 1e-4


def best_acceptance(remainder: float) -> float:
    """Return the acceptance rate that a remainder of this sd leaves: ``2 Phi(-sd / sqrt(2))``."""
    return 2 * special.ndtr(-remainder / np.sqrt(2))


def split_rows(
    rows: IndependentRows, hard_by_chunk: list[Array]
) -> tuple[IndependentRows, IndependentRows | None]:
    """Return the easy rows and any hard ones, given a mask of the hard ones for each chunk."""
    n_hard = sum(int(is_hard.sum()) for is_hard in hard_by_chunk)
    if n_hard == 0:
        return rows, None
    easy_chunks = []
    hard_chunks = []
    for chunk, is_hard in zip(rows.chunks, hard_by_chunk, strict=True):
        if not is_hard.any():
            easy_chunks.append(chunk)
            continue
        hard_chunks.append(chunk.take(np.flatnonzero(is_hard)))
        if not is_hard.all():
            easy_chunks.append(chunk.take(np.flatnonzero(~is_hard)))
    easy = replace(rows, chunks=easy_chunks, n_rows=rows.n_rows - n_hard)
    hard = replace(rows, chunks=[joined(hard_chunks)], n_rows=n_hard)
    return easy, hard


class Quadratic:
    """The expansion of the `easy` rows around some draws, in the coefficients and the free values.

    Their mean gradient and curvature make it fit the whole posterior, and not only its centre. The
    coefficients of the basis are ``transform @ theta``. With ``t`` and ``f`` the distances from the
    centre in ``theta`` and in the free values, it is::

        score' t + free_score' f - (t' curvature t + 2 f' cross_curvature t + f' free_curvature f) / 2

    `theta` and `free` are given as (draws, ...), and the centre is their mean.
    """

    def __init__(
        self,
        easy: IndependentRows,
        hard: IndependentRows | None,
        transform: Matrix,
        theta: Array,
        free: Array,
    ) -> None:
        self.easy = easy
        self.hard = hard
        self.transform = transform
        self.theta = theta.mean(axis=0)
        self.free = free.mean(axis=0)

        coefficients = theta @ transform.T
        _, by_coefficients, by_free = easy.gradient(coefficients, free, with_value=False)
        self.score = by_coefficients.mean(axis=0) @ transform
        self.free_score = by_free.mean(axis=0)
        self.curvature = compact(easy.curvature(coefficients, free, transform))
        self.cross_curvature, self.free_curvature = self._curvatures_in_free()

        # `judge` sets both of these.
        self.remainder = np.inf
        self.easy_value: Callable[[Array, Array], Array] = easy.value

    def _curvatures_in_free(self) -> tuple[Array, Array]:
        """Return `cross_curvature` and `free_curvature`, by differences of the gradient."""
        n_free = len(self.free)
        if n_free == 0:
            return np.zeros((0, len(self.theta))), np.zeros((0, 0))
        # The first point is the centre, and each of the others moves one free value.
        steps = _DIFFERENCE_STEP * np.vstack([np.zeros(n_free), np.eye(n_free)])
        coefficients = np.tile(self.transform @ self.theta, (n_free + 1, 1))
        _, by_coefficients, by_free = self.easy.gradient(
            coefficients, self.free + steps, with_value=False
        )
        cross = (by_coefficients[0] - by_coefficients[1:]) @ self.transform / _DIFFERENCE_STEP
        one_sided = (by_free[0] - by_free[1:]) / _DIFFERENCE_STEP
        return cross, (one_sided + one_sided.T) / 2

    @property
    def n_hard(self) -> int:
        return 0 if self.hard is None else self.hard.n_rows

    def gradient(
        self, theta: Array, free: Array, *, with_value: bool, exact: bool
    ) -> tuple[Any, Array, Array]:
        """Return a value if asked, and the gradients by both arguments, with the hard rows' added.

        The value is the true one if `exact`, and otherwise has the expansion for the easy rows.
        """
        needs_true_value = with_value and exact
        value, by_theta, by_free = self._expansion(theta, free, with_value=with_value and not exact)
        if not needs_true_value and self.hard is None:
            return value, by_theta, by_free

        coefficients = theta @ self.transform.T
        if needs_true_value:
            value = self.easy_value(coefficients, free)
        if self.hard is not None:
            hard_value, hard_by_coefficients, hard_by_free = self.hard.gradient(
                coefficients, free, with_value
            )
            value = value + hard_value
            by_theta = by_theta + hard_by_coefficients @ self.transform
            by_free = by_free + hard_by_free
        return value, by_theta, by_free

    def missed(self, theta: Array, free: Array) -> Array:
        """Return the true value less the quadratic's."""
        true_value = self.easy_value(theta @ self.transform.T, free)
        expanded_value, _, _ = self._expansion(theta, free, with_value=True)
        return true_value - expanded_value

    def _expansion(self, theta: Array, free: Array, with_value: bool) -> tuple[Any, Array, Array]:
        """Return the formula above if asked, and its gradients by both arguments."""
        t = theta - self.theta
        f = free - self.free
        by_theta = self.score - t @ self.curvature
        by_free = f  # empty, unless replaced below
        if free.size:
            by_theta -= f @ self.cross_curvature
            by_free = self.free_score - t @ self.cross_curvature.T - f @ self.free_curvature
        if not with_value:
            return 0.0, by_theta, by_free
        # A quadratic changes by the step times the mean of its gradients at the two ends.
        from_theta = (t * (self.score + by_theta)).sum(axis=1)
        from_free = (f * (self.free_score + by_free)).sum(axis=1)
        return (from_theta + from_free) / 2, by_theta, by_free

    def judge(self, theta: Array, free: Array) -> None:
        """Measure the sd of the `remainder` over some draws, and use single precision if it serves."""
        coefficients = theta @ self.transform.T
        true_values = self.easy.value(coefficients, free)
        if self.easy.n_rows >= MANY_ROWS:
            self._try_single_precision(coefficients, free, true_values)
        expanded_values, _, _ = self._expansion(theta, free, with_value=True)
        missed = true_values - expanded_values
        self.remainder = float(np.nan_to_num(missed.std(), nan=np.inf))

    def _try_single_precision(self, coefficients: Array, free: Array, true_values: Array) -> None:
        """Take `easy_value` in single precision, if the rounding is slight."""
        with contextlib.suppress(NotImplementedError):
            centre = self.transform @ self.theta
            single = SinglePrecision(self.easy.family, list(self.easy.chunks), centre)
            # Apart from the best constant, the largest error is half the range of the differences.
            if np.ptp(single(coefficients) - true_values) < 2 * LARGEST_ROUNDING:
                self.easy_value = lambda coefficients, _: single(coefficients)
                return
        self.easy_value = RoundedRows(self.easy, coefficients, free).value

    def rotated(self, rotation: Matrix) -> "Quadratic":
        """Return the same function of ``rotation' theta``."""
        rotated = copy.copy(self)
        rotated.transform = compact(self.transform @ rotation)
        rotated.theta = self.theta @ rotation
        rotated.score = self.score @ rotation
        rotated.curvature = congruent(self.curvature, rotation)
        rotated.cross_curvature = self.cross_curvature @ rotation
        return rotated
