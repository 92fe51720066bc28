"""Work out a ``k`` and a ``U`` that give a term more room, and that a new fit will accept."""

import math
from typing import NamedTuple

import numpy as np

from pcgam import limits
from pcgam.linalg import Array
from pcgam.priors.choose import SmoothPrior
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.posterior import flat
from pcgam.terms.base import Term
from pcgam.terms.uneven_splines import UnevenSplines

# A smooth that needs a U above this share of its highest would probably use a larger basis.
_TOP_OF_RANGE = 0.99
# An advised U has a scale, s_U, of this many times the scale's posterior median. At alpha = 0.01, s_U
# is 4.6 prior means, and a tight prior holds that median well below where the data would put it.
_ROOM_FOR_SCALE = 20.0
# An advised U has up to this many decimals.
_MOST_DECIMALS = 3
# A U this share of the way up its range leaves a curve nearly free.
_NEARLY_FREE = 0.9
# A curve is advised at least the usual number of splines.
_USUAL_K = 30
# An advised basis has this many times the splines along each covariate, if there are one or two.
_GROWTH = 2
# With three covariates or more, it has this many times the splines along each.
_GROWTH_OF_MANY_MARGINS = 1.5

# A term's options as they are written. An empty value asks for the default.
Options = dict[str, str]


class _LargerBasis(NamedTuple):
    """A larger ``k`` as it is written, and a high ``U`` if one is sure to be in its range."""

    k: str
    U: int | None = None


def bounded_smooths(fitted: Fitted, term: Term) -> list[int]:
    """Return the positions of the smooths that a term's ``U=`` applies to."""
    terms = fitted.inputs.design.terms
    positions = [i for i, prior in enumerate(fitted.priors) if terms[prior.smooth.term] is term]
    # In a random curve, the parts before the last are random effects, such as its intercept.
    is_random_curve = term.exchangeable and term.knots()
    return positions[-1:] if is_random_curve else positions


def _bounded_priors(fitted: Fitted, term: Term) -> list[SmoothPrior]:
    return [fitted.priors[position] for position in bounded_smooths(fitted, term)]


def looser_bounds(fitted: Fitted, term: Term, pressed: list[str]) -> Options:
    """Return a ``U=`` that all levels of a term allow, with one bound for each of its parts.

    `pressed` has the labels of the smooths that need more room. If the bounds are at the top of
    their range already, there is nothing to advise.
    """
    # For each part: the highest bound that any level wants, and the highest that all allow.
    wanted: dict[str, float] = {}
    ceilings: dict[str, float] = {}
    for position in bounded_smooths(fitted, term):
        prior = fitted.priors[position]
        part = prior.smooth.part
        bound = prior.U
        if prior.smooth.label in pressed:
            bound = max(bound, _roomy_bound(fitted, position))
        wanted[part] = max(wanted.get(part, 0), bound)
        ceilings[part] = min(ceilings.get(part, np.inf), prior.smooth.spectrum.highest)

    priors = _bounded_priors(fitted, term)
    if any(ceilings[prior.smooth.part] <= prior.U for prior in priors):
        # No one U suits levels whose ranges differ so much, but a larger k raises the defaults.
        return finer_basis(fitted, term) if term.knots() else {"alpha": "0.5"}
    if term.larger_k() and any(wanted[part] > _TOP_OF_RANGE * ceilings[part] for part in wanted):
        # No U is left to give room, so the basis is what holds the surface back.
        return finer_basis(fitted, term)
    bounds = [_rounded_up(wanted[part], ceilings[part]) for part in wanted]
    if len(bounds) > 1:
        listed = ", ".join(f"{bound:g}" for bound in bounds)
        return {"U": f"[{listed}]"}
    written = f"{bounds[0]:g}"
    is_unchanged = float(written) == min(prior.U for prior in priors)
    return {} if is_unchanged else {"U": written}


def _roomy_bound(fitted: Fitted, position: int) -> float:
    """Return the degrees of freedom of a smooth at a scale well above its posterior median."""
    spectrum = fitted.priors[position].smooth.spectrum
    median_log_scale = spectrum.log_scale(np.median(flat(fitted, "edf")[:, position]))
    return float(spectrum.edf(median_log_scale + np.log(_ROOM_FOR_SCALE)))


def _rounded_up(value: float, ceiling: float) -> float:
    """Round up, to the fewest decimals that keep a value below its `ceiling`."""
    value = min(value, ceiling - 10**-_MOST_DECIMALS)
    for decimals in range(_MOST_DECIMALS + 1):
        # Rounding error alone must not lift a round value to the next.
        rounded = math.ceil(value * 10**decimals - 1e-6) / 10**decimals
        if rounded < ceiling:
            break
    return rounded


