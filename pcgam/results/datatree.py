"""A fit in the layout that ArviZ reads."""

import numpy as np
import xarray as xr

from pcgam.errors import warn
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.results.checks.loo import log_likelihood_chunks
from pcgam.results.posterior import (
    draw_coords,
    obs_coords,
    posterior_dataset,
    statistics_dataset,
)
from pcgam.results.prediction.draws import check_room, predict_draws
from pcgam.results.prediction.new_rows import Request
from pcgam.version import __version__


def response_name(fitted: Fitted) -> str:
    """Return the response's name as a DataTree allows it."""
    return free_name(fitted.inputs.response.name.replace("/", " over "), ("chain", "draw", "obs"))


def to_datatree(fitted: Fitted, log_likelihood: bool, posterior_predictive: bool) -> xr.DataTree:
    """Return the usual groups."""
    name, index = response_name(fitted), fitted.inputs.table.index
    # ArviZ sorts and selects rows by label, so labels that repeat or are tuples give way to positions.
    coords = (
        obs_coords(index)
        if index.is_unique and index.nlevels == 1
        else {"obs": np.arange(len(index))}
    )
    posterior = posterior_dataset(fitted)
    groups = {
        "posterior": posterior.drop_dims(
            [dim for dim, size in posterior.sizes.items() if not size]
        ),
        "sample_stats": statistics_dataset(fitted),
        "observed_data": xr.Dataset(
            {name: ("obs", _typed(fitted, fitted.inputs.observations.y))}, coords
        ),
    }
    if constants := fitted.inputs.reporting.constant_data(fitted.inputs.observations):
        variables = {key: ("obs", values) for key, values in constants.items()}
        groups["constant_data"] = xr.Dataset(variables, coords)
    shape, dims = fitted.draws["coef"].shape[:2], ("chain", "draw", "obs")
    if log_likelihood:
        check_room(shape[0] * shape[1], len(index))
        if fitted.inputs.repeats is not None and fitted.inputs.repeats.max() > 1:
            warn(
                "Each row's log likelihood is that of all the copies which its weight stands for, so "
                "ArviZ's loo would leave those out together. fit.loo() leaves out one at a time."
            )
        scores = np.empty((shape[0] * shape[1], len(index)))
        for rows, chunk in log_likelihood_chunks(fitted, None):
            scores[:, rows] = chunk
        groups["log_likelihood"] = xr.Dataset(
            {name: (dims, scores.reshape(*shape, -1))}, draw_coords(fitted) | coords
        )
    if posterior_predictive:
        simulated = predict_draws(fitted, None, Request("observation")).to_numpy()
        simulated = fitted.inputs.reporting.as_reported(simulated, fitted.inputs.observations)
        groups["posterior_predictive"] = xr.Dataset(
            {name: (dims, _typed(fitted, simulated))}, draw_coords(fitted) | coords
        )
    for group in groups.values():
        group.attrs.update(inference_library="pcgam", inference_library_version=__version__)
    return xr.DataTree.from_dict(groups)


def _typed(fitted: Fitted, responses: Array) -> Array:
    """Return a copy, of integers if they are counts: that is how ArviZ knows to draw them as such."""
    if fitted.inputs.family.support.whole:
        return np.minimum(responses, 2.0**62).astype(np.int64)
    return responses.copy()
