"""The stretches in which a curve surely rises or falls."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grids import is_cycle, record_span
from pcgam.results.effects.partial import partial_effect, with_levels
from pcgam.results.effects.peaks import whole_axis
from pcgam.results.labels import Choice

_COLUMNS = ("start", "end", "direction")


def periods_of_change(
    fitted: Fitted, choice: Choice, prob: float, simultaneous: bool
) -> pd.DataFrame:
    """Return a row for each run of grid points at which the slope's band excludes zero."""
    term = fitted.inputs.design.terms[choice.term]
    axis = whole_axis(fitted, choice, "periods_of_change")
    levels, level_axes = with_levels(term, choice, [])
    slope = partial_effect(fitted, choice, None, prob, simultaneous, slope=True)
    signs = np.sign(slope["estimate"].to_numpy()) * slope["excludes_zero"].to_numpy()

    runs = []
    for level, of_level in zip(levels, signs.reshape(len(levels), -1), strict=True):
        low, high = record_span(fitted, term, axis, level)
        in_record = (low <= axis.points) & (axis.points <= high)
        runs += [(level, *run) for run in _runs(of_level * in_record, is_cycle(term))]
    run_levels, firsts, lasts, run_signs = np.array(runs, dtype=int).reshape(-1, 4).T

    columns: dict[str, Any] = {}
    for level_axis in level_axes:
        by = level_axis.variable
        columns[free_name(by.name, _COLUMNS)] = by.decode(run_levels)
    columns["start"] = axis.variable.decode(axis.points[firsts])
    columns["end"] = axis.variable.decode(axis.points[lasts])
    columns["direction"] = np.where(run_signs > 0, "increasing", "decreasing")
    return pd.DataFrame(columns).rename_axis(columns=axis.variable.name)


def _runs(signs: Array, joins_ends: bool) -> list[tuple[int, int, int]]:
    """Return the first position, the last, and the sign of each run that is not of zeros."""
    runs = []
    first = 0
    for sign, members in itertools.groupby(signs):
        length = len(list(members))
        if sign:
            runs.append((first, first + length - 1, sign))
        first += length
    if joins_ends and len(runs) > 1 and signs[0] == signs[-1] != 0:
        _, last, _ = runs.pop(0)
        first, _, sign = runs.pop()
        runs.append((first, last, sign))
    return runs
