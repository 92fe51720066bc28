"""The draws with their labels, and the linear predictor that they give."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.dependence.base import FittedRows
from pcgam.errors import DataError
from pcgam.families.base import Parameters
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array, Matrix
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.unknowns import Role

# A chunk holds about this many numbers, rows times draws, so that it fits in a processor's cache.
_NUMBERS_PER_CHUNK = 1_000_000
# The fewest rows in a chunk, however many draws there are.
_FEWEST_CHUNK_ROWS = 16
# The most rows in a chunk, however few draws there are.
_MOST_CHUNK_ROWS = 8192
# The largest array of draws by rows that is made. It takes 17 GB, and few machines could hold more.
_MOST_NUMBERS = 2**31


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
        dims = ["chain", "draw"]
        if unknown.dimension:
            dims.append(unknown.dimension)
        variables[name] = (dims, values, dict(unknown.attrs))
    return xr.Dataset(variables, coords, attrs={"formula": fitted.inputs.all_formulas})


def identified_coefficients(fitted: Fitted) -> Array:
    """Return the draws of the fixed effects, with NaN for those that the data cannot identify."""
    draws = fitted.draws["coef"]
    if not fitted.fixed.unidentified:
        return draws
    is_unidentified = np.isin(fitted.fixed.names, fitted.fixed.unidentified)
    return np.where(is_unidentified, np.nan, draws)


def statistics_dataset(fitted: Fitted) -> xr.Dataset:
    """Return what the sampler recorded at each draw, with its settings as attributes."""
    variables = {}
    for name, values in fitted.statistics.items():
        dims = ("chain", "draw", "block")[: values.ndim]
        variables[name] = (dims, values)
    coords = draw_coords(fitted)
    if fitted.sampler == "block":
        coords["block"] = _block_names(fitted)
    return xr.Dataset(variables, coords, attrs={"sampler": fitted.sampler, **fitted.settings})


def _block_names(fitted: Fitted) -> list[str]:
    """Name what the block sampler updates in turn."""
    # Algorithm 1 of Ventrucci and Rue, for a lone smooth, updates everything in one block.
    if fitted.settings["algorithm"] == 1:
        return ["all"]
    smooths = [chosen.smooth.label for chosen in fitted.priors if not chosen.hyperprior.pinned]
    return ["noise and fixed effects", *smooths]


def draw_coords(fitted: Fitted) -> dict[str, Any]:
    """Return the coordinates ``chain`` and ``draw``."""
    chains, draws = fitted.draws["coef"].shape[:2]
    return {"chain": np.arange(chains), "draw": np.arange(draws)}


def obs_coords(index: pd.Index) -> dict[str, Any]:
    """Return the coordinate ``obs``. The levels of a MultiIndex become tuples."""
    labels = index.to_flat_index().rename(None)
    if isinstance(labels.dtype, np.dtype | pd.DatetimeTZDtype):
        return {"obs": labels}
    objects = labels.to_numpy(dtype=object)
    return {"obs": pd.Index(objects, dtype=object, tupleize_cols=False)}


def group_positions(fitted: Fitted) -> list[int]:
    """Return the positions, in `fitted.priors`, of the smooths that are random effects."""
    terms = fitted.inputs.design.terms
    return [i for i, chosen in enumerate(fitted.priors) if terms[chosen.smooth.term].exchangeable]


def group_sds(fitted: Fitted) -> Array:
    """Return the draws of each random effect's sd, with shape (chain, draw, random effects).

    They are stored only if some effects are correlated, and otherwise follow from the precisions.
    The sd of a correlated intercept is that where the slopes' covariates are zero.
    """
    if "group_sd" in fitted.draws:
        return fitted.draws["group_sd"]
    return fitted.draws["tau"][:, :, group_positions(fitted)] ** -0.5


def total_edf(fitted: Fitted, position: int, level: int) -> Array:
    """Return the draws of the degrees of freedom of one level's whole curve or surface."""
    term = fitted.inputs.design.terms[position]
    edf = flat(fitted, "edf")  # (draws, smooths)
    columns = []
    for column, chosen in enumerate(fitted.priors):
        if chosen.smooth.term == position and (term.shared or chosen.smooth.level == level):
            columns.append(column)
    if term.exchangeable:
        # A random curve's last smooth is the curve itself, after its intercept and slope.
        return edf[:, columns[-1]]

    # total = size of the base model + sum over the parts of (edf - the lowest that it can be)
    beyond_base = np.zeros(len(edf))
    for column in columns:
        beyond_base += edf[:, column] - fitted.priors[column].smooth.spectrum.lowest
    return len(term.base().names) + beyond_base


def flat(fitted: Fitted, name: str) -> Array:
    """Return a variable's draws with the chains joined, with shape (draws, entries)."""
    values = fitted.draws[name]
    return values.reshape(values.shape[0] * values.shape[1], -1)


def family_parameters(fitted: Fitted, draws: Any = slice(None)) -> Parameters:
    """Return the draws of all that the rows' likelihood takes besides the coefficients."""
    return _draws_in_roles(fitted, draws, roles=(Role.PARAMETER, Role.HIDDEN))


def latent_parameters(fitted: Fitted, draws: Any = slice(None)) -> Parameters:
    """Return the draws of any hidden processes."""
    return _draws_in_roles(fitted, draws, roles=(Role.LATENT,))


