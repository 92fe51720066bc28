"""Read ``censored(...)`` or ``interval(...)`` left of the ``~`` as two bounds for each row."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam import limits
from pcgam.data.columns import Column, read_column
from pcgam.data.detection_limits import read_limits
from pcgam.data.frames import column_names, get_column
from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError, listing, plural, warn
from pcgam.families.observations import Observations
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

_NUDGE = 1e-6


@dataclass(frozen=True)
class Censoring:
    """How a response was censored.

    Attributes
    ----------
    text : str
        The whole left side.
    values : list of Variable
        The response, or its two bounds.
    conditions : list of Variable
    text_columns : list of str
        The columns whose text holds limits.
    """

    text: str
    values: list[Variable]
    conditions: list[Variable]
    text_columns: list[str]

    @property
    def response(self) -> Variable:
        """What stands for the response in labels, and in undoing a transform."""
        if len(self.values) == 1:
            return self.values[0]
        return replace(self.values[1], label=" to ".join(x.name for x in self.values))

    def columns(self, table: Table) -> dict[str, Column]:
        """Return a table's columns, with limits as plain numbers."""
        return table.columns | {n: read_limits(n, table.columns[n])[0] for n in self.text_columns}


def censoring_call(text: str, own_functions: Collection[str]) -> Call | None:
    """Return the call that a censored response is, with its arguments checked."""
    tokens = tokenize(text)
    if not is_call(tokens) or tokens[0].text not in {"censored", "interval"} - {*own_functions}:
        return None
    call = read_call(tokens)
    options, count = (["left", "right"], 1) if call.name == "censored" else ([], 2)
    if len(call.args) != count or not set(call.options) <= set(options):
        raise FormulaError(
            f"{text}: write censored(y, left=condition, right=condition), with either condition or "
            "both; censored(y) for text such as '<0.01'; or interval(low, high)."
        )
    return call


def read_censored(
    call: Call, learner: Learner, weights: Array | None
) -> tuple[Censoring, Observations]:
    """Evaluate and check the bounds."""
    read = _read_censored if call.name == "censored" else _read_interval
    censoring, lower, upper = read(call, learner)
    return censoring, between(lower, upper, weights)


def between(lower: Array, upper: Array, weights: Array | None) -> Observations:
    """Return the observations that have these bounds."""
    if np.array_equal(lower, upper):
        return Observations(lower, weights)
    y = np.where(lower == -np.inf, upper, lower)
    closed = np.isfinite(upper - lower)
    y[closed] += (upper - lower)[closed] / 2
    return Observations(y, weights, lower=lower, upper=upper)


def _read_censored(call: Call, learner: Learner) -> tuple[Censoring, Array, Array]:
    table, text = learner.table, call.args[0]
    names = _text_columns(text, learner)
    if len(names) > 1:
        raise DataError(
            f"{call.text}: {listing(names)} all hold text, but only one column can hold limits. "
            "Work out each row's bounds, and write interval(low, high)."
        )
    conditions = {side: _condition(call, side, learner) for side in call.options}
    numeric = Table(Censoring("", [], [], names).columns(table), table.index)
    on_numbers = Learner(numeric, learner.context)
    response = on_numbers.variable(text, "number")
    y = on_numbers.values[response.key]
    left, right = (
        conditions[side][1] if side in conditions else np.zeros(len(y), dtype=bool)
        for side in ("left", "right")
    )
    for name in names:
        sides = read_limits(name, table.columns[name])[1]
        _check_rising(call, response, name, on_numbers, sides != 0)
        left, right = left | (sides < 0), right | (sides > 0)
    if not names and not conditions:
        warn(
            f"{call.text}: the values are plain numbers, with no < or >, so no row is censored. If a "
            f"column marks the limits, write censored({text}, left=condition)."
        )
    if (left & right).any():
        raise DataError(
            f"{call.text}: {table.name_rows(left & right)} would be censored on both sides, which "
            "says nothing of the value. Correct the conditions, or drop those rows."
        )
    censoring = Censoring(call.text, [response], [x for x, _ in conditions.values()], names)
    return censoring, np.where(left, -np.inf, y), np.where(right, np.inf, y)


def _text_columns(text: str, learner: Learner) -> list[str]:
    """Return the columns of text in an expression, but for labels that it only compares."""
    columns = learner.table.columns
    coded = [name for name in expression(text).names if name in columns and columns[name].coded]
    words = [token.name for token in tokenize(text)]
    compared = {a for a, b in itertools.pairwise(words) if b in ("==", "!=", "%in%")}
    return [name for name in coded if name not in compared]


def _condition(call: Call, side: str, learner: Learner) -> tuple[Variable, Array]:
    x, table = Variable(call.options[side]), learner.table
    value = evaluate(expression(x.text), table.columns, learner.context, x.memory)
    found = value.values if isinstance(value, Column) else np.full(len(table), value)
    if (isinstance(value, Column) and value.coded) or not np.isin(found, (0, 1)).all():
        seen = value.levels if getattr(value, "coded", False) else np.unique(found).tolist()
        example = f"{x.text} == {seen[-1]!r}"
        if not isinstance(value, Column):
            example = f"y {'<' if side == 'left' else '>'}= {x.text}"
        raise DataError(
            f"{call.text}: {side}= must be true or false in each row, but is {listing(seen, 3)}. "
            f"Write a condition, such as {side}={example}."
        )
    return x, found == 1


