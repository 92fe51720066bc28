"""What results ask about how a response was reported, and the answers for exact values."""

from dataclasses import dataclass
from typing import Any

from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.families.observations import Observations
from pcgam.formula.variable import Variable
from pcgam.linalg import Array


@dataclass(frozen=True)
class Reporting:
    """A response whose every value is exact. `Censoring` is the other kind."""

    @property
    def variables(self) -> list[Variable]:
        """What it reads from a table, besides the response."""
        return []

    def left_side(self, response: Variable) -> str:
        """Return the formula's whole left side."""
        return response.text

    def response_variables(self, response: Variable) -> list[Variable]:
        """Return what the response's values come from: itself, or its two bounds."""
        return [response]

    def columns(self, table: Table) -> dict[str, Column]:
        """Return a table's columns, with the response's as plain numbers."""
        return table.columns

    def notes(self, table: Table, obs: Observations) -> list[str]:
        """Return what the summary should say of how the response was read."""
        return []

    def row_coords(self, obs: Observations) -> dict[str, Any]:
        """Return the coordinates along ``obs`` that a table of the fitted rows gets."""
        return {}

    def constant_data(self, obs: Observations) -> dict[str, Array]:
        """Return what ArviZ's ``constant_data`` group holds for each row."""
        return {}

    def as_reported(self, simulated: Array, obs: Observations) -> Array:
        """Return simulated true values as they would have been reported."""
        return simulated

    def check_replaceable(self) -> None:
        """Refuse to take another response from a plain array, if that would not say enough."""

    def check_loaded(self, table: Table) -> None:
        """Raise ValueError if what was read from a file does not suit its table."""


EXACT_VALUES = Reporting()
