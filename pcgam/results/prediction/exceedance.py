"""The chance that a new observation, or the expected response, is above a threshold."""

import ast
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.data.columns import Column, read_column
from pcgam.errors import DataError, FormulaError, listing, warn
from pcgam.families.ordinal import Ordinal
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.original_scale import original_scale, scale_name
from pcgam.results.prediction.centiles import mixtures
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.grouping import Grouping, named_column
from pcgam.results.prediction.mixture import Mixture
from pcgam.results.prediction.population import groups_described
from pcgam.results.prediction.predictions import grouping_of
from pcgam.results.prediction.reading import for_each_row
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request

# A threshold this near a whole number, or its own transform undone, differs only by rounding.
_ROUNDING = 1e-9


def exceedance(
    fitted: Fitted, threshold: Any, newdata: Any, request: Request, how: Report
) -> xr.DataArray:
    """Return the chance for each row, or for groups of rows."""
    how.check()
    prediction = Prediction(fitted, newdata, request)
    grouping = grouping_of(prediction, how)
    thresholds = _read_thresholds(prediction, threshold)
    _warn_if_in_other_units(prediction, thresholds)
    if request.kind == "observation":
        _warn_if_share_of_trials(prediction, thresholds)
        of_rows = _of_observations(prediction, _as_modelled(prediction, thresholds))
        (of_points,) = grouping.points([of_rows[:, None]])
        chances = of_points[:, 0]
    else:
        chances = _of_expectations(prediction, thresholds, grouping)
    prediction.warn_of_unidentified()

    attrs: dict[str, Any] = prediction.described() | groups_described(prediction.rows)
    if isinstance(threshold, str) or np.ndim(threshold) == 0:
        attrs["threshold"] = threshold if isinstance(threshold, str) else float(threshold)
    table = grouping.layout.dataset({"exceedance": chances}, attrs={})
    return table["exceedance"].assign_attrs(attrs | grouping.attrs)


def _read_thresholds(prediction: Prediction, threshold: Any) -> Array:
    """Return a number for each row of the prediction."""
    inputs = prediction.fitted.inputs
    given = prediction.rows.given
    if isinstance(inputs.family, Ordinal) and prediction.request.kind == "observation":
        threshold = _score_if_a_category(inputs.family, threshold)
    if isinstance(threshold, str):
        column = _column_of_thresholds(prediction, threshold)
    elif isinstance(threshold, pd.DataFrame | dict):
        raise FormulaError("The threshold comes first: write exceedance(threshold, newdata).")
    elif pd.api.types.is_list_like(threshold):
        advice = "For several thresholds, make a call for each."
        values = for_each_row(inputs, "threshold", threshold, given.labels, advice)
        column = read_column("threshold", values)
    else:
        single = read_column("threshold", pd.Series([threshold]))
        column = single.take(np.zeros(len(given.labels), dtype=int))
    column = column.take(prediction.rows.positions)
    if column.kind != "number" or column.missing().any():
        found = "has missing values" if column.kind == "number" else f"is of kind {column.kind}"
        raise DataError(
            f"The threshold {found}. Give a number, one for each row, or the name of a column of "
            "numbers."
        )
    return column.values


def _column_of_thresholds(prediction: Prediction, name: str) -> Column:
    inputs = prediction.fitted.inputs
    try:
        return named_column(inputs, prediction.rows.given, name, "threshold")
    except DataError:
        if not isinstance(inputs.family, Ordinal):
            raise
    categories = listing(inputs.family.categories, most=10)
    raise DataError(
        f"The threshold {name!r} is no column. With kind='observation' it can be one of the "
        f"categories {categories}."
    )


def _score_if_a_category(family: Ordinal, threshold: Any) -> Any:
    """Return the number that stands for a category's label, or any other threshold as it is."""
    if np.ndim(threshold) == 0 and threshold in family.categories:
        return family.scores[family.categories.index(threshold)]
    return threshold


