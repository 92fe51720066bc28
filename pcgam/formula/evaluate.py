"""Interpret an expression's tree on a table, in float64."""

import ast
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam import limits
from pcgam.data.columns import Column, dates_to_days, plain_level
from pcgam.data.misread_text import find_misreading
from pcgam.data.spellings import folded, is_slip
from pcgam.data.text import is_plain_number
from pcgam.errors import DataError, FormulaError, listing, plural, suggestion
from pcgam.formula import functions
from pcgam.formula.context_functions import call_context_function
from pcgam.formula.expression import Expression
from pcgam.linalg import Array

# The function that each operator of the tree stands for.
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not,
}  # fmt: skip
# Every function that a formula can call without a context.
_KNOWN = [
    *functions.ELEMENTWISE, *functions.REMEMBERING, *functions.FACTOR_MAKERS,
    *functions.STRUCTURAL, "as.numeric",
]  # fmt: skip


def evaluate(
    expression: Expression,
    columns: Mapping[str, Column],
    context: Mapping[str, Any],
    memory: dict[str, Array] | None = None,
    learning: bool = True,
) -> Any:
    """Return a `Column`, or a constant if the expression reads no column.

    While `learning`, whatever depends on a whole column is written to `memory`. Afterwards it is
    read from there.
    """
    if memory is None:
        memory = {}
    interpreter = _Interpreter(columns=columns, context=context, memory=memory, learning=learning)
    with np.errstate(all="ignore"):
        try:
            return interpreter.value(expression.tree)
        except (FormulaError, DataError) as error:
            raise type(error)(f"{expression.text}: {error}") from None
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
            # Python's message may open with the name of a function that the user never wrote.
            _, _, detail = str(error).rpartition("() ")
            raise FormulaError(
                f"{expression.text} cannot be computed ({detail}). Check its arguments, or compute "
                "it as a column first."
            ) from error


def numbers_of(name: str, value: Any) -> Any:
    """Return a column or a constant as numbers, or say why it is not."""
    if isinstance(value, Column):
        if value.coded:
            raise _labels_are_not_numbers(name, value)
        return value.values
    if isinstance(value, numbers.Real | np.bool_):
        return value
    if isinstance(value, str):
        advice = (
            "A column's name takes no quotes, and labels can only be compared, with == or %in%."
        )
    else:
        advice = "Give one number, or a column with one value for each row."
    raise FormulaError(f"{value!r:.60} stands where a number is needed. {advice}")


def _labels_are_not_numbers(name: str, column: Column) -> DataError:
    """Return the error for labels in a calculation, which may be numbers that were misread."""
    if column.kind == "text":
        misreading = find_misreading(name, column)
        if misreading is not None:
            return DataError(
                f"{misreading.message} If these are labels, write factor({name}) by itself or in by=."
            )
    examples = listing(column.levels, most=3)
    return DataError(
        f"{name!r} holds labels, such as {examples}, where numbers are needed. "
        "Convert it with pandas.to_numeric, or use it as a factor: by itself, in by= or in re()."
    )


