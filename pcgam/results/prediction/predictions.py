"""Predictions as labelled tables: their summaries, and their draws."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from pcgam.errors import FormulaError, warn
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.layout import Layout
from pcgam.results.posterior import check_room, draw_coords
from pcgam.results.prediction.by_term import PredictionByTerm
from pcgam.results.prediction.cell_summary import summarise_cells, summarise_pairs
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.far_rows import warn_of_far_rows
from pcgam.results.prediction.grouping import Grouping, read_grouping
from pcgam.results.prediction.population import Change, warn_if_narrow
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request


def grouping_of(prediction: Prediction, how: Report) -> Grouping:
    """Return what is to become of a prediction's rows."""
    rows = prediction.rows
    inputs = prediction.fitted.inputs
    return read_grouping(inputs, rows.given, how.by, how.average, positions=rows.positions)


def predict(fitted: Fitted, newdata: Any, request: Request, how: Report) -> xr.Dataset:
    """Return summaries for each row, for averages of rows, or for all pairs of those averages."""
    how.check()
    how.check_ratio_has_pairs()
    if request.kind == "terms":
        return PredictionByTerm(fitted, newdata, request, how).summary(how)
    prediction = Prediction(fitted, newdata, request)
    warn_of_far_rows(prediction.rows)
    if how.point == "mean" and _has_infinite_mean(prediction):
        warn(
            "Undoing a logarithm gives Student-t noise an infinite mean, so estimate and sd are "
            "only the luck of the draws; lower and upper hold. Pass point='median'."
        )
    grouping = grouping_of(prediction, how)
    if how.pairs:
        return _pairs_of_averages(prediction, newdata, grouping, how)
    if grouping.averaging is None:
        statistics = prediction.summary(how.prob, how.point)
        table = grouping.layout.dataset(statistics, prediction.described() | how.attrs)
    else:
        means = prediction.means(grouping.averaging)
        table = summarise_cells(means, grouping.layout, prediction, how)
    prediction.warn_of_unidentified()
    return table.assign_attrs(grouping.attrs)


def _pairs_of_averages(
    prediction: Prediction, newdata: Any, grouping: Grouping, how: Report
) -> xr.Dataset:
    """Compare the averages with each other."""
    averaging = grouping.averaging
    if averaging is None or not grouping.layout.sizes:
        raise FormulaError("pairs= compares averages with each other. Name their groups with by=.")

    def compare(prediction: Prediction) -> Change:
        means = prediction.means(averaging)
        dimensions = list(grouping.layout.sizes)
        summary = summarise_pairs(means, grouping.layout, prediction, how, default=dimensions)
        prediction.warn_of_unidentified()
        return Change(summary=summary, rows=prediction.rows, averaging=averaging)

    change = compare(prediction)
    warn_if_narrow(change, lambda other: compare(Prediction(prediction.fitted, newdata, other)))
    return change.summary.assign_attrs(grouping.attrs)


def _has_infinite_mean(prediction: Prediction) -> bool:
    """Tell whether the draws are exponentials of Student-t noise."""
    return (
        prediction.request.kind == "observation"
        and prediction.fitted.inputs.family.name == "student_t"
        and any(step.growth == "exponential" for step in prediction.original.steps)
    )


def predict_draws(fitted: Fitted, newdata: Any, request: Request, how: Report) -> xr.DataArray:
    """Return every draw, over ``chain``, ``draw`` and the rows or their groups."""
    how.check()
    if request.kind == "terms":
        by_term = PredictionByTerm(fitted, newdata, request, how)
        draws = _labelled_draws(fitted, by_term.chunks(), by_term.layout)
        return draws.rename("terms").assign_attrs(by_term.attrs)
    prediction = Prediction(fitted, newdata, request)
    grouping = grouping_of(prediction, how)
    chunks: Iterable[Array] = prediction.chunks()
    if grouping.averaging is not None:
        chunks = [prediction.means(grouping.averaging)]
    draws = _labelled_draws(fitted, chunks, grouping.layout)
    prediction.warn_of_unidentified()
    return draws.rename(request.kind).assign_attrs(prediction.described() | grouping.attrs)


def _labelled_draws(fitted: Fitted, chunks: Iterable[Array], layout: Layout) -> xr.DataArray:
    """Gather chunks with shape (points, draws)."""
    n_chains, chain_length = fitted.draws["coef"].shape[:2]
    n_draws = n_chains * chain_length
    check_room(n_draws, layout.size)
    draws = np.full((n_draws, layout.size), np.nan)
    start = 0
    for chunk in chunks:
        stop = start + len(chunk)
        draws[:, layout.places[start:stop]] = chunk.T
        start = stop
    return xr.DataArray(
        draws.reshape((n_chains, chain_length, *layout.sizes.values())),
        coords=draw_coords(fitted) | layout.coords,
        dims=("chain", "draw", *layout.sizes),
    )
