"""An expression together with what fitting taught it: its kind, levels, range and transforms."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam import limits
from pcgam.data.columns import Column, dates_to_days, days_to_dates, plain_level
from pcgam.data.dates import read_written_dates
from pcgam.data.table import Table
from pcgam.data.text import check_levels, check_not_misread
from pcgam.errors import DataError, FormulaError, NotFinite, listing, suggestion
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.functions import LOGARITHMS, as_factor
from pcgam.formula.tokens import split, text_of, tokenize
from pcgam.linalg import Array

Values = dict[str, Array]


@dataclass
class Variable:
    """A recipe that gives the same numbers, or the same codes, on any table.

    Attributes
    ----------
    text : str
        The expression.
    kind : {"number", "date", "factor"}
    levels : list
        A factor's levels. Its values are positions in this list.
    low, high : float
        The range of a number or date in fitting.
    width : int
        Numbers to a row: more than one for ``poly`` and ``cbind``.
    memory : dict
        What functions such as ``scale`` saw in fitting.
    given_levels : bool
        Whether the levels come from elsewhere than the data, such as from a map.
    label : str
        Its name, if that is not its text.
    """

    text: str
    kind: str = "number"
    levels: list[Any] = field(default_factory=list)
    unit: str = ""
    contrast: str = "treatment"
    low: float = 0.0
    high: float = 0.0
    width: int = 1
    memory: dict[str, Array] = field(default_factory=dict)
    given_levels: bool = False
    label: str = ""

    @property
    def key(self) -> str:
        """Where its values are filed: one column may serve as a number and as a factor."""
        return f"{self.kind} {self.text}" + " in given levels" * self.given_levels

    @property
    def is_factor(self) -> bool:
        return self.kind == "factor"

    @property
    def name(self) -> str:
        """The text as a user would name it: a lone column has no backquotes."""
        tree = expression(self.text).tree
        if self.label:
            return self.label
        if isinstance(tree, ast.Call) and self.text.startswith("interaction("):
            return ":".join(ast.unparse(factor) for factor in tree.args)
        return tree.id if isinstance(tree, ast.Name) else self.text

    def values(self, table: Table, context: Mapping[str, Any]) -> Array:
        """Evaluate on new rows. A factor's level that fitting did not see is an error."""
        if not self.is_factor:
            return _finite_numbers(self, self._column(table, context), table)
        codes, unseen = self.codes(table, context)
        if unseen:
            raise DataError(
                f"{self.unseen_message(unseen, codes, table)} Correct or drop those rows."
            )
        return codes

    def unseen_message(self, unseen: list[Any], codes: Array, table: Table) -> str:
        return (
            f"{self.name!r} has {listing(unseen)} in {table.name_rows(codes >= len(self.levels))}, "
            f"but the model was fitted with the levels {listing(self.levels, 8)}."
        )

    def codes(self, table: Table, context: Mapping[str, Any]) -> tuple[Array, list[Any]]:
        """Return a factor's codes, and the unseen levels, whose codes follow the known ones."""
        column = as_factor(self._column(table, context))
        known = {str(level): code for code, level in enumerate(self.levels)}
        unseen = [level for level in column.levels if str(level) not in known]
        known.update({str(level): len(self.levels) + i for i, level in enumerate(unseen)})
        recode = np.array([known[str(level)] for level in column.levels], dtype=np.int32)
        return recode[column.values], unseen

    def _column(self, table: Table, context: Mapping[str, Any]) -> Column:
        if not len(table):  # with no rows, columns have no kind to compute with
            return Column(np.zeros((0, self.width) if self.width > 1 else 0))
        return evaluate(expression(self.text), table.columns, context, self.memory, learning=False)

    def encode(self, given: Any) -> Array:
        """Turn values that a user names, such as the points of a curve, into numbers or codes."""
        given = given if pd.api.types.is_list_like(given) else [given]
        if self.is_factor:
            known = {str(level): code for code, level in enumerate(self.levels)}
            labels = [str(plain_level(level)) for level in np.asarray(given, dtype=object)]
            for label in labels:
                if label not in known:
                    raise DataError(
                        f"{self.name!r} has no level {label!r}. {suggestion(label, known)}"
                    )
            return np.array([known[label] for label in labels], dtype=np.int32)
        wanted = "dates" if self.kind == "date" else "finite numbers"
        problem = DataError(f"Values of {self.name!r} must be {wanted}, but are {given!r:.80}.")
        if self.kind == "date":
            given = read_written_dates(self.name, given, self.unit, (self.low, self.high))
        try:
            if (np.asarray(given).dtype.kind in "iuf") == (self.kind == "date"):
                raise problem
            points = dates_to_days(given, self.unit) if self.kind == "date" else given
            points = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            raise problem from None
        if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
            raise problem
        return points

    def decode(self, values: Array) -> Any:
        """Turn numbers or codes back into what the user would write. Times are on the local clock."""
        if self.is_factor:
            mixed = len({type(level) for level in self.levels}) > 1
            return np.array(self.levels, dtype=object if mixed else None)[values]
        if self.kind == "date":
            return days_to_dates(values, self.unit).tz_localize(None).to_numpy()
        return values


