"""A checked model and its rows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.censoring.reporting import EXACT_VALUES, Reporting
from pcgam.data.table import Table
from pcgam.dependence.base import INDEPENDENT, Dependence, Order
from pcgam.design.design import MEAN, Design
from pcgam.errors import plural
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.formula.variable import Values, Variable
from pcgam.formula.wide_variables import lagged_variables
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array
from pcgam.priors.coefficients import Normal


@dataclass(frozen=True)
class Inputs:
    """All that is needed to fit a model, or to fit it again.

    Attributes
    ----------
    factors : dict of Variable
        For a distributional parameter with a value for each level, as in ``sigma="~ g"``, the factor.
    weights_column : str or None
        Set if the weights were given by name, so that new data can have them too.
    gaps : dict
        How many values each incomplete column lacked, and `n_dropped` how many rows that cost.
    dependence : Dependence
        How the rows are tied together, if at all.
    reporting : Reporting
        Whether the response's values are exact, or may be known only within bounds.
    parameter_formulas : dict
        The formulas of distributional parameters, by name. `formula` is the mean's.
    has_other_response : bool
        Whether the `observations` were given in place of the response in the `table`, which stays
        because transforms such as ``scale(y)`` take their constants from it.
    spare : dict
        Columns that no formula reads. They are for ``by=`` and the notes, and are never saved.
    option_constants : dict
        What the terms' options took from the context. It is for refitting, and is never saved.
    translation : str
        For a call in R's spelling, how the model differs from R's. A fit keeps it among its notes.
    """

    formula: str
    design: Design
    table: Table
    response: Variable
    family: Family
    observations: Observations
    factors: dict[str, Variable]
    weights_column: str | None
    coef_prior: Normal | str | None
    gaps: dict[str, int]
    n_dropped: int
    dependence: Dependence = INDEPENDENT
    reporting: Reporting = EXACT_VALUES
    parameter_formulas: dict[str, str] = field(default_factory=dict)
    has_other_response: bool = False
    spare: dict[str, pd.Series] = field(default_factory=dict)
    option_constants: dict[str, Any] = field(default_factory=dict)
    translation: str = ""

    @property
    def all_formulas(self) -> str:
        """The formulas as one text for display, a line for each and the mean's first."""
        lines = [self.formula, *self.parameter_formulas.values()]
        without = ", without its offset" if self.design.predictors[0].offsets else ""
        for name in self.family.predicted:
            if name not in self.parameter_formulas:
                lines.append(f"{name} ~ the terms of {self.response.name}{without}")
        return "\n".join(lines)

    @property
    def repeats(self) -> Array | None:
        """How many observations each row stands for, if it has whole weights that count them."""
        weights = self.observations.weights
        if weights is None or not self.family.weights_repeat_rows:
            return None
        has_fractions = np.any(weights % 1)
        return None if has_fractions else weights

    def mean_only(self) -> "Inputs":
        """Return the model in which no distributional parameter has a predictor."""
        if not self.family.predicted:
            return self
        design = self.design.only(MEAN)
        family = replace(self.family, predicted=[])
        return replace(self, design=design, family=family)

    @property
    def left_side(self) -> str:
        """The mean's formula up to its ``~``."""
        return self.reporting.left_side(self.response)

    def variables(self) -> list[Variable]:
        """Return all that is read from the table, the response first."""
        return [
            self.response,
            *self.design.variables(),
            *self.factors.values(),
            *self.reporting.variables,
            *self.dependence.variables,
            *(
                x
                for lagged in lagged_variables(self.design.variables())
                for x in lagged.history.variables
            ),
        ]

    def take(self, rows: Array) -> "Inputs":
        return replace(
            self,
            table=self.table.take(rows),
            observations=self.observations.take(rows),
            spare={name: series.iloc[rows] for name, series in self.spare.items()},
        )

    def reader(
        self,
        values: Values,
        size: int | None = None,
        description: str = "",
        progress: bool | None = False,
    ) -> RowReader:
        """Return a reader of the rows in chunks of `size`, given the `values` of the design's variables.

        `description` and `progress` are for its progress bar.
        """
        return RowReader(
            design=self.design,
            family=self.family,
            observations=self.observations,
            table=self.table,
            values=values,
            size=size or self.design.chunk_rows,
            description=description,
            progress=progress,
        )

    def order(self) -> Order | None:
        """Return the order in which the rows depend on each other, if they do."""
        return self.dependence.order(self.table, self.design.context)

    def dropped_note(self) -> str:
        """Say how many rows were dropped, and how many values each column lacked."""
        counts = ", ".join(f"{name}: {count:,}" for name, count in self.gaps.items())
        total = plural(len(self.table) + self.n_dropped, "row")
        return f"Dropped {self.n_dropped:,} of {total} with missing values ({counts})."
