"""The marks that effect plots are made of: curves, points, rugs and intervals."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, dates
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots.canvas import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    VERMILION,
    label_axis,
    legend_entry,
    literal,
)

FEW_CURVES = 10
_MOST_POINTS = 10_000
_MOST_NAMES = 45
_CENSORED = {
    "left": ("v", "left-censored"),
    "right": ("^", "right-censored"),
    "interval": ("D", "interval-censored"),
}
_LONGEST_NAME = 44
_GREYS = colors.LinearSegmentedColormap.from_list("density", ["0.92", "0.45"])


def curve(ax: Axes, table: xr.Dataset, colour: str = BLUE, band: bool = True, **line: Any) -> None:
    """Draw an estimate and its band along one numeric coordinate."""
    x = table[table["estimate"].dims[0]]
    table, x = table.sortby(x), x.sortby(x)
    if band:
        ax.fill_between(
            x.values,
            table["lower"].values,
            table["upper"].values,
            color=colour,
            alpha=0.22,
            linewidth=0,
            zorder=2,
        )
    ax.plot(
        x.values, table["estimate"].values, color=colour, **{"linewidth": 1.8, "zorder": 3, **line}
    )
    label_axis(ax, x)


def level_colour(number: int) -> str:
    """Return the colour of a factor's level."""
    return COLOURS[number % len(COLOURS)]


def overlaid(ax: Axes, curves: dict[str, xr.Dataset], legend_title: str) -> None:
    """Draw several curves in one panel, told apart by colour and by dashes."""
    few = len(curves) <= FEW_CURVES
    lines = []
    for number, table in enumerate(curves.values()):
        style: dict[str, Any] = (
            {"linestyle": DASHES[number % len(DASHES)]} if few else {"linewidth": 0.6, "alpha": 0.5}
        )
        curve(ax, table, level_colour(number) if few else BLUE, few, **style)
        lines.append(ax.lines[-1])
    if few:
        ax.legend(
            lines,
            [legend_entry(name) for name in curves],
            title=literal(legend_title),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
        )