@dataclass
class _Interpreter:
    """Works out the nodes of one expression, each as a `Column` or a constant."""

    columns: Mapping[str, Column]
    context: Mapping[str, Any]
    memory: dict[str, Array]
    learning: bool
    n_remembered: int = 0

    def remember(self, compute: Callable[[], Any]) -> Array:
        """Return what `compute` gave in fitting. Values are filed in the order they are asked for."""
        key = str(self.n_remembered)
        self.n_remembered += 1
        if self.learning:
            self.memory[key] = np.asarray(compute(), dtype=float)
        return self.memory[key]

    def numbers(self, node: ast.expr) -> Any:
        """Return a node's value as one number, or as an array with one for each row."""
        values = numbers_of(ast.unparse(node), self.value(node))
        if np.ndim(values) > 1:
            raise FormulaError(
                "poly(), ns(), bs() and cbind() give several columns. Use them by themselves."
            )
        return values

    def numbers_or_list(self, node: ast.expr) -> Any:
        """Return what `numbers` does, or else a fixed list, such as a spline's knots, or None."""
        is_list = isinstance(node, ast.List | ast.Tuple)
        is_list |= isinstance(node, ast.Call) and ast.unparse(node.func) in functions.LIST_MAKERS
        if isinstance(node, ast.Name):
            value = self.look_up(node.id)
            is_list = value is None or isinstance(value, list | tuple)
        return self.value(node) if is_list else self.numbers(node)

    def value(self, node: ast.expr) -> Any:
        """Return a node's value: a `Column`, a constant, or a list of such values."""
        match node:
            case ast.Constant(value=constant):
                return constant
            case ast.Name(id=name):
                return self.look_up(name)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(op=op, operand=operand):
                return _apply(_OPERATORS[type(op)], _as_float(self.numbers(operand)))
            case ast.BinOp(left=left, op=op, right=right):
                return self.arithmetic(left, op, right)
            case ast.BoolOp(op=op, values=[first, *rest]):
                result = self.value(first)
                for item in rest:
                    so_far = numbers_of(ast.unparse(first), result)
                    result = _apply(_OPERATORS[type(op)], so_far, self.numbers(item))
                return result
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self.compare(left, op, right)
        # A call is the only other node that `parse_expression` allows.
        assert isinstance(node, ast.Call)
        return self.call(node)

    def look_up(self, name: str) -> Any:
        """Return what a name stands for. A column hides the context, which hides the constants."""
        for scope in (self.columns, self.context, functions.CONSTANTS):
            if name in scope:
                return scope[name]
        raise FormulaError(f"{name!r} is not defined. Pass it as context={{{name!r}: ...}}.")

    def arithmetic(self, left: ast.expr, op: ast.operator, right: ast.expr) -> Any:
        first = _as_float(self.numbers(left))
        second = _as_float(self.numbers(right))
        is_constant_power = isinstance(op, ast.Pow) and np.ndim(second) == 0
        if is_constant_power and abs(second) > limits.POWER:
            raise FormulaError(f"the power is over the limit of {limits.POWER}. Lower it.")
        return _apply(_OPERATORS[type(op)], first, second)

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
        """Compare labels, dates or numbers with one target, or with several for ``%in%``."""
        first = self.value(left)
        second = self.value(right)
        targets = _targets_of_in(second) if isinstance(op, ast.In) else [second]

        has_labels = isinstance(first, Column) and first.coded
        tests_equality = isinstance(op, ast.Eq | ast.NotEq | ast.In)
        if has_labels and tests_equality and not isinstance(second, Column):
            if isinstance(second, list) and not isinstance(op, ast.In):
                raise FormulaError("To compare with several labels, write g %in% c('a', 'b').")
            is_true = self.has_label(ast.unparse(left), first, targets)
            if isinstance(op, ast.NotEq):
                is_true = ~is_true
            return Column(values=is_true.astype(float), kind="boolean")

        if isinstance(first, Column) and first.kind == "date":
            targets = [self.written_date_as_days(target, first.unit) for target in targets]
        first_numbers = numbers_of(ast.unparse(left), first)
        target_numbers = [numbers_of(ast.unparse(right), target) for target in targets]
        if isinstance(op, ast.In):
            return _apply(lambda x: np.isin(x, target_numbers), first_numbers)
        return _apply(_OPERATORS[type(op)], first_numbers, target_numbers[0])

    def has_label(self, name: str, column: Column, targets: list[Any]) -> Array:
        """Tell for each row whether its label is among the targets, unless one seems misspelt."""
        labels = [str(level) for level in column.levels]
        wanted = [str(plain_level(target)) for target in targets]
        for label in wanted:
            # New rows need not have every level, so only in fitting is an absent one an error.
            if self.learning and label not in labels:
                raise DataError(f"there is no level {label!r}. {suggestion(label, labels)}")
            if column.kind == "text":
                _refuse_other_spellings(name, column, label, labels)
        return np.isin(labels, wanted)[column.values]

    def written_date_as_days(self, value: Any, zone: str) -> Any:
        """Read a written date on the fitted column's clock, whatever the zone of new data."""
        if not isinstance(value, str):
            return value
        if not re.match(r"\d{4}-\d\d-\d\d", value):
            raise FormulaError(f"write the date {value!r} as year-month-day, as in '2020-03-01'.")
        return float(self.remember(lambda: dates_to_days([value], zone)[0]))

    def call(self, node: ast.Call) -> Any:
        """Call the context's function of that name if there is one, and otherwise a known one."""
        assert isinstance(node.func, ast.Name)
        name = node.func.id
        # A name that is known with its prefix keeps it: np.std divides by n, and std by n - 1.
        if name not in _KNOWN and name not in self.context:
            name = functions.without_numpy_prefix(name)

        if callable(self.context.get(name)):
            args, options = _read_arguments(node, self.numbers)
            result = call_context_function(
                name, self.context[name], args, options, learning=self.learning
            )
            return _apply(lambda: result)
        # A fit that was loaded from a file has None in place of each of the user's functions.
        if name in self.context and self.context[name] is None:
            raise FormulaError(
                f"a saved fit holds no code. Use pcgam.load(path, context={{{name!r}: ...}})."
            )
        if name not in _KNOWN:
            raise _unknown_function(name)
        if name in functions.ELEMENTWISE:
            args, options = _read_arguments(node, self.numbers)
            return _apply(functions.ELEMENTWISE[name], *args, **options)
        if name in functions.REMEMBERING:
            return self.call_remembering(name, node)
        if name in functions.STRUCTURAL:
            args, options = _read_arguments(node, self.value)
            return functions.STRUCTURAL[name](*args, **options)
        return self.call_on_column(name, node)

    def call_remembering(self, name: str, node: ast.Call) -> Any:
        """Call a function such as ``scale``, in which each row's value depends on all fitted rows."""
        args, options = _read_arguments(node, self.numbers_or_list)
        options.pop("na.rm", None)  # incomplete rows are already gone
        if self.learning and args and not np.isfinite(args[0]).all():
            n_not_finite = int(np.sum(~np.isfinite(args[0])))
            raise DataError(
                f"{ast.unparse(node.args[0])} is infinite or not a number in "
                f"{plural(n_not_finite, 'row')}, which would spoil "
                f"{name}() for all rows. Drop those rows, or choose another transform."
            )
        result = functions.REMEMBERING[name](self.remember, *args, **options)
        return result if isinstance(result, Column | list) else _apply(lambda: result)

    def call_on_column(self, name: str, node: ast.Call) -> Column:
        """Call ``as.numeric`` or a maker of factors, whose first argument may hold labels."""
        args, options = _read_arguments(node, self.value)
        if not args or not isinstance(args[0], Column):
            raise FormulaError(f"{name}() needs a column first. Write its name without quotes.")
        if name == "as.numeric":
            return _as_numeric(ast.unparse(node.args[0]), *args, **options)
        return functions.FACTOR_MAKERS[name](self.learning, *args, **options)


