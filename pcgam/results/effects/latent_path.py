"""The fitted path of a latent process."""

import re
from typing import Any

import numpy as np
import xarray as xr

from pcgam.dependence.latent.noise import LatentNoise
from pcgam.dependence.serial.order import SeriesTimes
from pcgam.errors import FormulaError, listing
from pcgam.formula.calls import is_call, read_call
from pcgam.formula.tokens import tokenize
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grid_tables import labelled
from pcgam.results.effects.grids import Axis, make_axes
from pcgam.results.intervals import summarise
from pcgam.results.posterior import drawn_rows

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
    dependence = fitted.inputs.dependence
    assert isinstance(dependence, LatentNoise)
    series = dependence.processes[number]
    time = series.time
    (axis,) = make_axes([time], [(time.low, time.high)], at, counts=[_MOST_TIMES])
    fitted_times = np.unique(time.values(fitted.inputs.table, fitted.inputs.design.context))
    if at is None and len(fitted_times) <= _MOST_TIMES:
        axis = Axis(variable=time, points=fitted_times)

    rows = drawn_rows(fitted)
    process = dependence.drawn(rows.reader, rows.parameters)[number]
    rng = np.random.default_rng(fitted.seed)
    levels = np.arange(len(series.by.levels) if series.by else 1)
    by_level = []
    for level in levels:
        places = SeriesTimes(times=axis.points, series=np.full(len(axis.points), level))
        draws = np.ascontiguousarray(process.draws_at(places, rng).T)
        by_level.append(summarise([draws], prob, simultaneous))
    statistics = {name: np.concatenate([one[name] for one in by_level]) for name in by_level[0]}
    axes = [Axis(variable=series.by, points=levels), axis] if series.by else [axis]
    band = "simultaneous" if simultaneous else "pointwise"
    return labelled(statistics, axes, {"term": series.label, "prob": prob, "band": band})
