"""One term's effect on the link scale: its curve, its slope and its partial residuals."""

from typing import Any

import numpy as np
import xarray as xr

from pcgam.design.confounding import remedy
from pcgam.design.design import MEAN
from pcgam.errors import DataError
from pcgam.linalg import Array, Matrix
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import row_coords
from pcgam.results.effects.grid_tables import labelled, labelled_draws, with_distance
from pcgam.results.effects.grids import Axis, TermGrid, positions
from pcgam.results.effects.monotone_slopes import summarise_monotone_slope
from pcgam.results.intervals import summarise
from pcgam.results.labels import Choice
from pcgam.results.posterior import (
    check_room,
    column_coefficients,
    flat,
    mean_coefficients,
    on_fitted_rows,
    product_chunks,
    typical_arguments,
)
from pcgam.terms.base import Term


def check_identified(fitted: Fitted, position: int) -> None:
    """Refuse to show the effect of a term that the data cannot tell from a smooth's levels."""
    if position in fitted.fixed.unidentified_terms:
        design = fitted.inputs.design
        smooth = next(smooth for other, smooth in fitted.fixed.confounded if other == position)
        raise DataError(
            f"{design.terms[position].label} is confounded with {design.terms[smooth].label}, so "
            f"the data cannot identify its coefficients or its effect. {remedy(design, smooth)}"
        )


def partial_effect(
    fitted: Fitted,
    choice: Choice,
    at: Any,
    prob: float | None,
    simultaneous: bool,
    slope: bool = False,
) -> xr.Dataset:
    """Return a term's centred effect, or its slope, for one level or for all.

    `at` is the user's ``at=``, which gives points of the grid. With no `prob` there is no band, and
    a `simultaneous` one holds at all of a level's points at once.
    """
    check_identified(fitted, choice.term)
    term = fitted.inputs.design.terms[choice.term]
    grid = TermGrid(fitted.inputs, term, at)
    if slope:
        basis = term.slope_basis(grid.points).matrix(term.size)
        # A slope is per unit of the argument, so that is its axis even if `at` gave the raw column.
        axes = [Axis(variable=term.arguments[0], points=grid.points[0])]
    else:
        basis = term.basis(grid.points).matrix(term.size)
        axes = grid.axes
    levels, axes = with_levels(term, choice, axes)
    statistics = _summarise_levels(fitted, choice.term, levels, basis, prob, simultaneous, slope)
    table = labelled(statistics, axes, band_attrs(term, prob, simultaneous))
    # A surface gets each point's distance from the data, so that a plot can blank the far ones.
    if term.penalised and len(term.row_arguments) > 1:
        data = [positions(fitted, term, axis.variable) for axis in axes]
        table = with_distance(table, axes, data)
    if choice.level is not None:
        level_dimension = table["estimate"].dims[0]
        table = table.squeeze(level_dimension)
    return mark_excluded(table) if slope else table


def with_levels(term: Term, choice: Choice, axes: list[Axis]) -> tuple[Array, list[Axis]]:
    """Return the chosen levels, and the axes with one for them in front if `by` is a factor."""
    levels = np.arange(term.n_levels) if choice.level is None else np.array([choice.level])
    if term.by and term.levels:
        return levels, [Axis(variable=term.by, points=levels), *axes]
    return levels, axes


def level_coefficients(fitted: Fitted, position: int, level: int) -> Array:
    """Return the coefficients of one level's centred effect, with shape (its basis, draws)."""
    design = fitted.inputs.design
    size = design.terms[position].size
    columns = design.slices[position].start + level * size + np.arange(size)
    return column_coefficients(fitted, fitted.fixed.to_effects, columns)


def partial_effect_draws(fitted: Fitted, choice: Choice, at: Any) -> xr.DataArray:
    """Return the draws that `partial_effect` summarises."""
    check_identified(fitted, choice.term)
    term = fitted.inputs.design.terms[choice.term]
    grid = TermGrid(fitted.inputs, term, at)
    basis = term.basis(grid.points).matrix(term.size)
    levels, axes = with_levels(term, choice, grid.axes)
    check_room(len(flat(fitted, "coef")), len(levels) * basis.shape[0])
    by_level = [basis @ level_coefficients(fitted, choice.term, level) for level in levels]
    draws = labelled_draws(fitted, np.vstack(by_level), axes).assign_attrs(term=term.label)
    if choice.level is not None:
        return draws.squeeze(draws.dims[2])
    return draws


def _summarise_levels(
    fitted: Fitted,
    position: int,
    levels: Array,
    basis: Matrix,
    prob: float | None,
    simultaneous: bool,
    slope: bool,
) -> dict[str, Array]:
    """Summarise ``basis @ coefficients`` for some levels of a term, laid end to end."""
    summaries = []
    for level in levels:
        coefficients = level_coefficients(fitted, position, level)
        if slope and fitted.inputs.design.terms[position].direction:
            summaries.append(summarise_monotone_slope(basis, coefficients, prob, simultaneous))
        else:
            summaries.append(summarise(product_chunks(basis, coefficients), prob, simultaneous))
    statistics = {}
    for name in summaries[0]:
        statistics[name] = np.concatenate([summary[name] for summary in summaries])
    return statistics


def band_attrs(term: Term, prob: float | None, simultaneous: bool) -> dict[str, Any]:
    """Return the attributes that say what a table's band is."""
    return {
        "term": term.label,
        "prob": prob,
        "band": "simultaneous" if simultaneous else "pointwise",
    }


def mark_excluded(table: xr.Dataset) -> xr.Dataset:
    """Add a coordinate that is true where the band excludes zero."""
    if "lower" not in table:
        return table
    return table.assign_coords(excludes_zero=(table["lower"] > 0) | (table["upper"] < 0))


def partial_residuals(fitted: Fitted, choice: Choice) -> xr.DataArray:
    """Return a term's contribution on each row plus the working residual, at the posterior mean."""
    check_identified(fitted, choice.term)
    design = fitted.inputs.design
    columns = design.slices[choice.term]
    coefficients = np.zeros(design.width)
    coefficients[columns] = mean_coefficients(fitted, fitted.fixed.to_effects)[columns]
    contribution = on_fitted_rows(fitted, coefficients)
    values = contribution + working_residuals(fitted, design.parameter_of(choice.term))
    residuals = xr.DataArray(values, coords=row_coords(fitted), dims="obs", name="partial_residual")
    by = design.terms[choice.term].by
    if choice.level is None or by is None:
        return residuals
    return residuals[by.values(fitted.inputs.table, design.context) == choice.level]


def working_residuals(fitted: Fitted, parameter: str) -> Array:
    """Return each row's score over its information, on the scale of a parameter's predictor.

    A row that says nothing of the parameter, as a zero does of a hurdle's amounts, gets NaN.
    """
    family = fitted.inputs.family
    obs = fitted.inputs.observations
    eta, parameters = typical_arguments(fitted)
    if parameter == MEAN:
        residuals = family.working_residuals(obs, eta, parameters)
    else:
        _, parameter_scores = family.score(obs, eta, parameters)
        information = family.own_information(obs, eta, parameters, parameter)
        is_telling = family.telling_rows(obs, parameter)
        residuals = parameter_scores[parameter] / np.where(is_telling, information, np.nan)
    return residuals[0]  # the only draw
