"""The functions that a formula may call.

Those that look at a whole column (``scale``, ``poly``, ``mean``) take a `remember` argument first,
and through it keep what they saw in fitting, so that new data are transformed in the same way.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pcgam import limits
from pcgam.data.columns import Column, days_to_dates, plain_level
from pcgam.errors import DataError, FormulaError, check_integer, listing, warn
from pcgam.formula.classes import cut, quantiles, sequence
from pcgam.formula.spline_columns import b_splines, natural_splines
from pcgam.linalg import Array

# Given a way to compute something, computes and keeps it in fitting, and later returns what it kept.
Remember = Callable[[Callable[[], Any]], Array]

# round() takes at most this many digits, on either side of the point.
_MOST_DIGITS = 15
# From this size up, float64 cannot tell neighbouring whole numbers apart.
_INEXACT_INTEGERS_FROM = 2**53
# From this size up, a number cannot have come from a column of 64-bit integers.
_INTEGERS_BELOW = 2**64

# The names that stand for a value, as R and Python write them.
CONSTANTS: dict[str, Any] = {
    "TRUE": True, "FALSE": False, "True": True, "False": False, "T": True, "F": False,
    "None": None, "NULL": None, "NA": None, "pi": np.pi, "np.pi": np.pi,
    "Inf": np.inf, "inf": np.inf, "np.inf": np.inf,
    "contr.treatment": "treatment", "contr.sum": "sum", "Treatment": "treatment", "Sum": "sum",
}  # fmt: skip

# The functions that give a fixed list, and not a value for each row.
LIST_MAKERS = ("c", "seq", "quantile")

# The functions that take a logarithm.
LOGARITHMS = ("log", "log2", "log10", "log1p")


def without_numpy_prefix(name: str) -> str:
    """Return ``log`` for ``np.log`` or ``numpy.log``."""
    return name.removeprefix("np.").removeprefix("numpy.")


def _unary(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Allow one argument only. A ufunc would take a second as its output, and write over a column."""
    return lambda x: function(x)


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return np.log(x)
    return np.log(x) / np.log(base)


def _round(x: Any, digits: Any = 0) -> Any:
    return np.round(x, check_integer("digits", digits, low=-_MOST_DIGITS, high=_MOST_DIGITS))


def if_else(test: Any, yes: Any, no: Any) -> Any:
    """Choose row by row, as R's ``ifelse`` does."""
    return np.where(test != 0, yes, no)


# NumPy's functions of one argument that a formula calls by the same name.
_FROM_NUMPY = (
    "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "abs", "sign",
    "sin", "cos", "tan", "tanh", "asin", "acos", "atan", "asinh", "arcsin", "arccos",
    "arctan", "arcsinh", "floor", "ceil", "square", "sinh", "cosh", "acosh", "atanh",
)  # fmt: skip

# These take numbers, and give each row a value that depends on that row alone.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in _FROM_NUMPY},
    "log": _log,
    "exp10": lambda x: np.power(10.0, x),
    "ceiling": _unary(np.ceil),
    "round": _round,
    "logit": _unary(special.logit),
    "qlogis": _unary(special.logit),
    "expit": _unary(special.expit),
    "plogis": _unary(special.expit),
    "pmin": lambda a, b: np.minimum(a, b),
    "minimum": lambda a, b: np.minimum(a, b),
    "pmax": lambda a, b: np.maximum(a, b),
    "maximum": lambda a, b: np.maximum(a, b),
    "ifelse": if_else,
    "where": if_else,
    "clip": lambda x, low, high: np.clip(x, low, high),
    "cbind": lambda first, second: np.column_stack(np.broadcast_arrays(first, second)),
}


def _summary(function: Callable[[Array], Any]) -> Callable[[Remember, Array], float]:
    """Make a statistic of a column keep the value that it had in fitting."""

    def remembered(remember: Remember, x: Array) -> float:
        return float(remember(lambda: function(x)))

    return remembered


def _sample_sd(x: Array) -> Any:
    return np.std(x, ddof=1)


def _scale(remember: Remember, x: Array, center: Any = True, scale: Any = True) -> Array:
    """Return (x - center) / scale. As in R, each is a number, True for the data's, or False."""
    if center is True:
        center = remember(lambda: np.mean(x))
    centred = x - center
    if scale is False:
        return centred
    if scale is True:
        # The root mean square, which is the sd if the centre is the mean.
        scale = remember(lambda: np.sqrt(np.sum(centred**2) / (np.size(centred) - 1)))
        if not scale > 0:
            raise DataError("scale() is given a constant column. Remove the term.")
    return centred / scale