def _check_rising(call: Call, x: Variable, name: str, learner: Learner, marked: Array) -> None:
    table, numbers = learner.table, learner.table.columns[name].values
    nudged = Column(numbers + _NUDGE * np.where(numbers == 0, _NUDGE, np.abs(numbers)))
    after = evaluate(
        expression(x.text), table.columns | {name: nudged}, learner.context, x.memory, False
    )
    falling = marked & (after.values < learner.values[x.key])
    if falling.any():
        raise DataError(
            f"{call.text}: {x.text} is decreasing in {name}, so it would turn each < into a > in "
            f"{table.name_rows(falling)}. Use an increasing transform, such as -({x.text})."
        )


def _read_interval(call: Call, learner: Learner) -> tuple[Censoring, Array, Array]:
    table, variables, bounds = learner.table, [Variable(text) for text in call.args], []
    for x in variables:
        value = evaluate(expression(x.text), table.columns, learner.context, x.memory)
        if getattr(value, "kind", "") == "date":
            x.kind = "date"
        values = 1.0 * numbers_of(x.name, value)
        if np.ndim(values) > 1:
            raise FormulaError(f"{call.text}: {x.text} gives several columns. Name just one.")
        bounds.append(np.broadcast_to(values, len(table)).copy())
        wrong = ~(np.isinf(bounds[-1]) | (np.abs(bounds[-1]) < limits.MAGNITUDE))
        if wrong.any():
            found = listing(bounds[-1][wrong][:1]).replace("nan", "not a number")
            raise DataError(
                f"{call.text}: {x.text} is {found} in {table.name_rows(wrong)}. An open bound is "
                "infinite, or 0 inside a logarithm."
            )
    lower, upper = bounds
    for wrong, problem in (
        (lower > upper, "the lower bound is above the upper one in {}. Swap them, or correct"),
        (np.isinf(lower) & np.isinf(upper), "neither bound is finite in {}. Correct or drop"),
    ):
        if wrong.any():
            raise DataError(f"{call.text}: {problem.format(table.name_rows(wrong))} those rows.")
    return Censoring(call.text, variables, [], []), lower, upper


def check_missing(call: Call, frame: pd.DataFrame, context: Mapping[str, Any]) -> None:
    """Refuse gaps that stand for censoring. To drop just those rows would bias the fit."""
    available = set(column_names(frame))

    def read(text: str) -> tuple[dict[str, Column], Array]:
        names = [name for name in expression(text).names if name in available]
        columns = {name: read_column(name, get_column(frame, name)) for name in names}
        gaps = [column.missing() for column in columns.values()]
        return columns, np.any([np.zeros(len(frame), dtype=bool), *gaps], axis=0)

    rows, (first, no_value) = Table({}, frame.index), read(call.args[0])
    if call.name == "interval":
        second, no_upper = read(call.args[1])
        if first and second and (lone := no_value != no_upper).any():
            raise DataError(
                f"{call.text}: one bound is missing in {rows.name_rows(lone)}. If it is open, fill in "
                "-numpy.inf or numpy.inf (or 0 for a lower bound inside a logarithm), with "
                "data.fillna(). Otherwise drop those rows."
            )
    for side, text in call.options.items():
        columns, unknown = read(text)
        for name, column in columns.items():
            if column.coded and (blank := column.missing() & ~no_value).any():
                raise DataError(
                    f"{call.text}: {name!r} is missing in {rows.name_rows(blank)} that have a value. "
                    f"If those are exact, write data[{name!r}] = data[{name!r}].astype(object)"
                    ".fillna('exact'). Otherwise drop them."
                )
        lost = no_value & ~unknown
        if columns and lost.any() and set(expression(text).names) <= {*columns, "TRUE", "FALSE"}:
            flags = evaluate(
                expression(text), {n: c.take(~unknown) for n, c in columns.items()}, context
            )
            if count := int(np.sum((flags.values == 1)[lost[~unknown]])) * (not flags.coded):
                warn(
                    f"{call.text}: {side}= holds in {plural(count, 'row')} with no value, and dropping "
                    "censored rows biases the fit. Fill in the limit as their value."
                )


def censoring_note(obs: Observations) -> str:
    """Count the censored rows."""
    kinds = obs.censoring
    words = {"left": "below a limit", "right": "above a limit", "interval": "between two bounds"}
    counts = [f"{np.sum(kinds == k):,} {text}" for k, text in words.items() if (kinds == k).any()]
    if not counts:
        return "No row is censored."
    return (
        f"The response is censored in {obs.censored.sum():,} of {plural(len(kinds), 'row')}: "
        f"{', '.join(counts)}."
    )
