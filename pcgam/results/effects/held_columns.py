"""The columns that a conditional effect runs along, and the values at which it holds the rest."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.data.columns import Column, days_to_dates
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, suggestion, warn
from pcgam.formula.functions import as_factor
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.effects.grids import (
    CURVE_POINTS,
    Axis,
    column_variable,
    columns_read_by,
    make_axes,
    wrapped_into,
)
from pcgam.results.labels import Choice
from pcgam.results.prediction.new_rows import weights_name
from pcgam.results.prediction.request import Request
from pcgam.results.prediction.time_scales import on_other_time_scales, period_along, shortest_period
from pcgam.terms.base import Term
from pcgam.terms.signal import Signal

# A cycle that repeats fewer times is shown over all the data.
_FEWEST_TURNS = 2
# The points that a curve needs in each turn of a cycle, to follow it.
_POINTS_PER_TURN = 24
# A cycle that repeats more often is too fast for the grid to follow, and gets a warning.
_MOST_TURNS = 1000


class Source:
    """A column of the data, seen as a factor if the model makes it one.

    Attributes
    ----------
    column : Column
        As it is in the data.
    variable : Variable
        Describes it, as a number, a date or a factor.
    values : ndarray
        The variable's number or code in each fitted row.
    """

    def __init__(self, fitted: Fitted, name: str, skipped: Collection[int]) -> None:
        column = fitted.inputs.table.columns[name]
        self.column = column
        if column.coded or column.kind == "boolean" or _is_used_as_labels(fitted, name, skipped):
            factor = as_factor(column)
            self.variable = Variable(text=f"`{name}`", kind="factor", levels=factor.levels)
            self.values = factor.values
        else:
            self.variable = column_variable(name, column)
            self.values = column.values

    def typical(self) -> Array:
        """Return the median, or a factor's commonest level."""
        if self.variable.is_factor:
            return np.array([np.bincount(self.values).argmax()])
        return np.median(self.values, keepdims=True)

    def at(self, points: Array) -> Column:
        """Return a column like the data's, at some numbers or codes of the `variable`."""
        if not self.variable.is_factor or self.column.coded:
            return replace(self.column, values=points)
        # The data hold numbers and the points are codes, so look up a row that has each code.
        _, first_rows = np.unique(self.values, return_index=True)
        return self.column.take(first_rows[points])


def _is_used_as_labels(fitted: Fitted, column: str, skipped: Collection[int]) -> bool:
    """Tell whether the model, without the `skipped` terms, makes a factor's levels of a column."""
    inputs = fitted.inputs
    for variable in [*inputs.design.variables(skipped), *inputs.factors.values()]:
        if variable.is_factor and column in source_names([variable]):
            # A comparison such as x > 3 is a factor too, but any value of x will do for it.
            is_comparison = isinstance(variable.levels[0], bool)
            if not is_comparison:
                return True
    return False


def varied_columns(fitted: Fitted, position: int) -> list[str]:
    """Return the columns that a term's effect runs along, those of its ``by`` factor first."""
    term = fitted.inputs.design.terms[position]
    variables = term.variables if term.is_summed else term.arguments
    # A numeric `by` has no levels, and is held like any other column.
    if term.by and term.levels:
        variables = [term.by, *variables]
    return columns_read_by(fitted.inputs, variables)


