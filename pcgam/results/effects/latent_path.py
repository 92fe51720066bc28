"""The fitted path of a latent process."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pcgam.dependence.latent.noise import LatentNoise
from pcgam.dependence.serial.order import SeriesTimes
from pcgam.errors import FormulaError, listing
from pcgam.formula.calls import is_call, read_call
from pcgam.formula.tokens import tokenize
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grid_tables import labelled, labelled_draws
from pcgam.results.effects.grids import Axis, make_axes
from pcgam.results.intervals import summarise
from pcgam.results.posterior import check_room, drawn_rows, flat

# The path is given at its fitted times if they are no more than this many, and else on an even grid.
_MOST_TIMES = 5000


def find_process(fitted: Fitted, label: Any) -> int | None:
    """Return the number of the latent process that a label names, or None if it is no ``ar1()``."""
    if not isinstance(label, str) or not re.match(r"\s*ar1\s*(\(|$)", label):
        return None
    known = [series.label for series in fitted.inputs.dependence.latent_series]
    tokens = tokenize(label)
    if is_call(tokens) and read_call(tokens).label in known:
        return known.index(read_call(tokens).label)
    if len(known) == 1 and not is_call(tokens):
        return 0
    if not known:
        raise FormulaError(
            f"The model has no latent process {label!r}. Only ar1(time, latent=TRUE) has a path; what "
            "a plain ar1() leaves is in fit.residuals()."
        )
    raise FormulaError(f"The model has no latent process {label!r}. Choose from {listing(known)}.")


def latent_path(
    fitted: Fitted, number: int, at: Any, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Return a process along its time, for each of its series. Between its nodes it is drawn."""
    axes = _axes(fitted, number, at)
    by_level = [summarise([draws], prob, simultaneous) for draws in _paths(fitted, number, axes)]
    statistics = {name: np.concatenate([one[name] for one in by_level]) for name in by_level[0]}
    label = fitted.inputs.dependence.latent_series[number].label
    band = "simultaneous" if simultaneous else "pointwise"
    return labelled(statistics, axes, {"term": label, "prob": prob, "band": band})


def latent_path_draws(fitted: Fitted, number: int, at: Any) -> xr.DataArray:
    """Return the draws that `latent_path` summarises."""
    axes = _axes(fitted, number, at)
    check_room(len(flat(fitted, "coef")), math.prod(len(axis.points) for axis in axes))
    draws = labelled_draws(fitted, np.vstack(list(_paths(fitted, number, axes))), axes)
    return draws.assign_attrs(term=fitted.inputs.dependence.latent_series[number].label)


def _axes(fitted: Fitted, number: int, at: Any) -> list[Axis]:
    """Return the axis of the series, if there are several, and then that of time."""
    series = fitted.inputs.dependence.latent_series[number]
    time = series.time
    (axis,) = make_axes([time], [(time.low, time.high)], at, counts=[_MOST_TIMES])
    fitted_times = np.unique(time.values(fitted.inputs.table, fitted.inputs.design.context))
    if at is None and len(fitted_times) <= _MOST_TIMES:
        axis = Axis(variable=time, points=fitted_times)
    if not series.by:
        return [axis]
    return [Axis(variable=series.by, points=np.arange(len(series.by.levels))), axis]


def _paths(fitted: Fitted, number: int, axes: list[Axis]) -> Iterator[Array]:
    """Yield each series' draws, with shape (times, draws)."""
    dependence = fitted.inputs.dependence
    assert isinstance(dependence, LatentNoise)
    rows = drawn_rows(fitted)
    process = dependence.drawn(rows.reader, rows.parameters)[number]
    rng = np.random.default_rng(fitted.seed)
    times = axes[-1].points
    for level in axes[0].points if len(axes) > 1 else [0]:
        places = SeriesTimes(times=times, series=np.full(len(times), level))
        yield np.ascontiguousarray(process.draws_at(places, rng).T)
