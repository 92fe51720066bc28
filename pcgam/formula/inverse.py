"""Undo an expression such as ``log(y + min(y) / 2)``, one step at a time from the outside in."""

import ast
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pcgam.data.columns import Column
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import Expression, expression
from pcgam.formula.functions import without_numpy_prefix
from pcgam.linalg import Array

Undo = Callable[[Array], Array]
# Gives a node's value on the fitted rows: an array, or one number for a constant.
FittedValue = Callable[[ast.expr], Any]

# Rounding leaves tan(pi / 2) finite, but above this.
_AS_GOOD_AS_INFINITE = 1e15


class Step(NamedTuple):
    """The inverse of one operation, and how it grows: "linear", "exponential" or "other".

    Growth matters to means: a linear step carries a mean over, and an exponential one gives
    Student-t noise an infinite mean. A step that is ``exp(rate * x)`` plus a constant has a `rate`.
    """

    undo: Undo
    growth: str = "other"
    rate: float | None = None

    @property
    def has_pole(self) -> bool:
        """Whether it is infinite at a finite value. Such values are -1, 0 or 1, or else clipped."""
        with np.errstate(all="ignore"):
            return not np.all(np.abs(self.undo(np.arange(-2.0, 3.0))) < _AS_GOOD_AS_INFINITE)


