"""Look up each row's history, before the rows that lack a value are left out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pcgam.data.columns import Column, read_column
from pcgam.data.frames import get_column
from pcgam.data.table import Table, one_per_row, read_table
from pcgam.errors import DataError, FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.expression import expression
from pcgam.formula.history import History
from pcgam.formula.variable import Learner
from pcgam.formula.wide_calls import LagCall
from pcgam.linalg import Array


class LookedBack(NamedTuple):
    """A history, and each of its columns at every lag of every row of a frame; NaN if unknown."""

    history: History
    lags: dict[str, Array]

    @classmethod
    def of(
        cls,
        history: History,
        timed: Table,
        has_time: Array,
        columns: Mapping[str, Column],
        context: Mapping[str, Any],
    ) -> "LookedBack":
        """Look back from the `timed` rows, which are those of the `columns` that have a time."""
        with_time = {name: column.take(has_time) for name, column in columns.items()}
        lags = {}
        for name, values in history.look_back(timed, with_time, context).items():
            lags[name] = np.full((len(has_time), history.longest + 1), np.nan)
            lags[name][has_time] = values
        return cls(history=history, lags=lags)

    @property
    def lacks_history(self) -> Array:
        """Which rows miss a value at some lag."""
        return np.any([np.isnan(values).any(axis=1) for values in self.lags.values()], axis=0)


def look_back(
    call: Call,
    frame: pd.DataFrame,
    columns: list[str],
    arrays: Mapping[str, Any],
    context: dict[str, Any],
    known: History | None,
) -> LookedBack:
    """Read one ``lagged()`` on the frame's `columns` and the `arrays`. A refit has a `known` history."""
    lag = LagCall.read(call)
    placing = lag.placing_names
    timed, has_time, _ = read_table(
        frame,
        [name for name in columns if name in placing],
        {name: values for name, values in arrays.items() if name in placing},
    )
    exposures = {}
    for name in expression(lag.exposure).names:
        if name in columns:
            exposures[name] = read_column(name, get_column(frame, name))
        elif name in arrays:
            exposures[name] = read_column(name, one_per_row(name, arrays[name], frame.index))
    try:
        if not exposures:
            raise FormulaError(f"{lag.exposure} reads no column. Name one, without quotes.")
        history = known or History.learn(
            Learner(timed, context),
            time=lag.time,
            by=lag.by,
            longest=lag.longest_lag(context),
            columns={name: column.take(has_time) for name, column in exposures.items()},
        )
        looked_back = LookedBack.of(history, timed, has_time, exposures, context)
        _check_some_history(looked_back)
    except (DataError, FormulaError) as error:
        raise type(error)(f"{call.text}: {error}") from None
    return looked_back


def _check_some_history(looked_back: LookedBack) -> None:
    if not looked_back.lacks_history.all():
        return
    history = looked_back.history
    n_times = np.bincount(history.series).max()
    if history.longest >= n_times:
        raise DataError(
            f"the lag of {history.longest:,} is longer than the record, whose longest series has "
            f"{n_times:,} times. Use a shorter lag."
        )
    raise DataError(
        f"no row has all of its {history.longest:,} earlier values, {history.step:.4g} apart in "
        f"{history.time.name}: the record has gaps or uneven times. Use a shorter lag, fill the gaps, "
        "or if they should not count, as weekends may not, number the times and give that as time=."
    )


def with_lags(table: Table, complete: Array, looked_back: list[LookedBack]) -> tuple[Table, Array]:
    """Give a table of a frame's `complete` rows their lags, and keep those that have them all."""
    if not looked_back:
        return table, complete
    kept = complete & ~np.any([one.lacks_history for one in looked_back], axis=0)
    table = table.take(kept[complete])
    columns = {name: column.without_unused_levels() for name, column in table.columns.items()}
    lags = {}
    for one in looked_back:
        lags[one.history.key] = {name: values[kept] for name, values in one.lags.items()}
    return replace(table, columns=columns, lags=lags), kept
