"""The response, with whatever else a family needs to know about each row."""

import functools
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pcgam.linalg import Array


@dataclass(frozen=True)
class Observations:
    """One value for each row in every array. None stands for the default.

    Attributes
    ----------
    offset : ndarray or None
        Part of the mean's linear predictor.
    levels : dict of ndarray
        For a parameter with a value for each level of a factor, each row's level.
    """

    y: Array
    weights: Array | None = None
    trials: Array | None = None
    offset: Array | None = None
    levels: dict[str, Array] = field(default_factory=dict)

    def take(self, rows: Any) -> "Observations":
        arrays = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "levels"}
        taken = {name: values[rows] for name, values in arrays.items() if values is not None}
        return Observations(**taken, levels={name: v[rows] for name, v in self.levels.items()})

    def weigh(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def times_trials(self, values: Array) -> Array:
        return values if self.trials is None else values * self.trials

    def on_rows(self, parameters: dict[str, Array]) -> dict[str, Array]:
        """Give each row its level's value of any parameter that differs by level."""
        return parameters | {
            name: parameters[name][:, codes] for name, codes in self.levels.items()
        }

    @property
    def rate(self) -> Array:
        """The response on the scale of the mean: for binomial data, a proportion."""
        return self.y if self.trials is None else self.y / self.trials

    @property
    def less_offset(self) -> Array:
        """The response without its offset, which is what a model with additive noise explains."""
        return self.y if self.offset is None else self.y - self.offset

    @functools.cached_property
    def tally(self) -> tuple[Array, Array]:
        """The distinct responses, and the total weight of each."""
        distinct, codes = np.unique(self.y, return_inverse=True)
        return distinct, np.bincount(codes, self.weights).astype(float)
