"""Read ``newdata`` into a table, with the same checks as the rows that were fitted."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pcgam.assembly.arguments.histories import LookedBack, with_lags
from pcgam.data.columns import Column, dates_to_days, read_column
from pcgam.data.dates import read_written_dates
from pcgam.data.frames import as_frame, column_names, get_column
from pcgam.data.table import Table, one_per_row, read_table
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, warn
from pcgam.formula.history import History
from pcgam.formula.variable import Variable
from pcgam.formula.wide_variables import lagged_variables
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.request import Request, group_term_positions

# The name of the column that holds trials which were given as a number or an array.
TRIALS_ARRAY = "trials="


class GivenRows(NamedTuple):
    """The rows that the user gave.

    Attributes
    ----------
    table : Table
        Those that miss no value.
    labels : Index
        The labels of all of them.
    is_complete : ndarray
        For each of the `labels`, whether its row is in the `table`.
    source : table or None
        The user's ``newdata``, with all its columns.
    """

    table: Table
    labels: pd.Index
    is_complete: Array
    source: Any = None


def read_rows(
    inputs: Inputs,
    newdata: Any,
    request: Request,
    variables: list[Variable],
    set_later: Collection[str] = (),
) -> GivenRows:
    """Read the columns that the `variables` use, except for those that are `set_later`.

    With no `newdata` the rows are the fitted ones. A `Table` was made within pcgam, and is taken as
    it is. Columns are `set_later` by a contrast, so the user need not give them.
    """
    if newdata is None and request.trials is not None:
        raise FormulaError("The fitted rows have their own trials. Give trials= with newdata.")
    if newdata is None or isinstance(newdata, Table):
        table = inputs.table if newdata is None else newdata
        is_complete = np.ones(len(table), dtype=bool)
        return GivenRows(table=table, labels=table.index, is_complete=is_complete)
    model_columns = [name for name in columns_of(inputs, variables) if name not in set_later]
    histories = {
        x.history.key: x.history
        for x in lagged_variables(variables)
        if not set(x.history.values) <= set(set_later)
    }
    for history in histories.values():
        model_columns += [
            name for name in columns_of(inputs, history.variables) if name not in model_columns
        ]
    optional_columns = list(inputs.table.columns)
    if isinstance(request.trials, str):
        optional_columns.append(request.trials)
    source = _series_as_frame(newdata, model_columns)
    frame = as_frame(source, model_columns, optional_columns)
    given = _read_frame(inputs, frame, request, model_columns)
    looked_back = [_look_back(inputs, frame, history, set_later) for history in histories.values()]
    table, is_complete = with_lags(given.table, given.is_complete, looked_back)
    if len(given.table) and not len(table):
        warn(
            "No row of newdata has a full history, so every prediction is NaN. Include the earlier "
            "rows. For a value that is held at every lag, use conditional_effect() or contrast()."
        )
    return GivenRows(table=table, labels=given.labels, is_complete=is_complete, source=source)


def _look_back(
    inputs: Inputs, frame: pd.DataFrame, history: History, set_later: Collection[str]
) -> LookedBack:
    """Find the lags of new rows. Any row that has a time can serve as another's history."""
    timed, has_time, _ = read_table(frame, columns_of(inputs, history.variables))
    for name, column in timed.columns.items():
        if len(timed):
            timed.columns[name] = as_fitted(name, inputs.table.columns[name], column)
    names = [name for name in history.values if name not in set_later]
    columns = {name: read_column(name, get_column(frame, name)) for name in names}
    return LookedBack.of(history, timed, has_time, columns, inputs.design.context)


def for_each_row(
    inputs: Inputs, name: str, values: Any, labels: pd.Index, advice: str
) -> pd.Series:
    """Match values to the rows, or refuse them with some `advice`.

    For the fitted rows, a Series may have the dropped ones too.
    """
    includes_dropped_rows = (
        labels is inputs.table.index
        and inputs.n_dropped > 0
        and len(values) == len(labels) + inputs.n_dropped
    )
    is_labelled = isinstance(values, pd.Series) and values.index.is_unique
    if includes_dropped_rows and is_labelled and labels.isin(values.index).all():
        return values.loc[labels]
    try:
        return one_per_row(name, values, labels)
    except DataError as error:
        if includes_dropped_rows and name in inputs.table.columns:
            advice = f"Fitting dropped the rows with missing values: start from fit.data[{name!r}]."
        elif includes_dropped_rows:
            advice = "Fitting dropped the rows with missing values: give a column's name."
        raise DataError(f"{error} {advice}") from None


