"""Change a user's formula, so that advice can be pasted as it stands."""

import json
from collections.abc import Callable, Mapping, Sequence

from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.lme4_syntax import read_bar
from pcgam.formula.tokens import Token, closing, split, tokenize
from pcgam.formula.wide_calls import LagCall

# The calls whose options advice may change.
_CALLS_WITH_OPTIONS = ("s", "te", "ti", "ar1", "lagged", "signal")


def with_options(
    formula: str, is_its_label: Callable[[str], bool], options: Mapping[str, str], skip: int = 0
) -> str:
    """Set some options of a curve, a surface or an ``ar1()``. An empty value removes one.

    A trend and a cycle in one column have the same label, so `skip` says how many such calls
    come before the one that is meant.

    `is_its_label` tells whether a label is that of the term to change. If no call has such a label,
    the formula is returned as it is.
    """
    sides = split(tokenize(formula), "~")
    tokens = sides[1]
    for start, token in enumerate(tokens[:-1]):
        if token.text not in _CALLS_WITH_OPTIONS or tokens[start + 1].text != "(":
            continue
        end = closing(tokens, start + 1)
        call = read_call(tokens[start : end + 1])
        if not any(is_its_label(label) for label in _labels_of(call, tokens, start, end)):
            continue
        if skip == 0:
            before = formula[: token.start]
            after = formula[tokens[end].start + 1 :]
            new_call = call_text(call.name, call.args, {**call.options, **options})
            return before + new_call + after
        skip -= 1
    return formula


def _labels_of(call: Call, tokens: list[Token], start: int, end: int) -> list[str]:
    """Return the labels of the terms that the call from `start` to `end` may have become."""
    if call.name == "lagged":
        return [LagCall.read(call).label]
    # The curve inside lagged(s(x), ...) is no term of its own.
    if start >= 2 and tokens[start - 2].text == "lagged":
        return []
    is_left_of_bar = end + 1 < len(tokens) and tokens[end + 1].text in ("|", "||")
    if is_left_of_bar:
        opening = max(place for place in range(start) if tokens[place].text == "(")
        inside = tokens[opening + 1 : closing(tokens, opening)]
        return [curves.label for curves in read_bar(inside)]
    if "bs" in call.options and len(call.args) == 2:
        # mgcv takes the covariate and the group of bs="fs" in either order.
        first, second = call.args
        return [call.label, f"(s({first}) | {second})", f"(s({second}) | {first})"]
    return [call.label]


def with_log_response(response: str) -> str:
    """Take the logarithm of a left side, inside ``censored()`` or ``interval()`` if it has one."""
    tokens = tokenize(response)
    if not (is_call(tokens) and tokens[0].text in ("censored", "interval")):
        return f"log({response})"
    call = read_call(tokens)
    logged = [f"log({argument})" for argument in call.args]
    return call_text(call.name, logged, call.options)


def call_text(name: str, args: Sequence[str], options: Mapping[str, str]) -> str:
    """Write out a call, without the options that are empty."""
    named = [f"{option}={value}" for option, value in options.items() if value]
    arguments = ", ".join([*args, *named])
    return f"{name}({arguments})"


def formula_argument(*formulas: str) -> str:
    """Write formulas as `gam` takes them: one in quotes, or several in a list."""
    listed = ", ".join(_python_string(text) for text in formulas)
    return f"[{listed}]" if len(formulas) > 1 else listed


def _python_string(text: str) -> str:
    """Put text in double quotes, unless single ones would save escaping."""
    if '"' in text and "'" not in text:
        return repr(text)
    return json.dumps(text, ensure_ascii=False)
