"""R's ``bs()`` and ``ns()``: the columns of a regression spline, which have no penalty."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pcgam import limits
from pcgam.errors import DataError, FormulaError, check_integer
from pcgam.linalg import Array

# The degree of a natural spline.
_CUBIC = 3


def b_splines(
    remember: Callable[..., Array],
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    **others: Any,
) -> Array:
    """Return `df` B-splines. Beyond the boundary knots their polynomials carry on, as R's do."""
    degree = check_integer("degree", degree, low=1, high=limits.DEGREE)
    n_without_knots = degree + bool(intercept)
    breaks = remember(lambda: _breaks(x, df, knots, n_without_knots, others))
    columns = _splines(breaks, degree)(_positions(x, breaks))
    return columns if intercept else columns[:, 1:]


def natural_splines(
    remember: Callable[..., Array],
    x: Array,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    **others: Any,
) -> Array:
    """Return `df` cubic splines that are straight beyond the boundary knots."""
    n_without_knots = 1 + bool(intercept)
    breaks = remember(lambda: _breaks(x, df, knots, n_without_knots, others))
    splines = _splines(breaks, _CUBIC)
    positions = _positions(x, breaks)
    inside = np.clip(positions, 0, 1)
    columns = splines(inside) + (positions - inside)[:, None] * splines(inside, nu=1)

    # The last columns of Q span the splines whose second derivative is zero at both ends.
    kept = slice(0 if intercept else 1, None)
    at_ends = splines([0.0, 1.0], nu=2)[:, kept]
    q, _ = np.linalg.qr(at_ends.T, mode="complete")
    return columns[:, kept] @ q[:, 2:]


def _breaks(x: Array, df: Any, knots: Any, n_without_knots: int, others: dict[str, Any]) -> Array:
    """Return the boundary knots with the inner ones between, which `df` puts at quantiles."""
    for name in others:
        if name != "Boundary.knots":
            raise FormulaError(f"there is no argument {name}=. Give df= or knots=.")
    if np.ndim(x) != 1:
        raise FormulaError("a spline needs a column first. Write its name without quotes.")
    low, high = sorted(others.get("Boundary.knots", (x.min(), x.max())))
    if knots is not None:
        inner = np.sort(np.atleast_1d(np.array(knots, dtype=float)))
    elif df is None:
        inner = np.zeros(0)
    else:
        df = check_integer("df", df, low=n_without_knots, high=limits.SPLINES)
        shares = np.linspace(0, 1, df - n_without_knots + 2)[1:-1]
        inner = np.quantile(x[(low <= x) & (x <= high)], shares)
    if len(inner) + n_without_knots > limits.SPLINES:
        raise FormulaError(f"the limit is {limits.SPLINES:,} splines. Give fewer knots.")
    breaks = np.r_[low, inner, high]
    if not np.all(np.diff(breaks) > 0):
        raise DataError(
            f"its knots are tied, or not inside the range from {low:g} to {high:g}. Lower df, give "
            "other knots, or write s(x)."
        )
    return breaks


def _positions(x: Array, breaks: Array) -> Array:
    """Measure from 0 at the first knot to 1 at the last, so that no result depends on units."""
    return (x - breaks[0]) / (breaks[-1] - breaks[0])


def _splines(breaks: Array, degree: int) -> Any:
    knots = np.pad(_positions(breaks, breaks), degree, mode="edge")
    return scipy.interpolate.BSpline(knots, np.eye(len(knots) - degree - 1), degree)
