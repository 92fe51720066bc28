"""Correlated random effects, as a chain of regressions.

A level's effects are ``diag(sd) A e``, with ``e`` standard normal and ``A`` unit lower triangular. So
each effect, given those before it, is normal with its block's own sd and a mean that is linear in
them. The free values are ``asinh`` of the entries of ``A`` below the diagonal, and come before the
likelihood's. A row ``a`` of ``A`` makes the marginal sd ``|a|`` times the block's, and under the LKJ
prior it has the density ``|a|^-(2 shape + effects - 1)``.
"""

from dataclasses import dataclass

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.latent import JointPrior, LatentBlock
from pcgam.unknowns import consecutive_slices

LKJ_SHAPE = 2.0


@dataclass(frozen=True)
class Correlation(JointPrior):
    """The effects of one bar, such as ``(x | g)``."""

    @property
    def below(self) -> tuple[Array, Array]:
        return np.tril_indices(len(self.blocks), -1)

    def factor(self, free: Array) -> Array:
        """Return ``A`` for each walker."""
        factor = np.tile(np.eye(len(self.blocks)), (len(free), 1, 1))
        factor[:, *self.below] = np.sinh(free[:, self.columns])
        return factor

    def log_sd_ratios(self, free: Array) -> Array:
        return np.log((self.factor(free) ** 2).sum(axis=2)) / 2

    def carry_back(self, free: Array, by_log_ratios: Array | float) -> Array:
        by_rows = by_log_ratios / (self.factor(free) ** 2).sum(axis=2)
        return by_rows[:, self.below[0]] * np.sinh(2 * free[:, self.columns]) / 2

    def log_prior(self, free: Array) -> tuple[Array, Array]:
        power = -(2 * LKJ_SHAPE + len(self.blocks) - 1)
        entries = free[:, self.columns]
        log_jacobian = np.log(np.cosh(entries)).sum(axis=1)
        value = power * self.log_sd_ratios(free).sum(axis=1) + log_jacobian
        return value, self.carry_back(free, power) + np.tanh(entries)

    def conditional_means(self, log_sd: Array, free: Array) -> "Regressions":
        return Regressions(self, log_sd, free)

    def guess(self, theta: Array, log_sd: Array) -> tuple[Array, Array]:
        effects = np.array([theta[block.columns] for block in self.blocks])
        n_levels = effects.shape[1]
        standardised = effects * np.exp(-log_sd[self.smooths, None])
        correlations = standardised @ standardised.T / n_levels
        # A fit shrinks the effects, and so leaves part of each variance unseen.
        variances = np.maximum(np.diag(correlations), 1) * (1 + 2 / n_levels)
        correlations /= np.sqrt(np.outer(variances, variances))
        np.fill_diagonal(correlations, 1)
        root = np.linalg.cholesky(correlations)
        factor = root / np.diag(root)[:, None]
        return np.arcsinh(factor[self.below]), log_sd[self.smooths] + np.log(np.diag(root))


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
        by_free[:, correlation.columns] += by_factor[:, *correlation.below] * np.cosh(
            self.free[:, correlation.columns]
        )


def correlations_among(sets: list[list[LatentBlock]]) -> list[JointPrior]:
    """Return the prior of each set of correlated blocks, with a free value for each pair."""
    n_pairs = [len(blocks) * (len(blocks) - 1) // 2 for blocks in sets]
    return [
        Correlation(blocks=blocks, columns=columns)
        for blocks, columns in zip(sets, consecutive_slices(n_pairs), strict=True)
    ]
