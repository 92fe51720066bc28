"""Read ``interval(low, high)``: values that lie between two bounds."""

import numpy as np

from pcgam import limits
from pcgam.censoring.response import Censoring
from pcgam.data.columns import Column
from pcgam.errors import DataError, FormulaError, listing, warn
from pcgam.families.observations import Observations, between
from pcgam.formula.calls import Call
from pcgam.formula.evaluate import evaluate, numbers_of
from pcgam.formula.expression import expression
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# Two bounds are one value if they differ by at most this many units of rounding in double precision.
_ROUNDINGS = 16
# They are also one if they differ by at most this share both of their size and of the response's
# spread, as after rounding to single precision.
_NEGLIGIBLE_WIDTH = 1e-6


def read_interval(
    call: Call, learner: Learner, weights: Array | None
) -> tuple[Censoring, Observations]:
    """Evaluate and check a response that has two bounds in each row."""
    lower_variable, lower = _read_bound(call, call.args[0], learner)
    upper_variable, upper = _read_bound(call, call.args[1], learner)
    upper = _upper_without_rounding(lower, upper)
    _warn_of_unlike_scales(call, lower_variable, upper_variable)

    swapped = lower > upper
    if swapped.any():
        raise DataError(
            f"{call.text}: the lower bound is above the upper one in "
            f"{learner.table.name_rows(swapped)}. Swap them, or correct those rows."
        )
    unbounded = np.isinf(lower) & np.isinf(upper)
    if unbounded.any():
        raise DataError(
            f"{call.text}: neither bound is finite in {learner.table.name_rows(unbounded)}. Correct "
            "or drop those rows."
        )

    censoring = Censoring(
        text=call.text, values=[lower_variable, upper_variable], conditions=[], text_columns=[]
    )
    return censoring, between(lower, upper, weights)


def _read_bound(call: Call, text: str, learner: Learner) -> tuple[Variable, Array]:
    """Evaluate one bound for every row. Unlike other variables, it may be constant or infinite."""
    table = learner.table
    variable = Variable(text)
    value = evaluate(expression(text), table.columns, learner.context, variable.memory)
    if isinstance(value, Column) and value.kind == "date":
        variable.kind = "date"
    numbers = 1.0 * numbers_of(variable.name, value)  # as floats
    if np.ndim(numbers) > 1:
        raise FormulaError(f"{call.text}: {text} gives several columns. Name just one.")

    bound = np.broadcast_to(numbers, len(table)).copy()
    usable = np.isinf(bound) | (np.abs(bound) < limits.MAGNITUDE)
    if not usable.all():
        first_wrong = bound[~usable][0]
        example = "not a number" if np.isnan(first_wrong) else listing([first_wrong])
        raise DataError(
            f"{call.text}: {text} is {example} in {table.name_rows(~usable)}. An open bound is "
            "infinite, or 0 inside a logarithm."
        )
    return variable, bound


def _upper_without_rounding(lower: Array, upper: Array) -> Array:
    """Make the upper bound equal to the lower where they differ only by rounding.

    Such a row then counts as exact.
    """
    closed = np.isfinite(lower) & np.isfinite(upper)
    if not closed.any():
        return upper
    sizes = np.abs(lower[closed])
    rounding = _ROUNDINGS * np.spacing(np.maximum(sizes, np.median(sizes)))
    negligible = _NEGLIGIBLE_WIDTH * np.minimum(sizes, lower[closed].std())
    widths = np.abs(upper[closed] - lower[closed])
    is_one_value = np.zeros(len(lower), dtype=bool)
    is_one_value[closed] = widths <= np.maximum(rounding, negligible)
    return np.where(is_one_value, lower, upper)


def _warn_of_unlike_scales(call: Call, lower: Variable, upper: Variable) -> None:
    """Warn if the two bounds were transformed with different constants.

    A function of a whole column, such as ``scale``, takes its constants from each bound's own column,
    and keeps them in the variable's `memory`.
    """
    lower_statistics = [values.tolist() for values in lower.memory.values()]
    upper_statistics = [values.tolist() for values in upper.memory.values()]
    if lower_statistics and upper_statistics and lower_statistics != upper_statistics:
        warn(
            f"{call.text}: each bound is transformed by the statistics of its own column, so the two "
            "are on different scales, and the intervals change or vanish. Leave that transform out, "
            "or give both the same constants."
        )
