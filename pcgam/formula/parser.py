"""Split a formula into response, parametric terms, special terms and offsets.

Each name or call on the right is masked by a placeholder. formulaic then expands the operators
between placeholders, and never sees a user's text.
"""

import ast
import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import formulaic

from pcgam import limits
from pcgam.errors import FormulaError, suggestion
from pcgam.formula.calls import Call, read_call
from pcgam.formula.expression import parse_expression
from pcgam.formula.lme4_syntax import is_bar, read_bar
from pcgam.formula.tokens import Token, closing, quoted, split, text_of, tokenize

_OPERATORS = ("+", "-", "*", "/", ":")
_ROW_NUMBERS = "`Unnamed: 0`"


@dataclass
class ParsedFormula:
    """A formula's parts. Each parametric term lists the expressions that it multiplies."""

    response: str
    intercept: bool
    parametric: list[list[str]]
    specials: list[Call]
    offsets: list[str]


def parse_formula(
    text: str, specials: Collection[str], columns: Sequence[str], weights: str | None = None
) -> ParsedFormula:
    """Parse a formula.

    Parameters
    ----------
    text : str
        The formula.
    specials : collection of str
        Names of the calls that are penalised terms, such as ``s``.
    columns : sequence of str
        The columns that ``.`` may stand for.
    weights : str, optional
        The column of weights, which ``.`` leaves out.
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"The formula must be a string such as 'y ~ s(x)', but is a {type(text).__name__}. "
            "It comes first, and the data second."
        )
    tokens = tokenize(text)
    sides = split(tokens, "~")
    if len(sides) != 2 or not all(sides):
        problem = "A formula needs a response, one ~ and its terms, as in 'y ~ s(x)' or 'y ~ 1'."
        tildes = [token for token in tokens if token.text == "~"]
        raise tildes[-1].error(problem) if tildes else FormulaError(f"{problem} Found {text!r}.")
    masker = _Masker({*specials, "offset"})
    masker.refuse_specials(sides[0])
    for bar, name in itertools.pairwise(sides[0]):
        if (bar.text, name.text) == ("|", "trials"):
            raise bar.error("For successes y out of n trials, write cbind(y, n - y).")
    response = parse_expression(sides[0])
    masked, intercept = _take_out_intercept(masker.mask(sides[1]))
    written = [piece for piece in masked if piece in masker.atoms]
    dotted = "." in masked
    if dotted:
        taken = {*response.names, *masker.special_names(), weights}
        others = [masker.add(_taken_in_by_dot(name)) for name in columns if name not in taken]
        if not others:
            raise FormulaError("'.' stands for all other columns, but there are none. Remove it.")
        masked = [f"({' + '.join(others)})" if piece == "." else piece for piece in masked]

    expanded = _expand(masked)
    for piece in sorted(set(written).difference(*expanded)):
        if written.count(piece) == 1:
            _check_removal(masker.atoms[piece], columns if dotted else None)
    parsed = ParsedFormula(response.text, intercept, [], [], [])
    for term in expanded:
        atoms = [masker.atoms[factor] for factor in term]
        if dotted and _ROW_NUMBERS in atoms and masker.placeholders[_ROW_NUMBERS] not in written:
            raise FormulaError(
                f"'.' takes in {_ROW_NUMBERS}, the row labels that were saved with the file. Read "
                f"it with pandas.read_csv(path, index_col=0), or write . - {_ROW_NUMBERS}."
            )
        calls = [call for atom in atoms if isinstance(atom, list) for call in atom]
        if calls and len(atoms) > 1:
            raise FormulaError(
                f"{calls[0].text} cannot be part of an interaction. For a curve per level write "
                "s(x, by=g), for a surface te(x, z), and for a slope per group (x | g)."
            )
        if atoms and not calls:
            parsed.parametric.append([str(atom) for atom in atoms])
        for call in calls:
            if call.name != "offset":
                parsed.specials.append(call)
            elif len(call.args) == 1 and not call.options and ":" not in _operators(call.args[0]):
                parsed.offsets.append(call.args[0])
            else:
                raise FormulaError(f"{call.text}: give one expression, as in offset(log(hours)).")
    return parsed


def _take_out_intercept(masked: list[str]) -> tuple[list[str], bool]:
    """Remove each 0 and 1 that is added or subtracted. As in R, the last counts, in any bracket."""
    kept: list[str] = []
    intercept, removing = True, [False]
    for before, piece, after in zip(["(", *masked], masked, [*masked[1:], ")"], strict=False):
        negated = removing[-1] != (before == "-")
        if piece == "(":
            removing.append(negated)
        elif piece == ")":
            removing.pop()
        if piece in ("0", "1") and before in ("(", "+", "-") and after in (")", "+", "-"):
            intercept = (piece == "1") != negated
            while kept and kept[-1] in ("+", "-"):
                kept.pop()
        elif piece == ")" and kept[-1] == "(":
            kept += ["1", ")"]
        elif piece != "+" or (kept and kept[-1] != "("):
            kept.append(piece)
    return kept or ["1"], intercept


def _check_removal(atom: str | list[Call], dot_columns: Sequence[str] | None) -> None:
    """Refuse to remove a term that was never there, which R would pass over in silence."""
    text = atom if isinstance(atom, str) else atom[0].text
    name = text.strip("`")
    if dot_columns is None:
        raise FormulaError(
            f"Between terms - removes one, but {text} is not in the formula otherwise. For a "
            "difference write I(a - b); for a term with a negative effect, use +."
        )
    if name not in dot_columns:
        raise FormulaError(
            f"{text} cannot be removed from '.', as it is no column. {suggestion(name, dot_columns)}"
        )


def _operators(text: str) -> list[str]:
    return [token.text for token in tokenize(text) if token.kind == "operator"]


def _taken_in_by_dot(name: str) -> str:
    if not name or "`" in name:
        raise FormulaError(
            f"'.' takes in the column {name!r}, which no formula can name. Rename it."
        )
    return quoted(name)


class _Masker:
    """Checks the syntax of a right side, and swaps each of its atoms for a placeholder."""

    def __init__(self, specials: Collection[str]) -> None:
        self.specials = specials
        self.atoms: dict[str, str | list[Call]] = {}
        self.placeholders: dict[str, str] = {}

    def add(self, text: str, calls: list[Call] | None = None) -> str:
        placeholder = self.placeholders.setdefault(text, f"v{len(self.placeholders)}")
        self.atoms[placeholder] = calls or text
        return placeholder

    def special_names(self) -> set[str]:
        calls = [call for atom in self.atoms.values() if isinstance(atom, list) for call in atom]
        texts = [text for call in calls for text in (*call.args, call.options.get("by", ""))]
        return {token.name for text in texts for token in tokenize(text) if token.kind == "name"}

    def refuse_specials(self, tokens: Sequence[Token]) -> None:
        for token, following in itertools.pairwise(tokens):
            if token.text in self.specials and following.text == "(":
                raise token.error(
                    f"{token.text}() must be a term of its own, right of the ~. To transform its "
                    "covariate, do so inside: s(log(x))."
                )

    def mask(self, tokens: list[Token]) -> list[str]:
        masked: list[str] = []
        position, wants_term = 0, True
        while position < len(tokens):
            token, end = tokens[position], position
            if not wants_term:
                if token.text in ("^", "**"):
                    masked += ["**", _power(tokens, position)]
                    end += 1
                elif token.text == "%in%":
                    # formulaic would add the outer factor's main effect, which R does not.
                    if [after.kind for after in tokens[end + 1 : end + 2]] != ["name"]:
                        raise token.error("%in% needs one factor after it. Or write a:b for it.")
                    masked.append(":")
                    wants_term = True
                elif token.text in (*_OPERATORS, ")"):
                    masked.append(token.text)
                    wants_term = token.text != ")"
                else:
                    raise token.error(_unexpected(token))
            elif token.text == "-" and (not masked or masked[-1] in ("(", "+")):
                masked.append("-")
            elif token.text == "(" and not is_bar(tokens[position + 1 : closing(tokens, position)]):
                masked.append("(")
            else:
                piece, end = self._atom(tokens, position)
                masked.append(piece)
                wants_term = False
            position = end + 1
        if wants_term:
            raise tokens[-1].error("The formula ends in an operator. Add a term, or remove it.")
        return masked

    def _atom(self, tokens: list[Token], start: int) -> tuple[str, int]:
        token = tokens[start]
        if token.text in (".", "0", "1"):
            return token.text, start
        if token.text == "(":
            end = closing(tokens, start)
            inside = tokens[start + 1 : end]
            curve = 2 * (text_of(inside[:2]) == "1 +")
            self.refuse_specials(inside[curve + 1 :] if inside[curve].text == "s" else inside)
            return self.add(text_of(inside), read_bar(inside)), end
        if token.kind != "name":
            raise token.error(
                "A term is needed here: a column or a call. Put arithmetic inside I(), as in "
                "I(2 * x), and a name that has spaces or symbols in backquotes."
            )
        called = start + 1 < len(tokens) and tokens[start + 1].text == "("
        end = closing(tokens, start + 1) if called else start
        atom = tokens[start : end + 1]
        self.refuse_specials(atom[1:])
        if called and token.text in self.specials:
            return self.add(text_of(atom), [read_call(atom)]), end
        return self.add(parse_expression(atom).text), end


def _unexpected(token: Token) -> str:
    if token.text in ("|", "||"):
        return "A random effect needs its own brackets: (1 | group)."
    if token.kind == "operator" and token.text != "(":
        return f"{token.text!r} does not join terms. Put a calculation inside I(), as in I(x > 3)."
    return "An operator is missing. Join terms with +, and put a name with spaces in backquotes."


def _power(tokens: list[Token], position: int) -> str:
    """Read the exponent in ``(a + b)^2``, which crosses terms, and refuse ``x^2``."""
    before = tokens[:position]
    exponent = tokens[position + 1].text if position + 1 < len(tokens) else "2"
    start = position - 1
    if before[-1].text == ")":
        start = next(
            i for i, t in enumerate(before) if t.text == "(" and closing(tokens, i) == start
        )
        start -= start > 0 and before[start - 1].kind == "name"
    base = before[start:]
    crossed = base[0].text == "(" and len(split(base[1:-1], "+", "*", "/")) > 1
    if not crossed and text_of(base) not in (".", "(.)"):
        raise tokens[position].error(
            f"Between terms ^ crosses them, so it would leave {text_of(base)} as it is. For a "
            f"power write I({text_of(base)}^{exponent}), or use poly()."
        )
    if position + 1 == len(tokens) or exponent not in [str(power) for power in range(1, 10)]:
        raise tokens[position].error("Terms can be crossed to a whole power from 1 to 9.")
    return exponent


def _expand(masked: list[str]) -> list[list[str]]:
    """Expand the operators, once it is certain that the result is of a modest size."""
    code = " ".join(masked)
    too_large = FormulaError(
        f"The formula could expand to more than {limits.EXPANDED_TERMS:,} terms, which is the "
        "limit. List the interactions that you need."
    )
    if code.count("v") > limits.EXPANDED_TERMS:
        raise too_large
    try:
        tree = ast.parse(code.replace(":", "@"), mode="eval").body
        if _most_terms(tree) > limits.EXPANDED_TERMS:
            raise too_large
        terms = formulaic.Formula(code)
    except RecursionError:
        raise too_large from None
    except (formulaic.errors.FormulaicError, SyntaxError, TypeError, StopIteration):
        raise FormulaError(
            "The operators of this formula do not combine into terms. Use 0 and 1 only by "
            "themselves, as in '0 + x', and look for brackets that are left with no term."
        ) from None
    expanded = [[factor.expr for factor in term.factors] for term in terms]  # type: ignore[attr-defined]
    if any("0" in term for term in expanded):
        raise FormulaError("Use 0 only by itself, to leave out the intercept: 'y ~ 0 + x'.")
    return [[factor for factor in term if factor != "1"] for term in expanded]


def _most_terms(node: ast.expr) -> float:
    """Bound the number of terms that formulaic would build on the way."""
    total = 0.0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        total, node = total + _most_terms(node.right), node.left
    if isinstance(node, ast.UnaryOp):
        return total + _most_terms(node.operand)
    if not isinstance(node, ast.BinOp):
        return total + 1
    left = _most_terms(node.left)
    if isinstance(node.op, ast.Pow):
        if not isinstance(node.right, ast.Constant) or left > limits.EXPANDED_TERMS:
            return math.inf
        # formulaic lists every ordered choice of factors, and only then merges repeats.
        power = int(node.right.value)  # type: ignore[arg-type]
        distinct = sum(math.comb(math.ceil(left), size) for size in range(1, power + 1))
        return total + max(distinct, left**power / 50)
    right = _most_terms(node.right)
    if isinstance(node.op, ast.MatMult):
        # Python ranks this with *, so a*b:c is read as (a*b):c, which has no fewer terms.
        return total + left * right
    return total + left * right + left + right
