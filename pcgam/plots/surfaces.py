"""Filled contours of a surface and of its uncertainty, left blank far from the data."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots.canvas import Panel, label_axis, literal, title

# As a share of each covariate's range. Rows are sparser in three dimensions than in two.
_TOO_FAR = {2: 0.1, 3: 0.15}


def surface_panels(
    table: xr.Dataset, titles: dict[tuple[int, ...], str], label: str, signed: bool, group: Hashable
) -> list[Panel]:
    """Return a panel for each slice's estimate, then one for each slice's sd, on shared scales.

    `titles` has an entry for each position along the table's factors.
    """
    numeric = [dim for dim in table["estimate"].dims if table[dim].attrs["kind"] != "factor"]
    factors = [dim for dim in table["estimate"].dims if dim not in numeric]
    if "distance" in table.coords:
        near = table["distance"] <= _TOO_FAR.get(len(numeric), np.inf)
        table = table.where(near) if near.any() else table
    slices = []
    for place, heading in titles.items():
        surface = table.isel(dict(zip(factors, place, strict=True)))
        for later in np.ndindex(*(table.sizes[dim] for dim in numeric[2:])):
            one = surface.isel(dict(zip(numeric[2:], later, strict=True)))
            moments = [
                f"{one[dim].attrs['long_name']} = {_short(one[dim].values)}" for dim in numeric[2:]
            ]
            slices.append((one, ", ".join(filter(None, [heading, *moments]))))

    panels = []
    for name, colours, legend in (
        ("estimate", "RdBu_r" if signed else "viridis", label),
        ("sd", "cividis", "posterior sd"),
    ):
        low, high = float(table[name].min()), float(table[name].max())
        levels = ticker.MaxNLocator(12).tick_values(low, high)
        reach = np.abs(levels).max()
        limits = (-reach, reach) if colours == "RdBu_r" else (levels[0], levels[-1])
        for one, heading in slices:
            draw = functools.partial(
                _contour, one[name], np.asarray(levels), limits, colours, legend, heading
            )
            panels.append(Panel(draw, group))
    return panels


def _contour(
    values: xr.DataArray,
    levels: Array,
    limits: tuple[float, float],
    colours: str,
    legend: str,
    heading: str,
    ax: Axes,
) -> None:
    x, y = (values[dim] for dim in values.dims)
    heights = np.ma.masked_invalid(values.values.T)
    filled = ax.contourf(
        x.values, y.values, heights, levels, cmap=colours, vmin=limits[0], vmax=limits[1]
    )
    if heights.count() and values.name == "estimate":
        ax.contour(
            x.values, y.values, heights, levels, colors="0.25", linewidths=0.35, linestyles="solid"
        )
    ax.figure.colorbar(filled, ax=ax, label=literal(legend, 30))
    ax.spines[["top", "right"]].set_visible(True)
    label_axis(ax, x)
    label_axis(ax, y, "y")
    title(ax, heading)


def _short(value: Array) -> str:
    return (
        str(np.datetime_as_string(value, "m")).replace("T", " ")
        if value.dtype.kind == "M"
        else f"{value:.4g}"
    )
