"""Checks on a response that several families share."""

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A count may be this far from a whole number, through rounding error.
_ABSOLUTE_ROUNDING = 1e-8
# A large count may be further from it, by this share of its size.
_RELATIVE_ROUNDING = 1e-14
# The largest count that is accepted. Not far above, a float cannot hold every whole number.
_LARGEST_COUNT = 1e15


def whole_counts(name: str, values: Array, table: Table, advice: str) -> Array:
    """Return counts without rounding error, or name the rows that are not counts.

    The error begins with `name`, which says what the values are, and ends with `advice`.
    """
    rounded = np.round(values)
    tolerance = _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * rounded
    faults = {
        "negative": values < 0,
        "not a whole number": np.abs(values - rounded) > tolerance,
        "too large for a count": values > _LARGEST_COUNT,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            examples = listing(values[wrong], most=3)
            raise DataError(f"{name} is {fault} in {table.name_rows(wrong)}: {examples}. {advice}")
    return rounded


def check_varies(name: str, values: Array, table: Table) -> None:
    """Refuse a response with one value only."""
    if values.min() == values.max():
        every_row = np.ones(len(values), dtype=bool)
        raise DataError(
            f"{name} has one value only, {values[0]:g}, in all {table.name_rows(every_row)}, so "
            "there is nothing to explain. Check the response, and any filter on the rows."
        )


def read_numbers(text: str, learner: Learner) -> tuple[Variable, Array]:
    """Evaluate a response that is one column of numbers, and is not constant."""
    response = learner.variable(text, "number")
    y = learner.values[response.key]
    check_varies(text, y, learner.table)
    return response, y


def refuse_rows(
    name: str, values: Array, table: Table, *, wrong: Array, fault: str, advice: str
) -> None:
    """Raise DataError if any row is `wrong`, a mask of responses outside the family's support.

    The message reads "`name` is `fault` in these rows", and ends with `advice`.
    """
    if wrong.any():
        examples = listing(np.unique(values[wrong]), most=3)
        raise DataError(f"{name} is {fault} in {table.name_rows(wrong)}: {examples}. {advice}")
