"""Rewrite lme4's bar notation, such as ``(1 | a/b)``, as calls of ``re()`` and ``fs()``."""

import itertools
from collections.abc import Sequence

from pcgam.formula.calls import Call, is_call, read_call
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
    text, groups = f"({text_of(inside)})", _groups(sides[1], bar)
    if any(
        token.text == "s" and after.text == "(" for token, after in itertools.pairwise(sides[0])
    ):
        curve = _curve(sides[0], bar)
        return [random_curves(curve, group, text) for group in groups]
    intercept, slopes = _effects(sides[0], bar)
    effects: list[dict[str, str]] = [{}] * intercept + [{"by": slope} for slope in slopes]
    joint = bar.text == "|" and len(effects) > 1
    return [
        Call("re", text, [group], options, joint=f"({text_of(sides[0])} | {group})" * joint)
        for group in groups
        for options in effects
    ]


def random_curves(curve: Call, group: str, text: str) -> Call:
    """Return the call that gives each level of a group its own random `curve`."""
    label = f"(s({', '.join(curve.args)}) | {group})"
    return Call("fs", text, [*curve.args, group], curve.options, shown=label)


def _curve(tokens: list[Token], bar: Token) -> Call:
    tokens = tokens[2:] if text_of(tokens[:2]) == "1 +" else tokens
    if not is_call(tokens) or tokens[0].text != "s" or len(read_call(tokens).args) != 1:
        raise bar.error(
            "A random curve is one s() of one covariate, as in (s(x) | g). It has its own intercept "
            "and slope. Give other effects a bar of their own, as in (0 + z | g)."
        )
    return read_call(tokens)


def _groups(tokens: list[Token], bar: Token) -> list[str]:
    factors: list[str] = []
    groups = []
    for nested in split(tokens, "/"):
        for factor in split(nested, ":"):
            if not factor or len(split(factor, "+", "*", "-")) > 1:
                raise bar.error("Name a group as g, a:b or a/b. For crossed ones, add (1 | b).")
            factors.append(parse_expression(factor).text)
        groups.append(":".join(factors))
    return groups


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
