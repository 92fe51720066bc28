"""Notes on curves that the prior, the basis or the knots hold back, each with values to try."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from pcgam import limits
from pcgam.design.smooths import smooth_label
from pcgam.errors import listing
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.posterior import flat
from pcgam.terms.base import Term
from pcgam.terms.basis import CurveBasis

# A smooth that uses this share of its basis would probably use a larger one, as would one that needs a
# U this near the top of its range.
_FULL_BASIS, _TOP_OF_RANGE = 0.85, 0.99
# At alpha = 0.01, s_U is 4.6 prior means, and a tight prior holds the posterior median well below
# where the data would put it. So s_U should be this many such medians.
_ROOM_FOR_SCALE = 20.0
# Knots are too coarse if one interval holds this share of a curve's rows, which is also several
# times an even share, and if those rows have enough different values to show a shape.
_CROWDED_SHARE, _TIMES_EVEN, _FEWEST_VALUES = 0.25, 4, 8
_USUAL_K, _LARGEST_ADVISED_K = 30, 240

# A term's options as they are written. An empty value asks for the default.
Options = dict[str, str]


def pressure(fitted: Fitted, smooths: pd.DataFrame) -> Iterator[tuple[Term, str]]:
    """Say, term by term, where the data ask for more flexibility than U or k gives."""
    for term in fitted.inputs.design.terms:
        own = _bounded_smooths(fitted, term)
        against_u, against_k = [], []
        for chosen, row in ((fitted.priors[i], smooths.iloc[i]) for i in own):
            spectrum, size = chosen.smooth.spectrum, len(chosen.smooth.spectrum.eigenvalues)
            if row["p_above_U"] > min(0.95, max(0.2, 1.8 * chosen.alpha)):
                against_u.append(chosen.smooth.label)
            # More splines only help if the data could use them.
            limited_by_k = size == chosen.smooth.n_coefficients and (
                term.knots() or term.larger_k()
            )
            if limited_by_k and row["edf"] - spectrum.lowest > _FULL_BASIS * spectrum.room:
                against_k.append(chosen.smooth.label)
        finer = _written(_finer_basis(fitted, term), term) if against_k else ""
        looser = against_u and (finer or _written(_looser_bounds(fitted, own, against_u), term))
        if looser:
            yield (
                term,
                (
                    f"The data press against U for {listing(against_u)}: more than U degrees of freedom "
                    "is far likelier than the prior said, so the prior may be smoothing away structure. "
                    f"Try {looser}, or see how much U matters "
                    f"with fit.sensitivity({term.label!r})."
                ),
            )
        if finer:
            yield (
                term,
                (
                    f"The data press against k for {listing(against_k)}: nearly all the degrees of "
                    f"freedom of the basis are in use. Try {finer}, and see whether the fit changes."
                ),
            )


def _bounded_smooths(fitted: Fitted, term: Term) -> list[int]:
    """Return the positions of the smooths that a term's ``U=`` applies to."""
    terms = fitted.inputs.design.terms
    own = [i for i, chosen in enumerate(fitted.priors) if terms[chosen.smooth.term] is term]
    return own[-1:] if term.exchangeable and term.knots() else own


def _written(options: Options, term: Term) -> str:
    """Write options as they go in a term, and say what they replace."""
    text = ", ".join(f"{name}={value}" for name, value in options.items() if value)
    if options.get("U") == "" and "U" in term.prior:
        return f"{text} with the default U"
    has_own_prior = "name" in term.prior or "object" in term.prior
    if has_own_prior and (options.get("U") or options.get("alpha")):
        return f"{text} in place of prior="
    return text