def given_for(fitted: Fitted, position: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from the ``given=`` of a whole figure, the values that one term's effect holds.

    Names that the model does not use at all are kept too, so that `Setting` refuses them.
    """
    inputs = fitted.inputs
    request = Request(parameter=inputs.design.parameter_of(position))
    in_effect = set(source_names(request.variables(inputs)))
    in_model = set(source_names([*inputs.design.variables(), *inputs.factors.values()]))
    not_held = (in_model - in_effect) | set(varied_columns(fitted, position))
    return {name: value for name, value in given.items() if name not in not_held}


def left_out(fitted: Fitted, position: int, given: Collection[str] = ()) -> list[int]:
    """Return the group effects to set to zero: those whose group is not on an axis, nor given."""
    terms = fitted.inputs.design.terms
    named = _factor_columns(fitted, terms[position]) | set(given)
    positions = []
    for other, term in enumerate(terms):
        if term.exchangeable and not _factor_columns(fitted, term).issubset(named):
            positions.append(other)
    return positions


def _factor_columns(fitted: Fitted, term: Term) -> set[str]:
    """Name the columns that a term's factors are made from."""
    factors = [variable for variable in term.variables if variable.is_factor]
    return set(columns_read_by(fitted.inputs, factors))


def _used_columns(inputs: Inputs, request: Request, skipped: list[int]) -> list[str]:
    """Name the columns that a prediction reads, without the terms at the `skipped` positions."""
    variables = request.variables(inputs, skipped)
    # A skipped term then stands for a new group, whose effect still depends on the covariates.
    if request.between_groups:
        for position in skipped:
            variables += inputs.design.terms[position].covariates
    used = columns_read_by(inputs, variables)
    # Weights that are precisions set the noise of a new observation, so their column is read too.
    has_weights = inputs.observations.weights is not None
    has_precisions = has_weights and not inputs.family.weights_repeat_rows
    if request.depends_on_noise(inputs) and has_precisions and weights_name(inputs) not in used:
        used.append(weights_name(inputs))
    return used


class Setting:
    """The columns that an effect uses: those that run along its axes, and the values of the rest.

    Attributes
    ----------
    sources : dict of Source
        Every column that it uses, by name.
    varied : list of str
        The columns along the axes.
    held : dict of ndarray
        For each other column, its one number or code.
    given : dict
        The values that the user set, in ``given=`` or by naming a level in the term's label.
    skipped : list of int
        The positions of the group effects that are left out.
    averaged : list of int
        For a term that is shown `alone`, the positions of the terms on other time scales in its
        columns, which stand at their average.
    """

    def __init__(
        self,
        fitted: Fitted,
        choice: Choice,
        given: Mapping[str, Any] | None,
        request: Request,
        alone: bool = False,
    ) -> None:
        inputs = fitted.inputs
        self._inputs = inputs
        self._term = inputs.design.terms[choice.term]
        if isinstance(self._term, Signal):
            raise FormulaError(
                f"{self._term.label} has no one column to run along. Its coefficient curve is its "
                "partial_effect(), on the link scale."
            )
        self._alone = alone
        self.given = dict(given or {})
        # These are the terms of parameters that the prediction does not depend on.
        unneeded = inputs.design.outside(request.needs(inputs))
        self.skipped = [i for i in left_out(fitted, choice.term, self.given) if i not in unneeded]

        used = _used_columns(inputs, request, self.skipped)
        self.sources = {name: Source(fitted, name, self.skipped) for name in used}
        for name in self.given:
            if name not in used:
                raise FormulaError(
                    f"given= names {name!r}, which this effect does not use. "
                    f"{suggestion(str(name), used)}"
                )
        self._give_level(choice.level)

        self.varied = [
            name for name in varied_columns(fitted, choice.term) if name not in self.given
        ]
        if not self.varied:
            raise FormulaError(
                f"given= fixes every column of {self._term.label}. Use predict() for one point."
            )
        self.held = {name: self._held_value(name) for name in used if name not in self.varied}
        self._numeric = [name for name in self.varied if not self.sources[name].variable.is_factor]

        self.averaged: list[int] = []
        if alone:
            for name in self._numeric:
                others = on_other_time_scales(inputs, choice.term, name)
                self.averaged += [i for i in others if i not in self.skipped]
        inactive = {*self.skipped, *self.averaged, *unneeded}
        self._active_terms = [i for i in range(len(inputs.design.terms)) if i not in inactive]

    def _give_level(self, level: int | None) -> None:
        """Set the columns of the ``by`` factor to one level of it, unless they are given."""
        by = self._term.by
        if by is None or level is None:
            return
        codes = by.values(self._inputs.table, self._inputs.design.context)
        # `by` may be computed from several columns, so take their values from a row at this level.
        first_row = np.argmax(codes == level)
        for name in source_names([by]):
            if name in self.sources and name not in self.given:
                source = self.sources[name]
                (self.given[name],) = source.variable.decode(
                    source.values[first_row : first_row + 1]
                )

    def _held_value(self, name: str) -> Array:
        """Return the number or code at which a column is held, as an array of length one."""
        source = self.sources[name]
        if name in self.given:
            return source.variable.encode([self.given[name]])
        return source.typical()

    def span(self, name: str) -> tuple[float, float]:
        """Return the range along which a column is shown.

        That is all of its range, except for a cycle that is shown `alone` and repeats in the data,
        which needs only its first period.
        """
        variable = self.sources[name].variable
        period = None
        if self._alone and name in self._numeric:
            period = period_along(self._inputs, self._term, name)
        if period is None or variable.high - variable.low < _FEWEST_TURNS * period:
            return variable.low, variable.high
        if variable.kind == "date":
            return variable.low, variable.low + period
        # Along a number, the period starts at a multiple of its length.
        start = np.ceil(variable.low / period) * period
        return start, start + period

    def shown_at(self, name: str) -> Array:
        """Return where the fitted rows lie along a column's `span`."""
        values = self.sources[name].values
        if name not in self._numeric:
            return values
        return wrapped_into(self.span(name), values)

    def axes(self, at: Any) -> list[Axis]:
        """Lay out the grid. By default a curve has enough points to follow the fastest cycle."""
        variables = [self.sources[name].variable for name in self.varied]
        spans = [self.span(name) for name in self.varied]
        counts = None
        if len(self._numeric) == 1 and not _states_points(at, self._numeric[0]):
            counts = [self._curve_points(self._numeric[0])]
        return make_axes(variables, spans, at, counts)

    def _curve_points(self, name: str) -> int:
        """Return how many points a curve needs, to follow the fastest cycle along a column."""
        period = shortest_period(self._inputs, self._active_terms, name)
        if period is None:
            return CURVE_POINTS
        low, high = self.span(name)
        turns = (high - low) / period
        if turns > _MOST_TURNS:
            warn(
                f"A cycle repeats {turns:,.0f} times along {name}, too often for the grid to follow. "
                "Give at= a shorter stretch, or see each term by itself with fit.plot()."
            )
            return CURVE_POINTS
        return max(CURVE_POINTS, int(_POINTS_PER_TURN * turns) + 1)

    def points_by_level(self) -> dict[str, Any] | None:
        """Return an `at` for curves by level: the usual grid, plus the ends of each level's rows.

        A plot can then cut each curve just where its rows end. Return None unless the axes are one
        numeric column and some factors.
        """
        factors = [name for name in self.varied if name not in self._numeric]
        if len(self._numeric) != 1 or not factors:
            return None
        name = self._numeric[0]
        codes = [self.sources[factor].values for factor in factors]
        by_level = pd.Series(self.shown_at(name)).groupby(codes)
        default_axis = self.axes(at=None)[self.varied.index(name)]
        points = np.unique(np.r_[default_axis.points, by_level.min(), by_level.max()])
        variable = self.sources[name].variable
        if variable.kind == "date":
            return {variable.name: days_to_dates(points, variable.unit)}
        return {variable.name: points}

    def held_on(self, n_rows: int) -> dict[str, Array]:
        """Repeat each held value for some rows."""
        return {name: np.repeat(value, n_rows) for name, value in self.held.items()}

    def table(self, points: Mapping[str, Array]) -> Table:
        """Return rows like the data's, given the numbers or codes of each column."""
        columns = {}
        for name, values in points.items():
            columns[name] = self.sources[name].at(values).without_unused_levels()
        n_rows = len(points[self.varied[0]])
        return Table(columns, pd.RangeIndex(n_rows))


def _states_points(at: Any, column: str) -> bool:
    """Tell whether ``at=`` gives the points of a curve's one numeric column."""
    if isinstance(at, Mapping):
        return column in at
    return at is not None
