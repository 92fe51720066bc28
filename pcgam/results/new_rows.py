"""Read the rows to predict for, with the same checks as the rows that were fitted."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pcgam.assembly.inputs import read_weights
from pcgam.data.frames import as_frame, column_names
from pcgam.data.table import Table, read_table
from pcgam.design.design import MEAN, source_names
from pcgam.errors import DataError, FormulaError, warn
from pcgam.families.base import Family, Support
from pcgam.families.observations import Observations
from pcgam.families.responses import whole_counts
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.labels import find_groups


@dataclass(frozen=True)
class Request:
    """What to predict; the fields are those of `Fit.predict`."""

    kind: str = "mean"
    original_scale: bool = False
    group_effects: Any = True
    new_groups: str = "error"
    trials: Any = None
    seed: Any = None
    progress: bool | None = None
    parameter: str | None = None

    def needs(self, family: Family) -> set[str]:
        """Name the predictor and the own parameters that the prediction depends on."""
        if self.parameter not in (None, MEAN):
            return {self.parameter}
        own = (
            [p.name for p in family.own_parameters()]
            if self.kind == "observation"
            else family.in_mean
        )
        return {MEAN, *(own if self.kind != "link" else ())}


class NewRows:
    """The complete rows of a table, and their values for all terms but the `skipped` ones.

    `positions` says where each is in the user's table. New serial observations are put in order.
    """

    def __init__(
        self, fitted: Fitted, newdata: Any, request: Request, skipped: Sequence[int]
    ) -> None:
        self.fitted, self.request, inputs = fitted, request, fitted.inputs
        groups = [i for i, term in enumerate(inputs.design.terms) if term.exchangeable]
        self.skipped = [*skipped, *set(groups) - find_groups(inputs.design, request.group_effects)]
        self.needed = request.needs(inputs.family)
        self.skipped += inputs.design.outside(self.needed)
        self.factors = {name: x for name, x in inputs.factors.items() if name in self.needed}
        self.table, self.index, complete = self._read(newdata)
        self.positions, self.own_rows = np.flatnonzero(complete), newdata is None
        self.on_grid = isinstance(newdata, Table)
        self.series = inputs.series if request.kind == "observation" and not self.on_grid else None
        if self.series:
            order = self.series.order(self.table, inputs.design.context).rows
            self.table, self.positions = self.table.take(order), self.positions[order]

        # Group terms that meet a new level are added by hand, and not through the basis.
        self.values: Values = {}
        self.unseen: dict[int, list[Any]] = {}
        for position in sorted(set(groups) - set(self.skipped)):
            self._find_new_groups(position)
        terms = [inputs.design.terms[position] for position in self.unseen]
        by_hand = [x for term in terms for x in term.variables if x.key != term.group.key]
        for x in [*inputs.design.variables([*self.skipped, *self.unseen]), *by_hand]:
            self.values[x.key] = x.values(self.table, inputs.design.context)
        self.obs = self._observations()

    def in_new_group(self) -> Array:
        """Tell which rows belong to a group that fitting did not see."""
        new = np.zeros(len(self.table), dtype=bool)
        for term in (self.fitted.inputs.design.terms[position] for position in self.unseen):
            new |= self.values[term.group.key] >= len(term.group.levels)
        return new

    def _read(self, newdata: Any) -> tuple[Table, pd.Index, Array]:
        inputs, request = self.fitted.inputs, self.request
        if newdata is None and request.trials is not None:
            raise FormulaError("The fitted rows have their own trials. Give trials= with newdata.")
        if newdata is None or isinstance(newdata, Table):
            table = inputs.table if newdata is None else newdata
            return table, table.index, np.ones(len(table), dtype=bool)
        variables, extra = [*inputs.design.variables(self.skipped), *self.factors.values()], {}
        optional = [*inputs.table.columns, *[request.trials] * isinstance(request.trials, str)]
        frame = as_frame(newdata, self._columns(variables), optional)
        names: list[str] = []
        if request.kind == "observation":
            variables += inputs.series.variables if inputs.series else []
            names += [name for name in column_names(frame) if name == inputs.weights_column]
            if isinstance(request.trials, str):
                names.append(request.trials)
            elif request.trials is not None:
                scalar = np.ndim(request.trials) == 0
                extra["trials="] = np.full(len(frame), request.trials) if scalar else request.trials
            elif self._response_gives_trials(column_names(frame)):
                variables.append(inputs.response)
        try:
            table, complete, _ = read_table(frame, [*self._columns(variables), *names], extra)
        except FormulaError as error:
            raise DataError(f"newdata lacks a column that the model uses. {error}") from None
        for name in self._columns(variables) if len(table) else []:
            _check_same_kind(name, inputs.table, table)
        return table, frame.index, complete

    def _columns(self, variables: list[Variable]) -> list[str]:
        return [
            name for name in source_names(variables) if name in self.fitted.inputs.table.columns
        ]

    def _response_gives_trials(self, columns: Collection[str]) -> bool:
        response = self.fitted.inputs.response
        return response.width == 2 and set(self._columns([response])) <= set(columns)

    def _find_new_groups(self, position: int) -> None:
        design = self.fitted.inputs.design
        group = design.terms[position].group
        codes, unseen = group.codes(self.table, design.context)
        if unseen and self.request.new_groups == "error":
            raise DataError(
                f"{group.unseen_message(unseen, codes, self.table)} Pass new_groups='draw' to draw an "
                "effect for each new group, or group_effects=False to leave group effects out."
            )
        if unseen:
            self.unseen[position], self.values[group.key] = unseen, codes

    def _observations(self) -> Observations:
        inputs, table = self.fitted.inputs, self.table
        if self.own_rows:
            return inputs.observations.take(self.positions) if self.series else inputs.observations
        offset = inputs.design.offset(self.values) if MEAN in self.needed else None
        nothing = np.broadcast_to(0.0, len(table))
        levels = {name: x.values(table, inputs.design.context) for name, x in self.factors.items()}
        if self.request.kind != "observation":
            return Observations(nothing, offset=offset, levels=levels)
        weights = None
        if inputs.observations.weights is not None and not inputs.family.weights_repeat_rows:
            if inputs.weights_column in table.columns:
                weights = read_weights(table, inputs.weights_column)
            elif not self.on_grid:
                warn("newdata has no column of weights, so each new row has weight 1.")
        return Observations(nothing, weights, self._trials(), offset, levels)

    def _trials(self) -> Array | None:
        inputs, table, given = self.fitted.inputs, self.table, self.request.trials
        if given is not None and inputs.family.support is not Support.SUCCESSES:
            raise FormulaError(f"family={inputs.family.name!r} has no trials. Remove trials=.")
        if given is None and inputs.observations.trials is None:
            return None
        if given is None and self._response_gives_trials(table.columns):
            trials = inputs.response.values(table, inputs.design.context).sum(axis=1)
        else:
            name = given if isinstance(given, str) else "trials="
            if given is None:
                name = inputs.weights_column or ""
            if name not in table.columns:
                raise DataError(
                    "A new observation is a number of successes, which depends on the number of "
                    "trials. Pass trials= a number, an array or a column's name."
                )
            trials = numbers_of(name, table.columns[name])
        return whole_counts("trials", trials, table, "Give a count for each row.")


def _check_same_kind(name: str, fitted: Table, new: Table) -> None:
    """Dates are numbers inside, so a mix-up between the two would pass in silence."""

    def kind(table: Table) -> str:
        column = table.columns[name]
        if column.kind == "date":
            return "dates with a time zone" if column.unit else "dates without a time zone"
        return (
            "labels" if column.coded else f"numbers of {column.unit}" if column.unit else "numbers"
        )

    before, now = kind(fitted), kind(new)
    if before != now and "labels" not in (before, now):
        raise DataError(
            f"Column {name!r} holds {now}, but was fitted with {before}. Convert it to match."
        )