class Learner:
    """Makes variables from the rows being fitted, and keeps their values."""

    def __init__(self, table: Table, context: Mapping[str, Any]) -> None:
        self.table, self.context = table, context
        self.values: Values = {}

    def variable(self, text: str, role: str = "any", single: bool = True) -> Variable:
        """Learn an expression as a ``"number"``, a ``"factor"``, or whichever its values are."""
        variable = Variable(text)
        name = variable.name
        column = evaluate(expression(text), self.table.columns, self.context, variable.memory)
        if not isinstance(column, Column) or len(column.values) != len(self.table):
            raise FormulaError(
                f"{text} is a constant, where a column is needed. Write a column's name without "
                "quotes, or in backquotes."
            )
        variable.width = 1 if column.values.ndim == 1 else column.values.shape[1]
        if single and column.values.ndim > 1:
            raise FormulaError(f"{text} gives several columns, where one is needed. Name just one.")
        if role == "any" and column.kind == "text":
            check_not_misread(name, column)
        if role == "factor" or (role == "any" and (column.coded or column.kind == "boolean")):
            for source in expression(text).names:
                if source in self.table.columns:
                    check_levels(source, self.table.columns[source])
            if not column.coded:
                _finite_numbers(variable, column, self.table)
            column = as_factor(column)
            variable.kind, variable.levels = "factor", column.levels
            variable.contrast, values = column.contrast, column.values
        else:
            values = _finite_numbers(variable, column, self.table)
            variable.kind = "date" if column.kind == "date" else "number"
            variable.unit = column.unit
            variable.low, variable.high = float(values.min()), float(values.max())
            if 0 < variable.high - variable.low < 1 / limits.MAGNITUDE:
                raise DataError(f"{name} varies by less than {1 / limits.MAGNITUDE:g}. Rescale it.")
        self.values[variable.key] = values
        return variable

    def is_factor(self, text: str) -> bool:
        """Tell whether an expression gives labels."""
        value = evaluate(expression(text), self.table.columns, self.context)
        return isinstance(value, Column) and (value.coded or value.kind == "boolean")

    def grouping(self, text: str) -> Variable:
        """Learn a factor, or the combinations of several written as ``a:b``."""
        factors = [text_of(factor) for factor in split(tokenize(text), ":")]
        joined = f"interaction({', '.join(factors)})" if len(factors) > 1 else text
        return self.variable(joined, "factor")

    def with_levels(self, factor: Variable, levels: list[Any]) -> Variable:
        """Code a factor by a wider set of levels than the data shows."""
        widened = replace(factor, levels=levels, given_levels=True)
        self.values[widened.key] = widened.values(self.table, self.context)
        return widened

    def constant(self, text: str) -> Any:
        """Evaluate an option, such as ``k=20``, in which names come from the context alone."""
        return evaluate(expression(text), {}, self.context)


def _finite_numbers(variable: Variable, column: Column, table: Table) -> Array:
    values = numbers_of(variable.name, column)
    if not len(values) or -limits.MAGNITUDE < values.min() <= values.max() < limits.MAGNITUDE:
        return values
    bad = ~(np.abs(values) < limits.MAGNITUDE)
    rows = bad.reshape(len(values), -1).any(axis=1)
    seen = listing(np.unique(values[bad]), 3).replace("nan", "not a number")
    found = f"{variable.name} is {seen} in {table.name_rows(rows)}."
    if np.isfinite(values[bad]).all():
        raise DataError(f"{found} The limit is {limits.MAGNITUDE:g}: rescale it.")
    advice = "Correct those values, or drop those rows."
    if expression(variable.text).calls_any(*LOGARITHMS, "sqrt"):
        advice = (
            "A logarithm needs values above zero, and a root values from zero up. Correct those "
            "values, or choose a transform that they allow, such as cbrt()."
        )
    error = NotFinite(f"{found} {advice}")
    error.found = found
    error.rows = rows
    raise error
