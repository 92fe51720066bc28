"""The rows to predict for, as the terms and the family take them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pcgam.assembly.arguments.weights import WEIGHTS_ARRAY, read_weights
from pcgam.data.table import Table
from pcgam.dependence.base import INDEPENDENT, Conditioner, LinkEffect, Simulator
from pcgam.design.design import MEAN
from pcgam.errors import DataError, FormulaError, warn
from pcgam.families.observations import Observations
from pcgam.families.responses import whole_counts
from pcgam.formula.evaluate import numbers_of
from pcgam.formula.variable import Values
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.posterior import drawn_rows
from pcgam.results.prediction.reading import TRIALS_ARRAY, read_rows, response_gives_trials
from pcgam.results.prediction.request import Request, group_term_positions


class NewRows:
    """The complete rows of a table, and their values for all terms but the `skipped` ones.

    Attributes
    ----------
    table : Table
        The complete rows. Those that depend on each other are in order.
    given : GivenRows
        All the user's rows.
    positions : ndarray
        Where each row of the `table` is among those.
    needed : set of str
        The parameters that the prediction depends on.
    unseen : dict
        By position, for each group term that meets levels which fitting did not see, those levels.
    unnamed_groups : list of int
        The positions of the group terms for which every row is in some new group.
    """

    def __init__(
        self, fitted: Fitted, newdata: Any, request: Request, skipped: Sequence[int]
    ) -> None:
        inputs = fitted.inputs
        self.fitted = fitted
        self.request = request
        self.skipped = [*skipped, *request.left_out(inputs)]
        self.needed = request.needs(inputs)
        self.unnamed_groups = list(skipped) if request.between_groups else []
        self.are_fitted_rows = newdata is None

        given = read_rows(inputs, newdata, request, request.variables(inputs, skipped))
        self.table = given.table
        self.given = given
        self.positions = np.flatnonzero(given.is_complete)

        # Only new observations have noise, and the points of a grid are no rows of any series.
        self.is_grid = isinstance(newdata, Table)
        has_noise = request.kind == "observation" and not self.is_grid and len(self.table) > 0
        self.dependence = inputs.dependence if has_noise else INDEPENDENT
        self.order = self.dependence.order(self.table, inputs.design.context)
        if self.order:
            self.table = self.table.take(self.order.rows)
            self.positions = self.positions[self.order.rows]

        self.values: Values = {}
        self.unseen: dict[int, list[Any]] = {}
        for position in group_term_positions(inputs):
            if position not in self.skipped:
                self._find_unseen_levels(position)
        self._evaluate_variables()
        self.obs = self._observations()

    def new_groups(self) -> dict[int, Array]:
        """For the terms at some positions, tell which rows are in a group that fitting did not see."""
        terms = self.fitted.inputs.design.terms
        is_new = {}
        for position in self.unnamed_groups:
            is_new[position] = np.ones(len(self.table), dtype=bool)
        for position in self.unseen:
            group = terms[position].group
            # The codes of new levels follow those of the fitted ones.
            is_new[position] = self.values[group.key] >= len(group.levels)
        return is_new

    def in_new_group(self) -> Array:
        """Tell which rows name a group that fitting did not see."""
        in_any = np.zeros(len(self.table), dtype=bool)
        for position, is_new in self.new_groups().items():
            if position in self.unseen:
                in_any |= is_new
        return in_any

    def simulator(self, rng: np.random.Generator) -> Simulator:
        """Return a function that draws the responses of each chunk of the rows in turn."""
        return self.dependence.simulator(
            family=self.fitted.inputs.family,
            fitted=lambda: drawn_rows(self.fitted),
            new=None if self.are_fitted_rows else self.table,
            rng=rng,
        )

    def conditioner(self, draws: Any) -> Conditioner:
        """Return a function that conditions a chunk of the rows on the fitted ones, at some draws.

        It changes nothing unless the noise of new rows depends on that of the fitted ones.
        """
        dependence = INDEPENDENT if self.are_fitted_rows else self.dependence
        return dependence.conditioner(lambda: drawn_rows(self.fitted, draws), self.table)

    def link_effect(self, draws: Any) -> LinkEffect | None:
        """Return any hidden noise on the link scale. Only rows with their own times condition it."""
        has_times = not (self.are_fitted_rows or self.is_grid) and len(self.table) > 0
        return self.fitted.inputs.dependence.link_effect(
            lambda: drawn_rows(self.fitted, draws), new=self.table if has_times else None
        )

    def _find_unseen_levels(self, position: int) -> None:
        """Record any levels of a group term that fitting did not see, or refuse them."""
        design = self.fitted.inputs.design
        group = design.terms[position].group
        codes, unseen = group.codes(self.table, design.context)
        if not unseen:
            return
        if self.request.new_groups == "error":
            raise DataError(
                f"{group.unseen_message(unseen, codes, self.table)} Pass new_groups='draw' to draw an "
                "effect for each new group, or group_effects=False to leave group effects out."
            )
        self.unseen[position] = unseen
        # A new level's code is the number of fitted levels plus its position in `unseen`.
        self.values[group.key] = codes

    def _evaluate_variables(self) -> None:
        """Fill in the `values` of the terms in the basis, and of the covariates of new groups."""
        design = self.fitted.inputs.design
        variables = list(design.variables([*self.skipped, *self.unseen]))
        # Group terms that meet a new level are added separately, and not through the basis.
        for position in [*self.unseen, *self.unnamed_groups]:
            variables += design.terms[position].covariates
        for variable in variables:
            self.values[variable.key] = variable.values(self.table, design.context)

    def _observations(self) -> Observations:
        """Return what the family needs to know of each row. A new row's response is left at zero."""
        inputs = self.fitted.inputs
        if self.are_fitted_rows:
            return inputs.observations.take(self.positions) if self.order else inputs.observations
        offset = inputs.design.offset(self.values) if MEAN in self.needed else None
        y = np.broadcast_to(0.0, len(self.table))
        levels = {}
        for name, factor in inputs.factors.items():
            if name in self.needed:
                levels[name] = factor.values(self.table, inputs.design.context)
        if not self.request.depends_on_noise(inputs):
            return Observations(y=y, offset=offset, levels=levels)
        return Observations(
            y=y, weights=self._weights(), trials=self._trials(), offset=offset, levels=levels
        )

    def _weights(self) -> Array | None:
        """Return the new rows' weights, if the model has weights that scale its noise."""
        inputs = self.fitted.inputs
        if inputs.observations.weights is None or inputs.family.weights_repeat_rows:
            return None
        if weights_name(inputs) not in self.table.columns:
            warn("newdata has no column of weights, so each new row has weight 1.")
            return None
        return read_weights(self.table, weights_name(inputs))

    def _trials(self) -> Array | None:
        """Return the new rows' numbers of trials, if the model has any.

        They come from ``trials=``, or else from the columns of successes and failures, or else from
        the column of weights.
        """
        inputs = self.fitted.inputs
        given = self.request.trials
        if given is not None and not inputs.family.support.has_trials:
            raise FormulaError(f"family={inputs.family.name!r} has no trials. Remove trials=.")
        if given is None and inputs.observations.trials is None:
            return None
        if isinstance(given, str):
            trials = self._trials_in_column(given)
        elif given is not None:
            trials = self._trials_in_column(TRIALS_ARRAY)
        elif response_gives_trials(inputs, self.table.columns):
            trials = inputs.response.values(self.table, inputs.design.context).sum(axis=1)
        else:
            trials = self._trials_in_column(inputs.weights_column or "")
        return whole_counts("trials", trials, self.table, "Give a count for each row.")

    def _trials_in_column(self, name: str) -> Array:
        if name not in self.table.columns:
            raise DataError(
                "A new observation is a number of successes, which depends on the number of "
                "trials. Pass trials= a number, an array or a column's name."
            )
        return numbers_of(name, self.table.columns[name])


def weights_name(inputs: Inputs) -> str:
    """Name the column of the fitted table that holds the weights."""
    return inputs.weights_column or WEIGHTS_ARRAY
