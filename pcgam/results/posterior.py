"""The draws with their labels, and the linear predictor that they give."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.dependence.base import FittedRows
from pcgam.families.base import Parameters
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array, Matrix
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.unknowns import Role


def posterior_dataset(fitted: Fitted) -> xr.Dataset:
    """Return the posterior over ``chain`` and ``draw``."""
    draws = fitted.draws | {"coef": identified_coefficients(fitted)}
    if "group_sd" in fitted.unknowns:
        draws["group_sd"] = group_sds(fitted)
    coords = draw_coords(fitted)
    for unknown in fitted.unknowns.values():
        if unknown.dimension:
            coords[unknown.dimension] = unknown.labels
    variables = {}
    for name, values in draws.items():
        unknown = fitted.unknowns[name]
        along = [unknown.dimension] if unknown.dimension else []
        variables[name] = (("chain", "draw", *along), values, dict(unknown.attrs))
    return xr.Dataset(variables, coords, {"formula": fitted.inputs.all_formulas})


def identified_coefficients(fitted: Fitted) -> Array:
    """Return the draws of the fixed effects, with NaN for those that the data cannot identify."""
    draws, fixed = fitted.draws["coef"], fitted.fixed
    return (
        np.where(np.isin(fixed.names, fixed.unidentified), np.nan, draws)
        if fixed.unidentified
        else draws
    )


def statistics_dataset(fitted: Fitted) -> xr.Dataset:
    """Return what the sampler recorded at each draw, with its settings as attributes."""
    coords = draw_coords(fitted)
    variables = {
        name: (("chain", "draw", "block")[: values.ndim], values)
        for name, values in fitted.statistics.items()
    }
    if fitted.sampler == "block":
        smooths = [chosen.smooth.label for chosen in fitted.priors if not chosen.hyperprior.pinned]
        coords["block"] = (
            ["all"] if fitted.settings["algorithm"] == 1 else ["noise and fixed effects", *smooths]
        )
    return xr.Dataset(variables, coords, {"sampler": fitted.sampler, **fitted.settings})


def draw_coords(fitted: Fitted) -> dict[str, Any]:
    """Return the coordinates ``chain`` and ``draw``."""
    chains, draws = fitted.draws["coef"].shape[:2]
    return {"chain": np.arange(chains), "draw": np.arange(draws)}


def obs_coords(index: pd.Index) -> dict[str, Any]:
    """Return the coordinate ``obs``. The levels of a MultiIndex become tuples."""
    flat = index.to_flat_index().rename(None)
    plain = isinstance(flat.dtype, np.dtype | pd.DatetimeTZDtype)
    return {
        "obs": flat
        if plain
        else pd.Index(flat.to_numpy(dtype=object), dtype=object, tupleize_cols=False)
    }


def group_positions(fitted: Fitted) -> list[int]:
    """Return the positions of the smooths that are random effects."""
    terms = fitted.inputs.design.terms
    return [i for i, chosen in enumerate(fitted.priors) if terms[chosen.smooth.term].exchangeable]


def group_sds(fitted: Fitted) -> Array:
    """Return the draws of each random effect's sd. That of a correlated intercept is at zero."""
    if "group_sd" in fitted.draws:
        return fitted.draws["group_sd"]
    return fitted.draws["tau"][:, :, group_positions(fitted)] ** -0.5


def total_edf(fitted: Fitted, position: int, level: int) -> Array:
    """Return the draws of the degrees of freedom of one level's whole curve or surface."""
    term, edf = fitted.inputs.design.terms[position], flat(fitted, "edf")
    own = [
        (column, chosen.smooth.spectrum.lowest)
        for column, chosen in enumerate(fitted.priors)
        if chosen.smooth.term == position and (term.shared or chosen.smooth.level == level)
    ]
    if term.exchangeable:
        return edf[:, own[-1][0]]
    return len(term.base().names) + sum(
        (edf[:, i] - lowest for i, lowest in own), np.zeros(len(edf))
    )


def flat(fitted: Fitted, name: str) -> Array:
    """Return a variable's draws with the chains joined, and at least two dimensions."""
    values = fitted.draws[name]
    return values.reshape(values.shape[0] * values.shape[1], -1)


def family_parameters(fitted: Fitted, draws: Any = slice(None)) -> Parameters:
    """Return the draws of all that the likelihood takes besides the coefficients."""
    names = [name for name in fitted.draws if fitted.unknowns[name].role is not Role.TERMS]
    return {name: flat(fitted, name)[draws] for name in names}


