"""Check the syntax of a formula's right side, and swap each of its atoms for a placeholder.

An atom is what the operators between terms join: a column, a call, or a bar such as ``(1 | g)``. So
``log(x) * g + (1 | h)`` is masked as ``v0 * v1 + v2``.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from pcgam.formula.calls import Call, read_call
from pcgam.formula.expression import parse_expression
from pcgam.formula.lme4_syntax import is_bar, read_bar, without_leading_intercept
from pcgam.formula.tokens import Token, closing, has_operator, text_of, tokenize

# A placeholder is this letter and a number. Nothing else in a masked formula holds the letter.
PLACEHOLDER_PREFIX = "v"
# The operators between terms that formulaic is given as they stand.
_OPERATORS = ("+", "-", "*", "/", ":")
# The powers to which terms can be crossed, as in (a + b + c)^2.
_CROSSING_POWERS = ("1", "2", "3", "4", "5", "6", "7", "8", "9")


@dataclass(frozen=True)
class Atom:
    """An atom's standard text, and the calls that it stands for if it is a special term or a bar."""

    text: str
    calls: list[Call] = field(default_factory=list)


class Masker:
    """Masks a right side, and keeps what each placeholder stands for.

    Attributes
    ----------
    specials : collection of str
        Names of the calls that must be terms by themselves, such as ``s``.
    atoms : dict
        The atom of each placeholder.
    placeholders : dict
        The placeholder of each atom's text.
    """

    def __init__(self, specials: Collection[str]) -> None:
        self.specials = specials
        self.atoms: dict[str, Atom] = {}
        self.placeholders: dict[str, str] = {}

    def add(self, atom: Atom) -> str:
        """Return an atom's placeholder, which is the same each time that its text occurs."""
        if atom.text not in self.placeholders:
            self.placeholders[atom.text] = f"{PLACEHOLDER_PREFIX}{len(self.placeholders)}"
        placeholder = self.placeholders[atom.text]
        self.atoms[placeholder] = atom
        return placeholder

    def names_in_specials(self) -> set[str]:
        """Return the names in the positional arguments and the ``by=`` of all special terms.

        A ``.`` in the formula leaves these columns out.
        """
        texts = []
        for atom in self.atoms.values():
            for call in atom.calls:
                texts += call.args
                if "by" in call.options:
                    texts.append(call.options["by"])
        names: set[str] = set()
        for text in texts:
            names.update(token.name for token in tokenize(text) if token.kind == "name")
        return names

    def refuse_specials(self, tokens: Sequence[Token]) -> None:
        """Refuse any call of a special term among these tokens."""
        for token, following in itertools.pairwise(tokens):
            if token.text in self.specials and following.text == "(":
                raise token.error(
                    f"{token.text}() must be a term of its own, right of the ~. To transform its "
                    "covariate, do so inside: s(log(x))."
                )

    def mask(self, tokens: list[Token]) -> list[str]:
        """Return a right side as placeholders, operators, brackets, ``.``, and numbers."""
        masked: list[str] = []
        position = 0
        wants_term = True  # as opposed to an operator
        while position < len(tokens):
            token = tokens[position]
            if not wants_term and token.text in ("^", "**"):
                masked += ["**", _crossing_power(tokens, position)]
                position += 2
            elif not wants_term:
                masked.append(_operator_after_term(tokens, position))
                wants_term = token.text != ")"
                position += 1
            elif _is_leading_minus(token, masked) or _opens_group_of_terms(tokens, position):
                masked.append(token.text)
                position += 1
            else:
                end = _end_of_atom(tokens, position)
                masked.append(self._mask_atom(tokens[position : end + 1]))
                wants_term = False
                position = end + 1
        if wants_term:
            raise tokens[-1].error("The formula ends in an operator. Add a term, or remove it.")
        return masked

    def _mask_atom(self, tokens: list[Token]) -> str:
        """Return the placeholder for the tokens of one atom. A ``.``, 0 or 1 stands for itself."""
        first = tokens[0]
        if first.text in (".", "0", "1"):
            return first.text
        if first.text == "(":
            return self.add(self._read_bar(tokens[1:-1]))
        if first.kind != "name":
            raise first.error(
                "A term is needed here: a column or a call. Put arithmetic inside I(), as in "
                "I(2 * x), and a name that has spaces or symbols in backquotes."
            )
        # A special term may be the atom itself, but may not stand inside it.
        # The one term that may hold another is lagged(s(x), ...).
        holds_curve = [token.text for token in tokens[:3]] == ["lagged", "(", "s"]
        self.refuse_specials(tokens[3:] if holds_curve else tokens[1:])
        is_called = len(tokens) > 1
        if is_called and first.text in self.specials:
            return self.add(Atom(text=text_of(tokens), calls=[read_call(tokens)]))
        return self.add(Atom(text=parse_expression(tokens).text))

    def _read_bar(self, inside: list[Token]) -> Atom:
        """Read a bar, in which the only special term allowed is the curve of ``(s(x) | g)``."""
        after_intercept = without_leading_intercept(inside)
        if after_intercept[0].text == "s":
            self.refuse_specials(after_intercept[1:])
        else:
            self.refuse_specials(inside)
        return Atom(text=f"({text_of(inside)})", calls=read_bar(inside))


