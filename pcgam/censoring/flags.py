"""Read ``left=`` and ``right=``: which rows a condition, or a laboratory's remarks, mark as censored."""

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

SIDES = {"left": BELOW, "right": ABOVE}
# If a flag is blank in more than this share of the rows, a blank most likely stands for an exact value.
_MANY_BLANKS = 0.05
# Numbers that the response equals in this share of the rows are its limits, and no codes.
_OFTEN_AT_THE_LIMIT = 0.05


def read_flag(call: Call, side: str, learner: Learner, y: Array) -> tuple[Variable, Array]:
    """Return the condition for one side, and the rows in which it holds. `y` is the response."""
    flag = Variable(call.options[side])
    value = evaluate(expression(flag.text), learner.table.columns, learner.context, flag.memory)
    if isinstance(value, Column) and value.coded:
        return flag, _marked_by_remarks(call, side, value, y)
    found = value.values if isinstance(value, Column) else np.full(len(y), value)
    if np.isin(found, (0, 1)).all():
        return flag, found == 1

    seen = np.unique(found).tolist()
    names = [name for name in expression(call.args[0]).names if name in learner.table.columns]
    response = learner.table.columns[names[0]] if names else Column(y)
    are_codes = isinstance(value, Column) and np.all(found % 1 == 0)
    is_limit = not are_codes or np.mean(found == response.values) > _OFTEN_AT_THE_LIMIT
    if is_limit:
        compared = quoted(names[0]) if names else call.args[0]
        operator = "<=" if side == "left" else ">="
        advice = f"If that is the limit, write {side}={compared} {operator} {flag.text}."
    else:
        advice = _likeliest_condition(flag.text, side, seen, np.searchsorted(seen, found), y)
    raise _not_a_condition(call, side, seen, advice)


def _marked_by_remarks(call: Call, side: str, remarks: Column, y: Array) -> Array:
    text = call.options[side]
    meanings = _meanings(remarks)
    if meanings is None:
        advice = _likeliest_condition(text, side, remarks.levels, remarks.values, y)
        raise _not_a_condition(call, side, remarks.levels, advice)
    for other, sign in SIDES.items():
        if sign in meanings and other not in call.options:
            mark = remarks.levels[meanings.index(sign)]
            raise DataError(
                f"{call.text}: {text} also has {mark!r}, which marks a {other}-censored row. Add "
                f"{other}={text}."
            )
    return np.array(meanings)[remarks.values] == SIDES[side]


def _meanings(remarks: Column) -> list[int] | None:
    """Return the side that each level stands for, or None unless all of them are sure."""
    meanings = [read_remark(str(level)) for level in remarks.levels]
    sure = [meaning for meaning in meanings if meaning is not None]
    return sure if len(sure) == len(meanings) else None


def _likeliest_condition(text: str, side: str, levels: list[Any], codes: Array, y: Array) -> str:
    """Name the levels that are known marks of this side, or else the one whose values lie that way."""
    marks = [level for level in levels if read_remark(str(level)) == SIDES[side]]
    if marks:
        conditions = filter(None, (_condition_of_marks(text, name, levels) for name in SIDES))
        return f"If the other marks are exact, write {', '.join(conditions)}."
    typical = pd.Series(SIDES[side] * y).groupby(codes).median()
    level = listing([levels[typical.idxmax()]])
    return (
        f"Say which value marks a censored row. Those with {level} have the "
        f"{'lowest' if side == 'left' else 'highest'} responses: if they are the ones, write "
        f"{side}={text} == {level}."
    )


def _condition_of_marks(text: str, side: str, levels: list[Any]) -> str:
    marks = [level for level in levels if read_remark(str(level)) == SIDES[side]]
    if len(marks) > 1:
        return f"{side}={text} %in% c({', '.join(map(repr, marks))})"
    return f"{side}={text} == {marks[0]!r}" if marks else ""


def _not_a_condition(call: Call, side: str, seen: list[Any], advice: str) -> DataError:
    return DataError(
        f"{call.text}: {side}= must be true or false in each row, but is {listing(seen)}. {advice}"
    )


def check_gaps(call: Call, frame: pd.DataFrame, context: Mapping[str, Any]) -> list[str]:
    """Refuse gaps that stand for censoring, or for its absence. To drop those rows would bias the fit.

    Returns the columns of remarks, in which a gap is no remark.
    """
    rows = Table({}, frame.index)
    first, no_value = _columns_and_gaps(call.args[0], frame)
    if call.name == "interval":
        second, no_upper = _columns_and_gaps(call.args[1], frame)
        if first and second and (lone := no_value != no_upper).any():
            raise DataError(
                f"{call.text}: one bound is missing in {rows.name_rows(lone)}. If it is open, fill in "
                "-numpy.inf or numpy.inf (or 0 for a lower bound inside a logarithm), with "
                "data.fillna(). Otherwise drop those rows."
            )
    remarks = []
    for side, text in call.options.items():
        columns, no_flag = _columns_and_gaps(text, frame)
        for name, column in columns.items():
            if _holds_remarks(column):
                remarks.append(name)
            else:
                _check_blank_flags(call, side, name, column, rows, no_value)
        if columns and set(expression(text).names) <= {*columns, "TRUE", "FALSE"}:
            lost = {name: column.take(no_value & ~no_flag) for name, column in columns.items()}
            _warn_of_lost_limits(call, side, lost, context)
    return remarks


def _columns_and_gaps(text: str, frame: pd.DataFrame) -> tuple[dict[str, Column], Array]:
    names = [name for name in expression(text).names if name in column_names(frame)]
    columns = {name: read_column(name, get_column(frame, name)) for name in names}
    gaps = np.zeros(len(frame), dtype=bool)
    for column in columns.values():
        gaps |= column.missing()
    return columns, gaps


def _holds_remarks(column: Column) -> bool:
    return column.coded and bool(set(_meanings(column) or ()) - {EXACT})


def _check_blank_flags(
    call: Call, side: str, name: str, column: Column, rows: Table, no_value: Array
) -> None:
    blank = column.missing() & ~no_value
    if not blank.any():
        return
    remedy = "work out the condition as a column that is False there"
    if column.coded:
        remedy = f"use data[{name!r}] = data[{name!r}].astype(object).fillna('exact')"
    elif call.options[side] == quoted(name):
        remedy = f"use data[{name!r}] = data[{name!r}].astype(float).fillna(0)"
    message = (
        f"{call.text}: {name!r} is missing in {rows.name_rows(blank)} that have a value. If those "
        f"are exact, to drop them biases the fit: {remedy}."
    )
    if column.coded or blank.sum() > _MANY_BLANKS * np.sum(~no_value):
        raise DataError(f"{message} Otherwise drop them.")
    warn(message)


def _warn_of_lost_limits(
    call: Call, side: str, columns: dict[str, Column], context: Mapping[str, Any]
) -> None:
    """`columns` are those of the condition, on the rows that have no value."""
    if not len(next(iter(columns.values())).values):
        return
    flags = evaluate(expression(call.options[side]), columns, context)
    holds = flags.values == 1
    if flags.coded:
        holds = np.array([read_remark(str(v)) == SIDES[side] for v in flags.levels])[flags.values]
    if holds.any():
        warn(
            f"{call.text}: {side}= holds in {plural(int(holds.sum()), 'row')} with no value, and "
            "dropping censored rows biases the fit. Fill in the limit as their value."
        )
