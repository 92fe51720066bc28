"""Read one expression, such as ``log(x + 1)``, into a syntax tree with only allowed nodes.

Names are masked before Python's parser sees them, so keywords, dots and any script are all fine,
and R's operators are replaced by the Python ones that have the same precedence.
"""

import ast
import bisect
import functools
from collections.abc import Sequence
from dataclasses import dataclass

from pcgam import limits
from pcgam.formula.tokens import Token, text_of, tokenize

# The functions that may also be written as methods, as in x.mean().
METHODS = ("mean", "median", "std", "min", "max", "sum")
# R's operators, and how Python writes them.
_PYTHON = {
    "^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not",
    "%in%": "in", "%%": "%", "%/%": "//",
}  # fmt: skip
# For some of R's operators, those to their left that R applies later and Python sooner.
_AMBIGUOUS_AFTER = {"%%": ("*", "/"), "%/%": ("*", "/"), "%in%": ("*", "/", "+", "-")}
# The only nodes that an expression's tree may hold.
_ALLOWED = (
    ast.Name, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Load,
    ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv,
    ast.UnaryOp, ast.USub, ast.UAdd, ast.Not, ast.BoolOp, ast.And, ast.Or,
    ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In,
)  # fmt: skip


@dataclass(frozen=True)
class Expression:
    """An expression's standard text, its tree, and the names it reads values from or calls."""

    text: str
    tree: ast.expr
    names: tuple[str, ...]
    functions: tuple[str, ...]

    def calls_any(self, *names: str) -> bool:
        """Tell whether it calls one of these functions, with or without NumPy's prefix."""
        bare_names = [function.split(".")[-1] for function in self.functions]
        return any(name in names for name in bare_names)


@functools.lru_cache(maxsize=1024)
def expression(text: str) -> Expression:
    """Parse the text of an expression."""
    return parse_expression(tokenize(text))


def parse_expression(tokens: Sequence[Token]) -> Expression:
    """Parse the tokens of an expression, and point at the first that is not allowed."""
    if len(tokens) > limits.EXPRESSION_TOKENS:
        raise tokens[0].error(
            f"This expression has {len(tokens)} parts; the limit is {limits.EXPRESSION_TOKENS}. "
            "Compute it as a column first."
        )
    masked = _MaskedCode(tokens)
    tree = masked.parse()
    _check_precedence(tokens)
    tree = _Unmask(tokens).visit(tree)

    callees = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node in ast.walk(tree):
        if not _is_allowed(node, is_callee=node in callees):
            raise masked.token_at(getattr(node, "col_offset", 0)).error(
                "This is not allowed in a formula, which may hold columns, numbers, arithmetic, "
                "single comparisons and known functions. Compute it as a column first."
            )

    name_nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    name_nodes.sort(key=lambda node: node.col_offset)
    names = [node.id for node in name_nodes if node not in callees]
    functions = [node.id for node in name_nodes if node in callees]
    return Expression(
        text=text_of(tokens),
        tree=tree,
        names=_without_repeats(names),
        functions=_without_repeats(functions),
    )


def _without_repeats(names: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


class _MaskedCode:
    """Tokens as Python code, in which a name, number or string at position 3 is written ``_3``."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        self.tokens = tokens
        self.code = ""
        self.starts: list[int] = []  # where each token begins in the code
        for position, token in enumerate(tokens):
            self.starts.append(len(self.code))
            if token.kind == "operator":
                self.code += _PYTHON.get(token.text, token.text) + " "
            else:
                self.code += f"_{position} "

    def token_at(self, offset: int) -> Token:
        """Return the token that a character of the code belongs to."""
        n_started = bisect.bisect_right(self.starts, offset)
        return self.tokens[max(n_started - 1, 0)]

    def parse(self) -> ast.expr:
        """Return the tree of the code, or point at the token where Python's parser stops."""
        try:
            return ast.parse(self.code, mode="eval").body
        except SyntaxError as error:
            column = error.offset or len(self.code)  # counted from one
            raise self.token_at(column - 1).error(
                "The expression cannot be read here. Look for a missing comma, operator or value; "
                "put a name that has spaces or symbols in backquotes."
            ) from None


def _is_allowed(node: ast.AST, *, is_callee: bool) -> bool:
    """Tell whether a formula may hold this node, whatever lies below it."""
    if is_callee:
        return isinstance(node, ast.Name)  # and not f(x)(y)
    if isinstance(node, ast.Compare):
        return len(node.ops) == 1  # and not a < b < c
    if isinstance(node, ast.keyword):
        return node.arg is not None  # and not f(**options)
    return isinstance(node, _ALLOWED)


def _check_precedence(tokens: Sequence[Token]) -> None:
    """Refuse ``2 * x %% 7`` and ``x + 1 %in% a``, which R and Python would group differently."""
    # For each open bracket, the last operator in it that binds more loosely than R's %%.
    last_operators = [""]
    after_value = False  # An operator that follows no value is a sign.
    for token in tokens:
        if token.opens_bracket:
            last_operators.append("")
        elif token.closes_bracket:
            last_operators.pop()
        elif last_operators[-1] in _AMBIGUOUS_AFTER.get(token.text, ()):
            raise token.error(
                f"R would apply {token.text} before the {last_operators[-1]} to its left, and Python "
                "after it. Add brackets to say which you mean."
            )
        elif token.kind == "operator" and after_value and token.text not in ("^", "**"):
            last_operators[-1] = token.text
        after_value = token.ends_value


class _Unmask(ast.NodeTransformer):
    """Put names and literals back, and rewrite ``x.mean()`` as ``mean(x)``."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        self.tokens = tokens

    def _token(self, mask: str) -> Token:
        """Return the token that a mask such as ``_3`` stands for."""
        return self.tokens[int(mask.removeprefix("_"))]

    def visit_Name(self, node: ast.Name) -> ast.AST:
        token = self._token(node.id)
        if token.kind == "name":
            return _name_node(token.name, located_at=node)
        if token.kind == "string":
            constant = ast.Constant(token.text[1:-1])
        else:
            constant = ast.Constant(float(token.text.rstrip("L")))  # R writes an integer as 5L.
        return ast.copy_location(constant, node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        for keyword in node.keywords:
            if keyword.arg is not None:
                keyword.arg = self._token(keyword.arg).name
        if isinstance(node.func, ast.Attribute):  # as in log(x).mean()
            method = self._token(node.func.attr).name
            _call_as_function(node, method, owner=node.func.value)
        elif isinstance(node.func, ast.Name):  # A name may hold dots, so x.mean is one name.
            prefix, _, method = node.func.id.rpartition(".")
            if prefix and prefix not in ("np", "numpy"):
                _call_as_function(node, method, owner=_name_node(prefix, located_at=node))
        return node


def _call_as_function(call: ast.Call, method: str, owner: ast.expr) -> None:
    """Change ``owner.method(...)`` into ``method(owner, ...)``, if it is one of the `METHODS`."""
    if method in METHODS:
        call.func = _name_node(method, located_at=call)
        call.args.insert(0, owner)


def _name_node(name: str, located_at: ast.AST) -> ast.Name:
    return ast.copy_location(ast.Name(id=name, ctx=ast.Load()), located_at)
