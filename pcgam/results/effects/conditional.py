"""The expected response in its own units, along some columns, with the rest at typical values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcgam.design.design import MEAN
from pcgam.errors import FormulaError
from pcgam.families.links import LINKS
from pcgam.formula.inverse import Inverse
from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.results.effects.conditions import Condition, conditions_of
from pcgam.results.effects.confounded_columns import keep_confounded_together
from pcgam.results.effects.grid_tables import labelled, with_distance
from pcgam.results.effects.grids import (
    mesh,
    warn_if_far,
)
from pcgam.results.effects.held_columns import Setting
from pcgam.results.effects.partial import check_identified
from pcgam.results.labels import Choice
from pcgam.results.original_scale import as_modelled, original_scale, scale_name
from pcgam.results.posterior import mean_coefficients
from pcgam.results.prediction.categories import by_category
from pcgam.results.prediction.centiles import centiles, checked_shares
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.request import Request
from pcgam.results.prediction.time_scales import AveragedTerms


class ConditionalEffect(NamedTuple):
    """The table of an effect, and the conditions that its ``attrs["given"]`` puts into words."""

    table: xr.Dataset
    conditions: list[Condition]


class _GridPrediction:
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
        self.setting = setting
        self.axes = setting.axes(at)
        # A cycle wraps, so no point is beyond its data.
        if not any(splines.cyclic for splines in term.knots()):
            for axis in self.axes:
                warn_if_far(axis.variable, axis.points)

        varied_points = mesh(self.axes)
        points = dict(zip(setting.varied, varied_points, strict=True))
        points |= setting.held_on(len(varied_points[0]))
        keep_confounded_together(fitted, setting, points)

        if request.parameter in (None, MEAN):
            original = original_scale(fitted.inputs, required=False)
        else:
            original = as_modelled(fitted.inputs)
        self.prediction = Prediction(
            fitted,
            setting.table(points),
            request,
            skipped=setting.skipped,
            original=original,
            averaged=setting.averaged,
        )
        self.conditions = conditions_of(
            fitted, choice.term, setting, points, request.between_groups
        )
        self.attrs = {
            "term": term.label,
            "response": _response_label(fitted, request, original),
            "given": ", ".join(condition.text for condition in self.conditions),
        }

    def labelled(self, statistics: dict[str, Array], attrs: dict[str, Any]) -> xr.Dataset:
        """Lay summaries of the prediction out along the axes."""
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
) -> ConditionalEffect:
    """Return the expected response, or the parameter that a term is for, along the term's columns.

    `point` is "mean" or "median". If the term is shown `alone`, terms on other time scales in its
    columns stand at their average, as a trend does while a cycle is shown.
    """
    grids = []

    def table_for(request: Request) -> xr.Dataset:
        grid = _GridPrediction(fitted, choice, at, given, request, alone)
        grids.append(grid)
        return _summarised(grid, prob, point)

    table = by_category(fitted, effect_request(fitted, choice), table_for)
    return ConditionalEffect(table=table, conditions=grids[0].conditions)


def _summarised(grid: _GridPrediction, prob: float | None, point: str) -> xr.Dataset:
    """Return a grid's table. That of a surface has each point's distance from the data too."""
    statistics = grid.prediction.summary(prob, point)
    table = grid.labelled(statistics, attrs={"prob": prob, "point": point})
    numeric_axes = [axis for axis in grid.axes if not axis.variable.is_factor]
    if len(numeric_axes) > 1:
        data = [grid.setting.shown_at(name) for name in grid.setting.varied]
        table = with_distance(table, grid.axes, data)
    return table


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
    """Return centiles of a new observation along a term's columns.

    `q` has their probabilities. With `between_groups` the observation is from a new group, and
    otherwise from one whose effects are zero.
    """
    if fitted.inputs.family.support.has_trials:
        raise FormulaError(
            "Centiles of successes depend on the trials. Use predict_quantiles(trials=)."
        )
    if fitted.inputs.family.support.graded:
        raise FormulaError(
            "Categories make no centile curves. For the chance of each, use plot(scale='response') "
            "or conditional_effect()."
        )
    shares = checked_shares(q)
    request = Request(kind="observation", new_groups="draw", between_groups=between_groups)
    grid = _GridPrediction(fitted, choice, at, given, request)
    curves = centiles(grid.prediction, shares).T  # (shares, points)
    # Until they are stacked, the curves need names. The space keeps those apart from the axes'.
    by_name = {f" {number}": curve for number, curve in enumerate(curves)}
    table = grid.labelled(by_name, attrs={})
    stacked = table.to_dataarray(dim="quantile", name="centile").assign_coords(quantile=shares)
    return stacked.transpose(..., "quantile")


def observations(fitted: Fitted, setting: Setting) -> Array:
    """Return the responses in the units of `conditional_effect`, to be drawn beside its curve.

    They are moved to the offset that it holds, and to the average of the terms that it averages.
    """
    inputs = fitted.inputs
    response = inputs.observations.rate
    if inputs.observations.offset is not None or setting.averaged:
        shift = _shift_to_held_offset(fitted, setting) + _shift_to_averages(fitted, setting)
        with np.errstate(divide="ignore", invalid="ignore"):
            on_link_scale = LINKS[inputs.family.link].apply(response)
            moved = inputs.family.mean(on_link_scale + shift)
        # A log link cannot move a Gaussian response that is below zero.
        response = np.where(np.isnan(moved), response, moved)
    undo_transform = original_scale(inputs, required=False)
    return undo_transform(response)


def _shift_to_held_offset(fitted: Fitted, setting: Setting) -> Array | float:
    """Return the offset at the held values, less each row's own."""
    design = fitted.inputs.design
    row_offset = fitted.inputs.observations.offset
    if row_offset is None:
        return 0.0
    points = {name: source.values for name, source in setting.sources.items()}
    points |= setting.held_on(len(row_offset))
    table = setting.table(points)
    held_offset = sum(offset.values(table, design.context) for offset in design.only(MEAN).offsets)
    return held_offset - row_offset


