"""Draw the paths of latent processes."""

import functools

import xarray as xr
from matplotlib.axes import Axes

from pcgam.plots import marks
from pcgam.plots.canvas import (
    Panel,
    factor_dims,
    literal,
    on_instants,
    slices_along,
    title,
    zero_line,
)


def path_panels(table: xr.Dataset, label: str, overlay: bool) -> list[Panel]:
    """Return a panel for each series of a path's table, or one for them all."""
    table = on_instants(table)
    dims = factor_dims(table)
    heading = table.attrs["term"]
    if not dims:
        return [Panel(draw=functools.partial(_draw_path, table, label, heading))]
    factor = table[dims[0]].attrs["long_name"]
    paths = {str(path[dims[0]].item()): path for path in slices_along(table, dims)}
    if overlay or len(paths) > marks.FEW_CURVES:
        return [Panel(draw=functools.partial(_draw_overlay, paths, factor, label, heading))]
    return [
        Panel(draw=functools.partial(_draw_path, path, label, f"{factor} = {level}"), group=heading)
        for level, path in paths.items()
    ]


def _draw_path(path: xr.Dataset, label: str, heading: str, ax: Axes) -> None:
    marks.curve(ax, path, linewidth=0.9)
    _finish(ax, label, heading)


def _draw_overlay(
    paths: dict[str, xr.Dataset], factor: str, label: str, heading: str, ax: Axes
) -> None:
    marks.overlaid(ax, paths, legend_title=factor)
    _finish(ax, label, heading)


def _finish(ax: Axes, label: str, heading: str) -> None:
    zero_line(ax)
    ax.set_ylabel(literal(label, width=30))
    title(ax, heading)
