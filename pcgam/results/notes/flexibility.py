"""Notes on curves that the prior or the basis holds back, each with values to try."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pcgam.design.smooths import Smooth
from pcgam.errors import listing
from pcgam.priors.choose import SmoothPrior
from pcgam.record.fitted import Fitted
from pcgam.results.notes.looser_options import (
    Options,
    bounded_smooths,
    finer_basis,
    looser_bounds,
)
from pcgam.terms.base import Term

# The data press against U if they make P(d > U) over this many times the prior's alpha.
_TIMES_ALPHA = 1.8
# However small alpha is, P(d > U) must be above this.
_LOWEST_THRESHOLD = 0.2
# However large alpha is, a P(d > U) above this is enough.
_HIGHEST_THRESHOLD = 0.95
# A smooth that uses this share of its basis would probably use a larger one.
_FULL_BASIS = 0.85


class Pressure(NamedTuple):
    """A term that the data ask more flexibility of, and the note that says so."""

    term: Term
    note: str


def pressures(fitted: Fitted, smooths: pd.DataFrame) -> Iterator[Pressure]:
    """Say, term by term, where the data ask for more flexibility than U or k gives.

    `smooths` is the summary's table, with a row for each of `fitted.priors`.
    """
    for term in fitted.inputs.design.terms:
        against_u = []
        against_k = []
        for position in bounded_smooths(fitted, term):
            prior = fitted.priors[position]
            row = smooths.iloc[position]
            if _presses_against_u(prior, row["p_above_U"]):
                against_u.append(prior.smooth.label)
            if _presses_against_k(term, prior.smooth, row["edf"]):
                against_k.append(prior.smooth.label)

        larger_k = _written(finer_basis(fitted, term), term) if against_k else ""
        if against_u:
            remedy = larger_k or _written(looser_bounds(fitted, term, against_u), term)
            if remedy:
                yield Pressure(term=term, note=_note_on_u(term, against_u, remedy))
        if larger_k:
            yield Pressure(term=term, note=_note_on_k(against_k, larger_k))


def _presses_against_u(prior: SmoothPrior, p_above_U: float) -> bool:
    """Tell whether the posterior chance of exceeding U is well above the prior's, alpha."""
    threshold = min(_HIGHEST_THRESHOLD, max(_LOWEST_THRESHOLD, _TIMES_ALPHA * prior.alpha))
    return p_above_U > threshold


def _presses_against_k(term: Term, smooth: Smooth, edf: float) -> bool:
    """Tell whether a smooth uses nearly all of its basis, and could be given a larger one."""
    spectrum = smooth.spectrum
    # More splines only help if the data could use them.
    has_full_rank = len(spectrum.eigenvalues) == smooth.n_coefficients
    if not has_full_rank or not (term.knots() or term.larger_k()):
        return False
    return edf - spectrum.lowest > _FULL_BASIS * spectrum.room


def _note_on_u(term: Term, labels: list[str], remedy: str) -> str:
    return (
        f"The data press against U for {listing(labels)}: more than U degrees of freedom "
        "is far likelier than the prior said, so the prior may be smoothing away structure. "
        f"Try {remedy}, or see how much U matters with fit.sensitivity({term.label!r})."
    )


def _note_on_k(labels: list[str], remedy: str) -> str:
    return (
        f"The data press against k for {listing(labels)}: nearly all the degrees of "
        f"freedom of the basis are in use. Try {remedy}, and see whether the fit changes."
    )


def _written(options: Options, term: Term) -> str:
    """Write options as they go in a term, and say what they replace."""
    text = ", ".join(f"{name}={value}" for name, value in options.items() if value)
    # An empty value asks for the default, which needs saying only if the term states a U.
    if options.get("U") == "" and "U" in term.prior:
        return f"{text} with the default U"
    # A term's prior= is kept under "name" if it is a call, and otherwise under "object".
    has_prior_argument = "name" in term.prior or "object" in term.prior
    if has_prior_argument and (options.get("U") or options.get("alpha")):
        return f"{text} in place of prior="
    return text
