"""Read what chooses the family: its name and link, its noise, and formulas for its own parameters."""

from dataclasses import replace
from typing import Any

from pcgam import limits
from pcgam.errors import FormulaError, check_choice, check_number, listing
from pcgam.families import ELSEWHERE, FAMILIES
from pcgam.families.base import Family
from pcgam.families.contract import check_declared
from pcgam.families.gaussian import Gaussian
from pcgam.formula.expression import parse_expression
from pcgam.formula.parser import ParsedFormula
from pcgam.formula.tokens import split, text_of, tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.priors.gamma import Gamma


def make_family(name: Any, link: Any, sigma: Any, noise_prior: Any) -> Family:
    """Return the family with every own parameter constant."""
    if isinstance(name, str) and name not in FAMILIES:
        stem = name.partition("(")[0]
        if advice := ELSEWHERE.get(stem) or (
            stem in FAMILIES and f"Write family={stem!r}, and link=."
        ):
            raise FormulaError(f"family={name!r} is not known. {advice}")
    check_choice("family", name, FAMILIES)
    kind = FAMILIES[name]
    check_declared(kind)
    if link is not None and link not in kind.links:
        others = [other for other in FAMILIES if link in FAMILIES[other].links]
        raise FormulaError(
            f"family={name!r} has no link {link!r}. Choose from {listing(kind.links)}"
            + (f", or use a family that has it: {listing(others)}." if others else ".")
        )
    if not issubclass(kind, Gaussian):
        if sigma is not None or noise_prior is not None:
            raise FormulaError(
                f"family={name!r} has no noise sd. Remove sigma= and noise_prior=. {_with_formula(kind)}"
            )
        return kind(name, link=link or "")
    known = None if sigma is None or isinstance(sigma, str) else check_number("sigma", sigma)
    if known is not None:
        check_number("sigma", known, 1 / limits.MAGNITUDE, limits.MAGNITUDE)
    family = kind(name, known, link=link or "")
    if noise_prior is None:
        return family
    if not isinstance(noise_prior, Gamma):
        raise FormulaError(f"noise_prior must be pcgam.gamma(a, b), but is {noise_prior!r}.")
    if known is not None:
        raise FormulaError("A known sigma has no prior. Give either sigma= or noise_prior=.")
    return replace(family, noise_shape=noise_prior.a, noise_rate=noise_prior.b)


def _with_formula(kind: type[Family]) -> str:
    if not kind.with_formula:
        return "Only its mean has a formula. For counts, 'negative_binomial' has one for its shape."
    names = kind.with_formula
    return f"It takes a formula for {listing(names)}, as in ['y ~ x', '{names[0]} ~ x']."


def split_formulas(formula: Any, sigma: Any, family: Family) -> tuple[Any, dict[str, str]]:
    """Return the mean's formula, and those of own parameters by name."""
    listed = isinstance(formula, list | tuple) and all(isinstance(each, str) for each in formula)
    first, *rest = formula if listed and formula else [formula]
    if isinstance(sigma, str):
        sides = split(tokenize(sigma), "~")
        if len(sides) != 2 or text_of(sides[0]) not in ("", "sigma") or not sides[1]:
            raise FormulaError(
                f"sigma must be a number or a formula such as '~ season', not {sigma!r}."
            )
        rest.append(f"sigma ~ {text_of(sides[1])}")
    own: dict[str, str] = {}
    for text in rest:
        name = text_of(split(tokenize(text), "~")[0])
        if name not in family.with_formula:
            found = (
                f"is for {name!r}, which family={family.name!r} cannot predict"
                if name
                else "names no parameter"
            )
            raise FormulaError(f"The formula {text!r} {found}. {_with_formula(type(family))}")
        if name in own or (name == "sigma" and getattr(family, "sigma", None) is not None):
            raise FormulaError(f"{name} is given twice. Keep {text!r}, or the other.")
        own[name] = text
    return first, own


def is_constant(parsed: ParsedFormula) -> bool:
    """Tell whether a formula is ``~ 1``."""
    return parsed.intercept and not (parsed.parametric or parsed.specials or parsed.offsets)


def noise_factor(text: str, parsed: ParsedFormula, learner: Learner) -> Variable | None:
    """Return the factor in a formula such as ``sigma ~ g`` or ``sigma ~ a:b``: one sd for each level."""
    right = split(tokenize(text), "~")[1]
    right = right[2:] if text_of(right[:2]) in ("0 +", "1 +") else right
    if parsed.specials or parsed.offsets or len(split(right, "+", "-", "/", "^", ".", "%in%")) > 1:
        return None
    if right[0].text == "(" or not parsed.parametric:
        return None
    parts = [parse_expression(part).text for part in split(right, ":", "*")]
    if not all(learner.variable(part, single=False).is_factor for part in parts):
        return None
    return learner.grouping(":".join(parts))
