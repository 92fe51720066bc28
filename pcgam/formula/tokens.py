"""Cut a formula into tokens that remember their place, so that errors can point at them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pcgam import limits
from pcgam.errors import FormulaError

# Names may hold dots, as in R, and any letter or combining mark of any script.
_LETTER = r"[A-Za-z_]|[^\x00-\x7f\s‘’“”−–—×÷∼]"
# One token. The name of the group that matches is its kind.
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>[0-9]+L|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>(?:{_LETTER})(?:{_LETTER}|[0-9.])*|`[^`]+`)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<operator>\*\*|//|%in%|%/%|%%|\|\||&&|[<>=!]=|[-+*/^:~|&!<>=%,.()\[\]])""",
    re.VERBOSE,
)
# Each opening bracket, and the one that closes it.
_CLOSER = {"(": ")", "[": "]"}
# Operators that standard text writes with no space on either side.
_UNSPACED = ("(", ")", "[", "]", "^", "**", "=", ":", ".")
# An error shows this many characters of the formula on each side of where a token starts.
_SHOWN_CHARACTERS = 60


@dataclass(frozen=True)
class Token:
    """A name, number, string or operator, at ``start`` in ``source``."""

    kind: str
    text: str
    start: int
    source: str

    @property
    def name(self) -> str:
        """The text without backquotes."""
        return self.text.strip("`")

    @property
    def opens_bracket(self) -> bool:
        return self.text in ("(", "[")

    @property
    def closes_bracket(self) -> bool:
        return self.text in (")", "]")

    @property
    def ends_value(self) -> bool:
        """Whether an operator after it joins two values, and so is no sign."""
        return self.kind != "operator" or self.closes_bracket

    def error(self, problem: str) -> FormulaError:
        """Return an error that shows the formula with a caret under this token."""
        first = max(0, self.start - _SHOWN_CHARACTERS)
        excerpt = self.source[first : self.start + _SHOWN_CHARACTERS]
        line = re.sub(r"\s", " ", excerpt)
        n_carets = max(1, min(len(self.text), _SHOWN_CHARACTERS))
        indent = " " * (self.start - first)
        carets = "^" * n_carets
        return FormulaError(f"{problem}\n    {line}\n    {indent}{carets}")


def tokenize(source: str) -> list[Token]:
    """Return the tokens of a formula whose brackets match."""
    if len(source) > limits.FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(source):,} characters; the limit is {limits.FORMULA_LENGTH:,}. "
            "Use '.' for all other columns, or compute long expressions as columns first."
        )
    tokens = []
    open_brackets: list[Token] = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            raise _stray_character(source, position)
        token = Token(kind=str(match.lastgroup), text=match.group(), start=position, source=source)
        _track_brackets(token, open_brackets)
        if token.kind != "space":
            tokens.append(token)
        position = match.end()
    if open_brackets:
        unclosed = open_brackets[-1]
        raise unclosed.error(f"This {unclosed.text!r} is never closed.")
    return tokens


def _stray_character(source: str, position: int) -> FormulaError:
    """Return the error for a character with which no token begins."""
    stray = Token(kind="operator", text=source[position], start=position, source=source)
    if stray.text in ("`", "'", '"'):
        return stray.error("This quote is empty or never closed.")
    if stray.text == "$":
        return stray.error("Write x in place of data$x, or put a name with $ in backquotes.")
    return stray.error(
        f"{stray.text!r} has no meaning in a formula. If it is part of a column's name, "
        "put the name in backquotes."
    )


def _track_brackets(token: Token, open_brackets: list[Token]) -> None:
    """Add an opening bracket to those that are open, or take off the one that a token closes."""
    if token.opens_bracket:
        open_brackets.append(token)
        if len(open_brackets) > limits.NESTING:
            raise token.error(
                f"Brackets are nested too deep: the limit is {limits.NESTING}. Compute the "
                "expression as a column first."
            )
    elif token.closes_bracket:
        if not open_brackets or _CLOSER[open_brackets[-1].text] != token.text:
            raise token.error(f"This {token.text!r} closes nothing. Remove it, or open it.")
        open_brackets.pop()


def split(tokens: Sequence[Token], *separators: str) -> list[list[Token]]:
    """Split at the separators that stand outside all brackets."""
    pieces: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += _change_of_depth(token)
        if depth == 0 and token.text in separators:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def has_operator(tokens: Sequence[Token], *operators: str) -> bool:
    """Tell whether one of the operators stands outside all brackets."""
    return len(split(tokens, *operators)) > 1


def closing(tokens: Sequence[Token], start: int) -> int:
    """Return the position of the bracket that closes the one at `start`."""
    depth = 1
    position = start
    while depth > 0:
        position += 1
        depth += _change_of_depth(tokens[position])
    return position


def _change_of_depth(token: Token) -> int:
    if token.opens_bracket:
        return 1
    if token.closes_bracket:
        return -1
    return 0


def text_of(tokens: Sequence[Token]) -> str:
    """Write tokens out with standard spacing, so that equal expressions have equal text."""
    text = ""
    after_value = False
    for token in tokens:
        if token.text == ",":
            text += ", "
        elif token.kind != "operator":
            if after_value:
                text += " "
            text += _without_needless_backquotes(token)
        elif after_value and token.text not in _UNSPACED:
            text += f" {token.text} "
        else:
            text += token.text
        after_value = token.ends_value
    return text


def _without_needless_backquotes(token: Token) -> str:
    """Return a token's text, with backquotes only if it would not be read as one name otherwise."""
    if token.kind == "name":
        match = _TOKEN.fullmatch(token.name)
        if match and match.lastgroup == "name":
            return token.name
    return token.text


def quoted(column: str) -> str:
    """Return a column's name as a formula needs it."""
    return text_of(tokenize(f"`{column}`"))


def squeeze(text: str) -> str:
    """Drop spaces and backquotes, for matching a label however the user typed it."""
    return re.sub(r"[\s`]", "", text)
