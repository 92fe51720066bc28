"""R's ``cut()``, which puts numbers in classes, and the two functions that usually give its limits."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from pcgam import limits
from pcgam.data.columns import Column, plain_level
from pcgam.errors import DataError, FormulaError, check_integer, listing, plural, warn
from pcgam.linalg import Array

# Given a number of classes, R moves the outer limits out by this share of the range.
_MARGIN = 0.001
# A limit is written with this many digits, or as many more as tell the limits apart.
_DIGITS = 3
# No float needs more digits than this.
_MOST_DIGITS = 17
# As in R, a sequence takes its last step if that overshoots by less than this share of a step.
_STEP_ROUNDING = 1e-10
# What R's quantile() gives by default.
_QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
# The arguments that a Python function cannot name, or that change nothing here.
_OTHER_ARGUMENTS = ("include.lowest", "dig.lab", "ordered_result")


def cut(
    remember: Callable[..., Array],
    x: Array,
    breaks: Any,
    labels: Any = None,
    right: Any = True,
    **others: Any,
) -> Column:
    """Return an ordered factor. `breaks` is the classes' limits, or else their number."""
    for name in others:
        if name not in _OTHER_ARGUMENTS:
            raise FormulaError(f"there is no argument {name}=. Remove it.")
    edges = remember(lambda: _edges(x, breaks))
    includes_end = bool(others.get("include.lowest", False))
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if includes_end:
        codes[x == edges[0]] = 0
        codes[x == edges[-1]] = len(edges) - 2
    is_outside = (codes < 0) | (codes > len(edges) - 2)
    if is_outside.any() and np.ndim(breaks) == 0:
        # These limits came from the fitted rows alone, so a new row may well pass them.
        warn(
            f"The classes of cut() run from {edges[0]:.4g} to {edges[-1]:.4g}. The nearest class is "
            f"used for {plural(int(is_outside.sum()), 'row')} beyond them."
        )
        codes = np.clip(codes, 0, len(edges) - 2)
    elif is_outside.any():
        raise DataError(
            f"no class holds {listing(np.unique(x[is_outside]), most=3)}, in "
            f"{plural(int(is_outside.sum()), 'row')}. Give breaks that reach further, as in "
            "c(-Inf, 10, 20, Inf), or for a value at the very end add include.lowest=TRUE."
        )

    if labels is None:
        digits = check_integer("dig.lab", others.get("dig.lab", _DIGITS), low=1, high=_MOST_DIGITS)
        names = _interval_names(edges, digits, right=bool(right), includes_end=includes_end)
    elif isinstance(labels, list) and len(set(labels)) == len(labels) == len(edges) - 1:
        names = [plain_level(label) for label in labels]
    else:
        raise FormulaError(f"labels= needs {len(edges) - 1} different labels, one for each class.")
    present, codes = np.unique(codes, return_inverse=True)
    levels = [names[code] for code in present]
    return Column(values=codes.astype(np.int32), kind="factor", levels=levels, order=names)


def sequence(*args: Any, **options: Any) -> list[float]:
    """Return R's ``seq(from, to, by)``, or ``seq(from, to, length.out=n)``."""
    given = dict(zip(("from", "to", "by"), args, strict=False)) | options
    count = given.pop("length.out", given.pop("length", None))
    allowed = {"from", "to", "by"} if count is None else {"from", "to"}
    is_complete = {"from", "to"} <= set(given) <= allowed and len(args) <= len(allowed)
    if not is_complete or not all(isinstance(value, Real) for value in given.values()):
        raise FormulaError("write seq(0, 10, by=2) or seq(0, 10, length.out=6), with numbers.")
    start, end = given["from"], given["to"]
    if count is not None:
        count = check_integer("length.out", count, low=2, high=limits.COEFFICIENTS)
        return np.linspace(start, end, count).tolist()
    step = given.get("by", 1)
    n_steps = (end - start) / step if step else np.inf
    if not 0 <= n_steps < limits.COEFFICIENTS:
        raise FormulaError(f"steps of {step:g} from {start:g} do not reach {end:g}. Change by=.")
    values = start + step * np.arange(int(n_steps + _STEP_ROUNDING) + 1)
    # Rounding must not carry the last value past the end.
    return np.clip(values, min(start, end), max(start, end)).tolist()


def quantiles(remember: Callable[..., Array], x: Array, probs: Any = _QUARTILES) -> Any:
    """Return R's ``quantile(x, probs)`` of the fitted rows, as a number or a list."""
    if not np.all((np.asarray(probs) >= 0) & (np.asarray(probs) <= 1)):
        raise FormulaError(f"probs= must lie from 0 to 1, but is {probs}. Divide by 100.")
    return remember(lambda: np.quantile(x, probs)).tolist()


def _edges(x: Array, breaks: Any) -> Array:
    if np.ndim(breaks) == 0:
        count = check_integer("The number of classes", breaks, low=2, high=limits.FIXED_EFFECTS)
        edges = np.linspace(x.min(), x.max(), count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * _MARGIN * np.ptp(x)
    else:
        edges = np.sort(np.array(breaks, dtype=float))
    if len(edges) < 3 or not np.all(np.diff(edges) > 0):
        raise DataError(
            "the breaks must make two classes or more, and none may repeat. Give others."
        )
    return edges


def _interval_names(edges: Array, digits: int, *, right: bool, includes_end: bool) -> list[str]:
    """Return labels such as ``(0,10]``."""
    for precision in range(digits, _MOST_DIGITS + 1):
        limits_text = [f"{edge:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(limits_text)) == len(edges):
            break
    n_classes = len(edges) - 1
    names = []
    for code in range(n_classes):
        is_closed_below = not right or (includes_end and code == 0)
        is_closed_above = right or (includes_end and code == n_classes - 1)
        opening = "[" if is_closed_below else "("
        closing = "]" if is_closed_above else ")"
        names.append(f"{opening}{limits_text[code]},{limits_text[code + 1]}{closing}")
    return names
