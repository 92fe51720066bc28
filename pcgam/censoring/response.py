"""A censored response, as the formula's left side states it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcgam.censoring.reporting import Reporting
from pcgam.data.columns import Column
from pcgam.data.detection_limits import estimates_note, read_limits
from pcgam.data.table import Table
from pcgam.errors import DataError, plural, warn
from pcgam.families.observations import Observations
from pcgam.formula.variable import Variable
from pcgam.linalg import Array


@dataclass(frozen=True)
class Censoring(Reporting):
    """How a response was censored.

    Attributes
    ----------
    text : str
        The whole left side.
    values : list of Variable
        The response, or its two bounds.
    conditions : list of Variable
        What ``left=`` and ``right=`` say, where they are given.
    text_columns : list of str
        The columns whose text holds limits.
    """

    text: str
    values: list[Variable]
    conditions: list[Variable]
    text_columns: list[str]

    @property
    def response(self) -> Variable:
        """What stands for the response in labels, and in undoing a transform."""
        if len(self.values) == 1:
            return self.values[0]
        lower, upper = self.values
        return replace(upper, label=f"{lower.name} to {upper.name}")

    def columns(self, table: Table) -> dict[str, Column]:
        """Return a table's columns, with limits as plain numbers."""
        return with_limits_as_numbers(table, self.text_columns)

    @property
    def variables(self) -> list[Variable]:
        return [*self.values, *self.conditions]

    def left_side(self, response: Variable) -> str:
        return self.text

    def response_variables(self, response: Variable) -> list[Variable]:
        return self.values

    def notes(self, table: Table, obs: Observations) -> list[str]:
        # A laboratory's text may also mark some of its numbers as estimates.
        of_estimates = [estimates_note(name, table.columns[name]) for name in self.text_columns]
        return [_count_note(obs), *of_estimates]

    def row_coords(self, obs: Observations) -> dict[str, Any]:
        return {"censoring": ("obs", obs.kinds)}

    def constant_data(self, obs: Observations) -> dict[str, Array]:
        lower, upper = obs.bounds
        return {"lower": lower.copy(), "upper": upper.copy()}

    def as_reported(self, simulated: Array, obs: Observations) -> Array:
        """Put simulated values that are beyond a limit at that limit, where the observed ones are."""
        kinds = obs.kinds
        lower_limits = obs.y[kinds == "left"]
        upper_limits = obs.y[kinds == "right"]
        # The limits of exact rows are known only if each side has at most one limit, and no value
        # lies beyond it.
        limits_are_known = (
            not (kinds == "interval").any()
            and np.all(lower_limits == obs.y.min())
            and np.all(upper_limits == obs.y.max())
        )
        if limits_are_known:
            lowest = obs.y.min() if len(lower_limits) else -np.inf
            highest = obs.y.max() if len(upper_limits) else np.inf
            return np.clip(simulated, lowest, highest)
        warn(
            "observed_data has each censored row at its limit, but posterior_predictive has true "
            "values, since the limits differ by row and those of exact rows are not known. An overlay "
            "of the two would mislead: use fit.predictive_check() or fit.plot_diagnostics()."
        )
        return simulated

    def check_replaceable(self) -> None:
        raise DataError(
            f"{self.text} is censored, and an array of responses does not say where. Put each "
            "response and its limits in a table, and fit that."
        )

    def check_loaded(self, table: Table) -> None:
        if not set(self.text_columns) <= set(table.columns):
            raise ValueError("it lacks its column of limits")


def with_limits_as_numbers(table: Table, text_columns: list[str]) -> dict[str, Column]:
    """Return a table's columns, with text such as ``<0.01`` in the `text_columns` as plain numbers."""
    columns = dict(table.columns)
    for name in text_columns:
        columns[name], _ = read_limits(name, table.columns[name])
    return columns


def _count_note(obs: Observations) -> str:
    """Count the censored rows."""
    kinds = obs.kinds
    words = {"left": "below a limit", "right": "above a limit", "interval": "between two bounds"}
    counts = []
    for kind, description in words.items():
        count = np.sum(kinds == kind)
        if count:
            counts.append(f"{count:,} {description}")
    if not counts:
        return "No row is censored."
    return (
        f"The response is censored in {obs.censored.sum():,} of {plural(len(kinds), 'row')}: "
        f"{', '.join(counts)}."
    )
