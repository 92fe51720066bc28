"""The noise precision ``tau_eps`` that each smooth's degrees of freedom are measured against."""

from dataclasses import dataclass

import numpy as np

from pcgam.families.base import Family
from pcgam.linalg import Array


@dataclass(frozen=True)
class NoisePrecision:
    """The mean of the family's ``tau_eps`` over each smooth's rows.

    `shares`, with shape (smooths, levels), holds the share of those rows in each level of the noise.
    """

    family: Family
    shares: Array

    def log(self, free: Array) -> Array:
        """Return ``log(tau_eps)``, with shape (walkers or 1, smooths)."""
        return np.log(self.family.noise_precision(self.family.parameters(free))[0] @ self.shares.T)

    def plain_log(self, free: Array) -> Array:
        """Return `log` without anything that a subclass adds for the priors' sake."""
        return self.log(free)

    def carry_back(self, free: Array, by_log: Array) -> Array:
        """Turn a gradient by `log` into one by the free values."""
        by_level, slopes = self.family.noise_precision(self.family.parameters(free))
        # d log(sum_l share_l tau_l) / d log(tau_l) = share_l tau_l / sum_l share_l tau_l
        by_log_level = by_level * (by_log / (by_level @ self.shares.T) @ self.shares)
        by_free = np.zeros(free.shape)
        for parameter, columns in self.family.estimated:
            each = by_log_level * slopes.get(parameter.name, 0.0)
            shared = parameter.name not in self.family.n_levels
            by_free[:, columns] = each.sum(axis=1, keepdims=True) if shared else each
        return by_free
