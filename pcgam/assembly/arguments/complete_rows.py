"""Copy the columns that the formulas read out of the user's data, and drop incomplete rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.assembly.arguments.formulas import Formulas
from pcgam.assembly.arguments.histories import look_back, with_lags
from pcgam.assembly.arguments.weights import WEIGHTS_ARRAY
from pcgam.censoring.flags import check_gaps
from pcgam.data.frames import as_frame, column_names, shift_note, without_unused_dimensions
from pcgam.data.spare_columns import spare_columns
from pcgam.data.table import Table, read_table
from pcgam.errors import DataError, listing, warn
from pcgam.formula.expression import expression
from pcgam.formula.functions import CONSTANTS
from pcgam.formula.history import History


@dataclass(frozen=True)
class CompleteRows:
    """The rows to fit.

    Attributes
    ----------
    gaps : dict
        How many values each incomplete column lacked, and `n_dropped` how many rows that cost.
    context : dict
        The user's, in which each array that a formula reads has become a column or a constant.
    spare : dict
        The columns that no formula reads.
    histories : dict
        What each call to ``lagged()`` looks back on, under its text.
    """

    table: Table
    gaps: dict[str, int]
    n_dropped: int
    context: dict[str, Any]
    spare: dict[str, pd.Series]
    histories: dict[str, History]


def read_complete_rows(
    data: Any,
    formulas: Formulas,
    context: dict[str, Any],
    weights: Any,
    histories: Mapping[str, History],
) -> CompleteRows:
    """Return the rows that have a value for all that the formulas and the weights read.

    A refit to some rows is given the `histories` of them all.
    """
    names = formulas.names_read()
    response_names = expression(formulas.mean.response).names
    frame = _data_frame(data, names, response_names, context, weights)

    context = dict(context)
    for name in names:
        if name in context:
            context[name] = _as_column_or_constant(context[name], n_rows=len(frame))

    # In a column of a laboratory's remarks, a blank is not a missing value, and costs no row.
    remarks = []
    if formulas.censoring:
        remarks = check_gaps(formulas.censoring, frame, context)
    columns, arrays = _columns_and_arrays(frame, names, context, weights)
    table, complete, gaps = read_table(frame, columns, arrays, remarks)
    _check_rows_remain(frame, table, gaps)
    looked_back = {}
    for call in formulas.lag_calls:
        found = look_back(call, frame, columns, arrays, context, known=histories.get(call.text))
        looked_back[call.text] = found
        n_lacking = int(np.sum(found.lacks_history & complete))
        if n_lacking:
            gaps[f"the history of {call.label}"] = n_lacking
    table, complete = with_lags(table, complete, list(looked_back.values()))
    if looked_back and not len(table):
        raise DataError(
            "There are no rows to fit: each misses a value, or a part of its history. Use a shorter "
            "lag, or fill the gaps."
        )
    return CompleteRows(
        table=table,
        gaps=gaps,
        n_dropped=len(frame) - len(table),
        context=context,
        spare=spare_columns(data, used=table.columns, complete=complete),
        histories={text: found.history for text, found in looked_back.items()},
    )


def _data_frame(
    data: Any,
    names: list[str],
    response_names: Collection[str],
    context: dict[str, Any],
    weights: Any,
) -> pd.DataFrame:
    """Return any kind of table as a frame, converting only the columns that may be read.

    An xarray Dataset is flattened without the dimensions that only unused variables have, since each
    row would be repeated along those.
    """
    required = [name for name in names if name not in context and name not in CONSTANTS]
    weights_column = weights if isinstance(weights, str) else ""
    optional = [*names, weights_column]
    frame = as_frame(data, required, optional)
    if isinstance(data, xr.Dataset):
        available = {*column_names(frame), *context, *CONSTANTS}
        if available.issuperset(names):
            return without_unused_dimensions(data, optional, response_names)
    return frame


def _as_column_or_constant(value: Any, n_rows: int) -> Any:
    """Return an array from the context as a column if it has a value a row, or else as a constant."""
    # A class such as numpy.float64 has __array__ too, but is not an array.
    if not hasattr(value, "__array__") or isinstance(value, type):
        return value
    if np.shape(value)[:1] != (n_rows,):
        return np.asarray(value).tolist()
    return value if isinstance(value, pd.Series) else np.asarray(value)


def _columns_and_arrays(
    frame: pd.DataFrame, names: list[str], context: dict[str, Any], weights: Any
) -> tuple[list[str], dict[str, Any]]:
    """Return the columns to take from the frame, and those that were given as arrays."""
    in_frame = set(column_names(frame))
    columns = []
    arrays = {}
    for name in names:
        # A name that is nowhere is asked of the frame, so that it is reported as a missing column.
        is_unknown = name not in context and name not in CONSTANTS
        if name in in_frame or is_unknown:
            columns.append(name)
        elif isinstance(context.get(name), np.ndarray | pd.Series):
            arrays[name] = context[name]
    if isinstance(weights, str):
        columns.append(weights)
    elif weights is not None:
        arrays[WEIGHTS_ARRAY] = weights
    return columns, arrays


def _check_rows_remain(frame: pd.DataFrame, table: Table, gaps: dict[str, int]) -> None:
    """Refuse a table with no rows, and warn of a frame whose columns look shifted by one."""
    shift_warning = shift_note(frame)
    if not len(table):
        cause = f"every row misses a value in {listing(gaps)}" if gaps else "the table is empty"
        advice = shift_warning or "Check the data, or leave a column out."
        raise DataError(f"There are no rows to fit: {cause}. {advice}")
    if shift_warning:
        warn(shift_warning)
