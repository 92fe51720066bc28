"""Call a function that the user passed in ``context=``, and check that it works row by row."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pcgam.errors import FormulaError
from pcgam.linalg import Array

# A row's value may differ by this share, as rounding, when it is computed among other rows.
_TOLERANCE = 1e-9


def call_context_function(
    name: str,
    function: Callable[..., Any],
    args: list[Any],
    options: dict[str, Any],
    *,
    learning: bool,
) -> Array:
    """Return a function's numbers. While `learning`, refuse it if one row affects another."""

    def call_on(rows: slice) -> Array:
        row_args = [_copy_of_rows(value, rows) for value in args]
        row_options = {option: _copy_of_rows(value, rows) for option, value in options.items()}
        return np.asarray(function(*row_args, **row_options))

    result = call_on(slice(None))
    is_numeric = result.dtype.kind in "biuf"  # boolean, signed, unsigned or float
    if not is_numeric or not _has_rows_of(result, [*args, *options.values()]):
        raise FormulaError(f"{name}() must return numbers, one for each row that it is given.")
    if learning and result.ndim > 0:
        # If rows do not affect each other, each half gives the same values by itself. The halves
        # share the middle row, so that neither is empty.
        middle = len(result) // 2
        second_half = slice(middle, None)
        first_half = slice(None, middle + 1)
        for rows in (second_half, first_half):
            by_themselves = call_on(rows)
            if not np.allclose(
                by_themselves, result[rows], rtol=_TOLERANCE, atol=0, equal_nan=True
            ):
                raise FormulaError(
                    f"{name}() gives a row a value that depends on other rows, so it would "
                    "mean something else on new data. Compute it as a column first."
                )
    return result


def _copy_of_rows(value: Any, rows: slice) -> Any:
    """Copy some rows of a column, since the function may write to them. A constant has no rows."""
    if np.ndim(value) == 0:
        return value
    return value[rows].copy()


def _has_rows_of(result: Array, arguments: list[Any]) -> bool:
    """Tell whether a result is as long as each column given, or is one number if none was."""
    column_shapes = [np.shape(value) for value in arguments if np.ndim(value) > 0]
    if not column_shapes:
        return result.ndim == 0
    return all(shape == result.shape[:1] for shape in column_shapes)
