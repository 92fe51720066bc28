"""Rewrite lme4's bar notation, such as ``(1 | a/b)``, as calls of ``re()`` and ``fs()``."""

import itertools
from collections.abc import Sequence

from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.expression import parse_expression
from pcgam.formula.tokens import Token, has_operator, split, text_of


def is_bar(inside: Sequence[Token]) -> bool:
    """Tell whether the tokens between two brackets describe a random effect."""
    return has_operator(inside, "|", "||")


def read_bar(inside: Sequence[Token]) -> list[Call]:
    """Return one call for each effect and each level of nesting.

    `inside` are the tokens between the brackets. Effects left of ``|`` are correlated, and those
    left of ``||`` are not.
    """
    bar = next(token for token in inside if token.text in ("|", "||"))
    sides = split(inside, "|", "||")
    if len(sides) != 2 or not all(sides):
        raise bar.error("Write a random effect as (1 | group).")
    left, right = sides
    text = f"({text_of(inside)})"
    groups = _read_groups(right, bar)
    if _has_curve(left):
        curve = _read_curve(left, bar)
        return [random_curves(curve, group, text) for group in groups]

    effects = _read_effects(left, bar)
    are_correlated = bar.text == "|" and len(effects) > 1
    calls = []
    for group in groups:
        joint = f"({text_of(left)} | {group})" if are_correlated else ""
        for options in effects:
            calls.append(Call(name="re", text=text, args=[group], options=options, joint=joint))
    return calls


def random_curves(curve: Call, group: str, text: str) -> Call:
    """Return the call that gives each level of a group its own random `curve`.

    `text` is the term as the user wrote it, for errors to quote.
    """
    label = f"(s({', '.join(curve.args)}) | {group})"
    return Call(name="fs", text=text, args=[*curve.args, group], options=curve.options, shown=label)


def without_leading_intercept(tokens: list[Token]) -> list[Token]:
    """Drop a ``1 +`` from the start of a bar."""
    if [token.text for token in tokens[:2]] == ["1", "+"]:
        return tokens[2:]
    return tokens


def _has_curve(tokens: list[Token]) -> bool:
    pairs = itertools.pairwise(tokens)
    return any(token.text == "s" and following.text == "(" for token, following in pairs)


def _read_curve(tokens: list[Token], bar: Token) -> Call:
    """Read the ``s(x)`` that stands left of a bar."""
    tokens = without_leading_intercept(tokens)
    if is_call(tokens) and tokens[0].text == "s":
        curve = read_call(tokens)
        if len(curve.args) == 1:
            return curve
    raise bar.error(
        "A random curve is one s() of one covariate, as in (s(x) | g). It has its own intercept "
        "and slope. Give other effects a bar of their own, as in (0 + z | g)."
    )


def _read_groups(tokens: list[Token], bar: Token) -> list[str]:
    """Return the groupings right of a bar: ``a/b`` gives ``a`` and ``a:b``."""
    factors: list[str] = []
    groups = []
    for nested in split(tokens, "/"):
        for factor in split(nested, ":"):
            if not factor or has_operator(factor, "+", "*", "-"):
                raise bar.error("Name a group as g, a:b or a/b. For crossed ones, add (1 | b).")
            factors.append(parse_expression(factor).text)
        groups.append(":".join(factors))
    return groups


def _read_effects(tokens: list[Token], bar: Token) -> list[dict[str, str]]:
    """Return the options of ``re()`` for each effect left of a bar. The intercept has none."""
    has_intercept = True
    slopes = []
    for piece in split(tokens, "+"):
        # As in (x - 1 | g). The pieces were split at + alone, so the -1 is still on the end of one.
        if text_of(piece[-2:]) == "-1":
            has_intercept = False
            piece = piece[:-2]
            if not piece:
                continue
        if not piece or has_operator(piece, "*", ":", "/", "-", "^"):
            raise bar.error("Left of the bar go 1, 0 and numeric columns, joined by +.")
        if text_of(piece) == "0":
            has_intercept = False
        elif text_of(piece) != "1":
            slopes.append(parse_expression(piece).text)
    effects: list[dict[str, str]] = []
    if has_intercept:
        effects.append({})
    effects += [{"by": slope} for slope in slopes]
    if not effects:
        raise bar.error("This random effect is empty. Write (1 | group).")
    return effects
