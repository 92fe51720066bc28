"""The expected response in its own units, along some columns, with the rest at typical values."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.columns import Column, days_to_dates
from pcgam.data.table import Table
from pcgam.design.design import MEAN, source_names
from pcgam.errors import FormulaError, suggestion
from pcgam.families.base import Support
from pcgam.families.links import LINKS
from pcgam.formula.functions import as_factor
from pcgam.formula.inverse import Inverse
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects import check_identified
from pcgam.results.grids import (
    column_variable,
    labelled,
    make_axes,
    mesh,
    warn_if_far,
    with_distance,
)
from pcgam.results.labels import Choice
from pcgam.results.new_rows import Request, weights_name
from pcgam.results.original_scale import as_modelled, original_scale, scale_name
from pcgam.results.predictions import Prediction
from pcgam.results.quantiles import centiles, checked_shares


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


class _Setting:
    """The columns that an effect uses: those `varied` along its axes, and the values `held`."""

    def __init__(
        self, fitted: Fitted, choice: Choice, given: Mapping[str, Any] | None, request: Request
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

    def table(self, points: Mapping[str, Array]) -> Table:
        columns = {
            name: self.sources[name].at(p).without_unused_levels() for name, p in points.items()
        }
        return Table(columns, pd.RangeIndex(len(points[self.varied[0]])))


class _Grid:
    """A prediction at every point of a term's `axes`, and the attributes that describe it."""

    def __init__(
        self,
        fitted: Fitted,
        choice: Choice,
        at: Any,
        given: Mapping[str, Any] | None,
        request: Request,
    ) -> None:
        check_identified(fitted, choice.term)
        term, setting = (
            fitted.inputs.design.terms[choice.term],
            _Setting(fitted, choice, given, request),
        )
        sources, self.setting = setting.sources, setting
        variables = [sources[name].variable for name in setting.varied]
        self.axes = make_axes(variables, [(x.low, x.high) for x in variables], at)
        for axis in [] if any(splines.cyclic for splines in term.knots()) else self.axes:
            warn_if_far(*axis)
        points = dict(zip(setting.varied, mesh(self.axes), strict=True))
        count = len(points[setting.varied[0]])
        points |= {name: np.repeat(value, count) for name, value in setting.held.items()}
        _keep_confounded_together(fitted, setting, points)
        own = request.parameter not in (None, MEAN)
        original = (
            as_modelled(fitted.inputs) if own else original_scale(fitted.inputs, required=False)
        )
        self.prediction = Prediction(
            fitted, setting.table(points), request, setting.skipped, original
        )
        held = {
            name: sources[name].variable.decode(np.unique(points[name])) for name in setting.held
        }
        stated = [
            f"{_shown_name(fitted, name)} = {' or '.join(map(_short, values))}"
            for name, values in held.items()
        ]
        if setting.skipped and request.between_groups:
            groups = dict.fromkeys(
                fitted.inputs.design.terms[i].group.name for i in setting.skipped
            )
            stated.append(f"a new {' and a new '.join(groups)}")
        elif setting.skipped:
            stated.append(f"{'other ' * term.exchangeable}group effects = 0")
        response = request.parameter if own else _response_label(fitted, original)
        if request.kind == "observation":
            response = scale_name(fitted.inputs, original)
        self.attrs = {"term": term.label, "response": response, "given": ", ".join(stated)}

    def labelled(self, statistics: dict[str, Array], attrs: dict[str, Any]) -> xr.Dataset:
        self.prediction.warn_of_unidentified()
        # A grid over nested factors holds combinations that are no group at all.
        for values in statistics.values():
            values[self.prediction.rows.in_new_group()] = np.nan
        return labelled(statistics, self.axes, self.attrs | attrs)


