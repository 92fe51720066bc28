"""One term's effect on the link scale: its curve, its slope and its partial residuals."""

from typing import Any

import numpy as np
import xarray as xr

from pcgam.design.confounding import remedy
from pcgam.design.design import MEAN
from pcgam.errors import DataError
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import row_coords
from pcgam.results.effects.grids import Axis, TermGrid, labelled, positions, with_distance
from pcgam.results.intervals import summarise
from pcgam.results.labels import Choice
from pcgam.results.posterior import (
    fitted_rows,
    mean_coefficients,
    product_chunks,
    some_coefficients,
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
    """Return a term's centred effect, or its slope, for one level or for all."""
    check_identified(fitted, choice.term)
    design = fitted.inputs.design
    term, start = design.terms[choice.term], design.slices[choice.term].start
    grid = TermGrid(fitted.inputs, term, at)
    basis = (term.slope_basis if slope else term.basis)(grid.points).matrix(term.size)
    levels = np.arange(term.n_levels) if choice.level is None else np.array([choice.level])
    each = []
    for level in levels:
        columns = start + level * term.size + np.arange(term.size)
        coefficients = some_coefficients(fitted, fitted.fixed.to_effects, columns)
        each.append(summarise(product_chunks(basis, coefficients), prob, simultaneous))
    statistics = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
    # A slope is per unit of the argument, so that is its axis even if `at` gave the raw column.
    axes = [Axis(term.arguments[0], grid.points[0])] if slope else grid.axes
    axes = [Axis(term.by, levels), *axes] if term.by and term.levels else axes
    table = labelled(statistics, axes, band_attrs(term, prob, simultaneous))
    if term.penalised and len(grid.axes) > 1:
        data = [positions(fitted, term, axis.variable) for axis in axes]
        table = with_distance(table, axes, data)
    if choice.level is not None:
        table = table.squeeze(next(iter(table["estimate"].dims)))
    return mark_excluded(table) if slope else table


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
    inputs, design = fitted.inputs, fitted.inputs.design
    term, columns = design.terms[choice.term], design.slices[choice.term]
    own = np.zeros(design.width)
    own[columns] = mean_coefficients(fitted, fitted.fixed.to_effects)[columns]
    values = fitted_rows(fitted, own) + working_residuals(fitted, design.parameter_of(choice.term))
    residuals = xr.DataArray(values, row_coords(fitted), "obs", "partial_residual")
    if choice.level is None or term.by is None:
        return residuals
    return residuals[term.by.values(inputs.table, design.context) == choice.level]


def working_residuals(fitted: Fitted, parameter: str) -> Array:
    """Return each row's score over its information, on the scale of a parameter's predictor."""
    family = fitted.inputs.family
    arguments = (fitted.inputs.observations, *typical_arguments(fitted))
    if parameter == MEAN:
        return family.working_residuals(*arguments)[0]
    return (family.score(*arguments)[1][parameter] / family.own_information(*arguments, parameter))[
        0
    ]
