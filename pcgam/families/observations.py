"""The response, with whatever else a family needs to know about each row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pcgam.linalg import Array

_Summary = TypeVar("_Summary")


@dataclass(frozen=True)
class Observations:
    """One value for each row in every array. None stands for the default.

    Attributes
    ----------
    y : ndarray
        The response.
    weights : ndarray or None
        By default 1. The family says whether they repeat a row or multiply its precision.
    trials : ndarray or None
        For binomial data, the number of trials; by default 1.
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
        """Return the observations of some rows."""
        taken: dict[str, Any] = {}
        for entry in fields(self):
            values = getattr(self, entry.name)
            if entry.name == "levels":
                taken["levels"] = {name: codes[rows] for name, codes in values.items()}
            elif values is not None:
                taken[entry.name] = values[rows]
        return Observations(**taken)

    def weigh(self, values: Array) -> Array:
        """Multiply each row's value by its weight."""
        return values if self.weights is None else values * self.weights

    def total(self, values: Array) -> Array:
        """Sum (walkers, rows) over the rows, with their weights, in double precision."""
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        # A product is several times as fast as a sum, if the walkers lie side by side in memory.
        return values.astype(float, copy=False) @ weights

    @functools.cached_property
    def unweighted(self) -> "Observations":
        return self if self.weights is None else replace(self, weights=None)

    def times_trials(self, values: Array) -> Array:
        """Multiply each row's value by its number of trials."""
        return values if self.trials is None else values * self.trials

    def on_rows(self, parameters: dict[str, Array]) -> dict[str, Array]:
        """Give each row its level's value of any parameter that differs by level.

        Such a parameter comes with the shape (draws, levels), and leaves with (draws, rows).
        """
        return {
            name: values[:, self.levels[name]] if name in self.levels else values
            for name, values in parameters.items()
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
    def _distinct(self) -> tuple[Array, Array]:
        """The distinct responses, and each row's position among them."""
        return np.unique(self.y, return_inverse=True)

    @functools.cached_property
    def distinct_totals(self) -> tuple[Array, Array]:
        """The distinct responses, and the total weight of each, in double precision."""
        distinct, codes = self._distinct
        return distinct.astype(float), np.bincount(codes, weights=self.weights).astype(float)

    def by_distinct(self, function: Callable[..., Array], *parameters: Array) -> Array:
        """Evaluate a slow function of the response once for each value, if rows share its parameters.

        It is called as ``function(y, *parameters)``, and its result has the rows along the last axis.
        A parameter that all rows share has one column.
        """
        if any(values.shape[1] > 1 for values in parameters):
            return function(self.y, *parameters)
        distinct, codes = self._distinct
        # Such functions cancel many digits, so they get double precision whatever the rows have.
        values = function(distinct.astype(float), *(each.astype(float) for each in parameters))
        return values.astype(np.result_type(self.y, np.float32)).take(codes, axis=-1)

    @functools.cached_property
    def _summaries(self) -> dict[Callable[..., Any], Any]:
        return {}

    def summary(self, summarise: Callable[["Observations"], _Summary]) -> _Summary:
        """Return a function of these rows, which is worked out once however often it is asked for."""
        if summarise not in self._summaries:
            self._summaries[summarise] = summarise(self)
        return self._summaries[summarise]

    @functools.cached_property
    def _splits(self) -> dict[tuple[float, ...], "Split"]:
        return {}

    def split_at(self, values: tuple[float, ...]) -> "Split":
        """Set apart the rows whose response is one of these values. A sampler asks at every step."""
        if values not in self._splits:
            rows = np.flatnonzero(~np.isin(self.y, values))
            self._splits[values] = Split(other_rows=rows, others=self.take(rows).unweighted)
        return self._splits[values]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Each row's lower and upper bound. For an exact row, both are its response."""
        if self.lower is None or self.upper is None:
            return self.y, self.y
        return self.lower, self.upper

    @functools.cached_property
    def censored(self) -> Array:
        """Whether each row is censored."""
        lower, upper = self.bounds
        return lower < upper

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
        conditions = [lower == -np.inf, upper == np.inf, lower < upper]
        return np.select(conditions, ["left", "right", "interval"], default="")

    @functools.cached_property
    def by_censoring(self) -> list["CensoredGroup"]:
        """The censored rows, in a group for each kind."""
        kinds = self.kinds
        lower, upper = self.bounds
        groups = []
        for kind in np.unique(kinds[self.censored]):
            rows = np.flatnonzero(kinds == kind)
            as_exact = replace(self.take(rows), lower=None, upper=None)
            at_lower = None if kind == "left" else replace(as_exact, y=lower[rows])
            at_upper = None if kind == "right" else replace(as_exact, y=upper[rows])
            groups.append(CensoredGroup(rows=rows, at_lower=at_lower, at_upper=at_upper))
        return groups


class Split(NamedTuple):
    """The positions of the rows that have none of some values, and those rows without weights."""

    other_rows: Array
    others: Observations


class CensoredGroup(NamedTuple):
    """Censored rows of one kind, as if each were observed at a bound. An open bound is None."""

    rows: Array
    at_lower: Observations | None
    at_upper: Observations | None


def between(lower: Array, upper: Array, weights: Array | None) -> Observations:
    """Return the observations that have these bounds."""
    if np.array_equal(lower, upper):
        return Observations(y=lower, weights=weights)
    # `y` is the one finite bound, or the middle of two.
    y = np.where(lower == -np.inf, upper, lower)
    widths = upper - lower
    closed = np.isfinite(widths)
    y[closed] += widths[closed] / 2
    return Observations(y=y, weights=weights, lower=lower, upper=upper)
