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
from pcgam.results.effects.grids import (
    CURVE_POINTS,
    Axis,
    column_variable,
    make_axes,
)
from pcgam.results.labels import Choice
from pcgam.results.prediction.new_rows import Request, weights_name
from pcgam.results.prediction.time_scales import on_other_time_scales, period_along, shortest_period

# A cycle that repeats fewer times is shown over all the data.
_FEWEST_TURNS = 2
_POINTS_A_TURN = 24
_MOST_TURNS = 1000


class Source:
    """A column of the data, seen as a factor if the model makes it one."""

    def __init__(self, fitted: Fitted, name: str, skipped: Collection[int]) -> None:
        self.column = column = fitted.inputs.table.columns[name]
        variables = [*fitted.inputs.design.variables(skipped), *fitted.inputs.factors.values()]
        users = [x for x in variables if name in source_names([x])]
        # A comparison such as x > 3 is a factor too, but any value of x will do for it.
        labels = any(x.is_factor and not isinstance(x.levels[0], bool) for x in users)
        if column.coded or column.kind == "boolean" or labels:
            factor = as_factor(column)
            self.variable, self.values = (
                Variable(f"`{name}`", "factor", factor.levels),
                factor.values,
            )
        else:
            self.variable, self.values = column_variable(name, column), column.values

    def typical(self) -> Array:
        """Return the median, or a factor's commonest level."""
        if self.variable.is_factor:
            return np.array([np.bincount(self.values).argmax()])
        return np.median(self.values, keepdims=True)

    def at(self, points: Array) -> Column:
        if not self.variable.is_factor or self.column.coded:
            return replace(self.column, values=points)
        return self.column.take(np.unique(self.values, return_index=True)[1][points])


def varied_columns(fitted: Fitted, position: int) -> list[str]:
    """Return the columns that a term's effect runs along, those of its ``by`` factor first."""
    term = fitted.inputs.design.terms[position]
    variables = [term.by, *term.arguments] if term.by and term.levels else term.arguments
    return [name for name in source_names(variables) if name in fitted.inputs.table.columns]