def _read_frame(
    inputs: Inputs, frame: pd.DataFrame, request: Request, model_columns: list[str]
) -> GivenRows:
    """Read the `model_columns`, and for new observations what their noise depends on."""
    model_columns = list(model_columns)
    weights_and_trials: list[str] = []
    arrays = {}
    if request.depends_on_noise(inputs):
        weights_and_trials = [name for name in column_names(frame) if name == inputs.weights_column]
    if request.kind == "observation":
        model_columns += columns_of(inputs, inputs.dependence.variables)
        if isinstance(request.trials, str):
            weights_and_trials.append(request.trials)
        elif request.trials is not None:
            arrays[TRIALS_ARRAY] = request.trials
            if np.ndim(request.trials) == 0:
                arrays[TRIALS_ARRAY] = np.full(len(frame), request.trials)
        elif response_gives_trials(inputs, column_names(frame)):
            model_columns += columns_of(inputs, [inputs.response])

    names = dict.fromkeys(model_columns + weights_and_trials)
    try:
        table, is_complete, _ = read_table(frame, names, arrays)
    except FormulaError as error:
        lacking = set(model_columns) - set(column_names(frame))
        remedy = _advice_to_leave_out_groups(inputs, request, lacking)
        raise DataError(f"newdata lacks a column that the model uses. {error}{remedy}") from None
    if len(table):
        for name in model_columns:
            table.columns[name] = as_fitted(name, inputs.table.columns[name], table.columns[name])
    return GivenRows(table=table, labels=frame.index, is_complete=is_complete)


def _series_as_frame(newdata: Any, wanted: Collection[str]) -> Any:
    """Make a frame of a Series: of one row, as ``data.iloc[5]`` is, or else of one named column."""
    if not isinstance(newdata, pd.Series):
        return newdata
    if newdata.name in wanted:
        is_a_row = set(wanted) <= {str(label) for label in newdata.index}
        if not is_a_row:
            return newdata.to_frame()
    label = 0 if newdata.name is None else newdata.name
    return pd.DataFrame([newdata.to_dict()], index=pd.Index([label], tupleize_cols=False))


def _advice_to_leave_out_groups(inputs: Inputs, request: Request, lacking: set[str]) -> str:
    """Offer to leave out the group effects, if only they need the columns that are `lacking`."""
    terms = inputs.design.terms
    left_out = request.left_out(inputs)
    included = [position for position in group_term_positions(inputs) if position not in left_out]
    unreadable = []
    for position in included:
        if lacking.intersection(columns_of(inputs, terms[position].variables)):
            unreadable.append(position)
    if not unreadable:
        return ""
    still_needed = columns_of(inputs, request.variables(inputs, skipped=unreadable))
    if lacking.intersection(still_needed):
        return ""
    readable = [terms[position].label for position in included if position not in unreadable]
    group_effects = readable if readable else False
    return f" For a typical group, pass group_effects={group_effects}."


def columns_of(inputs: Inputs, variables: list[Variable]) -> list[str]:
    """Name the columns of the data that some variables are computed from."""
    return [name for name in source_names(variables) if name in inputs.table.columns]


def response_gives_trials(inputs: Inputs, columns: Collection[str]) -> bool:
    """Tell whether the response is successes and failures, and these `columns` have both."""
    return inputs.response.width == 2 and set(columns_of(inputs, [inputs.response])) <= set(columns)


def as_fitted(name: str, fitted: Column, new: Column) -> Column:
    """Return a `new` column in the form of the `fitted` one, or refuse it.

    Dates that are written as text are read as dates. Dates are stored as numbers, so a mix-up of
    the two, or of their units, would otherwise pass unseen.
    """
    if fitted.kind == "date" and new.coded and all(isinstance(level, str) for level in new.levels):
        fitted_days = (fitted.values.min(), fitted.values.max())
        dates = read_written_dates(name, new.levels, fitted.unit, fitted_days)
        days = dates_to_days(dates, fitted.unit)
        return replace(fitted, values=days[new.values])
    if fitted.coded or new.coded:
        return new
    if _contents(new) != _contents(fitted):
        raise DataError(
            f"Column {name!r} holds {_contents(new)}, but was fitted with {_contents(fitted)}. "
            "Convert it to match."
        )
    return new


def _contents(column: Column) -> str:
    """Say what a column of dates or numbers holds."""
    if column.kind == "date":
        return "dates with a time zone" if column.unit else "dates without a time zone"
    return f"numbers of {column.unit}" if column.unit else "numbers"
