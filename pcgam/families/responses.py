"""Checks on a response that several families share."""

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import DataError, listing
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