def typical_arguments(fitted: Fitted) -> tuple[Array, Parameters]:
    """Return the fitted rows' `eta` and own parameters, as one draw.

    Predictors are at their posterior means, and constant parameters at their medians.
    """
    inputs, own = fitted.inputs, family_parameters(fitted)
    medians = {
        name: np.median(own[name], axis=0)[None]
        for name in own
        if fitted.unknowns[name].role is Role.PARAMETER
    }
    coefficients = mean_coefficients(fitted, fitted.fixed.to_basis)[None]
    reader = inputs.reader(
        inputs.design.values(inputs.table), description="Evaluating", progress=None
    )
    _, etas, parameters = zip(*(chunk.arguments(coefficients, {}) for chunk in reader), strict=True)
    predicted = {name: np.hstack([each[name] for each in parameters]) for name in parameters[0]}
    return np.hstack(etas), inputs.observations.on_rows(medians) | predicted


def basis_coefficients(fitted: Fitted, draws: Any = slice(None)) -> Array:
    """Return the coefficients of the whole basis, with shape (basis, draws)."""
    coefficients = np.ascontiguousarray(fitted.fixed.to_basis @ flat(fitted, "coef")[draws].T)
    coefficients[fitted.inputs.design.penalised_columns] += flat(fitted, "spline_coef")[draws].T
    return coefficients


def some_coefficients(fitted: Fitted, mapping: Any, columns: Array) -> Array:
    """Return those of some `columns` of the basis, under one of the fixed effects' maps."""
    coefficients = np.ascontiguousarray(mapping[columns] @ flat(fitted, "coef").T)
    penalised = fitted.inputs.design.penalised_columns
    has_splines = np.isin(columns, penalised)
    places = np.searchsorted(penalised, columns[has_splines])
    coefficients[has_splines] += flat(fitted, "spline_coef")[:, places].T
    return coefficients


def mean_coefficients(fitted: Fitted, mapping: Any) -> Array:
    """Return posterior mean basis coefficients, under one of the fixed effects' maps."""
    coefficients = mapping @ flat(fitted, "coef").mean(axis=0)
    coefficients[fitted.inputs.design.penalised_columns] += flat(fitted, "spline_coef").mean(axis=0)
    return coefficients


def fitted_rows(fitted: Fitted, coefficients: Array) -> Array:
    """Multiply the fitted rows' basis by a vector or by a few columns."""
    design, table = fitted.inputs.design, fitted.inputs.table
    result = np.empty((len(table), *coefficients.shape[1:]))
    values = design.values(table)
    for rows in row_chunks(len(table), design.chunk_rows, "Evaluating", None):
        result[rows] = design.basis(values, rows) @ coefficients
    return result


def row_reader(
    fitted: Fitted, coefficients: Array, description: str = "", progress: bool | None = False
) -> RowReader:
    """Return the fitted rows, in chunks that suit these `basis_coefficients`."""
    inputs = fitted.inputs
    values = inputs.design.values(inputs.table)
    return inputs.reader(values, chunk_rows(coefficients), description, progress)


def drawn_rows(
    fitted: Fitted, draws: Any = slice(None), description: str = "", progress: bool | None = False
) -> FittedRows:
    """Return the fitted rows, with some of the draws that they depend on."""
    coefficients = basis_coefficients(fitted, draws)
    return FittedRows(
        reader=row_reader(fitted, coefficients, description, progress),
        coefficients=coefficients.T,
        parameters=family_parameters(fitted, draws),
    )


def posterior_rows(
    fitted: Fitted, description: str, progress: bool | None, draws: Any = slice(None)
) -> tuple[RowLikelihood, Array, Parameters]:
    """Return the fitted rows' likelihood, and the coefficients and parameters that it takes."""
    reader, coefficients, parameters = drawn_rows(fitted, draws, description, progress)
    return fitted.inputs.dependence.rows(reader), coefficients, parameters


def chunk_rows(coefficients: Array) -> int:
    """Return how many rows' draws fit in a processor's cache."""
    return int(np.clip(1_000_000 // coefficients.shape[1], 16, 8192))


def product_chunks(basis: Matrix, coefficients: Array) -> Iterator[Array]:
    """Yield ``basis @ coefficients``, a few rows at a time."""
    size = chunk_rows(coefficients)
    return (basis[start : start + size] @ coefficients for start in range(0, basis.shape[0], size))
