"""Read ``censored(...)`` or ``interval(...)`` left of the ``~`` as two bounds for each row."""

import itertools
from collections.abc import Collection

import numpy as np

from pcgam import limits
from pcgam.censoring.flags import SIDES, read_flag
from pcgam.censoring.reporting import Reporting
from pcgam.censoring.response import Censoring
from pcgam.data.columns import Column
from pcgam.data.detection_limits import read_limits
from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError, listing, warn
from pcgam.families import FAMILIES
from pcgam.families.base import Family
from pcgam.families.censored import Censorable
from pcgam.families.observations import Observations, between
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.rewrite import call_text
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A column is moved by this share of its values, to see which way a transform goes.
_NUDGE = 1e-6
# Two bounds are one value if they differ by this many units of rounding in double precision. So they
# are if they differ by this share of their size and of the response's spread, as in single precision.
_ROUNDINGS = 16
_NEGLIGIBLE_WIDTH = 1e-6
# Censored rows that lie beyond this share of the others leave no doubt about their side.
_SURELY_BEYOND = 0.9


def censoring_call(text: str, own_functions: Collection[str]) -> Call | None:
    """Return the call that a censored response is, with its arguments checked."""
    tokens = tokenize(text)
    if not is_call(tokens) or tokens[0].text not in {"censored", "interval"} - {*own_functions}:
        return None
    call = read_call(tokens)
    options, count = (["left", "right"], 1) if call.name == "censored" else ([], 2)
    if len(call.args) != count or not set(call.options) <= set(options):
        raise FormulaError(
            f"{text}: write censored(y, left=condition, right=condition), with either condition or "
            "both; censored(y) for text such as '<0.01'; or interval(low, high)."
        )
    return call


def read_response(
    call: Call, family: Family, learner: Learner, weights: Array | None
) -> tuple[Variable, Observations, Reporting]:
    """Return the response, its bounds in each row, and how it was reported."""
    if not isinstance(family, Censorable):
        able = [name for name, kind in FAMILIES.items() if issubclass(kind, Censorable)]
        raise FormulaError(
            f"{call.text}: family={family.name!r} cannot be censored. Use one of {listing(able)}; for "
            "counts, on their logarithm or square root."
        )
    censoring, observations = _read_bounds(call, learner, weights)
    checked = family.checked_bounds(censoring.response.text, observations, learner.table)
    return censoring.response, checked, censoring


def _read_bounds(
    call: Call, learner: Learner, weights: Array | None
) -> tuple[Censoring, Observations]:
    """Evaluate and check the bounds."""
    read = _read_censored if call.name == "censored" else _read_interval
    censoring, lower, upper = read(call, learner)
    return censoring, between(lower, upper, weights)


def _read_censored(call: Call, learner: Learner) -> tuple[Censoring, Array, Array]:
    table, text = learner.table, call.args[0]
    names = _text_columns(text, learner)
    if len(names) > 1:
        raise DataError(
            f"{call.text}: {listing(names)} all hold text, but only one column can hold limits. "
            "Work out each row's bounds, and write interval(low, high)."
        )
    numeric = Table(Censoring("", [], [], names).columns(table), table.index)
    on_numbers = Learner(numeric, learner.context)
    response = on_numbers.variable(text, "number")
    y = on_numbers.values[response.key]
    conditions = {side: read_flag(call, side, learner, y) for side in call.options}
    for side, (_, flagged) in conditions.items():
        _check_flag_direction(call, side, response, on_numbers, flagged)
    left, right = (
        conditions[side][1] if side in conditions else np.zeros(len(y), dtype=bool)
        for side in ("left", "right")
    )
    for name in names:
        sides = read_limits(name, table.columns[name])[1]
        _check_rising(call, response, name, on_numbers, sides != 0)
        left, right = left | (sides < 0), right | (sides > 0)
    if not names and not conditions:
        warn(
            f"{call.text}: the values are plain numbers, with no < or >, so no row is censored. If a "
            f"column marks the limits, write censored({text}, left=condition)."
        )
    if (left & right).any():
        raise DataError(
            f"{call.text}: {table.name_rows(left & right)} would be censored on both sides, which "
            "says nothing of the value. Correct the conditions, or drop those rows."
        )
    censoring = Censoring(call.text, [response], [x for x, _ in conditions.values()], names)
    return censoring, np.where(left, -np.inf, y), np.where(right, np.inf, y)


def _text_columns(text: str, learner: Learner) -> list[str]:
    """Return the columns of text in an expression, but for labels that it only compares."""
    columns = learner.table.columns
    coded = [name for name in expression(text).names if name in columns and columns[name].coded]
    words = [token.name for token in tokenize(text)]
    compared = {a for a, b in itertools.pairwise(words) if b in ("==", "!=", "%in%")}
    return [name for name in coded if name not in compared]


