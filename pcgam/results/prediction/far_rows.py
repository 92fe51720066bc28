"""Warn of new rows that lie far outside the fitted ones, where the data do not hold the model."""

from collections.abc import Iterator

import numpy as np

from pcgam.errors import warn
from pcgam.formula.variable import Variable
from pcgam.results.prediction.new_rows import NewRows
from pcgam.terms.base import Term

# A row is far if it lies beyond the data by more than this share of their range.
_FAR = 0.5


def warn_of_far_rows(rows: NewRows) -> None:
    """Give one warning for each covariate that has far rows."""
    if rows.are_fitted_rows:
        return
    terms = rows.fitted.inputs.design.terms
    covariates = {x.key: x for term in terms for x in ranged_covariates(term)}
    for key, x in covariates.items():
        # A term that the prediction leaves out has no values.
        if key not in rows.values or x.low == x.high:
            continue
        values = rows.values[key]
        reach = _FAR * (x.high - x.low)
        is_far = (values < x.low - reach) | (values > x.high + reach)
        # A variable such as poly(x, 2) has several numbers to a row.
        is_far = np.any(is_far, axis=tuple(range(1, is_far.ndim)))
        if is_far.any():
            warn(
                f"{x.name} lies far outside the fitted data in {rows.table.name_rows(is_far)}. A "
                "curve goes on in a straight line there, which may be far from the truth. Check the "
                "units, or hold the column to its fitted range with .clip()."
            )


def ranged_covariates(term: Term) -> Iterator[Variable]:
    """Yield the numbers that a term is extrapolated along. A cycle has no outside."""
    if term.is_summed:
        return
    cyclic = [position for position, splines in enumerate(term.knots()) if splines.cyclic]
    for position, x in enumerate(term.arguments):
        if not x.is_factor and position not in cyclic:
            yield x
    if term.by and not term.by.is_factor:
        yield term.by
