"""Filled contours of a surface and of its uncertainty, left blank far from the data."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots.canvas import (
    VERTICAL_LABEL_WIDTH,
    Panel,
    comma_joined,
    factor_dims,
    label_axis,
    literal,
    numeric_dims,
    slices_along,
    title,
)

# A surface is blank further than this from the nearest row, as a share of each covariate's range,
# by the number of covariates. Rows are sparser in three dimensions than in two.
_TOO_FAR = {2: 0.1, 3: 0.15}
# Dense rows show their own outline, such as a coast, so the limit falls to this many times the usual
# distance to a row.
_TIMES_USUAL = 8
# The limit never falls below two cells of the grid, which is this share of the range.
_TWO_CELLS = 0.034
# The width and height, in inches, of a panel that is not drawn to scale.
_PANEL_SIZE = (4.4, 3.3)
# A map's longer side, in inches.
_MAP_SIDE = 3.6
# The room beside a map for its labels and colour bar, in inches.
_SIDE_MARGIN = 1.7
# The room above and below a map for its title and labels, in inches.
_TOP_MARGIN = 0.9
# The room for a map is at most this many times as long as it is wide.
_MOST_ELONGATED = 3
# The most bands of colour for an estimate.
_ESTIMATE_BANDS = 12
# The most bands of colour for an sd.
_SD_BANDS = 8
# The colours of the sd end at this quantile of it. The sd shoots up at the edge of the data, which
# would leave one colour for all the rest.
_TOP_SD_QUANTILE = 0.9


class Sheet(NamedTuple):
    """What is written and marked on one level's surface.

    Attributes
    ----------
    name : str
        The term or the level.
    edf : str
        Its degrees of freedom, in words, or nothing.
    locations : list of ndarray
        The x and y of its rows, if they are to be marked.
    """

    name: str
    edf: str
    locations: list[Array]


class _Slice(NamedTuple):
    """A surface over two covariates. `cuts` says where any others stand, as in ``t = 3``."""

    table: xr.Dataset
    sheet: Sheet
    cuts: str


class _Scale(NamedTuple):
    """How one statistic is coloured in every slice."""

    levels: Array
    colours: dict[str, Any]
    legend: str


def surface_panels(
    table: xr.Dataset,
    sheets: list[Sheet],
    label: str,
    signed: bool,
    to_scale: bool,
    too_far: float | None,
) -> list[Panel]:
    """Return a panel for each slice's estimate, then one for each slice's sd, on shared scales.

    `sheets` has an entry for each combination of the table's factors, the last running fastest.
    `signed` values get colours that part at zero. A surface that is `to_scale` has the same units
    on both axes, as a map does. It is blank further than `too_far` from the data; None is the default.
    """
    numeric = numeric_dims(table)
    if "distance" in table.coords:
        if too_far is None:
            too_far = _default_too_far(table["distance"].values, len(numeric))
        is_near = table["distance"] <= too_far
        if is_near.any():
            table = table.where(is_near)

    cut_dims = numeric[2:]
    slices = []
    for surface, sheet in zip(slices_along(table, factor_dims(table)), sheets, strict=True):
        for plane in slices_along(surface, cut_dims):
            cuts = ", ".join(_cut_text(plane[dim]) for dim in cut_dims)
            slices.append(_Slice(table=plane, sheet=sheet, cuts=cuts))

    estimate_scale = _estimate_scale(table["estimate"], label, signed)
    sd_scale = _sd_scale(table["sd"])
    size = _map_size(table[numeric[0]], table[numeric[1]]) if to_scale else _PANEL_SIZE
    # A group that no other term has makes these panels share their limits with each other alone.
    group = object()
    panels = []
    for draw_statistic, scale in ((_draw_estimate, estimate_scale), (_draw_sd, sd_scale)):
        for shown in slices:
            draw = functools.partial(draw_statistic, shown, scale, to_scale)
            panels.append(Panel(draw=draw, group=group, size=size))
    return panels


def _default_too_far(distances: Array, dimensions: int) -> float:
    """Return the distance from the nearest row beyond which a surface is blank."""
    limit = _TOO_FAR.get(dimensions, np.inf)
    if dimensions > 2 or distances.min() > limit:
        return limit
    usual_distance = np.median(distances[distances <= limit])
    return float(np.clip(_TIMES_USUAL * usual_distance, _TWO_CELLS, limit))


def _map_size(x: xr.DataArray, y: xr.DataArray) -> tuple[float, float]:
    """Return the width and height in inches of a panel whose two axes have the same units."""
    spans = np.array([np.ptp(x.values), np.ptp(y.values)], dtype=float)
    width, height = _MAP_SIDE * np.maximum(spans / spans.max(), 1 / _MOST_ELONGATED)
    return width + _SIDE_MARGIN, height + _TOP_MARGIN


def _estimate_scale(values: xr.DataArray, label: str, signed: bool) -> _Scale:
    """Choose colours for the estimates: if they are `signed`, red above zero and blue below."""
    locator = ticker.MaxNLocator(_ESTIMATE_BANDS)
    levels = np.array(locator.tick_values(float(values.min()), float(values.max())))
    if not signed:
        return _Scale(levels=levels, colours={"cmap": "viridis"}, legend=label)
    reach = np.abs(levels).max()
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    return _Scale(levels=levels, colours=colours, legend=label)


def _sd_scale(values: xr.DataArray) -> _Scale:
    low, high = np.nanquantile(values, [0, _TOP_SD_QUANTILE])
    levels = np.array(ticker.MaxNLocator(_SD_BANDS).tick_values(low, high))
    return _Scale(levels=levels, colours={"cmap": "YlGnBu", "extend": "max"}, legend="posterior sd")


def _draw_estimate(shown: _Slice, scale: _Scale, to_scale: bool, ax: Axes) -> None:
    estimate = shown.table["estimate"]
    _filled_contours(ax, estimate, scale, to_scale)
    heights = np.ma.masked_invalid(estimate.values.T)
    if heights.count() > 0:
        x_dim, y_dim = estimate.dims
        ax.contour(
            estimate[x_dim].values,
            estimate[y_dim].values,
            heights,
            scale.levels,
            colors="0.25",
            linewidths=0.35,
            linestyles="solid",
        )
    sheet = shown.sheet
    if sheet.locations:
        x, y = sheet.locations
        # A pale rim keeps them visible on the darkest colours.
        ax.plot(x, y, "o", color="black", markersize=1.6, mec="white", mew=0.3, alpha=0.7)
    title(ax, comma_joined([sheet.name, sheet.edf, shown.cuts]))


def _draw_sd(shown: _Slice, scale: _Scale, to_scale: bool, ax: Axes) -> None:
    _filled_contours(ax, shown.table["sd"], scale, to_scale)
    name = comma_joined([shown.sheet.name, shown.cuts])
    title(ax, f"{name}: uncertainty")


def _filled_contours(ax: Axes, values: xr.DataArray, scale: _Scale, to_scale: bool) -> None:
    """Colour a surface in, inside a labelled frame and beside its colour bar."""
    x_dim, y_dim = values.dims
    x = values[x_dim]
    y = values[y_dim]
    heights = np.ma.masked_invalid(values.values.T)
    filled = ax.contourf(x.values, y.values, heights, scale.levels, **scale.colours)
    ax.figure.colorbar(filled, ax=ax, label=literal(scale.legend, VERTICAL_LABEL_WIDTH))
    ax.spines[["top", "right"]].set_visible(True)
    label_axis(ax, x)
    label_axis(ax, y, which="y")
    if to_scale:
        ax.set_aspect("equal")


def _cut_text(coordinate: xr.DataArray) -> str:
    """Say at what value of a covariate a slice is cut, with a time on its local clock."""
    name = coordinate.attrs["long_name"]
    if coordinate.dtype.kind != "M":
        return f"{name} = {coordinate.item():.4g}"
    instant = pd.Timestamp(coordinate.values[()], tz="UTC")
    local_time = instant.tz_convert(coordinate.attrs.get("zone"))
    return f"{name} = {local_time:%Y-%m-%d %H:%M}"
