"""Correlated random effects, as a chain of regressions.

A level's effects are ``diag(sd) A e``, with ``e`` standard normal and ``A`` unit lower triangular. So
each effect, given those before it, is normal with its block's own sd and a mean that is linear in
them. The free values are ``asinh`` of the entries of ``A`` below the diagonal, and come before the
likelihood's. A row ``a`` of ``A`` makes the marginal sd ``|a|`` times the block's, and under the LKJ
prior it has the density ``|a|^-(2 shape + effects - 1)``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.families.base import Parameters
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix
from pcgam.samplers.latent import LatentBlock, Layout

LKJ_SHAPE = 2.0


@dataclass(frozen=True)
class Correlation:
    """One set of `blocks`, and its `own` columns among the free values."""

    blocks: list[LatentBlock]
    own: slice

    @property
    def smooths(self) -> slice:
        return slice(self.blocks[0].first, self.blocks[-1].first + 1)

    @property
    def below(self) -> tuple[Array, Array]:
        return np.tril_indices(len(self.blocks), -1)

    def factor(self, free: Array) -> Array:
        """Return ``A`` for each walker."""
        factor = np.tile(np.eye(len(self.blocks)), (len(free), 1, 1))
        factor[:, *self.below] = np.sinh(free[:, self.own])
        return factor

    def log_lengths(self, free: Array) -> Array:
        """Return the log of each marginal sd over its block's."""
        return np.log((self.factor(free) ** 2).sum(axis=2)) / 2

    def carry_back(self, free: Array, by_log_lengths: Array | float) -> Array:
        """Turn a gradient by `log_lengths` into one by the own free values."""
        by_rows = by_log_lengths / (self.factor(free) ** 2).sum(axis=2)
        return by_rows[:, self.below[0]] * np.sinh(2 * free[:, self.own]) / 2

    def prior(self, free: Array) -> tuple[Array, Array]:
        power, own = -(2 * LKJ_SHAPE + len(self.blocks) - 1), free[:, self.own]
        value = power * self.log_lengths(free).sum(axis=1) + np.log(np.cosh(own)).sum(axis=1)
        return value, self.carry_back(free, power) + np.tanh(own)


class Regressions:
    """For each walker, the `slopes` of each effect's prior mean on the effects before it."""

    def __init__(self, correlation: Correlation, log_sd: Array, free: Array) -> None:
        self.correlation, self.free, own = correlation, free, log_sd[:, correlation.smooths]
        factor = correlation.factor(free)
        identity = np.eye(factor.shape[1])
        # The series ends, as the factor less the identity is nilpotent.
        self.inverse = sum(
            np.linalg.matrix_power(identity - factor, n) for n in range(len(identity))
        )
        self.ratios = np.exp(own[:, :, None] - own[:, None])
        self.slopes = (identity - self.inverse) * self.ratios
        self.by_slopes = np.zeros(self.slopes.shape)

    def mean(self, effect: int, theta: Array) -> Array:
        earlier = enumerate(self.correlation.blocks[:effect])
        return sum(
            self.slopes[:, effect, k, None] * theta[:, block.columns] for k, block in earlier
        )  # type: ignore[return-value]

    def pull_back(self, effect: int, by_mean: Array, theta: Array, by_theta: Array) -> None:
        """Pass a gradient by `mean` on to the earlier effects, and keep that by the slopes."""
        for k, block in enumerate(self.correlation.blocks[:effect]):
            by_theta[:, block.columns] += self.slopes[:, effect, k, None] * by_mean
            self.by_slopes[:, effect, k] = np.einsum("ij,ij->i", by_mean, theta[:, block.columns])

    def add_gradients(self, by_log_sd: Array, by_free: Array) -> None:
        """Add what `pull_back` kept to the hyperparameters' gradients."""
        correlation, each = self.correlation, self.by_slopes * self.slopes
        by_log_sd[:, correlation.smooths] += each.sum(axis=2) - each.sum(axis=1)
        transposed = np.swapaxes(self.inverse, 1, 2)
        by_factor = transposed @ (self.by_slopes * self.ratios) @ transposed
        by_free[:, correlation.own] += by_factor[:, *correlation.below] * np.cosh(
            self.free[:, correlation.own]
        )


def correlations_of(layout: Layout) -> list[Correlation]:
    """Give each set of correlated blocks its free values."""
    correlations, start = [], 0
    for blocks in layout.correlated:
        stop = start + len(blocks) * (len(blocks) - 1) // 2
        correlations.append(Correlation(blocks, slice(start, stop)))
        start = stop
    return correlations


class WithCorrelations(Likelihood):
    """A likelihood whose free values follow those of some correlations, which it does not read."""

    def __init__(self, inner: Likelihood, correlations: list[Correlation]) -> None:
        self.inner, self.correlations, self.skipped = inner, correlations, correlations[-1].own.stop
        self.family, self.n_rows, self.n_latent = inner.family, inner.n_rows, inner.n_latent
        self.steering = None if inner.steering is None else self.skipped + inner.steering

    @property
    def rows_visited(self) -> int:
        return self.inner.rows_visited

    def _padded(self, by_free: Array) -> Array:
        return np.hstack([np.zeros((len(by_free), self.skipped)), by_free])

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.inner.value(coefficients, free[:, self.skipped :])

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        value, by_coefficients, by_free = self.inner.gradient(
            coefficients, free[:, self.skipped :], with_value
        )
        return value, by_coefficients, self._padded(by_free)

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        return self.inner.curvature(coefficients, free[:, self.skipped :], transform)

    def given(self, coefficients: Array) -> Callable[[Array], tuple[Array, Array]]:
        inner = self.inner.given(coefficients)

        def of_free(free: Array) -> tuple[Array, Array]:
            value, by_free = inner(free[:, self.skipped :])
            return value, self._padded(by_free)

        return of_free

    def parameters(self, free: Array) -> Parameters:
        return self.inner.parameters(free[:, self.skipped :])

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        priors = [each.prior(free) for each in self.correlations]
        values, slopes = zip(*priors, self.inner.free_prior(free[:, self.skipped :]), strict=True)
        return np.sum(values, axis=0), np.hstack(slopes)