def finer_basis(fitted: Fitted, term: Term) -> Options:
    """Return a larger ``k``, with a ``U`` that is in its range and no lower; nothing at the limit."""
    if term.knots():
        larger = _more_splines(fitted.inputs, term)
    else:
        larger = _larger_basis_without_knots(fitted.inputs, term)
    if larger is None:
        return {}
    options = {"k": larger.k}
    # A list of knots fixes k, so it must give way.
    if any(isinstance(one, UnevenSplines) and not one.at_quantiles for one in term.knots()):
        options["knots"] = "'quantile'"
    priors = _bounded_priors(fitted, term)
    if larger.U is not None and not any(prior.U > larger.U for prior in priors):
        return options | {"U": str(larger.U)}
    # The default lies at least halfway up a range, which a larger basis can only lengthen.
    if any(_up_the_range(prior, share=0.5) < prior.U for prior in priors):
        return options
    return options | {"U": ""}


def _up_the_range(prior: SmoothPrior, share: float) -> float:
    """Return the degrees of freedom a share of the way from a smooth's least to its most."""
    spectrum = prior.smooth.spectrum
    return spectrum.lowest + share * spectrum.room


def _larger_basis_without_knots(inputs: Inputs, term: Term) -> _LargerBasis | None:
    """Enlarge a basis that is not made of splines, or return None if it cannot grow."""
    k = term.larger_k()
    if not k:
        return None
    # With rows to spare, the basis has full rank. The default U would allow only half of it.
    has_full_rank = not term.by and _distinct_points(inputs, term) >= 2 * k
    if has_full_rank:
        return _LargerBasis(k=str(k), U=_less_a_tenth(k))
    return _LargerBasis(k=str(k))


def _more_splines(inputs: Inputs, term: Term) -> _LargerBasis | None:
    """Enlarge a curve, or each margin of a surface, as far as the limits on size allow."""
    knots = term.knots()
    is_curve = len(knots) == 1
    limit = limits.SPLINES if is_curve else limits.SURFACE_COEFFICIENTS
    wanted_growth = _GROWTH if len(knots) < 3 else _GROWTH_OF_MANY_MARGINS
    allowed_growth = (limit / term.size) ** (1 / len(knots))
    growth = min(wanted_growth, allowed_growth)
    sizes = [int(growth * splines.k) for splines in knots]
    if is_curve:
        sizes[0] = max(sizes[0], _USUAL_K)
    if math.prod(sizes) == term.size:
        return None
    if not is_curve:
        return _LargerBasis(k=str(sizes))
    if term.is_summed:
        return _LargerBasis(k=str(sizes[0]))
    # Each interval that has a row adds at least one to the rank of the basis.
    finer = knots[0].resized(sizes[0])
    curves = covariate_by_curve(inputs, term, argument=0)
    least_rank = min(len(np.unique(finer.interval(x))) for x in curves)
    if least_rank > knots[0].k:
        return _LargerBasis(k=str(finer.k), U=_less_a_tenth(least_rank) - 1)
    return _LargerBasis(k=str(finer.k))


def _less_a_tenth(rank: int) -> int:
    """Return a U that is high, but safely below the rank of a basis."""
    return rank - rank // 10


def _distinct_points(inputs: Inputs, term: Term) -> int:
    """Count the different combinations of a term's arguments among the fitted rows."""
    columns = [x.values(inputs.table, inputs.design.context) for x in term.arguments]
    return len(np.unique(np.column_stack(columns), axis=0))


def much_wigglier(fitted: Fitted, term: Term) -> Options:
    """Return options that leave a term nearly free, for a signal that its prior took for noise."""
    options = finer_basis(fitted, term)
    if not options:
        return {}
    if len(term.knots()) == 1 and not options.get("U"):
        priors = _bounded_priors(fitted, term)
        near_top = min(_up_the_range(prior, share=_NEARLY_FREE) for prior in priors)
        bound = float(f"{near_top:.3g}")
        # One short record would hold every level down to its own range.
        if not any(bound <= prior.U for prior in priors):
            options["U"] = f"{bound:g}"
    # The empty value takes any prior= out of the term.
    return options | {"prior": ""}


def covariate_by_curve(inputs: Inputs, term: Term, argument: int) -> list[Array]:
    """Return the values of one of a term's covariates, for each of its curves.

    `argument` is the covariate's position among the term's arguments. There is a curve for each
    level of a ``by`` factor, and otherwise just one.
    """
    x = term.arguments[argument].values(inputs.table, inputs.design.context)
    if term.by is None:
        return [x]
    by = term.by.values(inputs.table, inputs.design.context)
    if not term.levels:
        # A numeric `by` multiplies the curve, so rows where it is zero say nothing of it.
        return [x[by != 0]]
    in_order_of_level = x[np.argsort(by, kind="stable")]
    level_ends = np.cumsum(np.bincount(by))
    return np.split(in_order_of_level, level_ends[:-1])