def given_for(fitted: Fitted, position: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """Pick, from values for a whole figure, those that one term's effect holds, and any unknown ones."""
    inputs, design = fitted.inputs, fitted.inputs.design
    own = Request(parameter=design.parameter_of(position)).variables(inputs)
    others = set(source_names([*design.variables(), *inputs.factors.values()]))
    others -= set(source_names(own))
    skipped = {*others, *varied_columns(fitted, position)}
    return {name: value for name, value in given.items() if name not in skipped}


def left_out(fitted: Fitted, position: int, given: Collection[str] = ()) -> list[int]:
    """Return the group effects to set to zero: those whose group is not on an axis, nor given."""
    terms = fitted.inputs.design.terms
    named = {*source_names([x for x in terms[position].variables if x.is_factor]), *given}
    return [
        other
        for other, term in enumerate(terms)
        if term.exchangeable
        and not set(source_names([x for x in term.variables if x.is_factor]))
        & set(fitted.inputs.table.columns)
        <= named
    ]


class Setting:
    """The columns that an effect uses: those `varied` along its axes, and the values `held`.

    For a term that is shown `alone`, the terms on other time scales in its columns are `averaged`.
    """

    def __init__(
        self,
        fitted: Fitted,
        choice: Choice,
        given: Mapping[str, Any] | None,
        request: Request,
        alone: bool = False,
    ) -> None:
        inputs, design = fitted.inputs, fitted.inputs.design
        term, self.given = design.terms[choice.term], dict(given or {})
        self.skipped = left_out(fitted, choice.term, self.given)
        needed = request.needs(inputs.family)
        self.skipped = [
            position for position in self.skipped if position not in design.outside(needed)
        ]
        variables = request.variables(inputs, self.skipped)
        if request.between_groups:
            variables += [x for position in self.skipped for x in design.terms[position].covariates]
        used = [name for name in source_names(variables) if name in inputs.table.columns]
        has_precisions = not (
            inputs.observations.weights is None or inputs.family.weights_repeat_rows
        )
        if request.kind == "observation" and has_precisions and weights_name(inputs) not in used:
            used.append(weights_name(inputs))
        self.sources = {name: Source(fitted, name, self.skipped) for name in used}
        for name in set(self.given) - set(used):
            raise FormulaError(
                f"given= names {name!r}, which this effect does not use. {suggestion(str(name), used)}"
            )
        if term.by and choice.level is not None:
            row = np.argmax(term.by.values(inputs.table, design.context) == choice.level)
            for name in set(source_names([term.by])) & set(used):
                source = self.sources[name]
                self.given.setdefault(name, source.variable.decode(source.values[[row]])[0])
        self.varied = [
            name for name in varied_columns(fitted, choice.term) if name not in self.given
        ]
        if not self.varied:
            raise FormulaError(
                f"given= fixes every column of {term.label}. Use predict() for one point."
            )
        self.held = {
            name: source.variable.encode([self.given[name]])
            if name in self.given
            else source.typical()
            for name, source in self.sources.items()
            if name not in self.varied
        }
        self._inputs = inputs
        self._term = term
        self._alone = alone
        self._numeric = [name for name in self.varied if not self.sources[name].variable.is_factor]
        others = [
            position
            for name in self._numeric
            for position in on_other_time_scales(inputs, choice.term, name)
        ]
        self.averaged = [i for i in others if i not in self.skipped] if alone else []
        unused = {*self.skipped, *self.averaged, *design.outside(needed)}
        self._varying = [i for i in range(len(design.terms)) if i not in unused]

    def span(self, name: str) -> tuple[float, float]:
        """Return a column's range, or its first period if that is all that a lone cycle needs."""
        x = self.sources[name].variable
        is_lone = self._alone and name in self._numeric
        period = period_along(self._inputs, self._term, name) if is_lone else None
        if period is None or x.high - x.low < _FEWEST_TURNS * period:
            return x.low, x.high
        start = x.low if x.kind == "date" else np.ceil(x.low / period) * period
        return start, start + period

    def shown_at(self, name: str) -> Array:
        """Return where the fitted rows lie along a column's `span`."""
        values = self.sources[name].values
        if name not in self._numeric:
            return values
        low, high = self.span(name)
        is_outside = (values < low) | (values > high)
        return np.where(is_outside, low + (values - low) % (high - low), values)

    def axes(self, at: Any) -> list[Axis]:
        """Lay out the grid. By default a curve has enough points to follow the fastest cycle."""
        variables = [self.sources[name].variable for name in self.varied]
        spans = [self.span(name) for name in self.varied]
        counts = None
        if len(self._numeric) == 1:
            name = self._numeric[0]
            is_stated = name in at if isinstance(at, Mapping) else at is not None
            counts = None if is_stated else self._points_for_cycles(name)
        return make_axes(variables, spans, at, counts)

    def _points_for_cycles(self, name: str) -> list[int] | None:
        period = shortest_period(self._inputs, self._varying, name)
        if period is None:
            return None
        low, high = self.span(name)
        turns = (high - low) / period
        if turns > _MOST_TURNS:
            warn(
                f"A cycle repeats {turns:,.0f} times along {name}, too often for the grid to follow. "
                "Give at= a shorter stretch, or see each term by itself with fit.plot()."
            )
            return None
        return [max(CURVE_POINTS, int(_POINTS_A_TURN * turns) + 1)]

    def points_by_level(self) -> dict[str, Any] | None:
        """Return an `at` for curves by level that has the ends of each level's range; else None."""
        factors = [name for name in self.varied if name not in self._numeric]
        if len(self._numeric) != 1 or not factors:
            return None
        name = self._numeric[0]
        x = self.sources[name].variable
        levels = pd.Series(self.shown_at(name)).groupby([self.sources[f].values for f in factors])
        even = self.axes(None)[self.varied.index(name)].points
        points = np.unique(np.r_[even, levels.min(), levels.max()])
        return {x.name: days_to_dates(points, x.unit) if x.kind == "date" else points}

    def table(self, points: Mapping[str, Array]) -> Table:
        columns = {
            name: self.sources[name].at(p).without_unused_levels() for name, p in points.items()
        }
        return Table(columns, pd.RangeIndex(len(points[self.varied[0]])))


def keep_confounded_together(fitted: Fitted, setting: Setting, points: dict[str, Array]) -> None:
    """Give the held columns that go with a confounded factor the values of one of its levels."""
    design, aliases = fitted.inputs.design, fitted.fixed.aliases
    if aliases is None:
        return
    terms = [
        t for t, own in zip(design.terms, design.slices, strict=True) if abs(aliases[own]).sum()
    ]
    factors = [x for term in terms for x in term.variables if x.is_factor]
    if not factors:
        return
    codes = max(factors, key=lambda x: len(x.levels)).values(fitted.inputs.table, design.context)
    _, first, codes, sizes = np.unique(codes, True, True, True)
    tied = {
        name: setting.sources[name].values[first]
        for name in source_names([x for term in terms for x in term.variables])
        if name in points
        and np.array_equal(setting.sources[name].values[first][codes], setting.sources[name].values)
    }
    movable = [name for name in tied if name in setting.held and name not in setting.given]
    for level in np.argsort(sizes, kind="stable"):  # so that the commonest has the last word
        matches = np.ones(len(points[setting.varied[0]]), dtype=bool)
        for name in tied.keys() - movable:
            matches &= points[name] == tied[name][level]
        for name in movable:
            points[name][matches] = tied[name][level]