def _looser_bounds(fitted: Fitted, own: list[int], pressed: list[str]) -> Options:
    """Return a ``U=`` that all levels of a term allow, with one bound for each of its parts.

    If the bounds are at the top of their range already, there is nothing to advise.
    """
    term = fitted.inputs.design.terms[fitted.priors[own[0]].smooth.term]
    wanted: dict[str, float] = {}
    ceilings: dict[str, float] = {}
    for i in own:
        chosen, spectrum = fitted.priors[i], fitted.priors[i].smooth.spectrum
        bound, part = chosen.U, chosen.smooth.part
        if chosen.smooth.label in pressed:
            typical = spectrum.log_scale(np.median(flat(fitted, "edf")[:, i]))
            bound = max(bound, float(spectrum.edf(typical + np.log(_ROOM_FOR_SCALE))))
        wanted[part] = max(wanted.get(part, 0), bound)
        ceilings[part] = min(ceilings.get(part, np.inf), spectrum.highest)
    if any(ceilings[fitted.priors[i].smooth.part] <= fitted.priors[i].U for i in own):
        # No one U suits levels whose ranges differ so much, but a larger k raises the defaults.
        return _finer_basis(fitted, term) if term.knots() else {"alpha": "0.5"}
    # No U is left to give room, so the basis is what holds the surface back.
    if term.larger_k() and any(wanted[part] > _TOP_OF_RANGE * ceilings[part] for part in wanted):
        return _finer_basis(fitted, term)
    bounds = [_round_up(wanted[part], ceilings[part]) for part in wanted]
    if [float(bound) for bound in bounds] == [min(fitted.priors[i].U for i in own)]:
        return {}
    return {"U": bounds[0] if len(bounds) == 1 else f"[{', '.join(bounds)}]"}


def _round_up(value: float, ceiling: float) -> str:
    value = min(value, ceiling - 1e-3)
    rounded = (math.ceil(value * 10**digits - 1e-6) / 10**digits for digits in range(4))
    return f"{next(each for each in rounded if each < ceiling):g}"


def _finer_basis(fitted: Fitted, term: Term) -> Options:
    """Return a larger ``k``, with a ``U`` that is in its range and no lower; nothing at the limit."""
    k, bound = _larger_basis(fitted.inputs, term)
    if not k:
        return {}
    own = [fitted.priors[i] for i in _bounded_smooths(fitted, term)]
    if bound is not None and not any(bound < chosen.U for chosen in own):
        return {"k": k, "U": str(bound)}
    # The default lies at least halfway up a range, which a larger basis can only lengthen.
    default_is_higher = not any(
        chosen.smooth.spectrum.lowest + chosen.smooth.spectrum.room / 2 < chosen.U for chosen in own
    )
    return {"k": k, "U": ""} if default_is_higher else {"k": k}


def _larger_basis(inputs: Inputs, term: Term) -> tuple[str, int | None]:
    """Return a larger ``k`` if there is one, and a high ``U`` if one is sure to be in its range."""
    knots = term.knots()
    if not knots:
        larger = term.larger_k()
        if not larger:
            return "", None
        # With rows to spare, the basis has full rank. The default U would allow only half of it.
        has_full_rank = not term.by and _distinct_points(inputs, term) >= 2 * larger
        return str(larger), larger - larger // 10 if has_full_rank else None
    limit = limits.SPLINES if len(knots) == 1 else limits.SURFACE_COEFFICIENTS
    growth = min(2 if len(knots) < 3 else 1.5, (limit / term.size) ** (1 / len(knots)))
    sizes = [int(growth * splines.k) for splines in knots]
    if len(knots) == 1:
        sizes[0] = max(sizes[0], _USUAL_K)
    if math.prod(sizes) == term.size:
        return "", None
    if len(knots) > 1:
        return str(sizes), None
    # Each interval that has a row adds at least one to the rank of the basis.
    finer = knots[0].resized(sizes[0])
    filled = min(len(np.unique(finer.interval(x))) for x in _by_level(inputs, term, 0))
    return str(finer.k), filled - 1 - filled // 10 if filled > knots[0].k else None


def _distinct_points(inputs: Inputs, term: Term) -> int:
    columns = [x.values(inputs.table, inputs.design.context) for x in term.arguments]
    return len(np.unique(np.column_stack(columns), axis=0))