class Inverse(NamedTuple):
    """The steps that can be undone, outermost first, and the expression that they leave."""

    steps: list[Step]
    rest: ast.expr

    def __call__(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            for step in self.steps:
                values = step.undo(values)
        return values

    @property
    def complete(self) -> bool:
        """Whether the steps lead all the way back to a column."""
        return isinstance(self.rest, ast.Name)

    @property
    def linear(self) -> bool:
        """Whether every step is linear, so that undoing a mean gives the mean of what is undone."""
        return all(step.growth == "linear" for step in self.steps)


class _Operation(NamedTuple):
    """The outermost operation of a node: its inverse, or None if it does nothing, and its operand."""

    inverse: Step | None
    operand: ast.expr


def _linear(undo: Undo) -> Step:
    return Step(undo=undo, growth="linear")


def _exponential(undo: Undo, base: float | None = None) -> Step:
    return Step(undo=undo, growth="exponential", rate=None if base is None else np.log(base))


def _clipped(undo: Undo, low: float, high: float = np.inf) -> Step:
    """Undo an operation whose results lie from `low` to `high`.

    A value that the operation never gives goes to the nearest that it does, and is not folded back.
    """
    return Step(undo=lambda values: undo(np.clip(values, low, high)))


# The inverse of each function of one argument.
_FUNCTIONS = {
    "log": _exponential(np.exp, base=np.e),
    "log1p": _exponential(np.expm1, base=np.e),
    "log2": _exponential(np.exp2, base=2),
    "log10": _exponential(lambda values: 10.0**values, base=10),
    "exp": _clipped(np.log, low=0),
    "expm1": _clipped(np.log1p, low=-1),
    "exp2": _clipped(np.log2, low=0),
    "exp10": _clipped(np.log10, low=0),
    "sqrt": _clipped(np.square, low=0),
    "cbrt": Step(undo=lambda values: values**3),
    "tanh": _clipped(np.arctanh, low=-1, high=1),
    "logit": Step(undo=special.expit),
    "qlogis": Step(undo=special.expit),
    "expit": _clipped(special.logit, low=0, high=1),
    "plogis": _clipped(special.logit, low=0, high=1),
    "asin": _clipped(np.sin, low=-np.pi / 2, high=np.pi / 2),
    "arcsin": _clipped(np.sin, low=-np.pi / 2, high=np.pi / 2),
    "acos": _clipped(np.cos, low=0, high=np.pi),
    "arccos": _clipped(np.cos, low=0, high=np.pi),
    "atan": _clipped(np.tan, low=-np.pi / 2, high=np.pi / 2),
    "arctan": _clipped(np.tan, low=-np.pi / 2, high=np.pi / 2),
    "asinh": _exponential(np.sinh),
    "arcsinh": _exponential(np.sinh),
}


def invert(text: str, columns: Mapping[str, Column], context: Mapping[str, Any]) -> Inverse:
    """Undo as much of an expression as possible. Its constants are those of the fitted `columns`.

    This is how, for instance, a prediction of ``log(y)`` is put back on the scale of ``y``.
    """

    def fitted_value(node: ast.expr) -> Any:
        part = Expression(text=ast.unparse(node), tree=node, names=(), functions=())
        result = evaluate(part, columns, context)
        return result.values if isinstance(result, Column) else result

    steps: list[Step] = []
    node = expression(text).tree
    while True:
        operation = _outer_operation(node, fitted_value, context)
        if operation is None:
            return Inverse(steps=steps, rest=node)
        if operation.inverse is not None:
            steps.append(operation.inverse)
        node = operation.operand


def _outer_operation(
    node: ast.expr, fitted_value: FittedValue, context: Mapping[str, Any]
) -> _Operation | None:
    """Return a node's outermost operation, or None if that cannot be undone."""
    match node:
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _Operation(inverse=None, operand=operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _Operation(inverse=_linear(np.negative), operand=operand)
        case ast.BinOp():
            return _outer_arithmetic(node, fitted_value)
        # A name in the context is the user's own function, whose inverse is not known.
        case ast.Call(func=ast.Name(id=name)) if node.args and name not in context:
            return _outer_call(without_numpy_prefix(name), node, fitted_value)
    return None


def _outer_arithmetic(node: ast.BinOp, fitted_value: FittedValue) -> _Operation | None:
    """Undo arithmetic between a column and a constant."""
    left = fitted_value(node.left)
    right = fitted_value(node.right)
    if _is_constant(right) and not _is_constant(left):
        step = _constant_on_right(node.op, operand=left, constant=right)
        operand = node.left
    elif _is_constant(left) and not _is_constant(right):
        step = _constant_on_left(node.op, constant=left, operand=right)
        operand = node.right
    else:
        return None
    if step is None:
        return None
    return _Operation(inverse=step, operand=operand)


def _outer_call(name: str, call: ast.Call, fitted_value: FittedValue) -> _Operation | None:
    """Undo a known function of its first argument."""
    operand = call.args[0]
    if name in ("I", "as.numeric"):
        return _Operation(inverse=None, operand=operand)
    option_nodes = call.args[1:] + [keyword.value for keyword in call.keywords]
    options = [fitted_value(node) for node in option_nodes]
    step: Step | None
    if name in ("scale", "center") and all(_is_constant(option) for option in options):
        step = _undo_straight_line(before=fitted_value(operand), after=fitted_value(call))
    elif name == "square":
        step = _undo_power(fitted_value(operand), exponent=2)
    elif name == "log" and options and _is_constant(options[0]):
        base = options[0]
        step = _exponential(lambda values: base**values, base=base)
    elif not options:
        step = _FUNCTIONS.get(name)
    else:
        return None
    if step is None:
        return None
    return _Operation(inverse=step, operand=operand)


def _is_constant(value: Any) -> bool:
    return np.ndim(value) == 0


def _constant_on_right(operator: ast.operator, operand: Array, constant: float) -> Step | None:
    """Undo ``y + c``, ``y - c``, ``y * c``, ``y / c`` or ``y^c``."""
    match operator:
        case ast.Add():
            return _linear(lambda values: values - constant)
        case ast.Sub():
            return _linear(lambda values: values + constant)
        case ast.Mult() if constant != 0:
            return _linear(lambda values: values / constant)
        case ast.Div():
            return _linear(lambda values: values * constant)
        case ast.Pow() if constant != 0:
            return _undo_power(operand, exponent=constant)
    return None


def _constant_on_left(operator: ast.operator, constant: float, operand: Array) -> Step | None:
    """Undo ``c + y``, ``c - y``, ``c * y``, ``c / y`` or ``c^y``."""
    match operator:
        case ast.Add() | ast.Mult():
            return _constant_on_right(operator, operand, constant)
        case ast.Sub():
            return _linear(lambda values: constant - values)
        case ast.Div() if constant != 0:
            reciprocal = _undo_power(operand, exponent=-1)
            if reciprocal is not None:
                return Step(undo=lambda values: reciprocal.undo(values / constant))
        case ast.Pow() if constant > 0 and constant != 1:
            return _clipped(lambda values: np.log(values) / np.log(constant), low=0)
    return None


def _undo_power(operand: Array, exponent: float) -> Step | None:
    """Undo a power on the side of zero where the data lie. An even one must not span both sides.

    `operand` holds the fitted values that were raised to the power.
    """
    is_odd = exponent % 2 == 1
    spans_zero = operand.min() < 0 < operand.max()
    # An odd power keeps the sign. A negative one jumps at zero, so if the data lie on one side, it
    # is undone on that side alone, further down.
    if is_odd and (exponent > 0 or spans_zero):
        return Step(undo=lambda values: np.sign(values) * np.abs(values) ** (1 / exponent))
    if spans_zero:
        return None
    operand_sign = -1.0 if operand.min() < 0 else 1.0
    power_sign = operand_sign if is_odd else 1.0

    def undo(values: Array) -> Array:
        # A value on the side of zero that the power never reaches is taken as zero.
        return operand_sign * np.maximum(power_sign * values, 0) ** (1 / exponent)

    return Step(undo=undo)


def _undo_straight_line(before: Array, after: Array) -> Step:
    """Undo a linear map, from what it made of the least and the greatest value."""
    least = before.argmin()
    greatest = before.argmax()
    slope = (before[greatest] - before[least]) / (after[greatest] - after[least])
    return _linear(lambda values: before[least] + (values - after[least]) * slope)
