"""Cut a formula into tokens that remember their place, so that errors can point at them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pcgam import limits
from pcgam.errors import FormulaError

# Names may hold dots, as in R, and any letter or combining mark of any script.
_LETTER = r"[A-Za-z_]|[^\x00-\x7f\s‘’“”−–—×÷∼]"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>[0-9]+L|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>(?:{_LETTER})(?:{_LETTER}|[0-9.])*|`[^`]+`)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<operator>\*\*|//|%in%|%/%|%%|\|\||&&|[<>=!]=|[-+*/^:~|&!<>=%,.()\[\]])""",
    re.VERBOSE,
)
_CLOSER = {"(": ")", "[": "]"}


@dataclass(frozen=True)
class Token:
    """A name, number, string or operator, at ``start`` in ``source``."""

    kind: str
    text: str
    start: int
    source: str

    @property
    def name(self) -> str:
        return self.text.strip("`")

    def error(self, problem: str) -> FormulaError:
        """Return an error that shows the formula with a caret under this token."""
        first = max(0, self.start - 60)
        line = re.sub(r"\s", " ", self.source[first : self.start + 60])
        carets = " " * (self.start - first) + "^" * max(1, min(len(self.text), 60))
        return FormulaError(f"{problem}\n    {line}\n    {carets}")


def tokenize(source: str) -> list[Token]:
    """Return the tokens of a formula whose brackets match."""
    if len(source) > limits.FORMULA_LENGTH:
        raise FormulaError(
            f"The formula has {len(source):,} characters; the limit is {limits.FORMULA_LENGTH:,}. "
            "Use '.' for all other columns, or compute long expressions as columns first."
        )
    tokens, opened, position = [], [], 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            stray = Token("operator", source[position], position, source)
            if stray.text in "`'\"":
                raise stray.error("This quote is empty or never closed.")
            if stray.text == "$":
                raise stray.error("Write x in place of data$x, or put a name with $ in backquotes.")
            raise stray.error(
                f"{stray.text!r} has no meaning in a formula. If it is part of a column's name, "
                "put the name in backquotes."
            )
        token = Token(str(match.lastgroup), match.group(), position, source)
        position = match.end()
        if token.text in _CLOSER:
            opened.append(token)
            if len(opened) > limits.NESTING:
                raise token.error(
                    f"Brackets are nested too deep: the limit is {limits.NESTING}. Compute the "
                    "expression as a column first."
                )
        elif token.text in (")", "]") and (not opened or _CLOSER[opened.pop().text] != token.text):
            raise token.error(f"This {token.text!r} closes nothing. Remove it, or open it.")
        if token.kind != "space":
            tokens.append(token)
    if opened:
        raise opened[-1].error(f"This {opened[-1].text!r} is never closed.")
    return tokens


def split(tokens: Sequence[Token], *separators: str) -> list[list[Token]]:
    """Split at the separators that stand outside all brackets."""
    pieces: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text in _CLOSER) - (token.text in (")", "]"))
        if depth == 0 and token.text in separators:
            pieces.append([])
        else:
            pieces[-1].append(token)
    return pieces


def closing(tokens: Sequence[Token], start: int) -> int:
    """Return the position of the bracket that closes the one at `start`."""
    depth, position = 1, start
    while depth:
        position += 1
        depth += (tokens[position].text in _CLOSER) - (tokens[position].text in (")", "]"))
    return position


def text_of(tokens: Sequence[Token]) -> str:
    """Write tokens out with standard spacing, so that equal expressions have equal text."""
    text, previous = "", None
    for token in tokens:
        after_value = previous is not None and (
            previous.kind != "operator" or previous.text in ")]"
        )
        if token.text == ",":
            text += ", "
        elif token.kind != "operator":
            plain = token.kind == "name" and _TOKEN.fullmatch(token.name)
            bare = plain and plain.lastgroup == "name"
            text += " " * after_value + (token.name if bare else token.text)
        elif after_value and token.text not in ("(", ")", "[", "]", "^", "**", "=", ":", "."):
            text += f" {token.text} "
        else:
            text += token.text
        previous = token
    return text


def quoted(column: str) -> str:
    """Return a column's name as a formula needs it."""
    return text_of(tokenize(f"`{column}`"))


def squeeze(text: str) -> str:
    """Drop spaces and backquotes, for matching a label however the user typed it."""
    return re.sub(r"[\s`]", "", text)
