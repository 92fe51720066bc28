"""A note on a curve or map whose prior leaves it no room beside a group effect.

Degrees of freedom are counted against the noise of the rows. If that is slight, as with large counts,
a tiny curve already has ``U`` of them, so the prior allows only tiny curves. A group effect that can
take the curve's place then does, and nothing presses against ``U``.
"""

import functools
from collections.abc import Iterator

import numpy as np

from pcgam.formula.variable import Values, Variable
from pcgam.priors.choose import SmoothPrior
from pcgam.record.fitted import Fitted
from pcgam.results.notes.looser_options import bounded_smooths
from pcgam.results.posterior import flat
from pcgam.terms.base import Term

# A term is crowded out if, with U degrees of freedom, its size is under this share of the groups' sd.
_LEAST_SIZE = 0.4
# The advised bound is this many of those sds, at which the term's prior mean size is about one.
_SDS_IN_BOUND = 20


def crowded_out(fitted: Fitted, pressed: list[str]) -> Iterator[str]:
    """Yield a note for each such term, but for those whose labels are already noted as `pressed`."""
    design = fitted.inputs.design
    values = functools.cache(lambda: design.values(fitted.inputs.table))
    for position, term in enumerate(design.terms):
        if term.exchangeable or term.is_summed or not term.centred or term.label in pressed:
            continue
        priors = [fitted.priors[smooth] for smooth in bounded_smooths(fitted, term)]
        if not priors or any(np.isnan(prior.U) or prior.hyperprior.pinned for prior in priors):
            continue
        allowed = sum(_sum_of_squares(prior, prior.U) for prior in priors)
        for group_term, smooth in _random_intercepts(fitted, design.parameter_of(position)):
            edf = np.median(flat(fitted, "edf")[:, smooth])
            is_tight = allowed < _LEAST_SIZE**2 * _sum_of_squares(fitted.priors[smooth], edf)
            if is_tight and _is_constant_within(term, group_term.group, values()):
                yield _note(term, group_term, np.median(flat(fitted, "tau")[:, smooth]) ** -0.5)
                break


def _random_intercepts(fitted: Fitted, parameter: str) -> Iterator[tuple[Term, int]]:
    """Yield each of a predictor's plain random intercepts, with the position of its smooth."""
    design = fitted.inputs.design
    for smooth, prior in enumerate(fitted.priors):
        term = design.terms[prior.smooth.term]
        is_plain = term.has_random_intercepts and not term.knots() and term.by is None
        if is_plain and design.parameter_of(prior.smooth.term) == parameter:
            yield term, smooth


def _sum_of_squares(prior: SmoothPrior, edf: float) -> float:
    """Return a smooth's expected sum of squares over the rows, in units of their noise, at an `edf`."""
    spectrum = prior.smooth.spectrum
    return float(np.exp(2 * spectrum.log_scale(edf)) * spectrum.eigenvalues.sum())


def _is_constant_within(term: Term, group: Variable, values: Values) -> bool:
    _, first_rows, places = np.unique(values[group.key], return_index=True, return_inverse=True)
    columns = [values[variable.key] for variable in term.variables]
    return all(np.array_equal(column, column[first_rows][places]) for column in columns)


def _note(term: Term, group_term: Term, group_sd: float) -> str:
    bound = float(f"{_SDS_IN_BOUND * group_sd:.1g}")
    stated = " and ".join(f"{name}=" for name in ("U", "alpha") if name in term.prior)
    in_place_of = f", in place of {stated}" if stated else ""
    return (
        f"The prior leaves {term.label} little room beside {group_term.label}, which can stand in for "
        "it. The rows are so precise that U degrees of freedom allow only effects far smaller than "
        f"the differences between levels of {group_term.group.name}. So a flat result, a low BF or a "
        f"large p_flat may be the prior's doing. Give the term prior=scale_dependent({bound:g})"
        f"{in_place_of}, which bounds its size instead."
    )