def _draws_in_roles(fitted: Fitted, draws: Any, roles: tuple[Role, ...]) -> Parameters:
    names = [name for name in fitted.draws if fitted.unknowns[name].role in roles]
    return {name: flat(fitted, name)[draws] for name in names}


def typical_arguments(fitted: Fitted, draw: int | None = None) -> tuple[Array, Parameters]:
    """Return the fitted rows' `eta` and distributional parameters, as one draw.

    Predictors are at their posterior means, or else at the given `draw`. Constant parameters are at
    their medians.
    """
    inputs = fitted.inputs
    medians = {}
    for name, draws in family_parameters(fitted).items():
        if fitted.unknowns[name].role is Role.PARAMETER:
            medians[name] = np.median(draws, axis=0)[None]
    # Thresholds move with `eta`, by far more than their gaps if a column is uncentred. So they must
    # be averaged as it is.
    thresholds = inputs.family.in_place_of_intercept
    if thresholds:
        medians[thresholds] = flat(fitted, thresholds).mean(axis=0)[None]

    if draw is None:
        coefficients = mean_coefficients(fitted, fitted.fixed.to_basis)[None]  # (1, basis)
    else:
        coefficients = basis_coefficients(fitted, [draw]).T
    values = inputs.design.values(inputs.table)
    eta_by_chunk = []
    predicted_by_chunk = []
    for chunk in inputs.reader(values, description="Evaluating", progress=None):
        _, eta, parameters = chunk.arguments(coefficients, {})
        eta_by_chunk.append(eta)
        predicted_by_chunk.append(parameters)
    predicted = {}
    for name in predicted_by_chunk[0]:
        predicted[name] = np.hstack([parameters[name] for parameters in predicted_by_chunk])
    return np.hstack(eta_by_chunk), inputs.observations.on_rows(medians) | predicted


def basis_coefficients(fitted: Fitted, draws: Any = slice(None)) -> Array:
    """Return the coefficients of the whole basis, with shape (basis, draws)."""
    # "coef" has the fixed effects, and "spline_coef" the coefficients of the penalised columns.
    coefficients = np.ascontiguousarray(fitted.fixed.to_basis @ flat(fitted, "coef")[draws].T)
    coefficients[fitted.inputs.design.penalised_columns] += flat(fitted, "spline_coef")[draws].T
    return coefficients


def column_coefficients(fitted: Fitted, mapping: Any, columns: Array) -> Array:
    """Return the coefficients of some `columns` of the basis, under one of the fixed effects' maps.

    The shape is (columns, draws). `mapping` is `fixed.to_basis`, which gives the linear predictor,
    or `fixed.to_effects`, which gives each term's centred effect.
    """
    coefficients = np.ascontiguousarray(mapping[columns] @ flat(fitted, "coef").T)
    penalised = fitted.inputs.design.penalised_columns
    is_penalised = np.isin(columns, penalised)
    among_penalised = np.searchsorted(penalised, columns[is_penalised])
    coefficients[is_penalised] += flat(fitted, "spline_coef")[:, among_penalised].T
    return coefficients


def mean_coefficients(fitted: Fitted, mapping: Any) -> Array:
    """Return posterior mean basis coefficients, under a `mapping` as in `column_coefficients`."""
    coefficients = mapping @ flat(fitted, "coef").mean(axis=0)
    coefficients[fitted.inputs.design.penalised_columns] += flat(fitted, "spline_coef").mean(axis=0)
    return coefficients


def on_fitted_rows(fitted: Fitted, coefficients: Array) -> Array:
    """Multiply the fitted rows' basis by a vector or by a few columns."""
    design = fitted.inputs.design
    table = fitted.inputs.table
    product = np.empty((len(table), *coefficients.shape[1:]))
    values = design.values(table)
    for rows in row_chunks(len(table), design.chunk_rows, description="Evaluating", progress=None):
        product[rows] = design.basis(values, rows) @ coefficients
    return product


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
        parameters=family_parameters(fitted, draws) | latent_parameters(fitted, draws),
    )


def posterior_rows(
    fitted: Fitted, description: str, progress: bool | None, draws: Any = slice(None)
) -> tuple[RowLikelihood, Array, Parameters]:
    """Return the fitted rows' likelihood, and the coefficients and parameters that it takes.

    It allows for any dependence between the rows. `description` labels the progress bar.
    """
    rows = drawn_rows(fitted, draws, description, progress)
    return fitted.inputs.dependence.rows(rows.reader), rows.coefficients, rows.parameters


def chunk_rows(coefficients: Array) -> int:
    """Return how many rows' draws fit in a processor's cache."""
    n_draws = coefficients.shape[1]
    return int(np.clip(_NUMBERS_PER_CHUNK // n_draws, _FEWEST_CHUNK_ROWS, _MOST_CHUNK_ROWS))


def product_chunks(basis: Matrix, coefficients: Array) -> Iterator[Array]:
    """Yield ``basis @ coefficients``, a few rows at a time."""
    size = chunk_rows(coefficients)
    for start in range(0, basis.shape[0], size):
        yield basis[start : start + size] @ coefficients


def check_room(n_draws: int, n_rows: int) -> None:
    """Refuse an array of draws by rows that few machines could hold."""
    if n_draws * n_rows > _MOST_NUMBERS:
        gigabytes = 8e-9 * n_draws * n_rows
        raise DataError(
            f"{n_draws:,} draws for each of {n_rows:,} rows would take {gigabytes:.0f} "
            "GB; the limit is 17 GB. Use predict() or loo(), which work in chunks, or fewer rows."
        )