def _as_float(values: Any) -> Any:
    """Turn booleans and integers into floats, whether they are one number or an array."""
    return 1.0 * values


def _targets_of_in(right_side: Any) -> list[Any]:
    """Return the fixed values that stand after ``%in%``."""
    is_collection = isinstance(right_side, list | tuple | set | range)
    targets = list(right_side) if is_collection else [right_side]
    if any(isinstance(target, Column) for target in targets):
        raise FormulaError("%in% needs fixed values after it, as in g %in% c('a', 'b').")
    return targets


def _refuse_other_spellings(name: str, column: Column, label: str, labels: list[str]) -> None:
    """Refuse to compare with a label if some rows would fail only through a slip in its spelling.

    `labels` are all the column's levels, as text.
    """
    spellings = [other for other in labels if other != label and folded(other) == folded(label)]
    if spellings and is_slip([label, *spellings], column):
        raise DataError(
            f"{name!r} has {listing(spellings)}, which differs from {label!r} only by case or "
            "spaces. Correct it, or use .astype('category') if they are distinct."
        )


def _read_arguments(
    call: ast.Call, read: Callable[[ast.expr], Any]
) -> tuple[list[Any], dict[str, Any]]:
    """Return the values of a call's positional arguments, and of its named ones."""
    args = [read(argument) for argument in call.args]
    options = {str(keyword.arg): read(keyword.value) for keyword in call.keywords}
    return args, options


def _unknown_function(name: str) -> FormulaError:
    if name in functions.INSTEAD:
        advice = functions.INSTEAD[name]
    else:
        offer = suggestion(name, _KNOWN, strict=True)
        advice = f"{offer} Or pass your own as context={{{name!r}: function}}."
    return FormulaError(f"{name}() is not a known function. {advice}")


def _apply(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call a function of numbers, and wrap its result as a node's value.

    One number is returned as a constant, and an array as a `Column`. A comparison with NaN gives
    NaN and not False, so that the row is later reported as undefined.
    """
    result = np.asarray(function(*args, **options))
    if result.ndim == 0:
        return result.item()
    values = result.astype(float, copy=False)
    if result.dtype == bool:
        return Column(values=_with_nans_of(args, values), kind="boolean")
    if function is functions.if_else:
        values = _with_nans_of(args[:1], values)  # of the test alone
    return Column(values=values, kind="number")


def _with_nans_of(arguments: tuple[Any, ...], values: Array) -> Array:
    """Return the values, with NaN in each row where one of the arguments has it."""
    for argument in arguments:
        values = np.where(np.isnan(argument), np.nan, values)
    return values


def _as_numeric(name: str, column: Column) -> Column:
    """Read labels as the numbers that they spell, and any other column as plain numbers."""
    if column.coded and all(is_plain_number(str(level)) for level in column.levels):
        level_numbers = np.array(column.levels, dtype=float)
        return Column(values=level_numbers[column.values])
    return Column(values=numbers_of(name, column))