def conditional_effect(
    fitted: Fitted,
    choice: Choice,
    at: Any,
    given: Mapping[str, Any] | None,
    prob: float | None,
    point: str,
) -> xr.Dataset:
    """Return the expected response, or the parameter that a term is for, along the term's columns."""
    parameter = fitted.inputs.design.parameter_of(choice.term)
    grid = _Grid(fitted, choice, at, given, Request(new_groups="draw", parameter=parameter))
    table = grid.labelled(grid.prediction.summary(prob, point), {"prob": prob, "point": point})
    if sum(not axis.variable.is_factor for axis in grid.axes) < 2:
        return table
    sources = grid.setting.sources
    return with_distance(table, grid.axes, [sources[name].values for name in grid.setting.varied])


def conditional_quantiles(
    fitted: Fitted,
    choice: Choice,
    at: Any,
    given: Mapping[str, Any] | None,
    q: Any,
    between_groups: bool,
) -> xr.DataArray:
    """Return centiles of a new observation along a term's columns."""
    if fitted.inputs.family.support is Support.SUCCESSES:
        raise FormulaError(
            "Centiles of successes depend on the trials. Use predict_quantiles(trials=)."
        )
    shares = checked_shares(q)
    request = Request("observation", new_groups="draw", between_groups=between_groups)
    grid = _Grid(fitted, choice, at, given, request)
    each = centiles(grid.prediction, shares).T
    table = grid.labelled({f" {number}": values for number, values in enumerate(each)}, {})
    stacked = table.to_dataarray("quantile", "centile").assign_coords(quantile=shares)
    return stacked.transpose(..., "quantile")


def grid_by_level(fitted: Fitted, choice: Choice) -> dict[str, Any] | None:
    """Return an `at` for curves by level that has the ends of each level's range; else None."""
    skipped, names = left_out(fitted, choice.term), varied_columns(fitted, choice.term)
    sources = {name: Source(fitted, name, skipped) for name in names}
    numeric = [name for name in names if not sources[name].variable.is_factor]
    if len(numeric) != 1 or len(names) == 1:
        return None
    x, values = sources[numeric[0]].variable, sources[numeric[0]].values
    levels = pd.Series(values).groupby(
        [sources[name].values for name in names if name not in numeric]
    )
    even = make_axes([x], [(x.low, x.high)], None)[0].points
    points = np.unique(np.r_[even, levels.min(), levels.max()])
    return {x.name: days_to_dates(points, x.unit) if x.kind == "date" else points}


def _keep_confounded_together(fitted: Fitted, setting: _Setting, points: dict[str, Array]) -> None:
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


def observations(
    fitted: Fitted, choice: Choice, given: Mapping[str, Any] | None, request: Request
) -> Array:
    """Return the responses in the units of `conditional_effect`, moved to the offset that it holds."""
    inputs, obs = fitted.inputs, fitted.inputs.observations
    response = obs.rate
    if obs.offset is not None:
        setting, design = _Setting(fitted, choice, given, request), inputs.design
        points = {name: source.values for name, source in setting.sources.items()}
        points |= {name: np.repeat(value, len(response)) for name, value in setting.held.items()}
        table = setting.table(points)
        offset = sum(x.values(table, design.context) for x in design.only(MEAN).offsets)
        with np.errstate(divide="ignore"):
            response = inputs.family.mean(
                LINKS[inputs.family.link].apply(response) + offset - obs.offset
            )
    return original_scale(inputs, required=False)(response)


def _shown_name(fitted: Fitted, column: str) -> str:
    if fitted.inputs.observations.weights is None or column != weights_name(fitted.inputs):
        return column
    return f"weight {column}" if fitted.inputs.weights_column else "weight"


def _short(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(pd.Timestamp(value).round("s")).removesuffix(" 00:00:00")
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def event_name(fitted: Fitted) -> str:
    """Name what a binomial model gives the probability of."""
    response, event = fitted.inputs.response, getattr(fitted.inputs.family, "event", "")
    if response.width == 2:
        return "success"
    return f"{response.name} = {event}" if event else response.name


def _response_label(fitted: Fitted, original: Inverse) -> str:
    if fitted.inputs.family.support is Support.SUCCESSES:
        return f"P({event_name(fitted)})"
    # The centre of symmetric noise, transformed back, is a median and no longer a mean.
    return "median " * (not original.linear) + scale_name(fitted.inputs, original)
