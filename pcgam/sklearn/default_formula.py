"""The terms that an estimator chooses when it is given no formula."""

import numpy as np
import pandas as pd

from pcgam.data.columns import read_column
from pcgam.errors import warn
from pcgam.formula.tokens import quoted
from pcgam.linalg import Array
from pcgam.sklearn.features import is_quantity

# A column of numbers with fewer distinct values than this gets a line.
_FEWEST_FOR_A_CURVE = 10
# A curve has at most this many splines, and no more than its column has values.
_MOST_SPLINES = 20
# One that is shrunk to a constant has at most this many, since the data then say little of it.
_MOST_SHRUNK_SPLINES = 10
# A cubic spline has at least this many.
_FEWEST_SPLINES = 4
# A line is left to the prior if the earlier ones explain all but this share of its sd.
_ALIASED_SHARE = 1e-6


def default_terms(frame: pd.DataFrame, *, shrinks_lines: bool = False) -> str:
    """Return a right side with a term for each column that varies.

    A curve's straight part has no penalty. With `shrinks_lines`, or if the data cannot tell that part
    from the others, the curve has ``order=1``, which shrinks it to a constant.
    """
    terms = []
    earlier_lines = np.zeros((len(frame), 0))
    for name, column in frame.items():
        n_values = column.nunique()
        text = quoted(str(name))
        if n_values < 2:
            continue
        if not is_quantity(column):
            if n_values < len(column):
                terms.append(f"(1 | {text})")
            else:
                warn(f"{name!r} has another label in every row, as an ID has. It gets no term.")
            continue

        new_direction = _new_direction(column, earlier_lines)
        if shrinks_lines or new_direction is None:
            k = np.clip(n_values, _FEWEST_SPLINES, _MOST_SHRUNK_SPLINES)
            terms.append(f"s({text}, k={k}, order=1)")
            continue
        earlier_lines = np.column_stack([earlier_lines, new_direction])
        if n_values >= _FEWEST_FOR_A_CURVE:
            terms.append(f"s({text}, k={min(n_values, _MOST_SPLINES)}, knots='quantile')")
        else:
            terms.append(text)
    return " + ".join(terms) or "1"


def _new_direction(column: pd.Series, earlier: Array) -> Array | None:
    """Return the unit vector that a column adds to some orthonormal ones, or None if it adds none."""
    numbers = read_column(str(column.name), column).values
    values = (numbers - numbers.min()) / np.ptp(numbers)
    centred = values - values.mean()
    remainder = centred - earlier @ (earlier.T @ centred)
    length = np.linalg.norm(remainder)
    return remainder / length if length > _ALIASED_SHARE * np.linalg.norm(centred) else None