def _falls_with(name: str, response: Variable, learner: Learner) -> Array:
    """Tell in which rows a response falls as one of its columns rises."""
    columns = learner.table.columns
    numbers = columns[name].values
    nudged = Column(numbers + _NUDGE * np.where(numbers == 0, _NUDGE, np.abs(numbers)))
    after = evaluate(
        expression(response.text),
        columns | {name: nudged},
        learner.context,
        response.memory,
        learning=False,
    )
    return after.values < learner.values[response.key]


def _check_rising(call: Call, x: Variable, name: str, learner: Learner, marked: Array) -> None:
    falling = marked & _falls_with(name, x, learner)
    if falling.any():
        raise DataError(
            f"{call.text}: {x.text} is decreasing in {name}, so it would turn each < into a > in "
            f"{learner.table.name_rows(falling)}. Use an increasing transform, such as -({x.text})."
        )


def _check_flag_direction(
    call: Call, side: str, response: Variable, learner: Learner, flagged: Array
) -> None:
    """A side is that of the response as written, so a falling transform swaps the column's sides."""
    columns = learner.table.columns
    names = [name for name in expression(response.text).names if name in columns]
    if len(names) != 1 or columns[names[0]].kind != "number" or flagged.all():
        return
    if not (flagged & _falls_with(names[0], response, learner)).any():
        return
    outwards = SIDES[side] * learner.values[response.key]
    # How many of the other rows a typical flagged row lies beyond, on the side that was stated.
    beyond = np.mean(outwards[~flagged] <= np.median(outwards[flagged]))
    if beyond > _SURELY_BEYOND:
        return

    other = {"left": "right", "right": "left"}
    swapped = call_text(call.name, call.args, {other[s]: v for s, v in call.options.items()})
    stated, turned = ("below", "above") if side == "left" else ("above", "below")
    reading = (
        f"{call.text}: {response.text} is decreasing in {names[0]}, so {side}= says that it is "
        f"{stated} its value, and {names[0]} {turned} its limit."
    )
    advice = f"If {names[0]} is {stated} its limit in those rows, write {swapped}."
    if beyond < 1 - _SURELY_BEYOND:
        raise DataError(f"{reading} But the rows that it marks lie at the other end. {advice}")
    warn(f"{reading} {advice}")


def _read_interval(call: Call, learner: Learner) -> tuple[Censoring, Array, Array]:
    table, variables, bounds = learner.table, [Variable(text) for text in call.args], []
    for x in variables:
        value = evaluate(expression(x.text), table.columns, learner.context, x.memory)
        if getattr(value, "kind", "") == "date":
            x.kind = "date"
        values = 1.0 * numbers_of(x.name, value)
        if np.ndim(values) > 1:
            raise FormulaError(f"{call.text}: {x.text} gives several columns. Name just one.")
        bounds.append(np.broadcast_to(values, len(table)).copy())
        wrong = ~(np.isinf(bounds[-1]) | (np.abs(bounds[-1]) < limits.MAGNITUDE))
        if wrong.any():
            found = listing(bounds[-1][wrong][:1]).replace("nan", "not a number")
            raise DataError(
                f"{call.text}: {x.text} is {found} in {table.name_rows(wrong)}. An open bound is "
                "infinite, or 0 inside a logarithm."
            )
    lower, upper = _without_rounding(*bounds)
    _warn_of_unlike_scales(call, *variables)
    for wrong, problem in (
        (lower > upper, "the lower bound is above the upper one in {}. Swap them, or correct"),
        (np.isinf(lower) & np.isinf(upper), "neither bound is finite in {}. Correct or drop"),
    ):
        if wrong.any():
            raise DataError(f"{call.text}: {problem.format(table.name_rows(wrong))} those rows.")
    return Censoring(call.text, variables, [], []), lower, upper


def _without_rounding(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Make bounds equal where they differ only by rounding."""
    closed = np.isfinite(lower) & np.isfinite(upper)
    if not closed.any():
        return lower, upper
    sizes = np.abs(lower[closed])
    rounding = _ROUNDINGS * np.spacing(np.maximum(sizes, np.median(sizes)))
    negligible = _NEGLIGIBLE_WIDTH * np.minimum(sizes, lower[closed].std())
    alike = closed.copy()
    alike[closed] = np.abs(upper[closed] - lower[closed]) <= np.maximum(rounding, negligible)
    return lower, np.where(alike, lower, upper)


def _warn_of_unlike_scales(call: Call, lower: Variable, upper: Variable) -> None:
    """A function of a whole column, such as ``scale``, treats each bound's column in its own way."""
    remembered = [[v.tolist() for v in bound.memory.values()] for bound in (lower, upper)]
    if all(remembered) and remembered[0] != remembered[1]:
        warn(
            f"{call.text}: each bound is transformed by the statistics of its own column, so the two "
            "are on different scales, and the intervals change or vanish. Leave that transform out, "
            "or give both the same constants."
        )
