"""Filled contours of a surface and of its uncertainty, left blank far from the data."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots.canvas import Panel, label_axis, literal, title

# As a share of each covariate's range. Rows are sparser in three dimensions than in two.
_TOO_FAR = {2: 0.1, 3: 0.15}
# Dense rows show their own outline, such as a coast, so the limit falls to this many times the usual
# distance to a row, but not below two cells of the grid.
_TIMES_USUAL, _TWO_CELLS = 8, 0.034
# A map's longer side, and the room for its labels and colour bar, in inches.
_MAP_SIDE, _MARGINS, _MOST_ELONGATED = 3.6, (1.7, 0.9), 3


class Sheet(NamedTuple):
    """The title of one level's surface, and the x and y of its rows if they are to be marked."""

    heading: str
    locations: list[Array]


class _Scale(NamedTuple):
    """How one statistic is coloured in every slice."""

    levels: Array
    colours: dict[str, Any]
    legend: str


def surface_panels(
    table: xr.Dataset,
    sheets: dict[tuple[int, ...], Sheet],
    label: str,
    signed: bool,
    to_scale: bool,
    too_far: float | None,
) -> list[Panel]:
    """Return a panel for each slice's estimate, then one for each slice's sd, on shared scales.

    `sheets` has an entry for each position along the table's factors.
    """
    numeric = [dim for dim in table["estimate"].dims if table[dim].attrs["kind"] != "factor"]
    factors = [dim for dim in table["estimate"].dims if dim not in numeric]
    if "distance" in table.coords:
        near = table["distance"] <= (too_far or _too_far(table["distance"].values, len(numeric)))
        table = table.where(near) if near.any() else table
    slices = []
    for place, sheet in sheets.items():
        surface = table.isel(dict(zip(factors, place, strict=True)))
        for later in np.ndindex(*(table.sizes[dim] for dim in numeric[2:])):
            one = surface.isel(dict(zip(numeric[2:], later, strict=True)))
            moments = [f"{one[dim].attrs['long_name']} = {_short(one[dim])}" for dim in numeric[2:]]
            heading = ", ".join(filter(None, [sheet.heading, *moments]))
            slices.append((one, Sheet(heading, sheet.locations)))

    scales = {
        "estimate": _estimate_scale(table["estimate"], label, signed),
        "sd": _sd_scale(table["sd"]),
    }
    group, size = object(), _map_size(*(table[dim] for dim in numeric)) if to_scale else (4.4, 3.3)
    return [
        Panel(functools.partial(_contour, one[name], scale, sheet, to_scale), group, size)
        for name, scale in scales.items()
        for one, sheet in slices
    ]


def _too_far(distances: Array, dimensions: int) -> float:
    limit = _TOO_FAR.get(dimensions, np.inf)
    if dimensions > 2 or distances.min() > limit:
        return limit
    return float(
        np.clip(_TIMES_USUAL * np.median(distances[distances <= limit]), _TWO_CELLS, limit)
    )


def _map_size(x: xr.DataArray, y: xr.DataArray) -> tuple[float, float]:
    spans = np.array([np.ptp(x.values), np.ptp(y.values)], dtype=float)
    sides = _MAP_SIDE * np.maximum(spans / spans.max(), 1 / _MOST_ELONGATED)
    return sides[0] + _MARGINS[0], sides[1] + _MARGINS[1]


def _estimate_scale(values: xr.DataArray, label: str, signed: bool) -> _Scale:
    levels = np.array(ticker.MaxNLocator(12).tick_values(float(values.min()), float(values.max())))
    reach = np.abs(levels).max()
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"cmap": "viridis"}
    return _Scale(levels, colours, label)


def _sd_scale(values: xr.DataArray) -> _Scale:
    # The sd shoots up at the edge of the data, which would leave one colour for all the rest.
    low, high = np.nanquantile(values, [0, 0.9])
    levels = np.array(ticker.MaxNLocator(8).tick_values(low, high))
    return _Scale(levels, {"cmap": "YlGnBu", "extend": "max"}, "posterior sd")


def _contour(values: xr.DataArray, scale: _Scale, sheet: Sheet, to_scale: bool, ax: Axes) -> None:
    levels = scale.levels
    x, y = (values[dim] for dim in values.dims)
    heights = np.ma.masked_invalid(values.values.T)
    filled = ax.contourf(x.values, y.values, heights, levels, **scale.colours)
    if heights.count() and values.name == "estimate":
        ax.contour(
            x.values, y.values, heights, levels, colors="0.25", linewidths=0.35, linestyles="solid"
        )
    if sheet.locations and values.name == "estimate":
        # A pale rim keeps them visible on the darkest colours.
        ax.plot(
            *sheet.locations, "o", color="black", markersize=1.6, mec="white", mew=0.3, alpha=0.7
        )
    ax.figure.colorbar(filled, ax=ax, label=literal(scale.legend, 30))
    ax.spines[["top", "right"]].set_visible(True)
    label_axis(ax, x)
    label_axis(ax, y, "y")
    if to_scale:
        ax.set_aspect("equal")
    name = re.sub(r", (mean )?edf [\d.]+", "", sheet.heading)
    title(ax, sheet.heading if values.name == "estimate" else f"{name}: uncertainty")


def _short(value: xr.DataArray) -> str:
    if value.dtype.kind != "M":
        return f"{value.item():.4g}"
    instant = pd.Timestamp(value.values[()], tz="UTC")
    return f"{instant.tz_convert(value.attrs.get('zone')):%Y-%m-%d %H:%M}"
