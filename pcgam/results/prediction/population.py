"""Say which groups a contrast or a slope is about, and warn if it will be taken for all groups."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from pcgam.errors import listing, silenced_warnings, warn
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.new_rows import NewRows, Request

# An interval that is this many times too narrow for the population covers 81% in place of 95%.
_MUCH_WIDER = 1.5


def groups_described(rows: NewRows) -> dict[str, str]:
    """Return the attribute ``groups``, for a model that has group effects."""
    design = rows.fitted.inputs.design
    positions = [
        position
        for position, term in enumerate(design.terms)
        if term.exchangeable and design.parameter_of(position) in rows.needed
    ]
    kept = _names(rows.fitted.inputs, [i for i in positions if i not in rows.skipped])
    zeroed = _names(rows.fitted.inputs, [i for i in positions if i in rows.skipped])
    phrases = []
    if kept:
        phrases.append(f"the rows' own groups of {listing(kept)}, and not all such groups")
    if zeroed:
        phrases.append(f"a typical group of {listing(zeroed)}, whose effect is zero")
    return {"groups": "; ".join(phrases)} if phrases else {}


def warn_if_narrow(
    average: xr.Dataset, rows: NewRows, ask_again: Callable[[Request], xr.Dataset]
) -> None:
    """Compare an average over several groups with that for the population which they come from."""
    inputs = rows.fitted.inputs
    terms = inputs.design.terms
    included = [i for i, term in enumerate(terms) if term.exchangeable and i not in rows.skipped]
    # An average within one group is plainly about that group.
    several = [i for i in included if len(np.unique(rows.values[terms[i].group.key])) > 1]
    if not several:
        return
    single = [terms[i].label for i in included if i not in several]
    with silenced_warnings():
        population = ask_again(replace(rows.request, group_effects=single, progress=False))
    if population["sd"] > _MUCH_WIDER * average["sd"]:
        warn(
            f"This average is about the rows' own groups of {listing(_names(inputs, several))}, with an "
            f"sd of {float(average['sd']):.2g}. For the population that they come from, the sd is "
            f"{float(population['sd']):.2g}. To generalise, pass group_effects={single or False}."
        )


def _names(inputs: Inputs, positions: list[int]) -> list[str]:
    return list(dict.fromkeys(inputs.design.terms[i].group.name for i in positions))