def _poly(remember: Remember, x: Array, degree: Any = 1, raw: Any = False) -> Array:
    """Return R's polynomials: orthonormal over the fitted rows, and orthogonal to a constant."""
    degree = check_integer("The degree of poly()", degree, low=1, high=limits.POLY_DEGREE)
    if np.ndim(x) != 1 or not np.isfinite(x).all():
        raise DataError("poly() needs one column of finite numbers. Check its argument.")
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)

    low, high = remember(lambda: _range_for_poly(x, degree))
    standardised = (2 * x - low - high) / (high - low)  # from -1 to 1 over the fitted rows
    legendre = np.polynomial.legendre.legvander(standardised, degree)  # (rows, degree + 1)
    transform = remember(lambda: _orthonormaliser(legendre))
    return legendre @ transform[:, 1:]  # without the constant


def _range_for_poly(x: Array, degree: int) -> tuple[float, float]:
    """Return the least and greatest value, if there are enough distinct ones for the degree."""
    n_distinct = len(pd.unique(x))
    if n_distinct <= degree:
        raise DataError(
            f"poly() of degree {degree} needs {degree + 1} distinct values, but its column "
            f"has {n_distinct}. Lower the degree."
        )
    return x.min(), x.max()


def _orthonormaliser(basis: Array) -> Array:
    """Return R^-1, where basis = Q R and R has a positive diagonal, so that basis R^-1 = Q."""
    triangle = np.linalg.qr(basis, mode="r")
    signs = np.sign(np.diag(triangle))
    return np.linalg.pinv(triangle * signs[:, None])


# These look at a whole column of numbers, and take `remember` first.
REMEMBERING: dict[str, Callable[..., Any]] = {
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "sum": _summary(np.sum),
    "sd": _summary(_sample_sd),
    "std": _summary(_sample_sd),
    "np.std": _summary(np.std),
    "scale": _scale,
    "center": lambda remember, x: _scale(remember, x, scale=False),
    "poly": _poly,
    "bs": b_splines,
    "ns": natural_splines,
    "cut": cut,
    "quantile": quantiles,
}


def as_factor(column: Column) -> Column:
    """Take the distinct values of any column as levels."""
    if column.coded:
        return replace(column, kind="factor")
    if column.values.ndim > 1 or not np.isfinite(column.values).all():
        raise DataError("A factor needs one column of finite values. Check its argument.")
    codes, distinct = pd.factorize(column.values, sort=True)
    if len(distinct) and _INEXACT_INTEGERS_FROM <= np.abs(distinct).max() < _INTEGERS_BELOW:
        raise DataError(
            f"Labels such as {listing(distinct[-1:])} have too many digits to be told apart as "
            "numbers. Convert the column with .astype(str)."
        )
    if column.kind == "date":
        distinct = days_to_dates(distinct, column.unit)
    elif column.kind == "boolean":
        distinct = distinct.astype(bool)
    levels = [plain_level(value) for value in distinct]
    return Column(values=codes.astype(np.int32), kind="factor", levels=levels)


def _with_levels_first(column: Column, first: list[Any], learning: bool) -> Column:
    """Move some levels to the front, in the order given. The others keep their order.

    In fitting, which is when `learning` is true, at least one must be a level. New rows may have
    none.
    """
    labels = [str(level) for level in column.levels]
    wanted = dict.fromkeys(str(plain_level(level)) for level in first)
    front = [labels.index(label) for label in wanted if label in labels]
    if learning and not front:
        choices = listing(labels, most=12)
        raise FormulaError(f"{listing(first)} is not a level. Choose from {choices}.")
    back = sorted(set(range(len(labels))) - set(front))
    order = front + back  # the old code of each new level
    new_codes = np.argsort(order).astype(np.int32)  # the new code of each old level
    levels = [column.levels[code] for code in order]
    # Only a list of all the levels says which is the lowest, the next, and so on.
    declared = [] if back else [plain_level(level) for level in first]
    return replace(column, values=new_codes[column.values], levels=levels, order=declared)


def _with_reference(column: Column, reference: Any, learning: bool, r_style: bool = True) -> Column:
    """Put a level first. R takes a number for a position, counted from one, and never for a label.

    With `r_style`, a number that is no label is taken for a position. One that is a label stays a
    label, with a warning if R would have chosen another level. patsy's ``Treatment`` turns this
    off.
    """
    labels = [str(level) for level in column.levels]
    label = str(plain_level(reference))
    positions = range(1, len(labels) + 1)
    if r_style and type(reference) is not bool and reference in positions:
        label_at_position = labels[int(reference) - 1]
        if label not in labels:
            label = label_at_position
        elif learning and label != label_at_position:
            warn(
                f"The reference {label} is read as the level {label!r}, where R would count to the "
                f"level {label_at_position!r}. Put the one that you mean in quotes."
            )
    return _with_levels_first(column, [label], learning)


