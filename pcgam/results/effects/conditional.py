"""The expected response in its own units, along some columns, with the rest at typical values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.design.design import MEAN
from pcgam.errors import FormulaError
from pcgam.families.links import LINKS
from pcgam.formula.inverse import Inverse
from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grids import (
    labelled,
    mesh,
    warn_if_far,
    with_distance,
)
from pcgam.results.effects.held_columns import Setting, keep_confounded_together
from pcgam.results.effects.partial import check_identified
from pcgam.results.labels import Choice
from pcgam.results.original_scale import as_modelled, original_scale, scale_name
from pcgam.results.posterior import mean_coefficients
from pcgam.results.prediction.centiles import centiles, checked_shares
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.new_rows import Request, weights_name
from pcgam.results.prediction.time_scales import AveragedTerms


class _Grid:
    """A prediction at every point of a term's `axes`, and the attributes that describe it."""

    def __init__(
        self,
        fitted: Fitted,
        choice: Choice,
        at: Any,
        given: Mapping[str, Any] | None,
        request: Request,
        alone: bool = False,
    ) -> None:
        check_identified(fitted, choice.term)
        term = fitted.inputs.design.terms[choice.term]
        setting = Setting(fitted, choice, given, request, alone)
        sources, self.setting = setting.sources, setting
        self.axes = setting.axes(at)
        for axis in [] if any(splines.cyclic for splines in term.knots()) else self.axes:
            warn_if_far(*axis)
        points = dict(zip(setting.varied, mesh(self.axes), strict=True))
        count = len(points[setting.varied[0]])
        points |= {name: np.repeat(value, count) for name, value in setting.held.items()}
        keep_confounded_together(fitted, setting, points)
        own = request.parameter not in (None, MEAN)
        original = (
            as_modelled(fitted.inputs) if own else original_scale(fitted.inputs, required=False)
        )
        self.prediction = Prediction(
            fitted, setting.table(points), request, setting.skipped, original, setting.averaged
        )
        held = {
            name: sources[name].variable.decode(np.unique(points[name])) for name in setting.held
        }
        stated = [
            f"{_shown_name(fitted, name)} = {' or '.join(map(_short, values))}"
            for name, values in held.items()
        ]
        for position in setting.averaged:
            stated.append(f"{fitted.inputs.design.terms[position].tuned_label} at its average")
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
    alone: bool = False,
) -> xr.Dataset:
    """Return the expected response, or the parameter that a term is for, along the term's columns."""
    grid = _Grid(fitted, choice, at, given, effect_request(fitted, choice), alone)
    table = grid.labelled(grid.prediction.summary(prob, point), {"prob": prob, "point": point})
    if sum(not axis.variable.is_factor for axis in grid.axes) < 2:
        return table
    data = [grid.setting.shown_at(name) for name in grid.setting.varied]
    return with_distance(table, grid.axes, data)


def effect_request(fitted: Fitted, choice: Choice) -> Request:
    """Ask for the expected value of the parameter that a term is for."""
    return Request(new_groups="draw", parameter=fitted.inputs.design.parameter_of(choice.term))


def conditional_quantiles(
    fitted: Fitted,
    choice: Choice,
    at: Any,
    given: Mapping[str, Any] | None,
    q: Any,
    between_groups: bool,
) -> xr.DataArray:
    """Return centiles of a new observation along a term's columns."""
    if fitted.inputs.family.support.has_trials:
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


def observations(fitted: Fitted, setting: Setting) -> Array:
    """Return the responses in the units of `conditional_effect`.

    They are moved to the offset that it holds, and to the average of the terms that it averages.
    """
    inputs = fitted.inputs
    response = inputs.observations.rate
    if inputs.observations.offset is not None or setting.averaged:
        shift = _to_held_offset(fitted, setting) + _to_averages(fitted, setting)
        with np.errstate(divide="ignore", invalid="ignore"):
            moved = inputs.family.mean(LINKS[inputs.family.link].apply(response) + shift)
        # A log link cannot move a Gaussian response that is below zero.
        response = np.where(np.isnan(moved), response, moved)
    return original_scale(inputs, required=False)(response)


def _to_held_offset(fitted: Fitted, setting: Setting) -> Array | float:
    design = fitted.inputs.design
    offset = fitted.inputs.observations.offset
    if offset is None:
        return 0.0
    points = {name: source.values for name, source in setting.sources.items()}
    points |= {name: np.repeat(value, len(offset)) for name, value in setting.held.items()}
    table = setting.table(points)
    return sum(x.values(table, design.context) for x in design.only(MEAN).offsets) - offset


def _to_averages(fitted: Fitted, setting: Setting) -> Array:
    inputs = fitted.inputs
    design = inputs.design
    shift = np.zeros(len(inputs.table))
    if not setting.averaged:
        return shift
    values = design.values(inputs.table)
    averaged = AveragedTerms(inputs, setting.averaged)
    coefficients = mean_coefficients(fitted, fitted.fixed.to_basis)
    for rows in row_chunks(len(shift), design.chunk_rows):
        at_average = averaged.added_to(design.basis(values, rows, setting.averaged), values, rows)
        shift[rows] = at_average @ coefficients - design.basis(values, rows) @ coefficients
    return shift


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
    if fitted.inputs.family.support.has_trials:
        return f"P({event_name(fitted)})"
    # The centre of symmetric noise, transformed back, is a median and no longer a mean.
    return "median " * (not original.linear) + scale_name(fitted.inputs, original)