def _warn_if_in_other_units(prediction: Prediction, thresholds: Array) -> None:
    """Warn of thresholds that suit the response itself, but are taken for its transform."""
    request = prediction.request
    if request.original_scale or request.kind == "link" or request.parameter or not len(thresholds):
        return
    inputs = prediction.fitted.inputs
    way_back = original_scale(inputs, required=False)
    if not (way_back.steps and way_back.complete):
        return
    y = inputs.observations.y
    modelled_range = np.array([y.min(), y.max()])
    lowest, highest = np.sort(way_back(modelled_range))
    misses_modelled = (thresholds < y.min()) | (thresholds > y.max())
    if np.all(misses_modelled & (lowest <= thresholds) & (thresholds <= highest)):
        warn(
            f"The threshold is taken as a value of {inputs.response.name}, and lies beyond all the "
            f"data. If it is in the units of {scale_name(inputs, way_back)}, pass "
            "original_scale=True."
        )


def _warn_if_share_of_trials(prediction: Prediction, thresholds: Array) -> None:
    trials = prediction.rows.obs.trials
    if trials is not None and np.any((thresholds > 0) & (thresholds < 1) & (trials > 1)):
        warn(
            "A new observation is a number of successes, but the threshold looks like a proportion. "
            "Multiply it by each row's trials, or pass kind='mean' to ask about the probability."
        )


def _of_expectations(prediction: Prediction, thresholds: Array, grouping: Grouping) -> Array:
    """Return the share of the draws in which each row, or each average, is above its threshold."""
    if grouping.averaging is None:
        chunks = prediction.chunks()
    else:
        chunks = iter([prediction.means(grouping.averaging)])
        thresholds = grouping.averaging.means([thresholds[:, None]])[:, 0]
    shares = [np.zeros(0)]
    start = 0
    for draws in chunks:
        is_above = draws > thresholds[start : start + len(draws), None]
        shares.append(np.where(np.isnan(draws[:, 0]), np.nan, is_above.mean(axis=1)))
        start += len(draws)
    return np.concatenate(shares)


def _of_observations(prediction: Prediction, thresholds: Array) -> Array:
    """Return each row's chance from its cdf. The `thresholds` are on the scale that is modelled."""
    below = [np.zeros(0)]
    for rows, mixture in mixtures(prediction, draws=slice(None)):
        chances = _cdf_anywhere(mixture, thresholds[rows])
        below.append(np.where(prediction.unidentified[rows], np.nan, chances))
    at_most = np.clip(np.concatenate(below), 0, 1)
    return 1 - at_most if _rises(prediction) else at_most


def _cdf_anywhere(mixture: Mixture, y: Array) -> Array:
    """Return the chance of a response up to `y`, which need not be a possible one."""
    support = mixture.family.support
    if support.graded:
        y = y + _ROUNDING
    elif support.whole:
        y = np.floor(y + _ROUNDING)
    upper: Any = support.upper
    if support.has_trials:
        upper = 1 if mixture.obs.trials is None else mixture.obs.trials
    chances = (y >= upper).astype(float)
    inside = np.flatnonzero((support.lower <= y) & (y < upper) & np.isfinite(y))
    if len(inside):
        with np.errstate(divide="ignore"):
            chances[inside] = mixture.cdf(y[inside], inside)
    return chances


def _rises(prediction: Prediction) -> bool:
    """Tell whether undoing the transform keeps the order of responses."""
    y = prediction.fitted.inputs.observations.y
    at_lowest, at_highest = prediction.original(np.array([y.min(), y.max()]))
    return bool(at_lowest <= at_highest)


def _as_modelled(prediction: Prediction, thresholds: Array) -> Array:
    """Transform thresholds as the response was. One that it can never reach becomes infinite."""
    inverse = prediction.original
    inputs = prediction.fitted.inputs
    if not inverse.steps or not len(thresholds):
        return thresholds
    if not isinstance(inverse.rest, ast.Name):
        raise FormulaError(
            f"{inputs.response.name} is made from several columns. Leave original_scale out, and "
            "transform the threshold in the same way as the response."
        )
    response = inputs.reporting.response_variables(inputs.response)[-1]
    columns = {inverse.rest.id: Column(values=thresholds)}
    with np.errstate(all="ignore"):
        transformed = evaluate(
            expression(response.text), columns, inputs.design.context, response.memory, False
        ).values
    typical = inverse(np.median(inputs.observations.y, keepdims=True))
    is_reached = np.isclose(inverse(transformed), thresholds, atol=_ROUNDING * abs(typical.item()))
    is_high = (thresholds > typical) == _rises(prediction)
    return np.where(is_reached, transformed, np.where(is_high, np.inf, -np.inf))