def much_wigglier(fitted: Fitted, term: Term) -> Options:
    """Return options that leave a term nearly free, for a signal that its prior took for noise."""
    options = _finer_basis(fitted, term)
    if not options:
        return {}
    if len(term.knots()) == 1 and not options.get("U"):
        own = [fitted.priors[i] for i in _bounded_smooths(fitted, term)]
        spectra = [chosen.smooth.spectrum for chosen in own]
        near_top = float(f"{min(each.lowest + 0.9 * each.room for each in spectra):.3g}")
        # One short record would hold every level down to its own range.
        if not any(near_top <= chosen.U for chosen in own):
            options["U"] = f"{near_top:g}"
    return options | {"prior": ""}


def _by_level(inputs: Inputs, term: Term, argument: int) -> list[Array]:
    """Return the values of one of a term's covariates, for each of its curves."""
    x = term.arguments[argument].values(inputs.table, inputs.design.context)
    if term.by is None:
        return [x]
    by = term.by.values(inputs.table, inputs.design.context)
    if not term.levels:
        return [x[by != 0]]
    return np.split(x[np.argsort(by, kind="stable")], np.cumsum(np.bincount(by))[:-1])


def coarse_knots(inputs: Inputs) -> Iterator[str]:
    """Say where many of a curve's rows fall between the same two knots."""
    for term in inputs.design.terms:
        for argument, splines in enumerate(term.knots()):
            levels, x = _by_level(inputs, term, argument), term.arguments[argument]
            levels = [np.concatenate(levels)] if term.exchangeable else levels
            shares = [_crowded_share(splines, values) for values in levels]
            if not any(shares):
                continue
            crowded = [None] if term.exchangeable else np.flatnonzero(shares).tolist()
            labels = [smooth_label(term, level) for level in crowded]
            remedies = " or ".join(_spreading(term, x, splines, levels))
            yield (
                f"The knots are too coarse for {listing(labels)}: {max(shares):.0%} of the rows lie "
                f"between the same two knots of {x.name}, where the curve can hardly bend. "
                + (f"Try {remedies}." if remedies else "Look for a wild value, or fit the ranks.")
            )


def _crowded_share(splines: CurveBasis, x: Array) -> float:
    """Return the share of rows in the fullest interval if that is too many, or else 0."""
    limit = min(max(_CROWDED_SHARE, _TIMES_EVEN / splines.n_intervals), 0.9)
    intervals = splines.interval(x)
    counts = np.bincount(intervals)
    for interval in np.argsort(-counts)[: int(np.sum(counts >= limit * len(x)))]:
        # No knot can part rows that have the same value, such as many zeros.
        ties = np.unique(x[intervals == interval], return_counts=True)[1]
        crowded = ties.sum() - ties.max() + 1 >= limit * (len(x) - ties.max() + 1)
        if splines.n_intervals > 1 and len(ties) >= _FEWEST_VALUES and crowded:
            return counts[interval] / len(x)
    return 0.0


def _spreading(term: Term, x: Variable, splines: CurveBasis, levels: list[Array]) -> Iterator[str]:
    """Yield a transform and a k, each only if it does spread the rows."""
    middle = np.median(np.concatenate(levels))
    width = float(f"{np.median(np.abs(np.concatenate(levels) - middle)) or 1:.1g}")
    transforms: dict[str, Callable[[Array], Array]] = {
        f"log({x.text})": np.log,
        f"log({x.text} + {width:g})": lambda values: np.log(values + width),
        f"asinh(({x.text} - {middle:.6g}) / {width:g})".replace("- -", "+ "): lambda values: (
            np.arcsinh((values - middle) / width)
        ),
    }
    for text, transform in transforms.items() if x.kind == "number" and not splines.cyclic else ():
        with np.errstate(all="ignore"):
            low, high = transform(np.array([x.low, x.high]))
        moved = splines.over(low, high)
        if np.isfinite(low) and not any(_crowded_share(moved, transform(v)) for v in levels):
            yield f"{text} in place of {x.text}"
            break
    k = 2 * splines.k
    while k <= _LARGEST_ADVISED_K and term.size // splines.k * k <= 2 * _LARGEST_ADVISED_K:
        finer = splines.resized(k)
        if not any(_crowded_share(finer, values) for values in levels):
            sizes = [k if each is splines else each.k for each in term.knots()]
            yield f"k={sizes[0] if len(sizes) == 1 else sizes}"
            break
        k *= 2
