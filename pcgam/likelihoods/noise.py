"""The noise precision ``tau_eps`` that each smooth's degrees of freedom are measured against."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.linalg import Array

# The range of the base model's `eta` is cut into this many steps, and rows go to the nearest.
_ETA_STEPS = 32
# The step of the central differences by the free values.
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class NoisePrecision:
    """The mean of the family's ``tau_eps`` over each smooth's rows.

    `shares`, with shape (smooths, levels), holds the share of those rows in each level of the noise.

    A *level of the noise* is a level of the factor by which ``sigma`` differs. With no such factor
    there is one.
    """

    family: Family
    shares: Array

    def _level_precisions(self, free: Array) -> tuple[Array, dict[str, Any]]:
        """Return each level's ``tau_eps``, and the slopes of its log by each parameter."""
        if self.family.predicted:  # The weights then hold all that is known of the noise.
            return np.ones((1, self.shares.shape[1])), {}
        return self.family.noise_precision(self.family.parameters(free))

    def log(self, free: Array) -> Array:
        """Return ``log(tau_eps)``, with shape (walkers or 1, smooths)."""
        precisions, _ = self._level_precisions(free)
        return np.log(precisions @ self.shares.T)

    def plain_log(self, free: Array) -> Array:
        """Return `log` without anything that a subclass adds for the priors' sake.

        This is what turns a draw of a smooth's sd into its scale, and so into its degrees of
        freedom.
        """
        return self.log(free)

    def carry_back(self, free: Array, by_log: Array) -> Array:
        """Turn a gradient by `log` into one by the free values."""
        precisions, slopes = self._level_precisions(free)
        # d log(sum_l share_l tau_l) / d log(tau_l) = share_l tau_l / sum_l share_l tau_l
        by_log_level = precisions * (by_log / (precisions @ self.shares.T) @ self.shares)
        by_free = np.zeros(free.shape)
        for parameter, columns in self.family.estimated:
            through_levels = by_log_level * slopes.get(parameter.name, 0.0)
            # A parameter has a free value for each level, or a single one that moves them all.
            if parameter.name in self.family.n_levels:
                by_free[:, columns] = through_levels
            else:
                by_free[:, columns] = through_levels.sum(axis=1, keepdims=True)
        return by_free


@dataclass(frozen=True)
class NoiseInWeights(NoisePrecision):
    """``tau_eps`` is one, because the weights hold all that is known of the noise."""

    def log(self, free: Array) -> Array:
        return np.zeros((1, len(self.shares)))

    def carry_back(self, free: Array, by_log: Array) -> Array:
        return np.zeros(free.shape)


@dataclass(frozen=True)
class NoiseOfFirstSubmodel(NoisePrecision):
    """The first submodel's smooths have its ``tau_eps``, and those of events have one.

    Its smooths come first, and so do its `n_free` free values.
    """

    of_first: NoisePrecision
    n_free: int

    def log(self, free: Array) -> Array:
        of_first = self.of_first.log(free[:, : self.n_free])
        logs = np.zeros((len(of_first), len(self.shares)))
        logs[:, : len(self.of_first.shares)] = of_first
        return logs

    def carry_back(self, free: Array, by_log: Array) -> Array:
        by_free = np.zeros(free.shape)
        if self.n_free:
            by_free[:, : self.n_free] = self.of_first.carry_back(
                free[:, : self.n_free], by_log[:, : len(self.of_first.shares)]
            )
        return by_free


@dataclass(frozen=True)
class MeanWorkingWeight(NoisePrecision):
    """For a link: the mean working weight under a draw's parameters, over that at the base model.

    Both are taken at the base model's `eta`, where a few weighted `nodes` stand for all the rows.
    `base` holds the base model's free values.

    A working weight is a row's Fisher information about its `eta`. It plays the part of the noise
    precision, and changes with a parameter such as a shape.
    """

    nodes: Observations
    eta: Array
    base: Array

    @classmethod
    def at(
        cls, plain: NoisePrecision, obs: Observations, eta: Array, free: Array
    ) -> "MeanWorkingWeight":
        """Make a node of the rows that have the same level of the noise and nearly the same `eta`.

        `eta` and `free` are the base model's, and `plain` gives the family and the shares.
        """
        weights = obs.weigh(np.ones(len(eta)))
        levels = obs.levels.get("sigma", np.zeros(len(eta), dtype=int))
        eta_range = np.ptp(eta)
        if eta_range == 0:
            eta_range = 1
        nearest_step = np.round((eta - eta.min()) / eta_range * _ETA_STEPS)
        # Each pair of a step and a level gets its own number.
        cells = nearest_step + (_ETA_STEPS + 1) * levels
        _, first_rows, node_of_row = np.unique(cells, return_index=True, return_inverse=True)

        node_weights = np.bincount(node_of_row, weights=weights)
        node_eta = np.bincount(node_of_row, weights=weights * eta) / node_weights
        # The Fisher information does not depend on the response, so ones stand in for it.
        nodes = Observations(
            y=np.ones(len(first_rows)), weights=node_weights, levels=obs.take(first_rows).levels
        )
        return cls(family=plain.family, shares=plain.shares, nodes=nodes, eta=node_eta, base=free)

    def _log_totals(self, free: Array) -> Array:
        """Return the log of the sum of the working weights, for each row of free values."""
        parameters = self.nodes.on_rows(self.family.parameters(free))
        eta = np.broadcast_to(self.eta, (len(free), len(self.eta)))
        return np.log(self.family.working_weights(self.nodes, eta, parameters).sum(axis=1))

    def log(self, free: Array) -> Array:
        log_totals = self._log_totals(np.vstack([self.base, free]))
        log_ratios = log_totals[1:, None] - log_totals[0]
        return np.repeat(log_ratios, len(self.shares), axis=1)  # the same for every smooth

    def carry_back(self, free: Array, by_log: Array) -> Array:
        # Central differences by each free value, for all walkers, in one evaluation.
        n_free = free.shape[1]
        steps = _DIFFERENCE_STEP * np.eye(n_free)[:, None]  # (n_free, 1, n_free)
        moved = np.concatenate([free + steps, free - steps])  # (2 n_free, walkers, n_free)
        log_totals = self._log_totals(moved.reshape(-1, n_free)).reshape(2 * n_free, -1)
        rises = log_totals[:n_free] - log_totals[n_free:]  # (n_free, walkers)
        return by_log.sum(axis=1, keepdims=True) * rises.T / (2 * _DIFFERENCE_STEP)
