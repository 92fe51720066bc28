"""A fit in the layout that ArviZ reads."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.errors import warn
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.results.checks.loo import log_likelihood_chunks
from pcgam.results.posterior import (
    check_room,
    draw_coords,
    obs_coords,
    posterior_dataset,
    statistics_dataset,
)
from pcgam.results.prediction.predictions import predict_draws
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request
from pcgam.version import __version__

# The dimensions of a value for every draw and row.
_DIMENSIONS = ("chain", "draw", "obs")
# Counts are capped here, so that they fit in 64-bit integers.
_LARGEST_COUNT = 2.0**62


def response_name(fitted: Fitted) -> str:
    """Return the response's name as a DataTree allows it."""
    name = fitted.inputs.response.name.replace("/", " over ")
    return free_name(name, _DIMENSIONS)


def to_datatree(fitted: Fitted, log_likelihood: bool, posterior_predictive: bool) -> xr.DataTree:
    """Return the posterior, the sampler's statistics and the data, as groups that ArviZ knows.

    The two flags each add a group with a number for every draw and row.
    """
    inputs = fitted.inputs
    name = response_name(fitted)
    row_coords = _sortable_row_coords(inputs.table.index)
    posterior = posterior_dataset(fitted)
    empty_dimensions = [dim for dim, size in posterior.sizes.items() if size == 0]
    observed = _copy_for_arviz(fitted, inputs.observations.y)
    groups = {
        "posterior": posterior.drop_dims(empty_dimensions),
        "sample_stats": statistics_dataset(fitted),
        "observed_data": xr.Dataset({name: ("obs", observed)}, row_coords),
    }
    constants = inputs.reporting.constant_data(inputs.observations)
    if constants:
        variables = {key: ("obs", values) for key, values in constants.items()}
        groups["constant_data"] = xr.Dataset(variables, row_coords)

    coords = draw_coords(fitted) | row_coords
    if log_likelihood:
        scores = _pointwise_log_likelihood(fitted)
        groups["log_likelihood"] = xr.Dataset({name: (_DIMENSIONS, scores)}, coords)
    if posterior_predictive:
        simulated = _simulated_responses(fitted)
        groups["posterior_predictive"] = xr.Dataset({name: (_DIMENSIONS, simulated)}, coords)
    for group in groups.values():
        group.attrs.update(inference_library="pcgam", inference_library_version=__version__)
    return xr.DataTree.from_dict(groups)


def _sortable_row_coords(index: pd.Index) -> dict[str, Any]:
    """Return the coordinate ``obs``, by which ArviZ sorts and selects rows.

    Labels that repeat or are tuples give way to positions.
    """
    if index.is_unique and index.nlevels == 1:
        return obs_coords(index)
    return {"obs": np.arange(len(index))}


def _pointwise_log_likelihood(fitted: Fitted) -> Array:
    """Return each row's log likelihood, with shape (chain, draw, obs)."""
    n_chains, n_draws = fitted.draws["coef"].shape[:2]
    n_rows = len(fitted.inputs.table.index)
    check_room(n_chains * n_draws, n_rows)
    repeats = fitted.inputs.repeats
    if repeats is not None and repeats.max() > 1:
        warn(
            "Each row's log likelihood is that of all the copies which its weight stands for, so "
            "ArviZ's loo would leave those out together. fit.loo() leaves out one at a time."
        )
    scores = np.empty((n_chains * n_draws, n_rows))
    for rows, chunk in log_likelihood_chunks(fitted, progress=None):
        scores[:, rows] = chunk
    return scores.reshape(n_chains, n_draws, -1)


def _simulated_responses(fitted: Fitted) -> Array:
    """Return new responses, reported as the observed ones were, with shape (chain, draw, obs)."""
    simulated = predict_draws(fitted, None, Request(kind="observation"), Report()).to_numpy()
    simulated = fitted.inputs.reporting.as_reported(simulated, fitted.inputs.observations)
    return _copy_for_arviz(fitted, simulated)


def _copy_for_arviz(fitted: Fitted, responses: Array) -> Array:
    """Return a copy, of integers if they are counts: that is how ArviZ knows to draw them as such."""
    if fitted.inputs.family.support.whole and not np.any(fitted.inputs.observations.y % 1):
        return np.minimum(responses, _LARGEST_COUNT).astype(np.int64)
    return responses.copy()
