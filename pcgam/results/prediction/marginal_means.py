"""For each value of some columns, the prediction with that value in every row, averaged."""

import copy
import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.columns import Column, read_column
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, silenced_warnings
from pcgam.linalg import Array
from pcgam.progress import progress_bar
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.averaging import Averaging
from pcgam.results.effects.grids import column_variable, warn_if_far
from pcgam.results.layout import RESERVED_NAMES, Layout
from pcgam.results.posterior import check_room, flat
from pcgam.results.prediction.carried_columns import labels_of
from pcgam.results.prediction.cell_summary import summarise_cells, summarise_pairs
from pcgam.results.prediction.change_summary import check_question
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.grouping import Grouping, read_grouping
from pcgam.results.prediction.new_rows import weights_name
from pcgam.results.prediction.population import Change, warn_if_narrow
from pcgam.results.prediction.reading import columns_of, read_rows
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request
from pcgam.results.prediction.settings import as_column
from pcgam.results.prediction.time_scales import shortest_period

# By default a numeric column takes each of its fitted values, if they are no more than this many.
_MOST_DISTINCT = 100
# Otherwise it takes this many, evenly spaced over its range.
_GRID_POINTS = 50
# Or so many for each turn of a cycle along it, if that is more.
_POINTS_PER_TURN = 12
# A longer default grid is refused.
_MOST_GRID_POINTS = 2000


class _Varied(NamedTuple):
    """A column that is set, and for each of its `labels` the positions of the `values` to average."""

    name: str
    values: Column
    labels: Array
    members: list[Array]


def marginal_means(
    fitted: Fitted, columns: Any, newdata: Any, request: Request, how: Report
) -> xr.Dataset:
    """Summarise the averages along the `columns` and any groups of rows, or all pairs of them."""
    inputs = fitted.inputs
    how.check()
    how.check_ratio_has_pairs()
    values_by_name = _values_by_name(columns)
    try:
        check_question(inputs, request, values_by_name)
    except FormulaError as error:
        if not any(name in inputs.spare for name in values_by_name):
            raise
        raise FormulaError(
            f"{error} To label values of a column of the model, give them as periods, as in "
            "{'date': {2020: '2020-07-01', 2021: '2021-07-01'}}."
        ) from None
    varied = [_read_varied(inputs, name, values) for name, values in values_by_name.items()]
    for column in varied:
        _warn_if_far(inputs, column)
    given = read_rows(inputs, newdata, request, request.variables(inputs), values_by_name)
    grouping = read_grouping(inputs, given, how.by, average=True)
    layout = _layout(varied, grouping)
    check_room(len(flat(fitted, "coef")), len(layout.places))
    table, averaging = _distinct_rows(inputs, given.table, grouping, request, list(values_by_name))

    def ask(request: Request) -> Change:
        means, prediction = _means(fitted, varied, table, averaging, request)
        if how.pairs:
            set_dimensions = list(layout.sizes)[: len(varied)]
            summary = summarise_pairs(means, layout, prediction, how, default=set_dimensions)
        else:
            summary = summarise_cells(means, layout, prediction, how)
        prediction.warn_of_unidentified()
        return Change(summary=summary, rows=prediction.rows, averaging=averaging)

    change = ask(request)
    if how.pairs:
        warn_if_narrow(change, ask)
    return change.summary.assign_attrs(grouping.attrs)


def _values_by_name(columns: Any) -> dict[str, Any]:
    """Read the first argument, in any of its forms. None stands for a column's default values."""
    if isinstance(columns, str):
        return {columns: None}
    if isinstance(columns, Mapping) and columns:
        return dict(columns)
    is_list = isinstance(columns, list | tuple) and len(columns) > 0
    if is_list and all(isinstance(name, str) for name in columns):
        return dict.fromkeys(columns)
    raise FormulaError(
        "Name the columns to set, as in marginal_means('season'), or give their values, as in "
        f"marginal_means({{'year': [2000, 2010]}}). Found a {type(columns).__name__}: {columns!r:.60}."
    )


def _read_varied(inputs: Inputs, name: str, values: Any) -> _Varied:
    """Read one column's values, or its named periods."""
    if isinstance(values, Mapping):
        periods = [_as_series(name, period) for period in values.values()]
        labels = labels_of(read_column(name, _as_series(name, list(values))))
        column = as_column(inputs, name, pd.concat(periods, ignore_index=True))
        ends = np.cumsum([len(period) for period in periods])
        members = np.split(np.arange(ends[-1]), ends[:-1])
        return _Varied(name=name, values=column, labels=labels, members=members)
    if values is None:
        column = _default_values(inputs, name)
    else:
        column = as_column(inputs, name, _as_series(name, values))
    members = list(np.arange(len(column.values))[:, None])
    return _Varied(name=name, values=column, labels=labels_of(column), members=members)


