"""The shapes of R's formulas: several in one call, their left sides, and the terms on the right."""

from typing import Any

from pcgam.assembly.arguments.from_r.families import ChosenFamily
from pcgam.assembly.arguments.from_r.terms import TermTranslator
from pcgam.errors import FormulaError
from pcgam.families import FAMILIES
from pcgam.formula.calls import is_call, read_call
from pcgam.formula.tokens import Token, closing, split, text_of, tokenize

# What brms calls a distributional parameter, and pcgam's name for it.
_PARAMETER_NAMES = {"hu": "zero", "zi": "zero", "phi": "shape"}
# The calls in which R gathers several formulas.
_GATHERING = ("list", "bf", "brmsformula")
# The R packages whose functions a formula can call.
_PACKAGES = ("base", "stats", "splines", "mgcv", "brms")
# The calls that make an ordered factor.
_ORDERING = ("ordered", "as.ordered")


def translated_formulas(
    formula: Any, family: ChosenFamily, terms: TermTranslator
) -> tuple[Any, list[str]]:
    """Return ``formula=`` in pcgam's spelling, and how its model differs from R's."""
    texts = _texts_of(formula)
    if not texts:
        return formula, []
    texts = [_without_packages(text) for text in texts]
    differences: list[str] = []
    mean = _with_trials(_with_lone_bar_in_brackets(texts[0]), differences)
    others = _with_parameter_names(texts[1:], family)
    predicted = [text.partition("~")[0].strip() for text in others]
    others += [f"{name} ~ 1" for name in family.constant if name not in predicted]
    translated = [_with_terms(text, terms, differences) for text in [mean, *others]]
    is_one_string = isinstance(formula, str) and len(translated) == 1
    return (translated[0] if is_one_string else translated), differences


def _texts_of(formula: Any) -> list[str]:
    """Return each formula, or none if the argument is neither text nor a list of texts."""
    if isinstance(formula, list | tuple) and all(isinstance(text, str) for text in formula):
        return list(formula)
    if not isinstance(formula, str):
        return []
    tokens = tokenize(formula)
    if is_call(tokens) and tokens[0].text in _GATHERING:
        return [_source_of(piece) for piece in split(tokens[2:-1], ",") if piece]
    return [formula]


def _source_of(tokens: list[Token]) -> str:
    """Return the user's own text from the first token to the last."""
    last = tokens[-1]
    return last.source[tokens[0].start : last.start + len(last.text)]


def _without_packages(text: str) -> str:
    """Rewrite ``splines::ns(x, 3)`` as ``ns(x, 3)``."""
    tokens = tokenize(text)
    for token in reversed(tokens):
        prefix = f"{token.text}::"
        if token.text in _PACKAGES and text.startswith(prefix, token.start):
            text = text[: token.start] + text[token.start + len(prefix) :]
    return text


def _with_lone_bar_in_brackets(text: str) -> str:
    """Rewrite lme4's ``y ~ 1 | g``, in which the whole right side is one random intercept."""
    sides = split(tokenize(text), "~")
    if len(sides) == 2 and sides[0] and len(sides[1]) == 3:
        one, bar, group = sides[1]
        if (one.text, bar.text, group.kind) == ("1", "|", "name"):
            return f"{_source_of(sides[0])} ~ (1 | {group.text})"
    return text


def _with_trials(text: str, differences: list[str]) -> str:
    """Rewrite ``y | trials(n) ~`` as ``cbind(y, n - y) ~``."""
    sides = split(tokenize(text), "~")
    pieces = split(sides[0], "|")
    if len(sides) != 2 or len(pieces) != 2 or not all([*sides, *pieces]):
        return text
    successes, addition = pieces
    if not is_call(addition) or addition[0].text != "trials":
        return text
    call = read_call(addition)
    if len(call.args) != 1 or call.options:
        return text
    y = text_of(successes)
    subtracted = y if len(successes) == 1 else f"({y})"
    differences.append(
        "the expected response is a probability, which brms multiplies by the trials"
    )
    return f"cbind({y}, {call.args[0]} - {subtracted}) ~ {_source_of(sides[1])}"


def _with_parameter_names(texts: list[str], family: ChosenFamily) -> list[str]:
    """Give each further formula the left side that its place, or brms's name, stands for."""
    kind = FAMILIES.get(family.name) if isinstance(family.name, str) else None
    if kind is None:
        return texts
    # Without R's family to say which is which, only a parameter that has no rival can be meant.
    unnamed = family.unnamed or (kind.with_formula if len(kind.with_formula) == 1 else ())
    named = []
    for position, text in enumerate(texts):
        sides = split(tokenize(text), "~")
        if len(sides) != 2 or not sides[1]:
            named.append(text)
            continue
        left = text_of(sides[0])
        name = _PARAMETER_NAMES.get(left, "")
        if not left and position < len(unnamed):
            name = unnamed[position]
        if name in kind.with_formula:
            named.append(f"{name} ~ {_source_of(sides[1])}")
        elif left or not name:
            named.append(text)
        elif text_of(sides[1]) != "1":
            raise FormulaError(
                f"The formula {text!r} is for the {name}, which is constant in pcgam. Write '~ 1'."
            )
    return named


def _with_terms(text: str, terms: TermTranslator, differences: list[str]) -> str:
    """Put each call on the right side in pcgam's spelling, and leave all else as it was typed."""
    sides = split(tokenize(text), "~")
    if len(sides) != 2:
        return text
    tokens = sides[1]
    pieces = []
    copied_up_to = 0
    for start, token in enumerate(tokens[:-1]):
        if token.start < copied_up_to or tokens[start + 1].text != "(":
            continue
        if token.text in _ORDERING:
            differences.append("an ordered factor has treatment contrasts, and not polynomial ones")
        if not terms.reads(token.text):
            continue
        end = closing(tokens, start + 1)
        rewritten = terms.rewritten(read_call(tokens[start : end + 1]))
        if rewritten:
            pieces += [text[copied_up_to : token.start], rewritten]
            copied_up_to = tokens[end].start + 1
    return "".join([*pieces, text[copied_up_to:]])
