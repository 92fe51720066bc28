"""The expected response in its own units, along some columns, with the rest at typical values."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.assembly.sampling import Fitted
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.design import source_names
from pcgam.errors import FormulaError, suggestion
from pcgam.formula.functions import as_factor
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.results.grids import column_variable, labelled, make_axes, mesh, with_distance
from pcgam.results.intervals import summarise
from pcgam.results.labels import Choice
from pcgam.results.new_rows import Request
from pcgam.results.original_scale import original_scale
from pcgam.results.predictions import Predictor


class Source:
    """A column of the data, seen as a factor if the model makes it one."""

    def __init__(self, fitted: Fitted, name: str, skipped: Collection[int]) -> None:
        self.column = column = fitted.inputs.table.columns[name]
        users = [x for x in fitted.inputs.design.variables(skipped) if name in source_names([x])]
        # A comparison such as x > 3 is a factor too, but any value of x will do for it.
        labels = any(x.is_factor and x.levels != [False, True] for x in users)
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


def left_out(fitted: Fitted, position: int, given: Collection[str] = ()) -> list[int]:
    """Return the group effects to set to zero: those whose group is not on an axis, nor given."""
    terms = fitted.inputs.design.terms
    named = {*source_names([x for x in terms[position].variables if x.is_factor]), *given}
    return [
        other
        for other, term in enumerate(terms)
        if term.exchangeable and not set(varied_columns(fitted, other)) <= named
    ]


def conditional_effect(
    fitted: Fitted, choice: Choice, at: Any, given: Mapping[str, Any] | None, prob: float | None
) -> xr.Dataset:
    """Return the expected response along a term's columns."""
    inputs, design = fitted.inputs, fitted.inputs.design
    term, given = design.terms[choice.term], dict(given or {})
    skipped = left_out(fitted, choice.term, given)
    used = [
        name for name in source_names(design.variables(skipped)) if name in inputs.table.columns
    ]
    sources = {name: Source(fitted, name, skipped) for name in used}
    for name in set(given) - set(used):
        raise FormulaError(
            f"given= names {name!r}, which this effect does not use. {suggestion(str(name), used)}"
        )
    if term.by and choice.level is not None:
        row = np.argmax(term.by.values(inputs.table, design.context) == choice.level)
        for name in set(source_names([term.by])) & set(used):
            given.setdefault(name, sources[name].variable.decode(sources[name].values[[row]])[0])

    varied = [name for name in varied_columns(fitted, choice.term) if name not in given]
    if not varied:
        raise FormulaError(
            f"given= fixes every column of {term.label}. Use predict() for one point."
        )
    variables = [sources[name].variable for name in varied]
    axes = make_axes(variables, [(x.low, x.high) for x in variables], at)
    points = dict(zip(varied, mesh(axes), strict=True))
    count = len(points[varied[0]])
    held = {}
    for name, source in sources.items():
        if name not in varied:
            value = source.variable.encode([given[name]]) if name in given else source.typical()
            points[name], held[name] = np.repeat(value, count), source.variable.decode(value)[0]
    columns = {
        name: source.at(points[name]).without_unused_levels() for name, source in sources.items()
    }

    original = original_scale(inputs, required=False)
    request = Request(original_scale=original.inverse is not None, new_groups="draw")
    predictor = Predictor(fitted, Table(columns, pd.RangeIndex(count)), request, skipped)
    stated = [f"{name} = {_short(value)}" for name, value in held.items()]
    if skipped:
        stated.append(f"{'other ' * term.exchangeable}group effects = 0")
    attrs = {
        "term": term.label,
        "prob": prob,
        "response": _response_label(fitted, original.name, original.inverse is not None),
        "given": ", ".join(stated),
    }
    statistics = summarise(predictor.chunks(), prob)
    # A grid over nested factors holds combinations that are no group at all.
    for values in statistics.values():
        values[predictor.rows.in_new_group()] = np.nan
    table = labelled(statistics, axes, attrs)
    if sum(not x.is_factor for x in variables) < 2:
        return table
    return with_distance(table, axes, [sources[name].values for name in varied])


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


def _response_label(fitted: Fitted, name: str, transformed: bool) -> str:
    if fitted.inputs.family.link == "logit":
        return f"P({event_name(fitted)})"
    # The centre of symmetric noise, transformed back, is a median and no longer a mean.
    return f"median {name}" if transformed else name
