"""The effect of a lagged term, summed over its lags."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pcgam.errors import FormulaError
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grid_tables import labelled
from pcgam.results.effects.grids import CURVE_POINTS, Axis, TermGrid, make_axes
from pcgam.results.effects.partial import band_attrs, level_coefficients
from pcgam.results.intervals import summarise
from pcgam.results.posterior import product_chunks
from pcgam.terms.lagged import Lagged
from pcgam.terms.lagged_surface import LAG, LaggedSurface


def cumulative_effect(
    fitted: Fitted, position: int, at: Any, reference: Any, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Return the sum up to each lag; or for a surface, the sum over all lags at each value."""
    term = fitted.inputs.design.terms[position]
    attrs = band_attrs(term, prob, simultaneous)
    if isinstance(term, LaggedSurface):
        axis, basis = _along_value(fitted, term, at, reference)
        attrs["reference"] = "the average row" if reference is None else str(reference)
    elif not isinstance(term, Lagged):
        raise FormulaError(f"{term.label} has no lags to sum. Use partial_effect().")
    elif reference is not None:
        raise FormulaError(
            f"The effect of {term.label} is per unit, and so needs no reference=. Remove it."
        )
    else:
        axis, basis = _up_to_each_lag(term, at)
    chunks = product_chunks(basis, level_coefficients(fitted, position, level=0))
    return labelled(summarise(chunks, prob, simultaneous), [axis], attrs)


def _up_to_each_lag(term: Lagged, at: Any) -> tuple[Axis, Array]:
    (axis,) = make_axes(term.arguments, [term.span(0)], at, defaults=term.default_points())
    if not np.isin(axis.points, term.places).all():
        raise FormulaError(f"at= must hold whole lags from 0 to {term.places[-1]:g}.")
    by_lag = term.basis([term.places]).matrix(term.size).toarray()
    return axis, by_lag.cumsum(axis=0)[axis.points.astype(int)]


def _along_value(
    fitted: Fitted, term: LaggedSurface, at: Any, reference: Any
) -> tuple[Axis, Array]:
    def held_at_every_lag(values: Any, argument: str) -> tuple[Axis, Array]:
        by_name = values if isinstance(values, Mapping) else {term.arguments[0].name: values}
        grid = TermGrid(fitted.inputs, term, {**by_name, LAG: [0]}, argument)
        at_lags = np.repeat(grid.points[0][:, None], term.columns.width, axis=1)
        return grid.axes[0], term.summed_basis(at_lags)

    if at is None:
        at = np.linspace(*term.span(0), CURVE_POINTS)
    axis, basis = held_at_every_lag(at, argument="at")
    if reference is None:
        return axis, basis
    _, at_reference = held_at_every_lag(reference, argument="reference")
    if len(at_reference) != 1:
        raise FormulaError(f"reference must be one value, but is {reference!r:.60}.")
    return axis, basis - at_reference
