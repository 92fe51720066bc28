"""Tell which powers of the data's columns an expression multiplies, whatever their origins."""

import ast
from collections import Counter

from pcgam.formula.expression import expression

# These only shift or rescale their first argument.
_LINEAR_CALLS = ("I", "center", "scale", "as.numeric")


def powers_in(text: str) -> Counter[str]:
    """Return the power of each factor: ``I((x - 3)^2 * log(z))`` has x twice, and log(z) once."""
    return _powers(expression(text).tree)


def _powers(node: ast.expr) -> Counter[str]:
    match node:
        case ast.Constant():
            return Counter()
        case ast.Call(func=ast.Name(id=name), args=[inner, *_]) if name in _LINEAR_CALLS:
            return _powers(inner)
        case ast.BinOp(left=inner, op=ast.Add() | ast.Sub() | ast.Div(), right=ast.Constant()):
            return _powers(inner)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _powers(left) + _powers(right)
        case ast.BinOp(left=inner, op=ast.Pow(), right=ast.Constant(value=float(exponent))):
            if exponent.is_integer() and exponent > 0:
                return Counter(
                    {key: int(exponent) * power for key, power in _powers(inner).items()}
                )
    return Counter([ast.unparse(node)])
