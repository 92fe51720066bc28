"""Keep a grid to combinations that the data can identify, where factors are confounded."""

import numpy as np

from pcgam.design.design import source_names
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects.held_columns import Setting


def keep_confounded_together(fitted: Fitted, setting: Setting, points: dict[str, Array]) -> None:
    """Give the held columns that go with a confounded factor the values of one of its levels.

    Typical values, chosen column by column, could make a combination that no fitted row has, and
    for which the prediction would be NaN.

    `points` has each column's value at every point of the grid, and is changed in place.
    """
    variables = _confounded_variables(fitted)
    factors = [variable for variable in variables if variable.is_factor]
    if not factors:
        return
    finest = max(factors, key=lambda factor: len(factor.levels))
    codes = finest.values(fitted.inputs.table, fitted.inputs.design.context)
    _, first_rows, row_levels, level_sizes = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )

    # The columns that have just one value in each level of the finest factor, with those values.
    tied = {}
    for name in source_names(variables):
        if name in points:
            values = setting.sources[name].values
            by_level = values[first_rows]
            if np.array_equal(by_level[row_levels], values):
                tied[name] = by_level
    movable = [name for name in tied if name in setting.held and name not in setting.given]
    immovable = [name for name in tied if name not in movable]

    n_points = len(points[setting.varied[0]])
    for level in np.argsort(level_sizes, kind="stable"):  # so that the commonest has the last word
        fits_level = np.ones(n_points, dtype=bool)
        for name in immovable:
            fits_level &= points[name] == tied[name][level]
        for name in movable:
            points[name][fits_level] = tied[name][level]


def _confounded_variables(fitted: Fitted) -> list[Variable]:
    """Return the variables of the terms that have coefficients which the data cannot identify."""
    aliases = fitted.fixed.aliases
    if aliases is None:
        return []
    design = fitted.inputs.design
    variables = []
    for term, columns in zip(design.terms, design.slices, strict=True):
        if abs(aliases[columns]).sum() > 0:
            variables += term.variables
    return variables
