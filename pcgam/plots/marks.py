"""The marks that effect plots are made of: curves, points and rugs."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, dates
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots.canvas import (
    BAND_ALPHA,
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    VERMILION,
    corner_note,
    label_axis,
    legend_entry,
    literal,
)

# Up to this many curves in one panel have their own colours and bands, and a legend.
FEW_CURVES = 10
# More points than this cannot be told apart, so their density is drawn.
MOST_POINTS = 10_000
# From this many points on, each is drawn smaller.
_MANY_POINTS = 1000
# More points than this are kept as one image in a vector file.
_MOST_VECTOR_POINTS = 2000
# The most cells across a density. It has fewer if the points have fewer distinct positions.
_DENSITY_COLUMNS = 120
# The cells up a density.
_DENSITY_ROWS = 100
# The quantiles between which a trimmed density is drawn.
_TRIMMED_QUANTILES = (0.001, 0.999)
# The shades of a density, from the emptiest cell to the fullest.
_GREYS = colors.LinearSegmentedColormap.from_list("density", ["0.92", "0.45"])
# The marker for each kind of censored row.
_CENSORED_MARKERS = {"left": "v", "right": "^", "interval": "D"}
# A rug's range is cut into this many steps, each about a hair's width.
_RUG_STEPS = 600


def curve(ax: Axes, table: xr.Dataset, colour: str = BLUE, band: bool = True, **line: Any) -> None:
    """Draw an estimate and its band along one numeric coordinate."""
    x = table[table["estimate"].dims[0]]
    table = table.sortby(x)
    x = x.sortby(x)
    if band:
        ax.fill_between(
            x.values,
            table["lower"].values,
            table["upper"].values,
            color=colour,
            alpha=BAND_ALPHA,
            linewidth=0,
            zorder=2,
        )
    line.setdefault("linewidth", 1.8)
    line.setdefault("zorder", 3)
    ax.plot(x.values, table["estimate"].values, color=colour, **line)
    label_axis(ax, x)


def level_colour(number: int) -> str:
    """Return the colour of a factor's level."""
    return COLOURS[number % len(COLOURS)]


def overlaid(ax: Axes, curves: dict[str, xr.Dataset], legend_title: str) -> None:
    """Draw several curves in one panel, told apart by colour and by dashes."""
    if len(curves) > FEW_CURVES:
        for table in curves.values():
            curve(ax, table, BLUE, band=False, linewidth=0.6, alpha=0.5)
        return
    lines = []
    for number, table in enumerate(curves.values()):
        curve(ax, table, level_colour(number), linestyle=DASHES[number % len(DASHES)])
        lines.append(ax.lines[-1])
    ax.legend(
        lines,
        [legend_entry(name) for name in curves],
        title=literal(legend_title),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
    )


def mark_excluded(ax: Axes, table: xr.Dataset, colour: str = VERMILION) -> None:
    """Thicken a curve where its band excludes zero."""
    x = table["estimate"].dims[0]
    table = table.sortby(x)
    marked = table["estimate"].where(table["excludes_zero"])
    ax.plot(
        table[x].values,
        marked.values,
        color=colour,
        linewidth=3.2,
        zorder=4,
        solid_capstyle="butt",
    )


def points(
    ax: Axes,
    x: Array,
    y: Array,
    colour: str = GREY,
    trim: bool = False,
    kinds: Array | None = None,
) -> None:
    """Draw points, or their density if there are too many to tell apart.

    `trim` cuts off a density's far tails, which would flatten a curve in the same panel. Rows
    that are not exact get a mark for each of their `kinds`: "left", "right" or "interval" for a
    censored row, and "" for an exact one.
    """
    if kinds is not None and (kinds != "").any():
        censored_colour = VERMILION if colour == GREY else colour
        _censored_points(ax, x, y, censored_colour, kinds)
        is_exact = kinds == ""
        x = x[is_exact]
        y = y[is_exact]
    if len(x) > MOST_POINTS:
        _density(ax, x, y, trim)
        return
    are_many = len(x) >= _MANY_POINTS
    ax.scatter(
        x,
        y,
        s=3 if are_many else 9,
        color=colour,
        alpha=0.25 if are_many else 0.5,
        linewidths=0,
        zorder=1,
        rasterized=len(x) > _MOST_VECTOR_POINTS,
    )


def as_numbers(x: Array) -> Array:
    """Return positions along an axis, with dates as the numbers that Matplotlib draws them at."""
    return dates.date2num(x) if x.dtype.kind == "M" else x


def _density(ax: Axes, x: Array, y: Array, trim: bool) -> None:
    """Shade a grid of cells by how many points each holds."""
    positions = as_numbers(x)
    stride = len(x) // MOST_POINTS
    n_columns = min(_DENSITY_COLUMNS, len(np.unique(positions[::stride])))
    x_limits = (positions.min(), positions.max())
    y_limits = np.quantile(y, _TRIMMED_QUANTILES if trim else (0, 1))
    limits: list[Any] = [x_limits, y_limits]
    counts, x_edges, y_edges = np.histogram2d(
        positions, y, bins=(n_columns, _DENSITY_ROWS), range=limits
    )
    n_trimmed = len(y) - counts.sum()
    if n_trimmed > 0:
        corner_note(ax, f"{n_trimmed:,.0f} points off scale", height=0.01, align="bottom")
    occupied = np.ma.masked_equal(counts.T, 0)
    ax.pcolormesh(
        x_edges, y_edges, occupied, cmap=_GREYS, norm=colors.LogNorm(), zorder=0.4, rasterized=True
    )


def _censored_points(ax: Axes, x: Array, y: Array, colour: str, kinds: Array) -> None:
    """Draw the censored rows as hollow marks, with each kind once in the legend."""
    _, in_legend = ax.get_legend_handles_labels()
    for kind, marker in _CENSORED_MARKERS.items():
        rows = np.flatnonzero(kinds == kind)
        if len(rows) == 0:
            continue
        stride = 1 + len(rows) // MOST_POINTS
        rows = rows[::stride]
        label = f"{kind}-censored"
        if label in in_legend:
            label = f"_{label}"  # which Matplotlib leaves out of the legend
        ax.scatter(
            x[rows],
            y[rows],
            s=6 if len(x) >= _MANY_POINTS else 14,
            marker=marker,
            edgecolors=colour,
            label=label,
            facecolors="none",
            linewidths=0.6,
            alpha=0.7,
            zorder=1,
        )
    if ax.get_legend() is None:
        ax.legend(frameon=False, fontsize="x-small", handletextpad=0.1, borderaxespad=0.1)


def rug(ax: Axes, x: Array) -> None:
    """Mark the data's positions along the foot of a panel, at most one mark to a hair's width."""
    positions = as_numbers(x)
    extent = np.ptp(positions)
    if extent == 0:
        extent = 1
    shares = (positions - positions.min()) / extent
    cells = np.round(shares * _RUG_STEPS).astype(np.intp)
    # Each cell keeps one of its rows, or -1 if it has none.
    row_in_cell = np.full(_RUG_STEPS + 1, -1)
    row_in_cell[cells] = np.arange(len(x))
    marked_rows = row_in_cell[row_in_cell >= 0]
    ax.vlines(
        x[marked_rows],
        ymin=0,
        ymax=0.03,
        transform=ax.get_xaxis_transform(),
        color=GREY,
        linewidth=0.5,
        alpha=0.6,
    )