def mark_excluded(ax: Axes, table: xr.Dataset) -> None:
    """Thicken a curve where its band excludes zero."""
    x = table["estimate"].dims[0]
    table = table.sortby(x)
    marked = table["estimate"].where(table["excludes_zero"])
    ax.plot(
        table[x].values,
        marked.values,
        color=VERMILION,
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
    that are not exact get a mark for each of their `kinds`.
    """
    if kinds is not None and (kinds != "").any():
        _censored_points(ax, x, y, VERMILION if colour == GREY else colour, kinds)
        x, y = x[kinds == ""], y[kinds == ""]
    if len(x) <= _MOST_POINTS:
        size, alpha = (9, 0.5) if len(x) < 1000 else (3, 0.25)
        ax.scatter(
            x,
            y,
            s=size,
            color=colour,
            alpha=alpha,
            linewidths=0,
            zorder=1,
            rasterized=len(x) > 2000,
        )
        return
    positions = dates.date2num(x) if x.dtype.kind == "M" else x
    columns = min(120, len(np.unique(positions[:: len(x) // _MOST_POINTS])))
    limits: list[Any] = [
        (positions.min(), positions.max()),
        np.quantile(y, [0.001, 0.999] if trim else [0, 1]),
    ]
    counts, x_edges, y_edges = np.histogram2d(positions, y, (columns, 100), limits)
    if counts.sum() < len(y):
        note = f"{len(y) - counts.sum():,.0f} points off scale"
        ax.text(0.99, 0.01, note, transform=ax.transAxes, ha="right", va="bottom", size="x-small")
    shown = np.ma.masked_equal(counts.T, 0)
    ax.pcolormesh(
        x_edges, y_edges, shown, cmap=_GREYS, norm=colors.LogNorm(), zorder=0.4, rasterized=True
    )


def _censored_points(ax: Axes, x: Array, y: Array, colour: str, kinds: Array) -> None:
    named = ax.get_legend_handles_labels()[1]
    for kind, (marker, label) in _CENSORED.items():
        rows = np.flatnonzero(kinds == kind)
        rows = rows[:: 1 + len(rows) // _MOST_POINTS]
        if len(rows):
            style: dict[str, Any] = {
                "facecolors": "none",
                "linewidths": 0.6,
                "alpha": 0.7,
                "zorder": 1,
            }
            size, label = 14 if len(x) < 1000 else 6, "_" * (label in named) + label
            ax.scatter(
                x[rows], y[rows], size, marker=marker, edgecolors=colour, label=label, **style
            )
    if ax.get_legend() is None:
        ax.legend(frameon=False, fontsize="x-small", handletextpad=0.1, borderaxespad=0.1)


def rug(ax: Axes, x: Array) -> None:
    """Mark the data's positions along the foot of a panel, at most one mark to a hair's width."""
    positions = dates.date2num(x) if x.dtype.kind == "M" else x
    cells = np.round((positions - positions.min()) / (np.ptp(positions) or 1) * 600).astype(np.intp)
    rows = np.full(601, -1)
    rows[cells] = np.arange(len(x))
    ax.vlines(
        x[rows[rows >= 0]],
        0,
        0.03,
        transform=ax.get_xaxis_transform(),
        color=GREY,
        linewidth=0.5,
        alpha=0.6,
    )


def _level_names(table: xr.Dataset) -> Array:
    """Name each level that has an estimate, on one line."""
    dims, known = table["estimate"].dims, table["estimate"].notnull().values
    grids = np.meshgrid(*(table[dim].values.astype(str) for dim in dims), indexing="ij")
    names = [", ".join(parts) for parts in zip(*(grid[known] for grid in grids), strict=True)]
    half = _LONGEST_NAME // 2
    short = [
        f"{name[:half]}…{name[-half:]}" if len(name) > _LONGEST_NAME else name for name in names
    ]
    return np.array(
        [literal(n, 10_000) for n in (short if len(set(short)) == len(names) else names)]
    )


def intervals_size(table: xr.Dataset) -> tuple[float, float]:
    """Return the width and height in inches that `intervals` needs for its names."""
    names = _level_names(table)
    if len(names) > _MOST_NAMES:
        return 0.0, 0.0
    return 2.8 + 0.07 * max(map(len, names)), 1.0 + 0.13 * len(names)


def intervals(ax: Axes, table: xr.Dataset, value_label: str, ranked: bool) -> None:
    """Draw an interval for each level. Groups and regions are `ranked`, and lie on their side."""
    dims, names, known = table["estimate"].dims, _level_names(table), table["estimate"].notnull()
    estimate, lower, upper = (table[n].values[known.values] for n in ("estimate", "lower", "upper"))
    places, named = np.arange(len(names)), len(names) <= _MOST_NAMES
    # A list of names reads from the top down.
    order = np.argsort(estimate) if ranked else places[:: -1 if named else 1]
    factor = literal(", ".join(table[dim].attrs.get("long_name", str(dim)) for dim in dims))
    bars = {
        "color": BLUE,
        "linewidth": 1.5 if named else 0.5,
        "alpha": 1 if named else 0.35,
        "rasterized": not named,
    }
    dots: dict[str, Any] = {
        "color": BLUE,
        "marker": "o",
        "linestyle": "",
        "markersize": 4.5 if named else 1,
    }
    if not ranked and len(names) <= 6 and len(names) * max(map(len, names)) <= 36:
        ax.vlines(places, lower, upper, **bars)  # type: ignore[arg-type]
        ax.plot(places, estimate, **dots)
        ax.set_xticks(places, names)
        ax.set(xlabel=factor, ylabel=value_label, xlim=(-0.5, len(names) - 0.5))
        return
    ax.hlines(places, lower[order], upper[order], **bars)  # type: ignore[arg-type]
    ax.plot(estimate[order], places, **dots)
    if named:
        # A line of text takes 1.2 times its font size, and the axis has a margin at each end.
        points_each = (
            72 * ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi / len(names)
        )
        ax.set_yticks(places, names[order], fontsize=min(9, points_each / 1.3))
    ax.set(
        xlabel=value_label,
        ylabel=factor if named else f"{factor}, {'ranked' if ranked else 'in order'}",
    )
