"""The effect of a lagged term, summed over its lags."""

from typing import Any

import numpy as np
import xarray as xr

from pcgam.errors import FormulaError
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grid_tables import labelled
from pcgam.results.effects.grids import Axis, make_axes, warn_if_far
from pcgam.results.effects.partial import band_attrs, level_coefficients
from pcgam.results.intervals import summarise
from pcgam.results.posterior import product_chunks
from pcgam.terms.lagged import Lagged
from pcgam.terms.lagged_surface import LaggedSurface


def cumulative_effect(
    fitted: Fitted, position: int, at: Any, reference: Any, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Return the sum up to each lag; or for a surface, the sum over all lags at each value."""
    term = fitted.inputs.design.terms[position]
    attrs = band_attrs(term, prob, simultaneous)
    if isinstance(term, LaggedSurface):
        axis, basis = _along_value(term, at, reference)
        attrs["reference"] = "the average row" if reference is None else reference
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


def _along_value(term: LaggedSurface, at: Any, reference: Any) -> tuple[Axis, Array]:
    value = term.arguments[0]
    (axis,) = make_axes([value], [term.span(0)], at)
    warn_if_far(value, axis.points)

    def held_at_every_lag(points: Array) -> Array:
        return term.summed_basis(np.repeat(points[:, None], term.columns.width, axis=1))

    basis = held_at_every_lag(axis.points)
    if reference is None:
        return axis, basis
    reference_point = value.encode(reference)
    if len(reference_point) != 1:
        raise FormulaError(
            f"reference must be one value of {value.name}, but is {reference!r:.60}."
        )
    warn_if_far(value, reference_point, argument="reference")
    return axis, basis - held_at_every_lag(reference_point)
