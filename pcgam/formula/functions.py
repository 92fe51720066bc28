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
from pcgam.linalg import Array

Remember = Callable[[Callable[[], Any]], Array]

CONSTANTS: dict[str, Any] = {
    "TRUE": True, "FALSE": False, "True": True, "False": False, "T": True, "F": False,
    "None": None, "NULL": None, "NA": None, "pi": np.pi, "np.pi": np.pi,
    "Inf": np.inf, "inf": np.inf, "np.inf": np.inf,
    "contr.treatment": "treatment", "contr.sum": "sum", "Treatment": "treatment", "Sum": "sum",
}  # fmt: skip


LOGARITHMS = ("log", "log2", "log10", "log1p")


def _unary(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    # A ufunc would take a second argument as its output, and write over a column.
    return lambda x: function(x)


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        name: _unary(getattr(np, name))
        for name in (
            "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "abs", "sign",
            "sin", "cos", "tan", "tanh", "asin", "acos", "atan", "asinh", "arcsin", "arccos",
            "arctan", "arcsinh", "floor", "ceil", "square",
        )
    },
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "exp10": lambda x: np.power(10.0, x),
    "ceiling": _unary(np.ceil),
    "round": lambda x, digits=0: np.round(x, check_integer("digits", digits, -15, 15)),
    "logit": _unary(special.logit),
    "qlogis": _unary(special.logit),
    "expit": _unary(special.expit),
    "plogis": _unary(special.expit),
    **dict.fromkeys(["pmin", "minimum"], lambda a, b: np.minimum(a, b)),
    **dict.fromkeys(["pmax", "maximum"], lambda a, b: np.maximum(a, b)),
    **dict.fromkeys(["ifelse", "where"], lambda test, yes, no: np.where(test != 0, yes, no)),
    "clip": lambda x, low, high: np.clip(x, low, high),
    "cbind": lambda first, second: np.column_stack(np.broadcast_arrays(first, second)),
}  # fmt: skip


def _summary(function: Callable[[Array], Any]) -> Callable[[Remember, Array], float]:
    return lambda remember, x: float(remember(lambda: function(x)))


def _scale(remember: Remember, x: Array, center: Any = True, scale: Any = True) -> Array:
    x = x - (remember(lambda: np.mean(x)) if center is True else center)
    if scale is True:
        scale = remember(lambda: np.sqrt(np.sum(x**2) / (np.size(x) - 1)))
        if not scale > 0:
            raise DataError("scale() is given a constant column. Remove the term.")
    return x if scale is False else x / scale


def _poly(remember: Remember, x: Array, degree: Any = 1, raw: Any = False) -> Array:
    """Return R's polynomials: orthonormal over the fitted rows, and orthogonal to a constant."""
    degree = check_integer("The degree of poly()", degree, 1, limits.POLY_DEGREE)
    if np.ndim(x) != 1 or not np.isfinite(x).all():
        raise DataError("poly() needs one column of finite numbers. Check its argument.")
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)

    def span() -> tuple[float, float]:
        distinct = len(pd.unique(x))
        if distinct <= degree:
            raise DataError(
                f"poly() of degree {degree} needs {degree + 1} distinct values, but its column "
                f"has {distinct}. Lower the degree."
            )
        return x.min(), x.max()

    def orthonormaliser() -> Array:
        triangle = np.linalg.qr(powers, mode="r")
        return np.linalg.pinv(triangle * np.sign(np.diag(triangle))[:, None])

    low, high = remember(span)
    powers = np.polynomial.legendre.legvander((2 * x - low - high) / (high - low), degree)
    return powers @ remember(orthonormaliser)[:, 1:]


REMEMBERING: dict[str, Callable[..., Any]] = {
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    **dict.fromkeys(["sd", "std"], _summary(lambda x: np.std(x, ddof=1))),
    "np.std": _summary(np.std),
    "scale": _scale,
    "center": lambda remember, x: _scale(remember, x, scale=False),
    "poly": _poly,
}


