"""Add noise to predictions: row by row, or along a series."""

from collections.abc import Callable

import numpy as np

from pcgam.assembly.likelihood import streamed_rows
from pcgam.errors import warn
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.serial.rows import NOBODY, NewNoise, SerialRows
from pcgam.linalg import Array
from pcgam.results.new_rows import NewRows
from pcgam.results.posterior import basis_coefficients, family_parameters, row_reader


def simulator(rows: NewRows, rng: np.random.Generator) -> Callable[[slice, Arguments], Array]:
    """Return a function that draws the responses of each chunk of the rows in turn."""
    fitted, inputs, series = rows.fitted, rows.fitted.inputs, rows.series
    if series is None or not len(rows.table):
        return lambda _, arguments: inputs.family.simulate(*arguments, rng)
    coefficients = basis_coefficients(fitted)
    known, context = streamed_rows(row_reader(fitted, coefficients)), inputs.design.context
    assert isinstance(known, SerialRows)
    if rows.own_rows:
        noise = NewNoise.afresh(known.order.gaps)
    else:
        old, new = (series.places(table, context) for table in (inputs.table, rows.table))
        noise = NewNoise.among(known, old, new, series.step)
        if np.all(noise.gaps[0] == 0) and noise.neighbours[0, 0] != NOBODY:
            warn(
                f"{series.label}: every row of newdata is at a time that was fitted, where the noise is "
                "known, so it is given back as it was. For new runs of the fitted series, leave "
                "newdata out."
            )
    parameters = family_parameters(fitted)

    def along_series(some: slice, arguments: Arguments) -> Array:
        obs, eta, on_rows = arguments
        z = noise.draw(some, coefficients.T, parameters, rng)
        return eta + known.family.row_sd(obs, on_rows) * z

    return along_series
