"""Undo the transform of a response such as ``log(no3)``."""

import ast
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcgam.assembly.inputs import Inputs
from pcgam.errors import FormulaError
from pcgam.formula.expression import expression
from pcgam.linalg import Array

_INVERSES: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    # A draw below zero has no root to undo; squaring it would fold it back upwards.
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
}


class Original(NamedTuple):
    """What the transform was applied to, and the inverse, which is None if there is no transform."""

    name: str
    inverse: Callable[[Array], Array] | None

    def __call__(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return values if self.inverse is None else self.inverse(values)


def original_scale(inputs: Inputs, required: bool) -> Original:
    """Return the way back to the response's units, or with no way back, an error if `required`."""
    response = inputs.response
    tree = expression(response.text).tree
    if isinstance(tree, ast.Call) and len(tree.args) == 1 and not tree.keywords:
        function = ast.unparse(tree.func)
        inverse = _INVERSES.get(function.removeprefix("np.").removeprefix("numpy."))
        if inverse and function not in inputs.design.context and not inputs.family.discrete:
            inner, shift = _without_shift(tree.args[0])
            return Original(ast.unparse(inner), lambda values: inverse(values) - shift)
    if required and not isinstance(tree, ast.Name) and not inputs.family.discrete:
        raise FormulaError(
            f"The response {response.text} has no transform that pcgam can undo; it knows "
            f"{', '.join(_INVERSES)}. Transform the result of predict_draws() yourself."
        )
    return Original(response.name, None)


def _without_shift(tree: ast.expr) -> tuple[ast.expr, float]:
    """Split ``y + 1``, ``1 + y`` or ``y - 1`` into ``y`` and the constant that was added."""
    match tree:
        case ast.BinOp(inner, ast.Add(), ast.Constant(float(shift))):
            return inner, shift
        case ast.BinOp(ast.Constant(float(shift)), ast.Add(), inner):
            return inner, shift
        case ast.BinOp(inner, ast.Sub(), ast.Constant(float(shift))):
            return inner, -shift
    return tree, 0.0
