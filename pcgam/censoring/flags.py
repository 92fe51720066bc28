"""Read ``left=`` and ``right=``: which rows a condition, or a laboratory's remarks, mark as censored.

A *flag* is what one of those options is given. A *remark* is a level of a column of text, such as
``<`` or ``ND``, and a *mark* is a remark that stands for censoring. `side` is "left" or "right".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import Column, read_column
from pcgam.data.frames import column_names, get_column
from pcgam.data.laboratory_marks import ABOVE, BELOW, EXACT, read_remark
from pcgam.data.table import Table
from pcgam.errors import DataError, listing, plural, warn
from pcgam.formula.calls import Call
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.tokens import quoted
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# The side of its limit on which a row's true value lies, for each option of censored().
SIDES = {"left": BELOW, "right": ABOVE}
# If a flag is blank in more than this share of the rows, a blank most likely stands for an exact value.
_MANY_BLANKS = 0.05
# Whole numbers that the response equals in more than this share of the rows are limits, not codes.
_OFTEN_AT_THE_LIMIT = 0.05


def read_flag(call: Call, side: str, learner: Learner, y: Array) -> tuple[Variable, Array]:
    """Return the condition for one side, and the rows in which it holds. `y` is the response."""
    flag = Variable(call.options[side])
    value = evaluate(expression(flag.text), learner.table.columns, learner.context, flag.memory)
    if isinstance(value, Column) and value.coded:
        return flag, _marked_by_remarks(call, side, value, y)
    numbers = value.values if isinstance(value, Column) else np.full(len(y), value)
    if np.isin(numbers, (0, 1)).all():
        return flag, numbers == 1

    # The user gave either the limit itself, or a column of codes.
    distinct = np.unique(numbers).tolist()
    response_text, response_values = _untransformed_response(call, learner.table, y)
    may_be_codes = isinstance(value, Column) and np.all(numbers % 1 == 0)
    if not may_be_codes or np.mean(numbers == response_values) > _OFTEN_AT_THE_LIMIT:
        operator = "<=" if side == "left" else ">="
        advice = f"If that is the limit, write {side}={response_text} {operator} {flag.text}."
    else:
        codes = np.searchsorted(distinct, numbers)
        advice = _likeliest_condition(flag.text, side, distinct, codes, y)
    raise _not_a_condition(call, side, distinct, advice)


def _untransformed_response(call: Call, table: Table, y: Array) -> tuple[str, Array]:
    """Return the text and values of the first column in the response, or else of the response.

    For ``log(no3)`` that is ``no3``, which is what a number given as a flag is compared with.
    """
    for name in expression(call.args[0]).names:
        if name in table.columns:
            return quoted(name), table.columns[name].values
    return call.args[0], y


def _marked_by_remarks(call: Call, side: str, remarks: Column, y: Array) -> Array:
    """Return the rows that a column of remarks, such as ``<`` or ``ND``, puts on this side."""
    text = call.options[side]
    meanings = _meanings(remarks)
    if meanings is None:
        advice = _likeliest_condition(text, side, remarks.levels, remarks.values, y)
        raise _not_a_condition(call, side, remarks.levels, advice)
    for other_side, sign in SIDES.items():
        if sign in meanings and other_side not in call.options:
            mark = remarks.levels[meanings.index(sign)]
            raise DataError(
                f"{call.text}: {text} also has {mark!r}, which marks a {other_side}-censored row. "
                f"Add {other_side}={text}."
            )
    return np.array(meanings)[remarks.values] == SIDES[side]


def _meanings(remarks: Column) -> list[int] | None:
    """Return the side that each level stands for, or None unless all of them are sure."""
    meanings = [read_remark(str(level)) for level in remarks.levels]
    sure = [meaning for meaning in meanings if meaning is not None]
    return sure if len(sure) == len(meanings) else None


def _is_mark_of(side: str, level: Any) -> bool:
    return read_remark(str(level)) == SIDES[side]


def _likeliest_condition(text: str, side: str, levels: list[Any], codes: Array, y: Array) -> str:
    """Advise a condition to write in place of the flag `text`, whose rows hold `levels[codes]`.

    It names the levels that are known marks, if any is of this side. Otherwise it names the level
    whose median response lies furthest towards this side.
    """
    if any(_is_mark_of(side, level) for level in levels):
        conditions = ", ".join(_conditions_of_marks(text, levels))
        return f"If the other marks are exact, write {conditions}."
    outward_medians = pd.Series(SIDES[side] * y).groupby(codes).median()
    level = listing([levels[outward_medians.idxmax()]])
    extreme = "lowest" if side == "left" else "highest"
    return (
        f"Say which value marks a censored row. Those with {level} have the {extreme} responses: "
        f"if they are the ones, write {side}={text} == {level}."
    )


def _conditions_of_marks(text: str, levels: list[Any]) -> list[str]:
    """Write a condition for each side that has known marks among the levels."""
    conditions = []
    for side in SIDES:
        marks = [repr(level) for level in levels if _is_mark_of(side, level)]
        if len(marks) == 1:
            conditions.append(f"{side}={text} == {marks[0]}")
        elif marks:
            conditions.append(f"{side}={text} %in% c({', '.join(marks)})")
    return conditions


def _not_a_condition(call: Call, side: str, seen: list[Any], advice: str) -> DataError:
    """Return the error for a flag whose distinct values, `seen`, are not true and false."""
    return DataError(
        f"{call.text}: {side}= must be true or false in each row, but is {listing(seen)}. {advice}"
    )


def check_gaps(call: Call, frame: pd.DataFrame, context: Mapping[str, Any]) -> list[str]:
    """Refuse gaps that stand for censoring, or for its absence. To drop those rows would bias the fit.

    A gap is a missing value. Returns the names of the columns of remarks, in which a gap means that
    the row has no remark, and so must not be dropped.
    """
    # This table has no columns, and serves only to name rows in messages.
    row_labels = Table(columns={}, index=frame.index)
    if call.name == "interval":
        _check_both_bounds_given(call, frame, row_labels)

    _, no_value = _columns_and_gaps(call.args[0], frame)
    remark_columns = []
    for side, text in call.options.items():
        columns, no_flag = _columns_and_gaps(text, frame)
        for name, column in columns.items():
            if _holds_remarks(column):
                remark_columns.append(name)
            else:
                _check_blank_flags(call, side, name, column, row_labels, no_value)
        # A row with a flag but no value may be a censored one whose limit was left out.
        reads_only_columns = set(expression(text).names) <= {*columns, "TRUE", "FALSE"}
        flag_without_value = no_value & ~no_flag
        if columns and reads_only_columns and flag_without_value.any():
            on_those = {name: column.take(flag_without_value) for name, column in columns.items()}
            _warn_of_lost_limits(call, side, on_those, context)
    return remark_columns


def _check_both_bounds_given(call: Call, frame: pd.DataFrame, row_labels: Table) -> None:
    """Refuse rows of ``interval()`` that have one bound and lack the other."""
    lower_columns, no_lower = _columns_and_gaps(call.args[0], frame)
    upper_columns, no_upper = _columns_and_gaps(call.args[1], frame)
    one_missing = no_lower != no_upper
    # A bound that reads no column, such as a constant, cannot be missing with the other.
    if lower_columns and upper_columns and one_missing.any():
        raise DataError(
            f"{call.text}: one bound is missing in {row_labels.name_rows(one_missing)}. If it is "
            "open, fill in -numpy.inf or numpy.inf (or 0 for a lower bound inside a logarithm), with "
            "data.fillna(). Otherwise drop those rows."
        )


def _columns_and_gaps(text: str, frame: pd.DataFrame) -> tuple[dict[str, Column], Array]:
    """Return the columns that an expression reads, and the rows in which any of them is missing."""
    names = [name for name in expression(text).names if name in column_names(frame)]
    columns = {name: read_column(name, get_column(frame, name)) for name in names}
    gaps = np.zeros(len(frame), dtype=bool)
    for column in columns.values():
        gaps |= column.missing()
    return columns, gaps


def _holds_remarks(column: Column) -> bool:
    """Tell whether every level is a known remark, and some of them mark censoring."""
    if not column.coded:
        return False
    meanings = _meanings(column)
    return meanings is not None and any(meaning != EXACT for meaning in meanings)


def _check_blank_flags(
    call: Call, side: str, name: str, column: Column, row_labels: Table, no_value: Array
) -> None:
    """Object to rows that have a value but no flag: with a warning if few, and else an error.

    For a column of text it is always an error. `no_value` marks the rows that lack a response.
    """
    blank = column.missing() & ~no_value
    if not blank.any():
        return
    if column.coded:
        remedy = f"use data[{name!r}] = data[{name!r}].astype(object).fillna('exact')"
    elif call.options[side] == quoted(name):
        remedy = f"use data[{name!r}] = data[{name!r}].astype(float).fillna(0)"
    else:
        remedy = "work out the condition as a column that is False there"
    message = (
        f"{call.text}: {name!r} is missing in {row_labels.name_rows(blank)} that have a value. If "
        f"those are exact, to drop them biases the fit: {remedy}."
    )
    if column.coded or blank.sum() > _MANY_BLANKS * np.sum(~no_value):
        raise DataError(f"{message} Otherwise drop them.")
    warn(message)


def _warn_of_lost_limits(
    call: Call, side: str, columns: dict[str, Column], context: Mapping[str, Any]
) -> None:
    """Warn if the condition holds in rows that have no value. Its `columns` are on those rows."""
    flags = evaluate(expression(call.options[side]), columns, context)
    if flags.coded:
        level_is_mark = np.array([_is_mark_of(side, level) for level in flags.levels])
        holds = level_is_mark[flags.values]
    else:
        holds = flags.values == 1
    if holds.any():
        warn(
            f"{call.text}: {side}= holds in {plural(int(holds.sum()), 'row')} with no value, and "
            "dropping censored rows biases the fit. Fill in the limit as their value."
        )
