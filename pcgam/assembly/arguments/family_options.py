"""Read what chooses the family: its name, its link and its noise."""

from dataclasses import replace
from typing import Any

from pcgam import limits
from pcgam.errors import FormulaError, check_choice, check_number, listing
from pcgam.families import ADVICE_FOR_OTHER_NAMES, FAMILIES
from pcgam.families.base import Family
from pcgam.families.contract import check_declared
from pcgam.families.gaussian import Gaussian
from pcgam.priors.gamma import Gamma


def make_family(name: Any, link: Any, sigma: Any, noise_prior: Any) -> Family:
    """Return the family with every distributional parameter constant.

    The arguments are the user's, as yet unchecked. A formula in `sigma` is read later, with the
    others.
    """
    _check_name(name)
    kind = FAMILIES[name]
    check_declared(kind)
    _check_link(name, link)
    # The Gaussian's subclasses, such as Student-t, have a noise sd too.
    if not issubclass(kind, Gaussian):
        if sigma is not None or noise_prior is not None:
            raise FormulaError(
                f"family={name!r} has no noise sd. Remove sigma= and noise_prior=. "
                f"{formula_advice(kind)}"
            )
        return kind(name=name, link=link or "")

    known_sigma = _known_sigma(sigma)
    family = kind(name=name, sigma=known_sigma, link=link or "")
    if noise_prior is None:
        return family
    if not isinstance(noise_prior, Gamma):
        raise FormulaError(f"noise_prior must be pcgam.gamma(a, b), but is {noise_prior!r}.")
    if known_sigma is not None:
        raise FormulaError("A known sigma has no prior. Give either sigma= or noise_prior=.")
    return replace(family, noise_shape=noise_prior.a, noise_rate=noise_prior.b)


def formula_advice(kind: type[Family]) -> str:
    """Say which of a family's parameters can have a formula."""
    names = kind.with_formula
    if not names:
        return "Only its mean has a formula. For counts, 'negative_binomial' has one for its shape."
    return f"It takes a formula for {listing(names)}, as in ['y ~ x', '{names[0]} ~ x']."


def _check_name(name: Any) -> None:
    """Refuse an unknown family, with advice for another package's name or an R call."""
    if isinstance(name, str) and name not in FAMILIES:
        stem = name.partition("(")[0]
        advice = ADVICE_FOR_OTHER_NAMES.get(stem)
        if advice:
            raise FormulaError(f"family={name!r} is not known. {advice}")
    check_choice("family", name, FAMILIES)


def _check_link(name: str, link: Any) -> None:
    links = FAMILIES[name].links
    if link is None or link in links:
        return
    message = f"family={name!r} has no link {link!r}. Choose from {listing(links)}"
    families_with_link = [other for other in FAMILIES if link in FAMILIES[other].links]
    if families_with_link:
        message += f", or use a family that has it: {listing(families_with_link)}"
    raise FormulaError(f"{message}.")


def _known_sigma(sigma: Any) -> float | None:
    """Return ``sigma=`` if it is a number, and None if it is absent or a formula."""
    if sigma is None or isinstance(sigma, str):
        return None
    positive = check_number("sigma", sigma)
    return check_number("sigma", positive, low=1 / limits.MAGNITUDE, high=limits.MAGNITUDE)
