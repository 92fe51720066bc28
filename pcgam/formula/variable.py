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
from pcgam.data.misread_text import check_not_misread
from pcgam.data.spellings import check_levels
from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError, NotFinite, listing, suggestion
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.functions import LOGARITHMS, as_factor
from pcgam.formula.tokens import split, text_of, tokenize
from pcgam.linalg import Array

# The numbers or codes of some variables, each under its `Variable.key`.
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
    unit, contrast : str
        As in `Column`: a date's time zone or a duration's unit, and how a factor is coded.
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
        if self.given_levels:
            return f"{self.kind} {self.text} in given levels"
        return f"{self.kind} {self.text}"

    @property
    def sources(self) -> tuple[str, ...]:
        """The names that it reads."""
        return expression(self.text).names

    @property
    def is_factor(self) -> bool:
        return self.kind == "factor"

    @property
    def name(self) -> str:
        """The text as a user would name it: ``a:b`` for an interaction, a column without backquotes."""
        tree = expression(self.text).tree
        if self.label:
            return self.label
        if isinstance(tree, ast.Call) and self.text.startswith("interaction("):
            return ":".join(ast.unparse(factor) for factor in tree.args)
        if isinstance(tree, ast.Name):
            return tree.id
        return self.text

    def values(self, table: Table, context: Mapping[str, Any]) -> Array:
        """Evaluate on new rows. A factor's level that fitting did not see is an error."""
        if not self.is_factor:
            return _finite_numbers(self, self.evaluated(table, context), table)
        codes, unseen = self.codes(table, context)
        if unseen:
            raise DataError(
                f"{self.unseen_message(unseen, codes, table)} Correct or drop those rows."
            )
        return codes

    def unseen_message(self, unseen: list[Any], codes: Array, table: Table) -> str:
        """Say which rows have levels that fitting did not see, given what `codes` returned."""
        rows = table.name_rows(codes >= len(self.levels))
        return (
            f"{self.name!r} has {listing(unseen)} in {rows}, "
            f"but the model was fitted with the levels {listing(self.levels, most=8)}."
        )

    def codes(self, table: Table, context: Mapping[str, Any]) -> tuple[Array, list[Any]]:
        """Return a factor's codes, and the unseen levels, whose codes follow the known ones."""
        column = as_factor(self.evaluated(table, context))
        code_of = self._codes_by_label()
        unseen = [level for level in column.levels if str(level) not in code_of]
        for code, level in enumerate(unseen, start=len(self.levels)):
            code_of[str(level)] = code
        new_codes = np.array([code_of[str(level)] for level in column.levels], dtype=np.int32)
        return new_codes[column.values], unseen

    def _codes_by_label(self) -> dict[str, int]:
        return {str(level): code for code, level in enumerate(self.levels)}

    def evaluated(self, table: Table, context: Mapping[str, Any]) -> Column:
        """Evaluate the expression on new rows, with what it remembers from fitting."""
        if not len(table):  # with no rows, columns have no kind to compute with
            shape = (0, self.width) if self.width > 1 else (0,)
            return Column(values=np.zeros(shape))
        return evaluate(expression(self.text), table.columns, context, self.memory, learning=False)

    def check_loaded(self) -> None:
        """Raise ValueError if what was read from a file is wider than ``poly()`` or ``ns()`` can be."""
        if not 1 <= self.width <= limits.SPLINES:
            raise ValueError(f"{self.text} has {self.width} columns")

    def encode(self, given: Any) -> Array:
        """Turn values that a user names, such as the points of a curve, into numbers or codes."""
        if not pd.api.types.is_list_like(given):
            given = [given]
        if self.is_factor:
            return self._encode_labels(given)
        return self._encode_numbers(given)

    def _encode_labels(self, given: Any) -> Array:
        code_of = self._codes_by_label()
        labels = [str(plain_level(level)) for level in np.asarray(given, dtype=object)]
        for label in labels:
            if label not in code_of:
                raise DataError(
                    f"{self.name!r} has no level {label!r}. {suggestion(label, code_of)}"
                )
        return np.array([code_of[label] for label in labels], dtype=np.int32)

    def _encode_numbers(self, given: Any) -> Array:
        """Return finite numbers as they are, or dates as days, and refuse one for the other."""
        wants_dates = self.kind == "date"
        wanted = "dates" if wants_dates else "finite numbers"
        problem = DataError(f"Values of {self.name!r} must be {wanted}, but are {given!r:.80}.")
        if wants_dates:
            given = read_written_dates(self.name, given, self.unit, (self.low, self.high))
        try:
            are_numbers = np.asarray(given).dtype.kind in "iuf"  # signed, unsigned or float
            if wants_dates and not are_numbers:
                points = dates_to_days(given, self.unit)
            elif are_numbers and not wants_dates:
                points = np.asarray(given, dtype=float)
            else:
                raise problem
        except (TypeError, ValueError):
            raise problem from None
        if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
            raise problem
        return points

    def decode(self, values: Array) -> Any:
        """Turn numbers or codes back into what the user would write. Times are on the local clock."""
        if self.is_factor:
            has_mixed_types = len({type(level) for level in self.levels}) > 1
            levels = np.array(self.levels, dtype=object if has_mixed_types else None)
            return levels[values]
        if self.kind == "date":
            return days_to_dates(values, self.unit).tz_localize(None).to_numpy()
        return values


