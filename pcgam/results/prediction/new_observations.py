"""Add noise to predictions: row by row, or along a series."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pcgam.dependence.serial.rows import NOBODY, NewNoise, SerialRows, nearest_fitted
from pcgam.errors import warn
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.row_reader import streamed_rows
from pcgam.linalg import Array
from pcgam.results.posterior import basis_coefficients, family_parameters, row_reader
from pcgam.results.prediction.mixture import Mixture
from pcgam.results.prediction.new_rows import NewRows

# At a fitted time no noise is left, but a cdf needs some. This is a share of the marginal sd.
_LEAST_SD = 1e-10


def simulator(rows: NewRows, rng: np.random.Generator) -> Callable[[slice, Arguments], Array]:
    """Return a function that draws the responses of each chunk of the rows in turn."""
    fitted, inputs, series = rows.fitted, rows.fitted.inputs, rows.series
    if series is None or not len(rows.table):
        return lambda _, arguments: inputs.family.simulate(*arguments, rng)
    coefficients = basis_coefficients(fitted)
    known, context = streamed_rows(row_reader(fitted, coefficients)), inputs.design.context
    assert isinstance(known, SerialRows)
    if rows.are_fitted_rows:
        noise = NewNoise.afresh(known.order.gaps)
    else:
        old, new = (series.places(table, context) for table in (inputs.table, rows.table))
        noise = NewNoise.among(known, old, new, series.step)
        if noise.neighbours[0, 0] != NOBODY:
            _warn_if_all_fitted(series.label, noise.gaps[0])
    parameters = family_parameters(fitted)

    def along_series(some: slice, arguments: Arguments) -> Array:
        obs, eta, on_rows = arguments
        z = noise.draw(some, coefficients.T, parameters, rng)
        return eta + known.family.row_sd(obs, on_rows) * z

    return along_series


def conditioner(rows: NewRows, draws: Any) -> Callable[[slice, Mixture], Mixture]:
    """Return a function that conditions a chunk of the rows on the fitted rows of their series.

    A mixture's components are these `draws`, once or several times over.
    """
    fitted = rows.fitted
    series = rows.series
    if series is None or rows.are_fitted_rows or not len(rows.table):
        return lambda _, mixture: mixture
    coefficients = basis_coefficients(fitted, draws)
    known = streamed_rows(row_reader(fitted, coefficients))
    assert isinstance(known, SerialRows)
    context = fitted.inputs.design.context
    old = series.places(fitted.inputs.table, context)
    neighbours, gaps = nearest_fitted(old, series.places(rows.table, context), series.step)
    _warn_if_all_fitted(series.label, gaps[0])
    parameters = family_parameters(fitted, draws)

    def given_neighbours(some: slice, mixture: Mixture) -> Mixture:
        mean, sd = known.between(neighbours[:, some], gaps[:, some], coefficients.T, parameters)
        repeats = (len(mixture.eta) // len(mean), 1)
        row_sd = known.family.row_sd(mixture.obs, mixture.parameters)
        eta = mixture.eta + row_sd * np.tile(mean, repeats)
        sigma = mixture.parameters["sigma"] * np.tile(np.maximum(sd, _LEAST_SD), repeats)
        return replace(mixture, eta=eta, parameters={"sigma": sigma})

    return given_neighbours


def _warn_if_all_fitted(label: str, gaps_from_fitted: Array) -> None:
    if np.all(gaps_from_fitted == 0):
        warn(
            f"{label}: every row of newdata is at a time that was fitted, where the noise is known, "
            "so it is given back as it was. For new runs of the fitted series, leave newdata out."
        )
