"""The record of some columns over time, in which a row looks up the values that came before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam import limits
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A time serves for another that is within this share of a step. That allows for months of unequal
# length, and for days on which the clocks change.
_TOLERANCE = 0.12
# Gaps that agree to this share of a step are equal.
_ROUNDING = 1e-6
# If this share of the single steps are equal, the others are accidents, and do not count.
_MOSTLY = 0.9


@dataclass(frozen=True, eq=False)
class History:
    """Every row of the fitted table that has a time, whether or not it was fitted.

    Attributes
    ----------
    time, by : Variable
        The time, and any factor whose levels are separate series.
    step : float
        The time from one lag to the next.
    longest : int
        The last lag. The first is zero.
    times, series : ndarray
        Each row's time, and the code of its series.
    values : dict of ndarray
        The columns that are looked back on, with NaN where a value is missing.
    """

    time: Variable
    by: Variable | None
    step: float
    longest: int
    times: Array
    series: Array
    values: dict[str, Array]

    @classmethod
    def learn(
        cls,
        learner: Learner,
        time: str,
        by: str | None,
        longest: int,
        columns: Mapping[str, Column],
    ) -> "History":
        """Record some `columns`, which have a value or NaN for each of the learner's rows."""
        time_variable = learner.variable(time, "number")
        by_variable = learner.grouping(by) if by else None
        times = learner.values[time_variable.key]
        series = learner.values[by_variable.key] if by_variable else np.zeros(len(times), np.int32)
        order = np.lexsort([times, series])
        gaps = np.where(np.diff(series[order]) == 0, np.diff(times[order]), np.inf)
        is_tied = np.zeros(len(times), dtype=bool)
        is_tied[order[1:]] = gaps <= 4 * np.spacing(np.abs(times).max())
        if is_tied.any():
            within = f" within a level of {by_variable.name}" if by_variable else ""
            raise DataError(
                f"{time_variable.name} is tied{within}: it repeats in "
                f"{learner.table.name_rows(is_tied)}, so what came before a row is unclear. Name the "
                "series with by=, or average the rows of each time."
            )
        if np.isinf(gaps).all():
            raise DataError("no series has two rows, so none has a history. Check time= and by=.")
        return cls(
            time=time_variable,
            by=by_variable,
            step=_step(gaps[np.isfinite(gaps)]),
            longest=longest,
            times=times,
            series=series,
            values={name: _numbers(name, column) for name, column in columns.items()},
        )

    @property
    def variables(self) -> list[Variable]:
        """What places a row in the record."""
        return [self.time, self.by] if self.by else [self.time]

    @property
    def key(self) -> str:
        """Where a table holds what its rows have looked up."""
        return ", ".join([*self.values, str(self.longest), *(x.text for x in self.variables)])

    def look_back(
        self, timed: Table, columns: Mapping[str, Column], context: Mapping[str, Any]
    ) -> dict[str, Array]:
        """Return each column at each lag of some rows, with NaN where it is not known.

        The rows' own `columns` are looked in first, and then the record.
        """
        times = self.time.values(timed, context)
        series = self.by.codes(timed, context)[0] if self.by else np.zeros(len(times), np.int32)
        wanted = times[:, None] - self.step * np.arange(1, self.longest + 1)
        found = {}
        for name, column in columns.items():
            own = _numbers(name, column)
            earlier = self._look_up(name, (series, times, own), series, wanted)
            recorded = self._look_up(
                name, (self.series, self.times, self.values[name]), series, wanted
            )
            found[name] = np.column_stack([own, np.where(np.isnan(earlier), recorded, earlier)])
        return found

    def _look_up(
        self, name: str, record: tuple[Array, Array, Array], series: Array, wanted: Array
    ) -> Array:
        """Find a column's values at the `wanted` times, in a `record` of series, times and values."""
        found = np.full(wanted.shape, np.nan)
        known_series, times, values = record
        known = np.flatnonzero(~np.isnan(values))
        known = known[np.lexsort([times[known], known_series[known]])]
        asking = np.argsort(series, kind="stable")
        codes, firsts = np.unique(series[asking], return_index=True)
        starts = np.searchsorted(known_series[known], codes, side="left")
        stops = np.searchsorted(known_series[known], codes, side="right")
        for rows, start, stop in zip(np.split(asking, firsts[1:]), starts, stops, strict=False):
            if start < stop:
                members = known[start:stop]
                found[rows] = self._nearest(name, times[members], values[members], wanted[rows])
        return found

    def _nearest(self, name: str, times: Array, values: Array, wanted: Array) -> Array:
        """Return one series' values at the nearest of its sorted `times`, if that is near enough."""
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
        is_near = np.abs(times[nearest] - wanted) <= _TOLERANCE * self.step
        is_torn = (np.diff(times) == 0) & (np.diff(values) != 0)
        needed_and_torn = np.intersect1d(times[nearest[is_near]], times[1:][is_torn])
        if len(needed_and_torn):
            raise DataError(
                f"{self.time.name} is tied in newdata, which has different values of {name!r} at "
                f"{listing(self.time.decode(needed_and_torn))}, so the history of later rows is "
                "unclear. Predict each scenario in a call of its own."
            )
        return np.where(is_near, values[nearest], np.nan)

    def check_loaded(self) -> None:
        shapes = {array.shape for array in (self.times, self.series, *self.values.values())}
        is_sound = 0 < self.step < np.inf and 0 < self.longest <= limits.LAGS and len(shapes) == 1
        if not is_sound:
            raise ValueError("the history of its lags is damaged")


def _step(gaps: Array) -> float:
    """Return the median gap. For gaps such as months, which vary a little, their mean."""
    median = np.quantile(gaps, 0.5, method="lower")
    single_steps = gaps[np.abs(gaps - median) <= _TOLERANCE * median]
    if np.mean(np.abs(single_steps - median) <= _ROUNDING * median) >= _MOSTLY:
        return float(median)
    return float(single_steps.mean())


def _numbers(name: str, column: Column) -> Array:
    if column.coded or column.kind == "date":
        found = "dates" if column.kind == "date" else f"labels such as {listing(column.levels, 2)}"
        raise DataError(
            f"{name!r} holds {found}, but only numbers can be lagged. Convert it, or make a column "
            "of 0 and 1 for the label that matters."
        )
    return column.values
