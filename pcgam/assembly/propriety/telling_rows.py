"""Refuse a submodel whose own rows cannot determine its fixed effects.

A zero says nothing of how large the amounts are. So a level that has only zeros would get an amount
from its prior alone.
"""

import numpy as np
from scipy import linalg

from pcgam.assembly.planning.whole_table import WholeTable
from pcgam.assembly.propriety.separation import names_moved_by
from pcgam.design.design import Design
from pcgam.design.fixed import build_fixed_effects
from pcgam.errors import DataError, listing, plural
from pcgam.families.base import Submodel
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import congruent, dense
from pcgam.record.inputs import Inputs

# The share of a direction's sum of squares, over all rows, that counts as none.
_NEGLIGIBLE_SHARE = 1e-12


def check_rows_tell_enough(
    inputs: Inputs, submodel: Submodel, own: Inputs, own_values: Values, whole: WholeTable
) -> None:
    """Check a submodel of `inputs`, which is `own` as a model by itself."""
    if submodel.rows.all():
        return
    for factor in _fixed_factors(own):
        codes = whole.values[factor.key]
        lacking = np.setdiff1d(codes, own_values[factor.key])
        if len(lacking):
            levels = listing([factor.levels[code] for code in lacking])
            rows = inputs.table.name_rows(np.isin(codes, lacking))
            raise DataError(
                f"{factor.name} = {levels} has no {inputs.response.text}{submodel.rows_name} in its "
                f"{rows}, so nothing tells how large its amounts are. Merge that level with "
                f"another, or write (1 | {factor.text}) in place of its fixed effects"
                f"{_other_family(inputs)}."
            )

    own_rows = WholeTable(values=own_values, n_rows=len(submodel.y))
    for name in own.design.parameters:
        undetermined = _undetermined(own.design.only(name), own_rows, whole)
        if undetermined:
            raise DataError(
                f"{inputs.response.text} has {plural(own_rows.n_rows, 'row')}{submodel.rows_name}, "
                f"too few or too alike to determine {listing(undetermined)}. Use fewer terms or "
                f"merge levels{_other_family(inputs)}."
            )


def _fixed_factors(own: Inputs) -> list[Variable]:
    """Return the factors whose levels each have a fixed effect, a base model or a noise sd."""
    factors = list(own.factors.values())
    for term in own.design.terms:
        if not term.penalised:
            factors += [variable for variable in term.variables if variable.is_factor]
        elif term.by and term.levels and not term.exchangeable:
            factors.append(term.by)
    return factors


def _undetermined(design: Design, own_rows: WholeTable, whole: WholeTable) -> list[str]:
    """Name the fixed effects that can change while the linear predictor of the own rows does not."""
    gram = whole.gram(design)
    fixed = build_fixed_effects(design, gram, whole.n_rows)
    if not len(fixed.to_user):
        return []
    shares, directions = linalg.eigh(
        dense(congruent(own_rows.gram(design), fixed.transform)),
        dense(congruent(gram, fixed.transform)),
    )
    is_lost = shares < _NEGLIGIBLE_SHARE
    return names_moved_by(directions[:, is_lost], fixed) if is_lost.any() else []


def _other_family(inputs: Inputs) -> str:
    """Name a family in which a zero does tell of the mean."""
    support = inputs.family.support
    if support.upper == 1:
        return ""
    name = "negative_binomial" if support.whole else "tweedie"
    return f", or use family={name!r}, in which zeros tell of the mean"