class Learner:
    """Makes variables from the rows being fitted, and keeps their values.

    `option_constants` gathers what options such as ``k=`` and ``graph=`` took from the context.
    `histories` has the `History` that each lagged term looks back on, under the text of its call.
    """

    def __init__(self, table: Table, context: Mapping[str, Any]) -> None:
        self.table = table
        self.context = context
        self.values: Values = {}
        self.option_constants: dict[str, Any] = {}
        self.histories: dict[str, Any] = {}

    def variable(self, text: str, role: str = "any", single: bool = True) -> Variable:
        """Learn an expression as a ``"number"``, a ``"factor"``, or whichever its values are.

        Unless `single` is false, it must give one column, and not several as ``poly`` does.
        """
        variable = Variable(text=text)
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
        # Text would become a factor without being asked to, so check that it is not numbers or
        # dates.
        if role == "any" and column.kind == "text":
            check_not_misread(name, column)
        if role == "factor" or (role == "any" and _holds_labels(column)):
            values = self._learn_factor(variable, column)
        else:
            values = self._learn_numbers(variable, column)
        self.values[variable.key] = values
        return variable

    def _learn_factor(self, variable: Variable, column: Column) -> Array:
        """Give a variable the levels of a column, and return the codes."""
        for source in expression(variable.text).names:
            if source in self.table.columns:
                check_levels(source, self.table.columns[source])
        # This is called only for its error, which names the rows that cannot be levels.
        if not column.coded:
            _finite_numbers(variable, column, self.table)
        factor = as_factor(column)
        variable.kind = "factor"
        variable.levels = factor.levels
        variable.contrast = factor.contrast
        return factor.values

    def _learn_numbers(self, variable: Variable, column: Column) -> Array:
        """Give a variable the kind, unit and range of a column, and return the numbers."""
        values = _finite_numbers(variable, column, self.table)
        variable.kind = "date" if column.kind == "date" else "number"
        variable.unit = column.unit
        variable.low = float(values.min())
        variable.high = float(values.max())
        least_range = 1 / limits.MAGNITUDE
        if 0 < variable.high - variable.low < least_range:
            raise DataError(f"{variable.name} varies by less than {least_range:g}. Rescale it.")
        return values

    def is_factor(self, text: str) -> bool:
        """Tell whether an expression gives labels."""
        value = evaluate(expression(text), self.table.columns, self.context)
        return isinstance(value, Column) and _holds_labels(value)

    def grouping(self, text: str) -> Variable:
        """Learn a factor, or the combinations of several written as ``a:b``."""
        factors = [text_of(factor) for factor in split(tokenize(text), ":")]
        if len(factors) > 1:
            text = f"interaction({', '.join(factors)})"
        return self.variable(text, role="factor")

    def with_levels(self, factor: Variable, levels: list[Any]) -> Variable:
        """Code a factor by a wider set of levels than the data shows.

        A map, for instance, may have regions that no row is in.
        """
        widened = replace(factor, levels=levels, given_levels=True)
        self.values[widened.key] = widened.values(self.table, self.context)
        return widened

    def constant(self, text: str) -> Any:
        """Evaluate an option, such as ``k=20``, in which names come from the context alone."""
        option = expression(text)
        for name in option.names:
            if name in self.context:
                self.option_constants[name] = self.context[name]
        return evaluate(option, columns={}, context=self.context)


def _holds_labels(column: Column) -> bool:
    """Tell whether a column is a factor unless the formula says otherwise."""
    return column.coded or column.kind == "boolean"


def _finite_numbers(variable: Variable, column: Column, table: Table) -> Array:
    """Return a column's numbers, or name the rows where they are too large, infinite or undefined."""
    values = numbers_of(variable.name, column)
    if not len(values) or -limits.MAGNITUDE < values.min() <= values.max() < limits.MAGNITUDE:
        return values
    is_bad = ~(np.abs(values) < limits.MAGNITUDE)  # so written, it is true of NaN too
    bad_rows = is_bad.reshape(len(values), -1).any(axis=1)
    examples = listing(np.unique(values[is_bad]), most=3).replace("nan", "not a number")
    finding = f"{variable.name} is {examples} in {table.name_rows(bad_rows)}."
    if np.isfinite(values[is_bad]).all():
        raise DataError(f"{finding} The limit is {limits.MAGNITUDE:g}: rescale it.")
    advice = "Correct those values, or drop those rows."
    if expression(variable.text).calls_any(*LOGARITHMS, "sqrt"):
        advice = (
            "A logarithm needs values above zero, and a root values from zero up. Correct those "
            "values, or choose a transform that they allow, such as cbrt()."
        )
    error = NotFinite(f"{finding} {advice}")
    error.found = finding
    error.rows = bad_rows
    raise error