def _shift_to_averages(fitted: Fitted, setting: Setting) -> Array:
    """Return how much each row's predictor changes, with the averaged terms at their averages."""
    inputs = fitted.inputs
    design = inputs.design
    shift = np.zeros(len(inputs.table))
    if not setting.averaged:
        return shift
    values = design.values(inputs.table)
    averaged = AveragedTerms(inputs, setting.averaged)
    coefficients = mean_coefficients(fitted, fitted.fixed.to_basis)
    for rows in row_chunks(len(shift), design.chunk_rows):
        without_averaged = design.basis(values, rows, skip=setting.averaged)
        at_average = averaged.added_to(without_averaged, values, rows)
        shift[rows] = at_average @ coefficients - design.basis(values, rows) @ coefficients
    return shift


def event_name(fitted: Fitted) -> str:
    """Name what a binomial model gives the probability of."""
    response = fitted.inputs.response
    has_successes_and_failures = response.width == 2
    if has_successes_and_failures:
        return "success"
    event = getattr(fitted.inputs.family, "event", "")
    return f"{response.name} = {event}" if event else response.name


def has_whole_mean(fitted: Fitted) -> bool:
    """Tell whether the expected response combines submodels, such as a hurdle's two."""
    return bool(fitted.inputs.family.following_mean())


def _response_label(fitted: Fitted, request: Request, original: Inverse) -> str:
    """Name what is predicted, once `original` has undone the response's transform."""
    if request.kind == "observation":
        return scale_name(fitted.inputs, original)
    if request.parameter not in (None, MEAN):
        return _parameter_label(fitted, str(request.parameter))
    if fitted.inputs.family.support.has_trials:
        return f"P({event_name(fitted)})"
    name = scale_name(fitted.inputs, original)
    if request.category is not None:
        return f"chance of each {name}"
    if has_whole_mean(fitted):
        return f"whole mean of {name}"
    # The centre of symmetric noise, transformed back, is a median and no longer a mean.
    return name if original.linear else f"median {name}"


def _parameter_label(fitted: Fitted, parameter: str) -> str:
    """Name a distributional parameter on its natural scale."""
    family = fitted.inputs.family
    if parameter not in family.following_mean():
        return parameter
    return family.predictor_name(fitted.inputs.response.name, parameter).replace(
        "log-odds", "chance"
    )
