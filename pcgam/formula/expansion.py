"""Expand the operators of a masked formula into terms, with formulaic.

A masked formula is a list of pieces, such as ``["v0", "*", "v1", "-", "1"]``, in which a placeholder
stands for each column or call.
"""

import ast
import math

from pcgam import limits
from pcgam.errors import FormulaError
from pcgam.formula.masking import PLACEHOLDER_PREFIX

# To cross terms, formulaic lists every ordered choice of factors, and only then merges repeats. This
# many such choices count as one term towards the limit.
_CHOICES_PER_TERM = 50


def take_out_intercept(masked: list[str]) -> tuple[list[str], bool]:
    """Remove each 0 and 1 that is added or subtracted. As in R, the last counts, in any bracket.

    Return what is left, and whether the model has an intercept.
    """
    kept: list[str] = []
    has_intercept = True
    bracket_is_subtracted = [False]  # for the whole side, and then for each bracket that is open
    padded = ["(", *masked, ")"]
    for before, piece, after in zip(padded[:-2], masked, padded[2:], strict=True):
        is_subtracted = bracket_is_subtracted[-1]
        if before == "-":
            is_subtracted = not is_subtracted
        if piece == "(":
            bracket_is_subtracted.append(is_subtracted)
        elif piece == ")":
            bracket_is_subtracted.pop()

        stands_alone = before in ("(", "+", "-") and after in (")", "+", "-")
        # Removing the 0 of 0 + x leaves a plus with nothing before it, which is dropped too.
        is_leading_plus = piece == "+" and (not kept or kept[-1] == "(")
        if piece in ("0", "1") and stands_alone:
            # + 1 and - 0 give an intercept; + 0 and - 1 take it away.
            has_intercept = piece == "0" if is_subtracted else piece == "1"
            # The sign before the number goes with it.
            while kept and kept[-1] in ("+", "-"):
                kept.pop()
        elif piece == ")" and kept[-1] == "(":
            kept += ["1", ")"]  # A bracket cannot be left empty.
        elif not is_leading_plus:
            kept.append(piece)
    if not kept:
        kept = ["1"]
    return kept, has_intercept


def expand(masked: list[str]) -> list[list[str]]:
    """Return each term's placeholders, once it is certain that the terms are not too many.

    So ``v0 * v1`` gives ``[v0]``, ``[v1]`` and ``[v0, v1]``. formulaic's intercept is an empty
    list.
    """
    import formulaic  # on first use, as it is slow to import

    code = " ".join(masked)
    if code.count(PLACEHOLDER_PREFIX) > limits.EXPANDED_TERMS:
        raise _too_many_terms()
    try:
        # Python has no operator ":", so "@" stands in for it.
        tree = ast.parse(code.replace(":", "@"), mode="eval").body
        if _most_terms(tree) > limits.EXPANDED_TERMS:
            raise _too_many_terms()
        formula = formulaic.Formula(code)
    except RecursionError:
        raise _too_many_terms() from None
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError, StopIteration):
        raise FormulaError(
            "The operators of this formula do not combine into terms. Use 0 and 1 only by "
            "themselves, as in '0 + x', and look for brackets that are left with no term."
        ) from None
    terms = []
    for term in formula:  # type: ignore[attr-defined]
        factors = [factor.expr for factor in term.factors]
        if "0" in factors:
            raise FormulaError("Use 0 only by itself, to leave out the intercept: 'y ~ 0 + x'.")
        terms.append([factor for factor in factors if factor != "1"])
    return terms


def _too_many_terms() -> FormulaError:
    return FormulaError(
        f"The formula could expand to more than {limits.EXPANDED_TERMS:,} terms, which is the "
        "limit. List the interactions that you need."
    )


def _most_terms(node: ast.expr) -> float:
    """Bound the number of terms that formulaic would build on the way."""
    # A long sum is a deep tree, so it is followed in a loop and not by recursion.
    in_sum = 0.0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        in_sum += _most_terms(node.right)
        node = node.left
    if isinstance(node, ast.UnaryOp):
        return in_sum + _most_terms(node.operand)
    if not isinstance(node, ast.BinOp):
        return in_sum + 1
    left = _most_terms(node.left)
    if isinstance(node.op, ast.Pow):
        return in_sum + _most_crossed_terms(left, node.right)
    right = _most_terms(node.right)
    if isinstance(node.op, ast.MatMult):
        # Python ranks this with *, so a*b:c is read as (a*b):c, which has no fewer terms.
        return in_sum + left * right
    return in_sum + left * right + left + right  # a*b is a:b + a + b, and a/b has fewer


def _most_crossed_terms(n_terms: float, exponent: ast.expr) -> float:
    """Bound the terms that formulaic would build for a sum of `n_terms` raised to a power."""
    if not isinstance(exponent, ast.Constant) or n_terms > limits.EXPANDED_TERMS:
        return math.inf
    power = int(exponent.value)  # type: ignore[arg-type]
    # Each set of up to `power` of the terms makes one term of the result.
    n_distinct = sum(math.comb(math.ceil(n_terms), size) for size in range(1, power + 1))
    n_ordered_choices = n_terms**power
    return max(n_distinct, n_ordered_choices / _CHOICES_PER_TERM)
