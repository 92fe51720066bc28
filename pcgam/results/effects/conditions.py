"""Say what a conditional effect assumes of all that is not on its axes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects.held_columns import Setting
from pcgam.results.prediction.new_rows import weights_name
from pcgam.terms.signal import Signal


class Condition(NamedTuple):
    """One thing that a conditional effect assumes.

    Attributes
    ----------
    text : str
        As the user reads it, such as ``z = 0.5``.
    held_name : str or None
        If it holds a column at a value, the name that the text gives that column.
    is_average : bool
        Whether it puts a term at its average.
    """

    text: str
    held_name: str | None = None
    is_average: bool = False


def conditions_of(
    fitted: Fitted,
    position: int,
    setting: Setting,
    points: Mapping[str, Array],
    between_groups: bool,
) -> list[Condition]:
    """Return what one term's effect assumes, given each column's values at the grid's `points`.

    With `between_groups`, the skipped group effects are those of a new group, and not zero.
    """
    terms = fitted.inputs.design.terms
    conditions = []
    in_signals = set()
    for term in terms:
        if isinstance(term, Signal) and set(term.columns.sources) <= set(setting.held):
            in_signals |= set(term.columns.sources) - set(setting.given)
            conditions.append(Condition(text=f"{term.label} at its medians"))
    for column in setting.held:
        if column in in_signals:
            continue
        # A column that goes with a confounded factor can take several values over the grid.
        values = setting.sources[column].variable.decode(np.unique(points[column]))
        shown_values = " or ".join(_short_text(value) for value in values)
        name = _shown_name(fitted, column)
        conditions.append(Condition(text=f"{name} = {shown_values}", held_name=name))
    for averaged in setting.averaged:
        text = f"{terms[averaged].tuned_label} at its average"
        conditions.append(Condition(text=text, is_average=True))
    if setting.skipped:
        if between_groups:
            groups = dict.fromkeys(terms[i].group.name for i in setting.skipped)
            text = " and ".join(f"a new {group}" for group in groups)
        elif terms[position].exchangeable:
            text = "other group effects = 0"
        else:
            text = "group effects = 0"
        conditions.append(Condition(text=text))
    return conditions


def _shown_name(fitted: Fitted, column: str) -> str:
    """Return a column's name, which says so if it holds the weights."""
    if fitted.inputs.observations.weights is None or column != weights_name(fitted.inputs):
        return column
    return f"weight {column}" if fitted.inputs.weights_column else "weight"


def _short_text(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(pd.Timestamp(value).round("s")).removesuffix(" 00:00:00")
    return f"{value:.4g}" if isinstance(value, float) else str(value)
