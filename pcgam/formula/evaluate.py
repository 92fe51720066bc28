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
from pcgam.data.text import find_doubt, folded, is_plain_number, is_slip
from pcgam.errors import DataError, FormulaError, listing, plural, suggestion
from pcgam.formula import functions
from pcgam.formula.expression import Expression
from pcgam.linalg import Array

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not,
}  # fmt: skip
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
    interpreter = _Interpreter(columns, context, {} if memory is None else memory, learning)
    with np.errstate(all="ignore"):
        try:
            return interpreter.value(expression.tree)
        except (FormulaError, DataError) as error:
            raise type(error)(f"{expression.text}: {error}") from None
        except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
            detail = str(error).rpartition("() ")[2]
            raise FormulaError(
                f"{expression.text} cannot be computed ({detail}). Check its arguments, or compute "
                "it as a column first."
            ) from error


def numbers_of(name: str, value: Any) -> Any:
    """Return a column or a constant as numbers, or say why it is not."""
    if not isinstance(value, Column):
        if isinstance(value, numbers.Real | np.bool_):
            return value
        advice = (
            "A column's name takes no quotes, and labels can only be compared, with == or %in%."
            if isinstance(value, str)
            else "Give one number, or a column with one value for each row."
        )
        raise FormulaError(f"{value!r:.60} stands where a number is needed. {advice}")
    if not value.coded:
        return value.values
    if value.kind == "text" and (doubt := find_doubt(name, value)):
        raise DataError(
            f"{doubt.message} If these are labels, write factor({name}) by itself or in by=."
        )
    raise DataError(
        f"{name!r} holds labels, such as {listing(value.levels, 3)}, where numbers are needed. "
        "Convert it with pandas.to_numeric, or use it as a factor: by itself, in by= or in re()."
    )


