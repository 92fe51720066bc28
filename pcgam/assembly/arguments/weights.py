"""Read and check the rows' weights."""

import numpy as np

from pcgam import limits
from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.formula.evaluate import numbers_of
from pcgam.linalg import Array

# The table's column for weights that were given as an array, and not by a column's name.
WEIGHTS_ARRAY = "weights="


def read_weights(table: Table, name: str) -> Array:
    """Return a column of weights, all of them positive."""
    column = table.columns[name]
    weights = numbers_of(name, column)
    if column.kind == "date":
        raise DataError(f"Weights must be numbers, but {name!r} holds dates. Name another column.")
    is_wrong = ~((weights > 0) & (weights < np.inf))
    if is_wrong.any():
        # An array of weights, kept under `WEIGHTS_ARRAY`, is shown as 'weights'.
        shown_name = name.rstrip("=")
        wrong_values = listing(weights[is_wrong], most=3)
        raise DataError(
            f"Weights must be positive and finite, but {shown_name!r} has "
            f"{wrong_values} in {table.name_rows(is_wrong)}. Correct or drop those rows."
        )
    lowest = 1 / limits.MAGNITUDE
    highest = limits.MAGNITUDE
    if len(weights) and not lowest < weights.min() <= weights.max() < highest:
        raise DataError(
            f"Weights must lie between {lowest:g} and {highest:g}, but run from "
            f"{weights.min():g} to {weights.max():g}. Rescale them, or drop the extreme rows."
        )
    return weights
