"""The response, with whatever else a family needs to know about each row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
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
    lower, upper : ndarray or None
        The bounds of a censored response, equal where it is exact and infinite where they are open.
        `y` is then the one finite bound, or the middle of two.
    """

    y: Array
    weights: Array | None = None
    trials: Array | None = None
    offset: Array | None = None
    levels: dict[str, Array] = field(default_factory=dict)
    lower: Array | None = None
    upper: Array | None = None

    def take(self, rows: Any) -> "Observations":
        arrays = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "levels"}
        taken = {name: values[rows] for name, values in arrays.items() if values is not None}
        return Observations(**taken, levels={name: v[rows] for name, v in self.levels.items()})

    def weigh(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    @functools.cached_property
    def unweighted(self) -> "Observations":
        return self if self.weights is None else replace(self, weights=None)

    def times_trials(self, values: Array) -> Array:
        return values if self.trials is None else values * self.trials

    def on_rows(self, parameters: dict[str, Array]) -> dict[str, Array]:
        """Give each row its level's value of any parameter that differs by level."""
        return {n: v[:, self.levels[n]] if n in self.levels else v for n, v in parameters.items()}

    @property
    def rate(self) -> Array:
        """The response on the scale of the mean: for binomial data, a proportion."""
        return self.y if self.trials is None else self.y / self.trials

    @property
    def less_offset(self) -> Array:
        """The response without its offset, which is what a model with additive noise explains."""
        return self.y if self.offset is None else self.y - self.offset

    @functools.cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return np.unique(self.y, return_inverse=True)

    def by_distinct(self, function: Callable[..., Array], *parameters: Array) -> Array:
        """Evaluate a slow function of the response once for each value, if rows share its parameters."""
        if any(each.shape[1] > 1 for each in parameters):
            return function(self.y, *parameters)
        distinct, codes = self._distinct
        return function(distinct, *parameters).take(codes, axis=-1)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return (
            (self.y, self.y)
            if self.lower is None or self.upper is None
            else (self.lower, self.upper)
        )

    @functools.cached_property
    def censored(self) -> Array:
        """Whether each row is censored."""
        return np.less(*self.bounds)

    @functools.cached_property
    def exact(self) -> Array:
        """Whether each row's value is known."""
        return ~self.censored

    @property
    def all_exact(self) -> bool:
        return not self.censored.any()

    @property
    def kinds(self) -> Array:
        """Each row's kind: "left", "right", "interval", or "" if it is exact."""
        lower, upper = self.bounds
        kinds = [lower == -np.inf, upper == np.inf, lower < upper]
        return np.select(kinds, ["left", "right", "interval"], "")

    @functools.cached_property
    def by_censoring(self) -> list[tuple[Array, "Observations | None", "Observations | None"]]:
        """For each kind of censored row: the rows, and those at their lower and upper bounds."""
        kinds, groups = self.kinds, []
        for kind in np.unique(kinds[self.censored]):
            rows = np.flatnonzero(kinds == kind)
            own = replace(self.take(rows), lower=None, upper=None)
            lower, upper = (replace(own, y=bound[rows]) for bound in self.bounds)
            groups.append(
                (rows, None if kind == "left" else lower, None if kind == "right" else upper)
            )
        return groups


def between(lower: Array, upper: Array, weights: Array | None) -> Observations:
    """Return the observations that have these bounds."""
    if np.array_equal(lower, upper):
        return Observations(lower, weights)
    y = np.where(lower == -np.inf, upper, lower)
    closed = np.isfinite(upper - lower)
    y[closed] += (upper - lower)[closed] / 2
    return Observations(y, weights, lower=lower, upper=upper)