def as_factor(column: Column) -> Column:
    """Take the distinct values of any column as levels."""
    if column.coded:
        return replace(column, kind="factor")
    if column.values.ndim > 1 or not np.isfinite(column.values).all():
        raise DataError("A factor needs one column of finite values. Check its argument.")
    codes, distinct = pd.factorize(column.values, sort=True)
    if len(distinct) and 2**53 <= np.abs(distinct).max() < 2**64:
        raise DataError(
            f"Labels such as {listing(distinct[-1:])} have too many digits to be told apart as "
            "numbers. Convert the column with .astype(str)."
        )
    if column.kind == "date":
        distinct = days_to_dates(distinct, column.unit)
    levels = [plain_level(bool(v) if column.kind == "boolean" else v) for v in distinct]
    return Column(codes.astype(np.int32), "factor", levels)


def _reorder(column: Column, first: list[Any], learning: bool) -> Column:
    labels = [str(level) for level in column.levels]
    wanted = dict.fromkeys(str(plain_level(level)) for level in first)
    if learning and not set(wanted) & set(labels):
        raise FormulaError(f"{listing(first)} is not a level. Choose from {listing(labels, 12)}.")
    order = [labels.index(label) for label in wanted if label in labels]
    order += sorted(set(range(len(labels))) - set(order))
    codes = np.argsort(order).astype(np.int32)[column.values]
    return replace(column, values=codes, levels=[column.levels[place] for place in order])


def _with_reference(column: Column, reference: Any, learning: bool, r_style: bool = True) -> Column:
    """Put a level first. R takes a number for a position, counted from one, and never for a label."""
    labels, label = [str(level) for level in column.levels], str(plain_level(reference))
    is_position = r_style and type(reference) is not bool and reference in range(1, len(labels) + 1)
    if is_position and label not in labels:
        label = labels[int(reference) - 1]
    elif is_position and learning and label != labels[int(reference) - 1]:
        other = labels[int(reference) - 1]
        warn(
            f"The reference {label} is read as the level {label!r}, where R would count to the level "
            f"{other!r}. Put the one that you mean in quotes."
        )
    return _reorder(column, [label], learning)


def _factor(learning: bool, x: Column, contrasts: Any = "treatment", levels: Any = None) -> Column:
    column = as_factor(x)
    if isinstance(contrasts, list):
        contrasts, levels = "treatment", contrasts
    if isinstance(contrasts, dict):
        return _with_reference(column, learning=learning, **contrasts)
    if contrasts not in ("treatment", "sum"):
        raise FormulaError("A factor's contrasts must be contr.treatment or contr.sum.")
    if levels is not None:
        listed = {str(plain_level(level)) for level in levels}
        unlisted = [level for level in column.levels if str(level) not in listed]
        if unlisted:
            raise DataError(f"levels= leaves out {listing(unlisted)}. Add it, or drop those rows.")
        column = _reorder(column, levels, learning)
    return replace(column, contrast=contrasts)


def _interaction(learning: bool, *columns: Column) -> Column:
    """Return one factor with a level for each combination that occurs."""
    joined = as_factor(columns[0])
    for factor in map(as_factor, columns[1:]):
        count = len(factor.levels)
        codes, pairs = pd.factorize(joined.values * np.int64(count) + factor.values, sort=True)
        levels = [f"{joined.levels[pair // count]}:{factor.levels[pair % count]}" for pair in pairs]
        if len(set(levels)) < len(levels):
            raise DataError(
                "Different groups get the same name. Take the colons out of the labels."
            )
        joined = Column(codes.astype(np.int32), "factor", levels)
    return joined


# These take whole columns, and first whether the model is being fitted.
FACTOR_MAKERS: dict[str, Callable[..., Any]] = {
    "factor": _factor,
    "as.factor": _factor,
    "C": _factor,
    "interaction": _interaction,
    "relevel": lambda learning, x, ref: _with_reference(as_factor(x), ref, learning),
}

# These take their arguments as they are.
STRUCTURAL: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "c": lambda *items: list(items),
    "contr.treatment": lambda base: {"reference": base},
    "Treatment": lambda reference: {"reference": reference, "r_style": False},
}

# Functions of R and patsy that a formula cannot call, and what to do in their place.
INSTEAD = {
    "cut": "Make the classes first, with pandas.cut, or write s(x) and keep the numbers.",
    "ordered": "Write factor(g, levels=c('low', 'high')). It gets treatment contrasts.",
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
    **dict.fromkeys(["lag", "diff", "cumsum", "rank"], "Compute it as a column first."),
}
