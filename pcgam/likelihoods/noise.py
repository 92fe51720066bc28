"""The noise precision ``tau_eps`` that each smooth's degrees of freedom are measured against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.linalg import Array

_NODES, _STEP = 32, 1e-5


@dataclass(frozen=True)
class NoisePrecision:
    """The mean of the family's ``tau_eps`` over each smooth's rows.

    `shares`, with shape (smooths, levels), holds the share of those rows in each level of the noise.
    """

    family: Family
    shares: Array

    def _by_level(self, free: Array) -> tuple[Array, dict[str, Any]]:
        if self.family.predicted:  # The weights then hold all that is known of the noise.
            return np.ones((1, 1)), {}
        return self.family.noise_precision(self.family.parameters(free))

    def log(self, free: Array) -> Array:
        """Return ``log(tau_eps)``, with shape (walkers or 1, smooths)."""
        return np.log(self._by_level(free)[0] @ self.shares.T)

    def plain_log(self, free: Array) -> Array:
        """Return `log` without anything that a subclass adds for the priors' sake."""
        return self.log(free)

    def carry_back(self, free: Array, by_log: Array) -> Array:
        """Turn a gradient by `log` into one by the free values."""
        by_level, slopes = self._by_level(free)
        # d log(sum_l share_l tau_l) / d log(tau_l) = share_l tau_l / sum_l share_l tau_l
        by_log_level = by_level * (by_log / (by_level @ self.shares.T) @ self.shares)
        by_free = np.zeros(free.shape)
        for parameter, columns in self.family.estimated:
            each = by_log_level * slopes.get(parameter.name, 0.0)
            shared = parameter.name not in self.family.n_levels
            by_free[:, columns] = each.sum(axis=1, keepdims=True) if shared else each
        return by_free


@dataclass(frozen=True)
class MeanWorkingWeight(NoisePrecision):
    """For a link: the mean working weight under a draw's own parameters, over that at the base model.

    Both are taken at the base model's `eta`, where a few weighted `nodes` stand for all the rows.
    """

    nodes: Observations
    eta: Array
    base: Array

    @classmethod
    def at(
        cls, plain: NoisePrecision, obs: Observations, eta: Array, free: Array
    ) -> "MeanWorkingWeight":
        weights, levels = (
            obs.weigh(np.ones(len(eta))),
            obs.levels.get("sigma", np.zeros(len(eta), int)),
        )
        cells = np.round((eta - eta.min()) / (np.ptp(eta) or 1) * _NODES) + (_NODES + 1) * levels
        _, first, cells = np.unique(cells, return_index=True, return_inverse=True)
        totals = np.bincount(cells, weights)
        nodes = Observations(np.ones(len(first)), totals, levels=obs.take(first).levels)
        return cls(
            plain.family, plain.shares, nodes, np.bincount(cells, weights * eta) / totals, free
        )

    def _log_totals(self, free: Array) -> Array:
        parameters = self.nodes.on_rows(self.family.parameters(free))
        eta = np.broadcast_to(self.eta, (len(free), len(self.eta)))
        return np.log(self.family.working_weights(self.nodes, eta, parameters).sum(axis=1))

    def log(self, free: Array) -> Array:
        totals = self._log_totals(np.vstack([self.base, free]))
        return np.repeat(totals[1:, None] - totals[0], len(self.shares), axis=1)

    def carry_back(self, free: Array, by_log: Array) -> Array:
        steps = _STEP * np.eye(free.shape[1])[:, None]
        moved = np.concatenate([free + steps, free - steps]).reshape(-1, free.shape[1])
        up, down = self._log_totals(moved).reshape(2, free.shape[1], -1)
        return by_log.sum(axis=1, keepdims=True) * (up - down).T / (2 * _STEP)