def _warn_if_far(inputs: Inputs, varied: _Varied) -> None:
    """Warn of values well outside the data, unless a cycle wraps them."""
    fitted_column = inputs.table.columns[varied.name]
    if fitted_column.coded or varied.values.coded or _shortest_period(inputs, varied.name):
        return
    variable = column_variable(varied.name, fitted_column)
    warn_if_far(variable, varied.values.values, argument="columns")


def _shortest_period(inputs: Inputs, name: str) -> float | None:
    return shortest_period(inputs, list(range(len(inputs.design.terms))), name)


def _as_series(name: str, values: Any) -> pd.Series:
    series = pd.Series(list(values) if pd.api.types.is_list_like(values) else [values])
    if series.empty:
        raise DataError(f"{name!r} is given no values. Give it at least one, in every period.")
    return series


def _default_values(inputs: Inputs, name: str) -> Column:
    """Return a column's distinct values, or an even grid if it is a number with many."""
    column = inputs.table.columns[name]
    distinct = np.unique(column.values)
    serves_as_labels = column.coded or any(
        name in source_names([variable]) and len(variable.levels) >= len(distinct)
        for variable in inputs.variables()
    )
    if serves_as_labels or len(distinct) <= _MOST_DISTINCT:
        return replace(column, values=distinct)
    # A grid that is too coarse for a cycle would show a slower one that is not there.
    period = _shortest_period(inputs, name)
    n_points = _GRID_POINTS
    if period:
        n_points = max(n_points, int(_POINTS_PER_TURN * np.ptp(distinct) / period) + 1)
    if n_points > _MOST_GRID_POINTS:
        raise FormulaError(
            f"A cycle repeats too often along {name!r} for a grid to follow it. Give values of your "
            f"own, as in marginal_means({{{name!r}: [...]}}), or named periods of them."
        )
    return replace(column, values=np.linspace(distinct[0], distinct[-1], n_points))


def _layout(varied: list[_Varied], grouping: Grouping) -> Layout:
    """Put the set columns before the dimensions of the groups of rows."""
    groups = grouping.layout
    coords: dict[str, Any] = {}
    for column in varied:
        if column.name in groups.sizes:
            raise FormulaError(
                f"{column.name!r} is set in every row, so by= cannot group the rows by it. For the "
                f"average of each group's own rows, use predict(by={column.name!r})."
            )
        coords[free_name(column.name, (*RESERVED_NAMES, *groups.coords, *coords))] = column.labels
    sizes = {name: len(labels) for name, labels in coords.items()}
    settings = np.arange(np.prod(list(sizes.values())))
    places = settings[:, None] * groups.size + groups.places
    return Layout(sizes=sizes | groups.sizes, coords=coords | groups.coords, places=places.ravel())


def _distinct_rows(
    inputs: Inputs, table: Table, grouping: Grouping, request: Request, set_names: list[str]
) -> tuple[Table, Averaging]:
    """Merge the rows that have the same prediction and cell, once some columns are set."""
    assert grouping.averaging is not None
    cell_of_row = grouping.averaging.cell_of_row
    names = [
        name for name in columns_of(inputs, request.variables(inputs)) if name not in set_names
    ]
    if request.depends_on_noise(inputs) and weights_name(inputs) in table.columns:
        names.append(weights_name(inputs))
    lags = [
        values
        for by_name in table.lags.values()
        for name, values in by_name.items()
        if name in names
    ]
    keys = np.column_stack([cell_of_row, *(table.columns[name].values for name in names), *lags])
    _, rows, copies = np.unique(keys, axis=0, return_index=True, return_counts=True)
    averaging = Averaging.within(cell_of_row[rows], grouping.averaging.n_cells, copies)
    return table.take(rows), averaging


def _means(
    fitted: Fitted, varied: list[_Varied], table: Table, averaging: Averaging, request: Request
) -> tuple[Array, Prediction]:
    """Return the draws, (settings times cells, draws), and a prediction that stands for them all."""

    def predict_at(positions: tuple[int, ...]) -> Prediction:
        columns = {}
        for column, position in zip(varied, positions, strict=True):
            columns[column.name] = column.values.take(np.full(len(table), position))
            columns[column.name] = columns[column.name].without_unused_levels()
        # Each gets its own copy of a Generator, so that a new group is the same in all.
        quiet_copy = replace(request, seed=copy.deepcopy(request.seed), progress=False)
        return Prediction(fitted, table.with_columns(columns), quiet_copy)

    # Whatever there is to warn of in the rows is said once, for this prediction.
    first = predict_at((0,) * len(varied))
    settings = list(itertools.product(*(column.members for column in varied)))
    means = []
    with progress_bar(len(settings), "Averaging", request.progress) as bar, silenced_warnings():
        for members in settings:
            total: Any = 0.0
            combinations = list(itertools.product(*members))
            for positions in combinations:
                prediction = predict_at(positions)
                total += prediction.means(averaging)
                first.unidentified |= prediction.unidentified
            means.append(total / len(combinations))
            bar.update()
    return np.vstack(means), first
