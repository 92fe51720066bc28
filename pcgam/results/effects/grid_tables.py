"""Lay summaries out along the axes of a grid, as a labelled table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from pcgam.data.columns import days_to_dates
from pcgam.linalg import Array
from pcgam.record.declared import free_name
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grids import Axis, mesh
from pcgam.results.intervals import STATISTICS
from pcgam.results.posterior import draw_coords

# The tables use these names for their variables and dimensions, so no axis may take one.
_RESERVED = (
    *STATISTICS,
    "excludes_zero",
    "distance",
    "chain",
    "draw",
    "curve",
    "smooth",
    "U",
    "edf",
    "edf_lower",
    "edf_upper",
    "p_above_U",
)
# Distances are measured to about this many of the rows, evenly spaced, if there are far more.
_ROWS_FOR_DISTANCE = 100_000
# A factor's codes are divided by this, so that the rows of another level count as far away.
_FACTOR_UNIT = 0.1
# Rows that agree to this many decimals, as shares of each range, count as one.
_DECIMALS = 3


def labelled(
    statistics: Mapping[str, Array], axes: Sequence[Axis], attrs: dict[str, Any]
) -> xr.Dataset:
    """Lay summaries out along the axes. A dimension's ``long_name`` is the name that the user knows.

    Each of the `statistics` is flat, in the order of `mesh`. Times with a zone get a second
    coordinate in UTC, along which they are plotted.
    """
    coords: dict[str, Any] = {}
    for axis in axes:
        dimension = free_name(axis.variable.name, (*_RESERVED, *coords))
        coords[dimension] = _coordinate(axis)
    dimensions = list(coords)
    shape = [len(axis.points) for axis in axes]
    variables = {name: (dimensions, values.reshape(shape)) for name, values in statistics.items()}
    stated_attrs = {name: value for name, value in attrs.items() if value is not None}
    table = xr.Dataset(variables, coords, stated_attrs)

    for dimension, axis in zip(dimensions, axes, strict=True):
        variable = axis.variable
        table[dimension].attrs.update(long_name=variable.name, kind=variable.kind)
        if variable.kind == "date" and variable.unit:
            table[dimension].attrs["zone"] = variable.unit
            in_utc = days_to_dates(axis.points, "").to_numpy()
            table.coords[f"{dimension}_utc"] = (dimension, in_utc)
    return table


def labelled_draws(fitted: Fitted, draws: Array, axes: Sequence[Axis]) -> xr.DataArray:
    """Lay draws with shape (points, draws) out over ``chain``, ``draw`` and the axes."""
    one_draw = labelled({"estimate": draws[:, 0]}, axes, attrs={})["estimate"]
    template = one_draw.expand_dims(draw_coords(fitted))
    return template.copy(data=draws.T.reshape(template.shape)).rename("effect")


def _coordinate(axis: Axis) -> Any:
    """Return an axis's points as the user writes them.

    Times are on the local clock, but keep their zone if that clock is put back among them.
    """
    shown = axis.variable.decode(axis.points)
    if axis.variable.kind == "date":
        _, in_time_order = np.unique(axis.points, return_index=True)
        clock_steps = np.diff(shown[in_time_order]).astype(float)
        if np.any(clock_steps <= 0):
            return days_to_dates(axis.points, axis.variable.unit)
    return shown


def with_distance(table: xr.Dataset, axes: Sequence[Axis], data: Sequence[Array]) -> xr.Dataset:
    """Add each grid point's distance from the nearest row, with every covariate's range as one.

    `data` has the rows' positions along each of the axes.

    A plot leaves a surface blank where this distance is large.
    """
    units = [_distance_unit(axis, values) for axis, values in zip(axes, data, strict=True)]
    stride = max(1, len(data[0]) // _ROWS_FOR_DISTANCE)
    rows = np.column_stack([values[::stride] for values in data]) / units  # (rows, axes)
    distinct_rows = np.unique(np.round(rows, _DECIMALS), axis=0)
    grid_points = np.column_stack(mesh(axes)) / units  # (points, axes)
    distance, _ = scipy.spatial.KDTree(distinct_rows).query(grid_points)
    estimate = table["estimate"]
    return table.assign_coords(distance=(estimate.dims, distance.reshape(estimate.shape)))


def _distance_unit(axis: Axis, values: Array) -> float:
    """Return the length along an axis that counts as a distance of one."""
    if axis.variable.is_factor:
        return _FACTOR_UNIT
    extent = np.ptp(values)
    return extent if extent > 0 else 1.0
