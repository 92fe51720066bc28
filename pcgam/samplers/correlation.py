"""Correlated random effects, as a chain of regressions.

A level's effects are ``diag(sd) A e``, with ``e`` standard normal and ``A`` unit lower triangular. So
each effect, given those before it, is normal with its block's own sd and a mean that is linear in
them. The free values are ``asinh`` of the entries of ``A`` below the diagonal, and come before the
likelihood's. A row ``a`` of ``A`` makes the marginal sd ``|a|`` times the block's, and under the LKJ
prior it has the density ``|a|^-(2 shape + effects - 1)``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.latent import JointPrior, LatentBlock
from pcgam.unknowns import consecutive_slices

# The shape of the LKJ prior on the correlations. A shape of 1 would be uniform.
LKJ_SHAPE = 2.0


@dataclass(frozen=True)
class Correlation(JointPrior):
    """The effects of one bar, such as ``(x | g)``.

    Each of its `blocks` is one effect, such as the intercept or a slope, with a coefficient for
    each level of the group.
    """

    @property
    def below(self) -> tuple[Array, Array]:
        """The rows and columns of the entries of ``A`` below the diagonal."""
        return np.tril_indices(len(self.blocks), k=-1)

    def factor(self, free: Array) -> Array:
        """Return ``A`` for each walker."""
        rows, columns = self.below
        factor = np.tile(np.eye(len(self.blocks)), (len(free), 1, 1))
        factor[:, rows, columns] = np.sinh(free[:, self.columns])
        return factor

    def _squared_row_lengths(self, free: Array) -> Array:
        """Return ``|a|^2``, with shape (walkers, effects)."""
        return (self.factor(free) ** 2).sum(axis=2)

    def log_sd_ratios(self, free: Array) -> Array:
        return np.log(self._squared_row_lengths(free)) / 2

    def carry_back(self, free: Array, by_log_ratios: Array | float) -> Array:
        # For an entry sinh(x) of the row a, d log|a| / dx = sinh(2x) / (2 |a|^2).
        rows, _ = self.below
        by_rows = by_log_ratios / self._squared_row_lengths(free)
        return by_rows[:, rows] * np.sinh(2 * free[:, self.columns]) / 2

    def log_prior(self, free: Array) -> tuple[Array, Array]:
        power = -(2 * LKJ_SHAPE + len(self.blocks) - 1)
        entries = free[:, self.columns]
        log_jacobian = np.log(np.cosh(entries)).sum(axis=1)
        value = power * self.log_sd_ratios(free).sum(axis=1) + log_jacobian
        gradient = self.carry_back(free, power) + np.tanh(entries)
        return value, gradient

    def conditional_means(self, log_sd: Array, free: Array) -> "Regressions":
        return Regressions(self, log_sd, free)

    def guess(self, theta: Array, log_sd: Array) -> tuple[Array, Array]:
        effects = np.array([theta[block.columns] for block in self.blocks])
        n_levels = effects.shape[1]
        standardised = effects * np.exp(-log_sd[self.smooths, None])
        correlations = standardised @ standardised.T / n_levels
        # A fit shrinks the effects, and so leaves part of each variance unseen. The last factor
        # pulls the correlations towards zero, which keeps their matrix positive definite.
        variances = np.maximum(np.diag(correlations), 1) * (1 + 2 / n_levels)
        correlations /= np.sqrt(np.outer(variances, variances))
        np.fill_diagonal(correlations, 1)

        # The Cholesky factor is diag(d) A, where d is each conditional sd over the marginal one.
        root = np.linalg.cholesky(correlations)
        sd_shares = np.diag(root)
        factor = root / sd_shares[:, None]
        return np.arcsinh(factor[self.below]), log_sd[self.smooths] + np.log(sd_shares)


class Regressions:
    """For each walker, the `slopes` of each effect's prior mean on the effects before it.

    The slope of effect ``j`` on effect ``k`` is ``(I - A^-1)[j, k] sd[j] / sd[k]``. Arrays are
    (walkers, effects, effects).
    """

    def __init__(self, correlation: Correlation, log_sd: Array, free: Array) -> None:
        self.correlation = correlation
        self.free = free
        factor = correlation.factor(free)
        n_effects = factor.shape[1]
        identity = np.eye(n_effects)
        # A^-1 is the sum of the powers of I - A. The series ends, as that is nilpotent.
        powers = [np.linalg.matrix_power(identity - factor, n) for n in range(n_effects)]
        self.inverse = sum(powers)
        effect_log_sd = log_sd[:, correlation.smooths]
        self.sd_ratios = np.exp(effect_log_sd[:, :, None] - effect_log_sd[:, None])
        self.slopes = (identity - self.inverse) * self.sd_ratios
        self.by_slopes = np.zeros(self.slopes.shape)

    def mean(self, effect: int, theta: Array) -> Array:
        """Return an effect's prior mean given those before it, with shape (walkers, levels)."""
        mean: Any = 0
        for earlier, block in enumerate(self.correlation.blocks[:effect]):
            mean = mean + self.slopes[:, effect, earlier, None] * theta[:, block.columns]
        return mean

    def pull_back(self, effect: int, by_mean: Array, theta: Array, by_theta: Array) -> None:
        """Pass a gradient by `mean` on to the earlier effects, and keep that by the slopes."""
        for earlier, block in enumerate(self.correlation.blocks[:effect]):
            columns = block.columns
            by_theta[:, columns] += self.slopes[:, effect, earlier, None] * by_mean
            self.by_slopes[:, effect, earlier] = np.einsum("ij,ij->i", by_mean, theta[:, columns])

    def add_gradients(self, by_log_sd: Array, by_free: Array) -> None:
        """Add what `pull_back` kept to the hyperparameters' gradients."""
        correlation = self.correlation
        # A log sd raises the slopes in its row, and lowers those in its column.
        by_log_ratios = self.by_slopes * self.slopes
        by_log_sd[:, correlation.smooths] += by_log_ratios.sum(axis=2) - by_log_ratios.sum(axis=1)

        # d(-A^-1) = A^-1 dA A^-1, and each entry of A is the sinh of a free value.
        transposed = np.swapaxes(self.inverse, 1, 2)
        by_factor = transposed @ (self.by_slopes * self.sd_ratios) @ transposed
        rows, columns = correlation.below
        entry_slopes = np.cosh(self.free[:, correlation.columns])
        by_free[:, correlation.columns] += by_factor[:, rows, columns] * entry_slopes


def correlations_among(sets: list[list[LatentBlock]]) -> list[JointPrior]:
    """Return the prior of each set of correlated blocks, with a free value for each pair."""
    n_pairs = [len(blocks) * (len(blocks) - 1) // 2 for blocks in sets]
    return [
        Correlation(blocks=blocks, columns=columns)
        for blocks, columns in zip(sets, consecutive_slices(n_pairs), strict=True)
    ]
