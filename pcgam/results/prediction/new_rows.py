"""Read the rows to predict for, with the same checks as the rows that were fitted."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.assembly.arguments.read_inputs import WEIGHTS_ARRAY, read_weights
from pcgam.data.columns import Column, dates_to_days
from pcgam.data.dates import read_written_dates
from pcgam.data.frames import as_frame, column_names
from pcgam.data.table import Table, read_table
from pcgam.dependence.base import INDEPENDENT, Conditioner, Simulator
from pcgam.design.design import MEAN, source_names
from pcgam.errors import DataError, FormulaError, warn
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.families.responses import whole_counts
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.labels import find_groups
from pcgam.results.posterior import drawn_rows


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
    # For centiles: the skipped group effects are those of a new group, and not zero.
    between_groups: bool = False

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

    def left_out(self, inputs: Inputs) -> list[int]:
        """Return the positions of the terms that the prediction does without."""
        unwanted = set(_groups(inputs)) - find_groups(inputs.design, self.group_effects)
        return [*unwanted, *inputs.design.outside(self.needs(inputs.family))]

    def variables(self, inputs: Inputs, skipped: Sequence[int] = ()) -> list[Variable]:
        """Return what the prediction depends on, without the terms at the `skipped` positions."""
        factors = [x for name, x in inputs.factors.items() if name in self.needs(inputs.family)]
        return [*inputs.design.variables([*skipped, *self.left_out(inputs)]), *factors]


class NewRows:
    """The complete rows of a table, and their values for all terms but the `skipped` ones.

    `positions` says where each is in the user's table. Rows that depend on each other are in order.
    """

    def __init__(
        self, fitted: Fitted, newdata: Any, request: Request, skipped: Sequence[int]
    ) -> None:
        self.fitted, self.request, inputs = fitted, request, fitted.inputs
        self.skipped, self.needed = (
            [*skipped, *request.left_out(inputs)],
            request.needs(inputs.family),
        )
        self.factors = {name: x for name, x in inputs.factors.items() if name in self.needed}
        self.table, self.index, complete = read_rows(
            inputs, newdata, request, request.variables(inputs, skipped)
        )
        self.positions, self.are_fitted_rows = np.flatnonzero(complete), newdata is None
        self.on_grid = isinstance(newdata, Table)
        # Only new observations have noise, and the points of a grid are no rows of any series.
        has_noise = request.kind == "observation" and not self.on_grid and len(self.table) > 0
        self.dependence = inputs.dependence if has_noise else INDEPENDENT
        self.order = self.dependence.order(self.table, inputs.design.context)
        if self.order:
            self.table = self.table.take(self.order.rows)
            self.positions = self.positions[self.order.rows]

        # Group terms that meet a new level are added by hand, and not through the basis.
        self.values: Values = {}
        self.unseen: dict[int, list[Any]] = {}
        for position in sorted(set(_groups(inputs)) - set(self.skipped)):
            self._find_new_groups(position)
        terms = [inputs.design.terms[position] for position in self.unseen]
        self.unnamed_groups = list(skipped) if request.between_groups else []
        terms += [inputs.design.terms[position] for position in self.unnamed_groups]
        by_hand = [x for term in terms for x in term.covariates]
        for x in [*inputs.design.variables([*self.skipped, *self.unseen]), *by_hand]:
            self.values[x.key] = x.values(self.table, inputs.design.context)
        self.obs = self._observations()

    def new_groups(self) -> dict[int, Array]:
        """For the terms at some positions, tell which rows are in a group that fitting did not see."""
        terms = self.fitted.inputs.design.terms
        is_new = {
            position: np.ones(len(self.table), dtype=bool) for position in self.unnamed_groups
        }
        for position in self.unseen:
            group = terms[position].group
            is_new[position] = self.values[group.key] >= len(group.levels)
        return is_new

    def in_new_group(self) -> Array:
        """Tell which rows name a group that fitting did not see."""
        new = np.zeros(len(self.table), dtype=bool)
        for position, is_new in self.new_groups().items():
            if position in self.unseen:
                new |= is_new
        return new

    def simulator(self, rng: np.random.Generator) -> Simulator:
        """Return a function that draws the responses of each chunk of the rows in turn."""
        return self.dependence.simulator(
            family=self.fitted.inputs.family,
            fitted=lambda: drawn_rows(self.fitted),
            new=None if self.are_fitted_rows else self.table,
            rng=rng,
        )

    def conditioner(self, draws: Any) -> Conditioner:
        """Return a function that conditions a chunk of the rows on the fitted ones, at some draws."""
        dependence = INDEPENDENT if self.are_fitted_rows else self.dependence
        return dependence.conditioner(lambda: drawn_rows(self.fitted, draws), self.table)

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
        if self.are_fitted_rows:
            return inputs.observations.take(self.positions) if self.order else inputs.observations
        offset = inputs.design.offset(self.values) if MEAN in self.needed else None
        nothing = np.broadcast_to(0.0, len(table))
        levels = {name: x.values(table, inputs.design.context) for name, x in self.factors.items()}
        if self.request.kind != "observation":
            return Observations(nothing, offset=offset, levels=levels)
        weights = None
        if inputs.observations.weights is not None and not inputs.family.weights_repeat_rows:
            if weights_name(inputs) in table.columns:
                weights = read_weights(table, weights_name(inputs))
            else:
                warn("newdata has no column of weights, so each new row has weight 1.")
        return Observations(nothing, weights, self._trials(), offset, levels)

    def _trials(self) -> Array | None:
        inputs, table, given = self.fitted.inputs, self.table, self.request.trials
        if given is not None and not inputs.family.support.has_trials:
            raise FormulaError(f"family={inputs.family.name!r} has no trials. Remove trials=.")
        if given is None and inputs.observations.trials is None:
            return None
        if given is None and _response_gives_trials(inputs, table.columns):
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


def read_rows(
    inputs: Inputs,
    newdata: Any,
    request: Request,
    variables: list[Variable],
    set_later: Collection[str] = (),
) -> tuple[Table, pd.Index, Array]:
    """Return the complete rows, the labels of all rows, and which are complete.

    The table has the columns that the `variables` use, but for those that are `set_later`.
    """
    if newdata is None and request.trials is not None:
        raise FormulaError("The fitted rows have their own trials. Give trials= with newdata.")
    if newdata is None or isinstance(newdata, Table):
        table = inputs.table if newdata is None else newdata
        return table, table.index, np.ones(len(table), dtype=bool)
    wanted, extra = [name for name in columns_of(inputs, variables) if name not in set_later], {}
    optional = [*inputs.table.columns, *[request.trials] * isinstance(request.trials, str)]
    frame = as_frame(_as_table(newdata, wanted), wanted, optional)
    names: list[str] = []
    if request.kind == "observation":
        wanted += columns_of(inputs, inputs.dependence.variables)
        names += [name for name in column_names(frame) if name == inputs.weights_column]
        if isinstance(request.trials, str):
            names.append(request.trials)
        elif request.trials is not None:
            scalar = np.ndim(request.trials) == 0
            extra["trials="] = np.full(len(frame), request.trials) if scalar else request.trials
        elif _response_gives_trials(inputs, column_names(frame)):
            wanted += columns_of(inputs, [inputs.response])
    try:
        table, complete, _ = read_table(frame, dict.fromkeys([*wanted, *names]), extra)
    except FormulaError as error:
        remedy = _without_groups(inputs, request, set(wanted) - set(column_names(frame)))
        raise DataError(f"newdata lacks a column that the model uses. {error}{remedy}") from None
    for name in wanted if len(table) else []:
        table.columns[name] = as_fitted(name, inputs.table.columns[name], table.columns[name])
    return table, frame.index, complete


def _as_table(newdata: Any, wanted: Collection[str]) -> Any:
    """Make a table of a Series: of one row, as ``data.iloc[5]`` is, or else of one named column."""
    if not isinstance(newdata, pd.Series):
        return newdata
    if newdata.name in wanted and not set(wanted) <= set(map(str, newdata.index)):
        return newdata.to_frame()
    label = 0 if newdata.name is None else newdata.name
    return pd.DataFrame([newdata.to_dict()], index=pd.Index([label], tupleize_cols=False))


def _without_groups(inputs: Inputs, request: Request, lacking: set[str]) -> str:
    """Offer to leave out the group effects, if only they need the columns that are `lacking`."""
    terms = inputs.design.terms
    included = [i for i in _groups(inputs) if i not in request.left_out(inputs)]
    needing = [i for i in included if lacking & set(columns_of(inputs, terms[i].variables))]
    if not needing or lacking & set(columns_of(inputs, request.variables(inputs, needing))):
        return ""
    others = [terms[i].label for i in included if i not in needing]
    return f" For a typical group, pass group_effects={others or False}."


def weights_name(inputs: Inputs) -> str:
    """Name the column of the fitted table that holds the weights."""
    return inputs.weights_column or WEIGHTS_ARRAY


def columns_of(inputs: Inputs, variables: list[Variable]) -> list[str]:
    """Name the columns of the data that some variables are computed from."""
    return [name for name in source_names(variables) if name in inputs.table.columns]


def _groups(inputs: Inputs) -> list[int]:
    return [i for i, term in enumerate(inputs.design.terms) if term.exchangeable]


def _response_gives_trials(inputs: Inputs, columns: Collection[str]) -> bool:
    return inputs.response.width == 2 and set(columns_of(inputs, [inputs.response])) <= set(columns)


def as_fitted(name: str, fitted: Column, new: Column) -> Column:
    """Read dates that are written as text. Dates are numbers inside, so refuse a mix-up of the two."""
    if fitted.kind == "date" and new.coded and all(isinstance(level, str) for level in new.levels):
        fitted_days = (fitted.values.min(), fitted.values.max())
        dates = read_written_dates(name, new.levels, fitted.unit, fitted_days)
        days = dates_to_days(dates, fitted.unit)
        return replace(fitted, values=days[new.values])

    def kind(column: Column) -> str:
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
    return new
