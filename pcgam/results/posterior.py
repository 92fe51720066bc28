"""The draws with their labels, and the linear predictor that they give."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.design.smooths import smooth_label
from pcgam.families.base import Parameters
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.row_reader import RowReader, streamed_rows
from pcgam.linalg import Array, Matrix
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.terms.random_effect import correlated_sets

_NOT_FAMILY = ("coef", "edf", "tau", "spline_coef", "group_sd", "group_cor")
_DIMENSIONS = {
    "coef": "coefficient",
    "edf": "smooth",
    "tau": "smooth",
    "spline_coef": "basis",
    "imputed": "censored_row",
    "group_sd": "group",
    "group_cor": "group_pair",
}
_RESERVED = {
    "chain", "draw", "obs", "coefficient", "smooth", "basis", "group", "sigma", "nu",
    "shape", *_NOT_FAMILY,
}  # fmt: skip


def free_name(name: str, taken: Collection[str]) -> str:
    """Add underscores to a user's name until it is not one of ours."""
    while name in taken:
        name += "_"
    return name


def posterior_dataset(fitted: Fitted) -> xr.Dataset:
    """Return the posterior over ``chain`` and ``draw``."""
    dimensions = dict(_DIMENSIONS)
    labels = np.array([chosen.smooth.label for chosen in fitted.priors], dtype=str)
    coords: dict[str, Any] = {
        **draw_coords(fitted),
        "coefficient": np.array(fitted.fixed.names, dtype=str),
        "smooth": labels,
        "basis": np.array(_basis_labels(fitted), dtype=str),
    }
    if "group_cor" in fitted.draws:
        coords["group_pair"] = np.array(pair_labels(fitted), dtype=str)
    if "imputed" in fitted.draws:
        coords["censored_row"] = np.flatnonzero(fitted.inputs.observations.censored)
    for name, factor in fitted.inputs.factors.items():
        taken = {*_RESERVED, *fitted.draws, *coords}
        dimensions[name] = free_name(factor.name.replace("/", "_"), taken)
        coords[dimensions[name]] = factor.decode(np.arange(len(factor.levels)))
    variables = {
        name: (("chain", "draw", *([dimensions[name]] if name in dimensions else [])), values)
        for name, values in (fitted.draws | {"coef": identified_coefficients(fitted)}).items()
    }
    if groups := group_positions(fitted):
        coords["group"] = labels[groups]
        variables["group_sd"] = (("chain", "draw", "group"), group_sds(fitted))
    posterior = xr.Dataset(variables, coords, {"formula": fitted.inputs.all_formulas})
    if fitted.inputs.series:
        posterior["rho"].attrs["step"] = fitted.inputs.series.step
    return posterior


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


def pair_labels(fitted: Fitted) -> list[str]:
    """Name each pair of correlated effects."""
    terms = fitted.inputs.design.terms
    sets = correlated_sets(terms)
    return [
        f"{terms[a].label}, {terms[b].label}"
        for own in sets
        for j, b in enumerate(own)
        for a in own[:j]
    ]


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


def _basis_labels(fitted: Fitted) -> list[str]:
    labels = []
    for term in fitted.inputs.design.terms:
        if term.penalised:
            names = term.arguments[0].levels or range(term.size)
            for level in range(term.n_levels):
                prefix = smooth_label(term, level)
                labels += [f"{prefix}[{name}]" for name in names]
    return labels


def flat(fitted: Fitted, name: str) -> Array:
    """Return a variable's draws with the chains joined, and at least two dimensions."""
    values = fitted.draws[name]
    return values.reshape(values.shape[0] * values.shape[1], -1)


def family_parameters(fitted: Fitted, draws: Any = slice(None)) -> Parameters:
    """Return the family's own parameters, and any rho and imputed values."""
    return {name: flat(fitted, name)[draws] for name in fitted.draws if name not in _NOT_FAMILY}


def typical_arguments(fitted: Fitted) -> tuple[Array, Parameters]:
    """Return the fitted rows' `eta` and own parameters, as one draw.

    Predictors are at their posterior means, and constant parameters at their medians.
    """
    inputs, own = fitted.inputs, family_parameters(fitted)
    medians = {name: np.median(own[name], axis=0)[None] for name in own if name != "imputed"}
    coefficients = mean_coefficients(fitted, fitted.fixed.to_basis)[None]
    reader = RowReader(
        inputs, inputs.design.values(inputs.table), inputs.design.chunk_rows, "Evaluating", None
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
    return RowReader(inputs, values, chunk_rows(coefficients), description, progress)


def posterior_rows(
    fitted: Fitted, description: str, progress: bool | None, draws: Any = slice(None)
) -> tuple[RowLikelihood, Array, Parameters]:
    """Return the fitted rows' likelihood, and the coefficients and parameters that it takes."""
    coefficients = basis_coefficients(fitted, draws)
    likelihood = streamed_rows(row_reader(fitted, coefficients, description, progress))
    return likelihood, coefficients.T, family_parameters(fitted, draws)


def chunk_rows(coefficients: Array) -> int:
    """Return how many rows' draws fit in a processor's cache."""
    return int(np.clip(1_000_000 // coefficients.shape[1], 16, 8192))


def product_chunks(basis: Matrix, coefficients: Array) -> Iterator[Array]:
    """Yield ``basis @ coefficients``, a few rows at a time."""
    size = chunk_rows(coefficients)
    return (basis[start : start + size] @ coefficients for start in range(0, basis.shape[0], size))
