"""Change a user's formula, so that advice can be pasted as it stands."""

from pcgam.formula.calls import read_call
from pcgam.formula.tokens import closing, split, tokenize


def with_options(formula: str, label: str, options: dict[str, str]) -> str:
    """Set some options of the term that has this label. An empty value removes one."""
    tokens = split(tokenize(formula), "~")[1]
    for start, token in enumerate(tokens[:-1]):
        if token.text == label.partition("(")[0] and tokens[start + 1].text == "(":
            end = closing(tokens, start + 1)
            call = read_call(tokens[start : end + 1])
            if call.label == label or (
                label.startswith(f"{call.label[:-1]}, period=") and "period" in call.options
            ):
                named = [f"{name}={v}" for name, v in (call.options | options).items() if v]
                text = f"{call.name}({', '.join([*call.args, *named])})"
                return formula[: token.start] + text + formula[tokens[end].start + 1 :]
    return formula
