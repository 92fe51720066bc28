"""Undo an expression such as ``log(y + min(y) / 2)``, one step at a time from the outside in."""

import ast
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pcgam.data.columns import Column
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import Expression, expression
from pcgam.linalg import Array

Undo = Callable[[Array], Array]


class Step(NamedTuple):
    """The inverse of one operation, and how it grows: "linear", "exponential" or "other"."""

    undo: Undo
    growth: str = "other"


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
        return isinstance(self.rest, ast.Name)

    @property
    def linear(self) -> bool:
        return all(step.growth == "linear" for step in self.steps)


def _within(low: float, high: float, undo: Undo) -> Step:
    # A value that the operation never gives goes to the nearest that it does, and is not folded back.
    return Step(lambda values: undo(np.clip(values, low, high)))


_FUNCTIONS = {
    "log": Step(np.exp, "exponential"),
    "log1p": Step(np.expm1, "exponential"),
    "log2": Step(np.exp2, "exponential"),
    "log10": Step(lambda values: 10.0**values, "exponential"),
    "exp": _within(0, np.inf, np.log),
    "expm1": _within(-1, np.inf, np.log1p),
    "exp2": _within(0, np.inf, np.log2),
    "exp10": _within(0, np.inf, np.log10),
    "sqrt": _within(0, np.inf, np.square),
    "cbrt": Step(lambda values: values**3),
    "tanh": _within(-1, 1, np.arctanh),
    **dict.fromkeys(["logit", "qlogis"], Step(special.expit)),
    **dict.fromkeys(["expit", "plogis"], _within(0, 1, special.logit)),
    **dict.fromkeys(["asin", "arcsin"], _within(-np.pi / 2, np.pi / 2, np.sin)),
    **dict.fromkeys(["acos", "arccos"], _within(0, np.pi, np.cos)),
    **dict.fromkeys(["atan", "arctan"], _within(-np.pi / 2, np.pi / 2, np.tan)),
    **dict.fromkeys(["asinh", "arcsinh"], Step(np.sinh, "exponential")),
}


def invert(text: str, columns: Mapping[str, Column], context: Mapping[str, Any]) -> Inverse:
    """Undo as much of an expression as possible. Its constants are those of the fitted `columns`."""

    def value(node: ast.expr) -> Any:
        result = evaluate(Expression(ast.unparse(node), node, (), ()), columns, context)
        return result.values if isinstance(result, Column) else result

    steps, node = [], expression(text).tree
    while found := _outer_step(node, value, context):
        step, node = found
        steps += [step] if step else []
    return Inverse(steps, node)


def _outer_step(
    node: ast.expr, value: Callable[[ast.expr], Any], context: Mapping[str, Any]
) -> tuple[Step | None, ast.expr] | None:
    """Return the inverse of a node's own operation (None if it does nothing), and its operand."""
    step = None
    match node:
        case ast.UnaryOp(ast.UAdd(), inner):
            return None, inner
        case ast.UnaryOp(ast.USub(), inner):
            step = Step(np.negative, "linear")
        case ast.BinOp(left, operator, right):
            first, second = value(left), value(right)
            if np.ndim(first) and not np.ndim(second):
                step, inner = _constant_on_right(operator, first, second), left
            elif np.ndim(second) and not np.ndim(first):
                step, inner = _constant_on_left(operator, first, second), right
        case ast.Call(ast.Name(name), [inner, *rest], keywords) if name not in context:
            name = name.removeprefix("np.").removeprefix("numpy.")
            if name in ("I", "as.numeric"):
                return None, inner
            options = [value(each) for each in (*rest, *(keyword.value for keyword in keywords))]
            if name in ("scale", "center") and not any(map(np.ndim, options)):
                step = _straight_line(value(inner), value(node))
            elif name == "square":
                step = _power(value(inner), 2)
            elif name == "log" and options and not np.ndim(options[0]):
                step = Step(lambda values: options[0] ** values, "exponential")
            elif not options:
                step = _FUNCTIONS.get(name)
    return (step, inner) if step else None


def _constant_on_right(operator: ast.operator, operand: Array, constant: float) -> Step | None:
    match operator:
        case ast.Add():
            return Step(lambda values: values - constant, "linear")
        case ast.Sub():
            return Step(lambda values: values + constant, "linear")
        case ast.Mult() if constant:
            return Step(lambda values: values / constant, "linear")
        case ast.Div():
            return Step(lambda values: values * constant, "linear")
        case ast.Pow() if constant:
            return _power(operand, constant)
    return None


def _constant_on_left(operator: ast.operator, constant: float, operand: Array) -> Step | None:
    match operator:
        case ast.Add() | ast.Mult():
            return _constant_on_right(operator, operand, constant)
        case ast.Sub():
            return Step(lambda values: constant - values, "linear")
        case ast.Div() if constant and (reciprocal := _power(operand, -1)):
            return Step(lambda values: reciprocal.undo(values / constant))
        case ast.Pow() if constant > 0 and constant != 1:
            return _within(0, np.inf, lambda values: np.log(values) / np.log(constant))
    return None


def _power(operand: Array, exponent: float) -> Step | None:
    """Undo a power on the side of zero where the data lie. An even one must not span both sides."""
    odd, both_sides = exponent % 2 == 1, operand.min() < 0 < operand.max()
    if odd and (exponent > 0 or both_sides):
        return Step(lambda values: np.sign(values) * np.abs(values) ** (1 / exponent))
    if both_sides:
        return None
    side = -1.0 if operand.min() < 0 else 1.0
    result_side = side if odd else 1.0
    return Step(lambda values: side * np.maximum(result_side * values, 0) ** (1 / exponent))


def _straight_line(before: Array, after: Array) -> Step:
    low, high = before.argmin(), before.argmax()
    slope = (before[high] - before[low]) / (after[high] - after[low])
    return Step(lambda values: before[low] + (values - after[low]) * slope, "linear")