def _factor(learning: bool, x: Column, contrasts: Any = "treatment", levels: Any = None) -> Column:
    """Make a factor, as R's ``factor`` and patsy's ``C`` do."""
    column = as_factor(x)
    if isinstance(contrasts, list):  # R's second argument is the levels: factor(g, c('b', 'a')).
        levels = contrasts
        contrasts = "treatment"
    if isinstance(contrasts, dict):  # from Treatment('b') or contr.treatment(2)
        return _with_reference(column, learning=learning, **contrasts)
    if contrasts not in ("treatment", "sum"):
        raise FormulaError("A factor's contrasts must be contr.treatment or contr.sum.")
    if levels is not None:
        listed = {str(plain_level(level)) for level in levels}
        unlisted = [level for level in column.levels if str(level) not in listed]
        if unlisted:
            raise DataError(f"levels= leaves out {listing(unlisted)}. Add it, or drop those rows.")
        column = _with_levels_first(column, levels, learning)
    return replace(column, contrast=contrasts)


def _ordered(learning: bool, x: Column, levels: Any = None) -> Column:
    """Make a factor whose levels run from the lowest: as listed, as declared, or else as sorted."""
    column = _factor(learning, x, levels=levels)
    return replace(column, order=column.order or list(column.levels))


def _interaction(learning: bool, *columns: Column) -> Column:
    """Return one factor with a level for each combination that occurs."""
    joined = as_factor(columns[0])
    for column in columns[1:]:
        joined = _crossed(joined, as_factor(column))
    return joined


def _crossed(first: Column, second: Column) -> Column:
    """Return a factor with a level such as ``a:b`` for each pair of levels that occurs."""
    n_second = len(second.levels)
    pair_of_row = first.values * np.int64(n_second) + second.values
    codes, pairs = pd.factorize(pair_of_row, sort=True)
    levels = []
    for pair in pairs:
        first_code, second_code = divmod(pair, n_second)
        levels.append(f"{first.levels[first_code]}:{second.levels[second_code]}")
    if len(set(levels)) < len(levels):
        raise DataError("Different groups get the same name. Take the colons out of the labels.")
    return Column(values=codes.astype(np.int32), kind="factor", levels=levels)


# These take whole columns, and first whether the model is being fitted.
FACTOR_MAKERS: dict[str, Callable[..., Any]] = {
    "factor": _factor,
    "as.factor": _factor,
    "C": _factor,
    "ordered": _ordered,
    "as.ordered": _ordered,
    "interaction": _interaction,
    "relevel": lambda learning, x, ref: _with_reference(as_factor(x), ref, learning),
}

# These take their arguments as they are. The last two give options of `_with_reference`.
STRUCTURAL: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "c": lambda *items: list(items),
    "seq": sequence,
    "contr.treatment": lambda base: {"reference": base},
    "Treatment": lambda reference: {"reference": reference, "r_style": False},
}

# Functions of R and patsy that a formula cannot call, and what to do in their place.
INSTEAD = {
    "weights": "Pass weights= to gam(). For continuous noise they divide a row's variance.",
    "se": "For known standard errors pass sigma=1, and weights= a column of 1 / se^2.",
    "trunc": "No family is truncated. For values that are known only as bounds, use censored().",
    "rate": "Add offset(log(exposure)) right of the ~.",
    "as.integer": "Write floor(x) to round down, or as.numeric(x) for numbers stored as labels.",
    "as.character": "Write factor(x).",
    "as.Date": "Convert the column first, with pandas.to_datetime.",
    "is.na": "Rows with a missing value are dropped. Fill it in, and add an indicator column.",
    "Q": "Put the name in backquotes.",
    "Error": "For a random effect write (1 | group).",
    **dict.fromkeys(["S", "lo", "cr"], "For a curve write s(x)."),
    **dict.fromkeys(
        ["cens", "Surv"],
        "Write censored(y, left=below), censored(log(time), right=!died) or interval(low, high).",
    ),
    "censored": "It must be the whole left side, with any transform inside: censored(log(y)).",
    "interval": "It must be the whole left side, as in interval(log(low), log(high)).",
    "cc": "For a cycle give s() its length, as period=12 for months or period=24 for hours.",
    **dict.fromkeys(["lag", "diff", "cumsum", "rank", "log1m"], "Compute it as a column first."),
}