@dataclass
class _Interpreter:
    columns: Mapping[str, Column]
    context: Mapping[str, Any]
    memory: dict[str, Array]
    learning: bool
    remembered: int = 0

    def remember(self, compute: Callable[[], Any]) -> Array:
        key, self.remembered = str(self.remembered), self.remembered + 1
        if self.learning:
            self.memory[key] = np.asarray(compute(), dtype=float)
        return self.memory[key]

    def numbers(self, node: ast.expr) -> Any:
        values = numbers_of(ast.unparse(node), self.value(node))
        if np.ndim(values) > 1:
            raise FormulaError("poly() and cbind() give several columns. Use them by themselves.")
        return values

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=constant):
                return constant
            case ast.Name(id=name):
                return self.look_up(name)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.value(item) for item in items]
            case ast.UnaryOp(op=op, operand=operand):
                return _apply(_OPERATORS[type(op)], 1.0 * self.numbers(operand))
            case ast.BinOp(left=left, op=op, right=right):
                first, second = 1.0 * self.numbers(left), 1.0 * self.numbers(right)
                if isinstance(op, ast.Pow) and np.ndim(second) == 0 and abs(second) > limits.POWER:
                    raise FormulaError(f"the power is over the limit of {limits.POWER}. Lower it.")
                return _apply(_OPERATORS[type(op)], first, second)
            case ast.BoolOp(op=op, values=[first, *rest]):
                result = self.value(first)
                for item in rest:
                    so_far = numbers_of(ast.unparse(first), result)
                    result = _apply(_OPERATORS[type(op)], so_far, self.numbers(item))
                return result
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self.compare(left, op, right)
        assert isinstance(node, ast.Call)
        return self.call(node)

    def look_up(self, name: str) -> Any:
        for scope in (self.columns, self.context, functions.CONSTANTS):
            if name in scope:
                return scope[name]
        raise FormulaError(f"{name!r} is not defined. Pass it as context={{{name!r}: ...}}.")

    def compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Any:
        first, second = self.value(left), self.value(right)
        listed = isinstance(op, ast.In) and isinstance(second, list | tuple | set | range)
        options = list(second) if listed else [second]
        if isinstance(op, ast.In) and any(isinstance(option, Column) for option in options):
            raise FormulaError("%in% needs fixed values after it, as in g %in% c('a', 'b').")
        labelled = isinstance(first, Column) and first.coded and not isinstance(second, Column)
        if labelled and isinstance(op, ast.Eq | ast.NotEq | ast.In):
            if isinstance(second, list) and not listed:
                raise FormulaError("To compare with several labels, write g %in% c('a', 'b').")
            found = self.has_label(ast.unparse(left), first, options) != isinstance(op, ast.NotEq)
            return Column(found.astype(float), "boolean")
        if isinstance(first, Column) and first.kind == "date":
            options = [self.instant(option, first.unit) for option in options]
        first = numbers_of(ast.unparse(left), first)
        values = [numbers_of(ast.unparse(right), option) for option in options]
        if isinstance(op, ast.In):
            return _apply(lambda x: np.isin(x, values), first)
        return _apply(_OPERATORS[type(op)], first, values[0])

    def has_label(self, name: str, column: Column, options: list[Any]) -> Array:
        labels = [str(level) for level in column.levels]
        wanted = [str(plain_level(option)) for option in options]
        for label in wanted:
            if self.learning and label not in labels:
                raise DataError(f"there is no level {label!r}. {suggestion(label, labels)}")
            alike = [other for other in labels if other != label and folded(other) == folded(label)]
            if alike and column.kind == "text" and is_slip([label, *alike], column):
                raise DataError(
                    f"{name!r} has {listing(alike)}, which differs from {label!r} only by case or "
                    "spaces. Correct it, or use .astype('category') if they are distinct."
                )
        return np.isin(labels, wanted)[column.values]

    def instant(self, value: Any, zone: str) -> Any:
        """Read a written date on the fitted column's clock, whatever the zone of new data."""
        if not isinstance(value, str):
            return value
        if not re.match(r"\d{4}-\d\d-\d\d", value):
            raise FormulaError(f"write the date {value!r} as year-month-day, as in '2020-03-01'.")
        return float(self.remember(lambda: dates_to_days([value], zone)[0]))

    def call(self, node: ast.Call) -> Any:
        assert isinstance(node.func, ast.Name)
        name = node.func.id
        if name not in _KNOWN and name not in self.context:
            name = name.removeprefix("np.").removeprefix("numpy.")

        def arguments(read: Callable[[ast.expr], Any]) -> tuple[list[Any], dict[str, Any]]:
            return [read(a) for a in node.args], {str(k.arg): read(k.value) for k in node.keywords}

        if callable(self.context.get(name)):
            return self.call_own(name, *arguments(self.numbers))
        if name in self.context and self.context[name] is None:
            raise FormulaError(
                f"a saved fit holds no code. Use pcgam.load(path, context={{{name!r}: ...}})."
            )
        if name in functions.ELEMENTWISE:
            args, options = arguments(self.numbers)
            return _apply(functions.ELEMENTWISE[name], *args, **options)
        if name in functions.REMEMBERING:
            args, options = arguments(self.numbers)
            options.pop("na.rm", None)  # incomplete rows are already gone
            if self.learning and args and not np.isfinite(args[0]).all():
                raise DataError(
                    f"{ast.unparse(node.args[0])} is infinite or not a number in "
                    f"{plural(int(np.sum(~np.isfinite(args[0]))), 'row')}, which would spoil "
                    f"{name}() for all rows. Drop those rows, or choose another transform."
                )
            return _apply(functions.REMEMBERING[name], self.remember, *args, **options)
        args, options = arguments(self.value) if name in _KNOWN else ([], {})
        takes_column = name in functions.FACTOR_MAKERS or name == "as.numeric"
        if takes_column and not (args and isinstance(args[0], Column)):
            raise FormulaError(f"{name}() needs a column first. Write its name without quotes.")
        if name in functions.FACTOR_MAKERS:
            return functions.FACTOR_MAKERS[name](self.learning, *args, **options)
        if name in functions.STRUCTURAL:
            return functions.STRUCTURAL[name](*args, **options)
        if name == "as.numeric":
            return _as_numeric(ast.unparse(node.args[0]), *args, **options)
        advice = functions.INSTEAD.get(name) or (
            f"{suggestion(name, _KNOWN)} Or pass your own as context={{{name!r}: function}}."
        )
        raise FormulaError(f"{name}() is not a known function. {advice}")

    def call_own(self, name: str, args: list[Any], options: dict[str, Any]) -> Any:
        def on(rows: slice) -> Array:
            def part(value: Any) -> Any:
                return value[rows].copy() if np.ndim(value) else value

            named = {key: part(value) for key, value in options.items()}
            return np.asarray(self.context[name](*map(part, args), **named))

        result = on(slice(None))
        shapes = {np.shape(value) for value in (*args, *options.values()) if np.ndim(value)}
        if result.dtype.kind not in "biuf" or {result.shape[:1]} != (shapes or {()}):
            raise FormulaError(f"{name}() must return numbers, one for each row that it is given.")
        if self.learning and result.ndim:
            for rows in (slice(len(result) // 2, None), slice(None, len(result) // 2 + 1)):
                if not np.allclose(on(rows), result[rows], rtol=1e-9, atol=0, equal_nan=True):
                    raise FormulaError(
                        f"{name}() gives a row a value that depends on other rows, so it would "
                        "mean something else on new data. Compute it as a column first."
                    )
        return _apply(lambda: result)


def _apply(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Call a function of numbers, and keep a NaN from turning into a truth value."""
    result = np.asarray(function(*args, **options))
    if result.ndim == 0:
        return result.item()
    values = result.astype(float, copy=False)
    if result.dtype == bool or function is functions.ELEMENTWISE["ifelse"]:
        for argument in args if result.dtype == bool else args[:1]:
            values = np.where(np.isnan(argument), np.nan, values)
    return Column(values, "boolean" if result.dtype == bool else "number")


def _as_numeric(name: str, column: Column) -> Column:
    if column.coded and all(is_plain_number(str(level)) for level in column.levels):
        return Column(np.array(column.levels, dtype=float)[column.values])
    return Column(numbers_of(name, column))
