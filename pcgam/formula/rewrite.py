"""Change a user's formula, so that advice can be pasted as it stands."""

from collections.abc import Mapping, Sequence

from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.tokens import Token, closing, split, tokenize


def with_options(formula: str, label: str, options: dict[str, str]) -> str:
    """Set some options of the curve or surface that has this label. An empty value removes one."""
    tokens = split(tokenize(formula), "~")[1]
    for start, token in enumerate(tokens[:-1]):
        if token.text in ("s", "te", "ti") and tokens[start + 1].text == "(":
            end = closing(tokens, start + 1)
            call = read_call(tokens[start : end + 1])
            if _has_label(call, tokens[end + 1 :], label):
                text = call_text(call.name, call.args, call.options | options)
                return formula[: token.start] + text + formula[tokens[end].start + 1 :]
    return formula


def _has_label(call: Call, following: list[Token], label: str) -> bool:
    if following and following[0].text in ("|", "||"):
        return label.startswith(f"({call.label} | ")
    cyclic = "period" in call.options and label.startswith(f"{call.label[:-1]}, period=")
    return cyclic or call.label == label


def with_log_response(response: str) -> str:
    """Take the logarithm of a left side, inside ``censored()`` or ``interval()`` if it has one."""
    tokens = tokenize(response)
    if not (is_call(tokens) and tokens[0].text in ("censored", "interval")):
        return f"log({response})"
    call = read_call(tokens)
    return call_text(call.name, [f"log({x})" for x in call.args], call.options)


def call_text(name: str, args: Sequence[str], options: Mapping[str, str]) -> str:
    """Write out a call, without the options that are empty."""
    named = [f"{option}={value}" for option, value in options.items() if value]
    return f"{name}({', '.join([*args, *named])})"


def formula_argument(*formulas: str) -> str:
    """Write formulas as `gam` takes them: one in quotes, or several in a list."""
    listed = ", ".join(f'"{text}"' for text in formulas)
    return f"[{listed}]" if len(formulas) > 1 else listed
