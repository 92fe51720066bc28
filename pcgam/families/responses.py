"""Checks on a response that several families share."""

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


def whole_counts(name: str, values: Array, table: Table, advice: str) -> Array:
    """Return counts without rounding error, or name the rows that are not counts."""
    rounded = np.round(values)
    for wrong, what in (
        (values < 0, "negative"),
        (np.abs(values - rounded) > 1e-8 + 1e-14 * rounded, "not a whole number"),
        (values > 1e15, "too large for a count"),
    ):
        if wrong.any():
            raise DataError(
                f"{name} is {what} in {table.name_rows(wrong)}: {listing(values[wrong], 3)}. {advice}"
            )
    return rounded


def check_varies(name: str, values: Array, table: Table) -> None:
    """Refuse a response with one value only."""
    if values.min() == values.max():
        raise DataError(
            f"{name} has one value only, {values[0]:g}, in all "
            f"{table.name_rows(np.ones(len(values), bool))}, so there is nothing to explain. Check "
            "the response, and any filter on the rows."
        )


def read_numbers(text: str, learner: Learner) -> tuple[Variable, Array]:
    """Evaluate a response that is one column of numbers, and is not constant."""
    response = learner.variable(text, "number")
    check_varies(text, learner.values[response.key], learner.table)
    return response, learner.values[response.key]


def refuse_rows(
    name: str, values: Array, wrong: Array, table: Table, what: str, advice: str
) -> None:
    """Name any rows whose response is outside the family's support."""
    if wrong.any():
        raise DataError(
            f"{name} is {what} in {table.name_rows(wrong)}: {listing(np.unique(values[wrong]), 3)}. "
            f"{advice}"
        )
