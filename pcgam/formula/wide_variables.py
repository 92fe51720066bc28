"""Variables with many numbers to a row: an expression at each of its lags, and a run of columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pcgam import limits
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.history import History
from pcgam.formula.tokens import quoted
from pcgam.formula.variable import Learner, Variable


@dataclass(kw_only=True)
class LaggedVariable(Variable):
    """An expression at a row's own time, and at each step back in its `history`.

    `call` is the text of the term, by which a refit finds that history again.
    """

    history: History
    call: str

    @classmethod
    def learn(cls, text: str, call: str, learner: Learner) -> Self:
        history = learner.histories[call]
        variable = cls(text=text, width=history.longest + 1, history=history, call=call)
        variable._at_each_lag(learner.table, learner.context, learning=True)
        _learn_range(variable, learner)
        return variable

    @property
    def key(self) -> str:
        return f"{self.text} at lags of {self.history.key}"

    def evaluated(self, table: Table, context: Mapping[str, Any]) -> Column:
        if not len(table):
            return Column(values=np.zeros((0, self.width)))
        return self._at_each_lag(table, context, learning=False)

    def _at_each_lag(self, table: Table, context: Mapping[str, Any], learning: bool) -> Column:
        shape = (len(table), self.width)
        looked_up = table.lags.get(self.history.key, {})
        columns = {}
        for name in self.history.values:
            own = table.columns[name]
            at_lags = looked_up.get(name, numbers_of(name, own)[:, None])
            columns[name] = replace(own, values=np.broadcast_to(at_lags, shape).ravel())
        result = evaluate(expression(self.text), columns, context, self.memory, learning)
        values = numbers_of(self.name, result)
        if np.ndim(values) != 1:
            raise DataError(f"{self.text} must give one number for each row. Lag one column.")
        return Column(values=values.reshape(shape))

    def check_loaded(self) -> None:
        self.history.check_loaded()
        if self.width != self.history.longest + 1:
            raise ValueError(f"{self.text} has {self.width} lags")


@dataclass(kw_only=True)
class ColumnRun(Variable):
    """Numeric columns side by side. Its `text` names just the first, as they are too many to write."""

    names: list[str] = field(default_factory=list)

    @classmethod
    def learn(cls, names: list[str], label: str, learner: Learner) -> Self:
        variable = cls(text=quoted(names[0]), width=len(names), label=label, names=names)
        _learn_range(variable, learner)
        return variable

    @property
    def key(self) -> str:
        return f"columns {self.label}"

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.names)

    def evaluated(self, table: Table, context: Mapping[str, Any]) -> Column:
        columns = [table.columns[name] for name in self.names]
        not_numbers = [
            name
            for name, column in zip(self.names, columns, strict=True)
            if column.coded or column.kind == "date"
        ]
        if not_numbers and len(table):
            raise DataError(
                f"the columns include {listing(not_numbers)}, with text or dates, but a signal is "
                "made of numbers. Convert them, move them out of the run, or list the columns."
            )
        return Column(values=np.column_stack([column.values for column in columns]).astype(float))

    def check_loaded(self) -> None:
        if not 0 < self.width == len(self.names) <= limits.SIGNAL_COLUMNS:
            raise ValueError(f"{self.label} has {self.width} columns")


def lagged_variables(variables: Iterable[Variable]) -> list[LaggedVariable]:
    """Return those of some variables that look back in time."""
    return [variable for variable in variables if isinstance(variable, LaggedVariable)]


def _learn_range(variable: Variable, learner: Learner) -> None:
    """Evaluate a variable on the rows being fitted, and keep its values and their range."""
    values = variable.values(learner.table, learner.context)
    variable.low = float(values.min())
    variable.high = float(values.max())
    learner.values[variable.key] = values
