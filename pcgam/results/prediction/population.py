"""Say which groups a contrast or a slope is about, and warn if it will be taken for all groups."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from pcgam.errors import listing, silenced_warnings, warn
from pcgam.record.inputs import Inputs
from pcgam.results.averaging import Averaging
from pcgam.results.prediction.new_rows import NewRows
from pcgam.results.prediction.request import Request, group_term_positions

# A warning is given if the population's sd is this many times that for the rows' own groups. An
# interval that is so much too narrow covers 81% in place of 95%.
_MUCH_WIDER = 1.5


class Change(NamedTuple):
    """The summary of a contrast or a slope, the rows that it is for, and any averaging of them."""

    summary: xr.Dataset
    rows: NewRows
    averaging: Averaging | None


def groups_described(rows: NewRows) -> dict[str, str]:
    """Return the attribute ``groups``, for a model that has group effects.

    It says which group effects a result includes, and which it sets to zero.
    """
    inputs = rows.fitted.inputs
    kept = []
    zeroed = []
    for position in group_term_positions(inputs):
        if inputs.design.parameter_of(position) not in rows.needed:
            continue
        if position in rows.skipped:
            zeroed.append(position)
        else:
            kept.append(position)
    phrases = []
    if kept:
        phrases.append(f"the rows' own groups of {_listed(inputs, kept)}, and not all such groups")
    if zeroed:
        phrases.append(f"a typical group of {_listed(inputs, zeroed)}, whose effect is zero")
    return {"groups": "; ".join(phrases)} if phrases else {}


def warn_if_narrow(average: Change, ask_again: Callable[[Request], Change]) -> None:
    """Compare an average over several groups with that for the population which they come from.

    `ask_again` repeats the contrast or slope under another request. The population's is that with
    the effects of those groups left out.
    """
    if average.averaging is None:
        return
    rows = average.rows
    inputs = rows.fitted.inputs
    with_several_groups = []
    labels_with_one_group = []
    for position in group_term_positions(inputs):
        if position in rows.skipped:
            continue
        term = inputs.design.terms[position]
        if average.averaging.mixes(rows.values[term.group.key]):
            with_several_groups.append(position)
        else:
            labels_with_one_group.append(term.label)
    # An average within one group is plainly about that group.
    if not with_several_groups:
        return
    request = replace(rows.request, group_effects=labels_with_one_group, progress=False)
    with silenced_warnings():
        population = ask_again(request)
    sds = np.ravel(average.summary["sd"])
    population_sds = np.ravel(population.summary["sd"])
    # Of several averages, the one that falls furthest short speaks for all.
    worst = np.nan_to_num(population_sds - _MUCH_WIDER * sds, nan=-np.inf).argmax()
    sd = sds[worst]
    population_sd = population_sds[worst]
    if population_sd > _MUCH_WIDER * sd:
        groups = _listed(inputs, with_several_groups)
        group_effects = labels_with_one_group if labels_with_one_group else False
        warn(
            f"This average is about the rows' own groups of {groups}, with an "
            f"sd of {sd:.2g}. For the population that they come from, the sd is "
            f"{population_sd:.2g}. To generalise, pass group_effects={group_effects}."
        )


def _listed(inputs: Inputs, positions: list[int]) -> str:
    """Name the grouping factors of some terms, each once."""
    names = [inputs.design.terms[position].group.name for position in positions]
    return listing(list(dict.fromkeys(names)))
