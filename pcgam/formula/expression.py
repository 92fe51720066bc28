"""Read one expression, such as ``log(x + 1)``, into a syntax tree with only allowed nodes.

Names are masked before Python's parser sees them, so keywords, dots and any script are all fine,
and R's operators are replaced by the Python ones that have the same precedence.
"""

import ast
import functools
from collections.abc import Sequence
from dataclasses import dataclass

from pcgam import limits
from pcgam.formula.tokens import Token, text_of, tokenize

METHODS = ("mean", "median", "std", "min", "max", "sum")
_PYTHON = {
    "^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not",
    "%in%": "in", "%%": "%", "%/%": "//",
}  # fmt: skip
_AMBIGUOUS_AFTER = {"%%": ("*", "/"), "%/%": ("*", "/"), "%in%": ("*", "/", "+", "-")}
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
        return any(function.rpartition(".")[2] in names for function in self.functions)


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
    code, starts = "", []
    for position, token in enumerate(tokens):
        starts.append(len(code))
        masked = f"_{position}" if token.kind != "operator" else _PYTHON.get(token.text, token.text)
        code += masked + " "

    def token_at(offset: int) -> Token:
        return tokens[max(sum(start <= offset for start in starts) - 1, 0)]

    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise token_at((error.offset or len(code)) - 1).error(
            "The expression cannot be read here. Look for a missing comma, operator or value; "
            "put a name that has spaces or symbols in backquotes."
        ) from None
    _check_precedence(tokens)
    tree = _Unmask(tokens).visit(tree)
    callees = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node in ast.walk(tree):
        chained = isinstance(node, ast.Compare) and len(node.ops) > 1
        starred = isinstance(node, ast.keyword) and node.arg is None
        indirect = node in callees and not isinstance(node, ast.Name)
        if not isinstance(node, _ALLOWED) or chained or starred or indirect:
            raise token_at(getattr(node, "col_offset", 0)).error(
                "This is not allowed in a formula, which may hold columns, numbers, arithmetic, "
                "single comparisons and known functions. Compute it as a column first."
            )
    found = sorted(
        (node for node in ast.walk(tree) if isinstance(node, ast.Name)), key=lambda n: n.col_offset
    )
    return Expression(
        text_of(tokens),
        tree,
        tuple(dict.fromkeys(node.id for node in found if node not in callees)),
        tuple(dict.fromkeys(node.id for node in found if node in callees)),
    )


def _check_precedence(tokens: Sequence[Token]) -> None:
    """Refuse ``2 * x %% 7`` and ``x + 1 %in% a``, which R and Python would group differently."""
    waiting = [""]  # for each open bracket, the last operator that binds more loosely than R's %%
    for position, token in enumerate(tokens):
        previous = tokens[position - 1]
        is_sign = not position or (previous.kind == "operator" and previous.text not in ")]")
        if token.text in ("(", "["):
            waiting.append("")
        elif token.text in (")", "]"):
            waiting.pop()
        elif waiting[-1] in _AMBIGUOUS_AFTER.get(token.text, ()):
            raise token.error(
                f"R would apply {token.text} before the {waiting[-1]} to its left, and Python after "
                "it. Add brackets to say which you mean."
            )
        elif token.kind == "operator" and not is_sign and token.text not in ("^", "**"):
            waiting[-1] = token.text


class _Unmask(ast.NodeTransformer):
    """Put names and literals back, and rewrite ``x.mean()`` as ``mean(x)``."""

    def __init__(self, tokens: Sequence[Token]) -> None:
        self.tokens = tokens

    def _token(self, mask: str) -> Token:
        return self.tokens[int(mask[1:])]

    def visit_Name(self, node: ast.Name) -> ast.AST:
        token = self._token(node.id)
        if token.kind == "name":
            return ast.copy_location(ast.Name(token.name, ast.Load()), node)
        value = token.text[1:-1] if token.kind == "string" else float(token.text.rstrip("L"))
        return ast.copy_location(ast.Constant(value), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        for keyword in node.keywords:
            keyword.arg = keyword.arg and self._token(keyword.arg).name
        owner: ast.expr | None = None
        method = ""
        if isinstance(node.func, ast.Attribute):
            owner, method = node.func.value, self._token(node.func.attr).name
        elif isinstance(node.func, ast.Name):
            prefix, _, method = node.func.id.rpartition(".")
            if prefix and prefix not in ("np", "numpy"):
                owner = ast.copy_location(ast.Name(prefix, ast.Load()), node)
        if owner is not None and method in METHODS:
            node.func = ast.copy_location(ast.Name(method, ast.Load()), node)
            node.args.insert(0, owner)
        return node
