"""Notes on curves whose rows crowd between two knots, with the changes that would spread them."""

from collections.abc import Callable, Iterator

import numpy as np

from pcgam.design.smooths import smooth_label
from pcgam.errors import DataError, FormulaError, listing
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.notes.advice import join_nonempty
from pcgam.results.notes.looser_options import covariate_by_curve
from pcgam.terms.base import Term
from pcgam.terms.basis import CurveBasis
from pcgam.terms.bspline import Splines
from pcgam.terms.uneven_splines import UnevenSplines

# An interval between knots is crowded only if it holds this share of a curve's rows.
_CROWDED_SHARE = 0.25
# It must also hold this many times an even share.
_TIMES_EVEN = 4
# However few the intervals are, this share is enough.
_ALWAYS_CROWDED_SHARE = 0.9
# Its rows must have this many different values, which is enough to show a shape.
_FEWEST_VALUES = 8
# No more splines than this are advised along one covariate.
_LARGEST_ADVISED_K = 240
# No surface with more basis functions than this is advised.
_LARGEST_ADVISED_SIZE = 2 * _LARGEST_ADVISED_K


def coarse_knots(inputs: Inputs) -> Iterator[str]:
    """Say where many of a curve's rows fall between the same two knots."""
    for term in inputs.design.terms:
        for argument, splines in enumerate([] if term.is_summed else term.knots()):
            curves = covariate_by_curve(inputs, term, argument)
            if term.exchangeable:
                # The groups of a random curve are judged together, under one label.
                curves = [np.concatenate(curves)]
            shares = [_crowded_share(splines, values) for values in curves]
            if not any(shares):
                continue
            if term.exchangeable:
                labels = [smooth_label(term, None)]
            else:
                labels = [smooth_label(term, level) for level, share in enumerate(shares) if share]
            x = term.arguments[argument]
            remedies = join_nonempty(" or ", _remedies(term, x, splines, curves))
            advice = f"Try {remedies}." if remedies else "Look for a wild value, or fit the ranks."
            yield (
                f"The knots are too coarse for {listing(labels)}: {max(shares):.0%} of the rows lie "
                f"between the same two knots of {x.name}, where the curve can hardly bend. {advice}"
            )


def _remedies(term: Term, x: Variable, splines: CurveBasis, curves: list[Array]) -> list[str]:
    """Return the changes that would spread the rows; an empty text for each that would not."""
    if isinstance(splines, UnevenSplines) and not splines.at_quantiles:
        return ["more knots there", _quantile_knots(x, splines, curves)]
    return [
        _spreading_transform(x, splines, curves),
        _spreading_k(term, splines, curves),
        _quantile_knots(x, splines, curves),
    ]


def _quantile_knots(x: Variable, splines: CurveBasis, curves: list[Array]) -> str:
    """Advise knots at the quantiles, if they can be had and would spread every curve's rows."""
    even = splines.over(x.low, x.high)
    assert isinstance(even, Splines)
    try:
        moved = UnevenSplines.checked(
            even, "quantile", x, np.concatenate(curves), k_is_stated=False
        )
    except (DataError, FormulaError):
        return ""
    return "" if any(_crowded_share(moved, values) for values in curves) else "knots='quantile'"


def _crowded_share(splines: CurveBasis, x: Array) -> float:
    """Return the share of rows in the fullest interval if that is too many, or else 0."""
    if splines.n_intervals <= 1:
        return 0.0
    limit = min(max(_CROWDED_SHARE, _TIMES_EVEN / splines.n_intervals), _ALWAYS_CROWDED_SHARE)
    intervals = splines.interval(x)
    counts = np.bincount(intervals)
    for interval in np.argsort(-counts):
        if counts[interval] < limit * len(x):
            break
        # No knot can part rows that have the same value, such as many zeros. So the rows at the
        # commonest value count as one.
        _, ties = np.unique(x[intervals == interval], return_counts=True)
        n_merged = ties.max() - 1
        is_crowded = counts[interval] - n_merged >= limit * (len(x) - n_merged)
        if is_crowded and len(ties) >= _FEWEST_VALUES:
            return counts[interval] / len(x)
    return 0.0


def _spreading_transform(x: Variable, splines: CurveBasis, curves: list[Array]) -> str:
    """Advise the first transform of the covariate that spreads every curve's rows, if any does."""
    if x.kind != "number" or splines.cyclic:
        return ""
    for text, transform in _transforms(x, np.concatenate(curves)).items():
        with np.errstate(all="ignore"):
            low, high = transform(np.array([x.low, x.high]))
        if not np.isfinite(low):
            continue
        moved = splines.over(low, high)
        if not any(_crowded_share(moved, transform(values)) for values in curves):
            return f"{text} in place of {x.text}"
    return ""


def _transforms(x: Variable, values: Array) -> dict[str, Callable[[Array], Array]]:
    """Return the transforms to try, the simplest first, each under its text in a formula."""
    median = np.median(values)
    median_deviation = np.median(np.abs(values - median)) or 1
    # The shift or width is rounded to one digit, since it is to be written in a formula.
    width = float(f"{median_deviation:.1g}")
    centred = f"{x.text} + {-median:.6g}" if median < 0 else f"{x.text} - {median:.6g}"
    return {
        f"log({x.text})": np.log,
        f"log({x.text} + {width:g})": lambda points: np.log(points + width),
        f"asinh(({centred}) / {width:g})": lambda points: np.arcsinh((points - median) / width),
    }


def _spreading_k(term: Term, splines: CurveBasis, curves: list[Array]) -> str:
    """Double the `splines` until they spread every curve's rows, and advise that k if it is modest."""
    size_of_other_margins = term.size // splines.k
    k = 2 * splines.k
    while k <= _LARGEST_ADVISED_K and size_of_other_margins * k <= _LARGEST_ADVISED_SIZE:
        finer = splines.resized(k)
        if not any(_crowded_share(finer, values) for values in curves):
            sizes = [k if margin is splines else margin.k for margin in term.knots()]
            return f"k={sizes[0]}" if len(sizes) == 1 else f"k={sizes}"
        k *= 2
    return ""
