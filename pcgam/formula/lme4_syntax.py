"""Rewrite lme4's bar notation, such as ``(1 | a/b)``, as calls of ``re()``."""

from collections.abc import Sequence

from pcgam.formula.calls import Call
from pcgam.formula.expression import parse_expression
from pcgam.formula.tokens import Token, split, text_of


def is_bar(inside: Sequence[Token]) -> bool:
    """Tell whether the tokens between two brackets describe a random effect."""
    return len(split(inside, "|", "||")) > 1


def read_bar(inside: Sequence[Token]) -> list[Call]:
    """Return one call for each effect and each level of nesting."""
    bar = next(token for token in inside if token.text in ("|", "||"))
    sides = split(inside, "|", "||")
    if len(sides) != 2 or not all(sides):
        raise bar.error("Write a random effect as (1 | group).")
    intercept, slopes = _effects(sides[0], bar)
    group = text_of(sides[1])
    if bar.text == "|" and intercept + len(slopes) > 1:
        independent = [f"(1 | {group})"] * intercept + [f"(0 + {x} | {group})" for x in slopes]
        raise bar.error(
            f"({text_of(inside)}) asks for correlated random effects, which pcgam does not fit. "
            f"For independent ones, write {' + '.join(independent)}, or use || for |."
        )
    factors: list[str] = []
    calls = []
    for nested in split(sides[1], "/"):
        for factor in split(nested, ":"):
            if not factor or len(split(factor, "+", "*", "-")) > 1:
                raise bar.error("Name a group as g, a:b or a/b. For crossed ones, add (1 | b).")
            factors.append(parse_expression(factor).text)
        for slope in [""] * intercept + slopes:
            options = {"by": slope} if slope else {}
            calls.append(Call("re", f"({text_of(inside)})", [":".join(factors)], options))
    return calls


def _effects(tokens: list[Token], bar: Token) -> tuple[bool, list[str]]:
    intercept, slopes = True, []
    for piece in split(tokens, "+"):
        if text_of(piece[-2:]) == "-1":
            intercept, piece = False, piece[:-2] or piece[-1:]
        if not piece or len(split(piece, "*", ":", "/", "-", "^")) > 1:
            raise bar.error("Left of the bar go 1, 0 and numeric columns, joined by +.")
        if text_of(piece) == "0":
            intercept = False
        elif text_of(piece) != "1":
            slopes.append(parse_expression(piece).text)
    if not intercept and not slopes:
        raise bar.error("This random effect is empty. Write (1 | group).")
    return intercept, slopes