def _is_leading_minus(token: Token, masked: list[str]) -> bool:
    """Tell whether a token is a minus with no term before it, as in ``-1 + x``."""
    return token.text == "-" and (not masked or masked[-1] in ("(", "+"))


def _opens_group_of_terms(tokens: list[Token], position: int) -> bool:
    """Tell whether a token is the bracket of ``(a + b)``, and not that of ``(1 | g)``."""
    if tokens[position].text != "(":
        return False
    inside = tokens[position + 1 : closing(tokens, position)]
    return not is_bar(inside)


def _end_of_atom(tokens: list[Token], start: int) -> int:
    """Return the position of the last token of the atom that begins at `start`."""
    if tokens[start].text == "(":
        return closing(tokens, start)
    bracket_follows = start + 1 < len(tokens) and tokens[start + 1].text == "("
    if tokens[start].kind == "name" and bracket_follows:
        return closing(tokens, start + 1)
    return start


def _operator_after_term(tokens: list[Token], position: int) -> str:
    """Return the operator or closing bracket that follows a term, as formulaic is to see it."""
    token = tokens[position]
    if token.text in _OPERATORS or token.text == ")":
        return token.text
    if token.text == "%in%":
        name_follows = position + 1 < len(tokens) and tokens[position + 1].kind == "name"
        if not name_follows:
            raise token.error("%in% needs one factor after it. Or write a:b for it.")
        # Given %in%, formulaic would add the outer factor's main effect, which R does not.
        return ":"
    if token.text in ("|", "||"):
        raise token.error("A random effect needs its own brackets: (1 | group).")
    if token.kind == "operator" and token.text != "(":
        raise token.error(
            f"{token.text!r} does not join terms. Put a calculation inside I(), as in I(x > 3)."
        )
    raise token.error(
        "An operator is missing. Join terms with +, and put a name with spaces in backquotes."
    )


def _crossing_power(tokens: list[Token], position: int) -> str:
    """Read the exponent in ``(a + b)^2``, which crosses terms, and refuse ``x^2``."""
    caret = tokens[position]
    has_exponent = position + 1 < len(tokens)
    exponent = tokens[position + 1].text if has_exponent else "2"  # an example, for the advice
    base = _base_of_power(tokens, position)
    base_text = text_of(base)
    has_several_terms = base[0].text == "(" and has_operator(base[1:-1], "+", "*", "/")
    if not has_several_terms and base_text not in (".", "(.)"):
        raise caret.error(
            f"Between terms ^ crosses them, so it would leave {base_text} as it is. For a "
            f"power write I({base_text}^{exponent}), or use poly()."
        )
    if not has_exponent or exponent not in _CROSSING_POWERS:
        raise caret.error("Terms can be crossed to a whole power from 1 to 9.")
    return exponent


def _base_of_power(tokens: list[Token], position: int) -> list[Token]:
    """Return what the ``^`` at `position` raises: one token, a bracket or a call."""
    last = position - 1
    if tokens[last].text != ")":
        return [tokens[last]]
    openings = [place for place in range(last) if tokens[place].text == "("]
    start = next(place for place in openings if closing(tokens, place) == last)
    is_call = start > 0 and tokens[start - 1].kind == "name"
    if is_call:
        start -= 1
    return tokens[start:position]
