"""Refuse a formula for the spread that can single out rows which the mean then passes through.

The spread is the parameter that sets the size of the noise, such as ``sigma`` or a shape.
"""

import numpy as np

from pcgam.assembly.planning.least_squares import Whitened
from pcgam.assembly.planning.predictor import PredictorPlan
from pcgam.assembly.propriety.vanishing_noise import fixed_effects_fit_exactly
from pcgam.errors import DataError, plural
from pcgam.formula.variable import Values, Variable
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term

# With this many coefficients for each row, or more, the noise could shrink onto single rows.
_MOST_COEFFICIENTS_PER_ROW = 0.9
# The k that is advised then leaves about this many rows for each spline.
_ROWS_PER_ADVISED_SPLINE = 5
# The smallest k that is advised, however few the rows.
_SMALLEST_ADVISED_K = 4
# The largest k that is advised, however many the rows.
_LARGEST_ADVISED_K = 10


def check_spread_predictor(
    mean_inputs: Inputs, values: Values, whitened: Whitened, spread: PredictorPlan
) -> None:
    """Check the `spread`'s predictor, given the mean's model and its `whitened` fixed effects."""
    if mean_inputs.family.support.whole:
        return  # A count's probability cannot grow without bound.
    _check_few_coefficients(spread, n_rows=len(mean_inputs.table))
    for term in spread.design.terms:
        # A random effect's prior holds its levels together, so only other terms can single one out.
        if not term.exchangeable:
            _check_levels_leave_noise(mean_inputs, values, whitened, term)


def _check_few_coefficients(spread: PredictorPlan, n_rows: int) -> None:
    """Refuse a predictor with nearly as many coefficients as there are rows."""
    terms = spread.design.terms
    n_penalised = [0] * len(terms)
    for smooth_set in spread.sets:
        for smooth in smooth_set.smooths:
            n_penalised[smooth.term] += len(smooth.spectrum.eigenvalues)
    n_coefficients = len(spread.fixed.to_user) + sum(n_penalised)
    if n_coefficients < _MOST_COEFFICIENTS_PER_ROW * n_rows:
        return
    # The error names the widest term. One with nothing penalised is measured by its own columns.
    widths = [count if count else term.size for count, term in zip(n_penalised, terms, strict=True)]
    widest = terms[widths.index(max(widths))]
    k = max(_SMALLEST_ADVISED_K, min(_LARGEST_ADVISED_K, n_rows // _ROWS_PER_ADVISED_SPLINE))
    raise DataError(
        f"{widest.label} gives its formula {n_coefficients:,} coefficients for "
        f"{plural(n_rows, 'row')}, so the noise could shrink onto single rows. Use "
        f"fewer levels, or k={k}. For outliers use family='student_t'."
    )


def _check_levels_leave_noise(
    mean_inputs: Inputs, values: Values, whitened: Whitened, term: Term
) -> None:
    """Refuse a combination of a term's levels whose exact rows the mean can pass through."""
    factors = _unpenalised_factors(term)
    if not factors:
        return
    shape = [len(factor.levels) for factor in factors]
    cells = np.ravel_multi_index([values[factor.key] for factor in factors], shape)
    for cell in np.unique(cells):
        rows = np.flatnonzero((cells == cell) & mean_inputs.observations.exact)
        # A combination with no exact row at all is refused too.
        if len(rows) and not fixed_effects_fit_exactly(mean_inputs, values, whitened, rows):
            continue
        codes = np.unravel_index(cell, shape)
        labels = [str(factor.levels[code]) for factor, code in zip(factors, codes, strict=True)]
        level = ":".join(labels)
        raise DataError(
            f"{term.label}: {level!r} has {plural(len(rows), 'exact row')}, which the mean can "
            "pass through, so its noise could shrink to nothing. Merge that level with another, "
            f"or make it a random effect, as in (1 | {factors[0].text})."
        )


def _unpenalised_factors(term: Term) -> list[Variable]:
    """Return the factors of a parametric term, or the ``by=`` factor of a penalised one."""
    factors = [variable for variable in term.variables if variable.is_factor]
    if term.penalised:
        # Each level of by= has a base model of its own, which no prior shrinks.
        return [factor for factor in factors if factor is term.by]
    return factors
