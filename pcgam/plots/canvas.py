"""Lay out panels, and the look that all figures share."""

import functools
import math
import textwrap
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.errors import FormulaError, plural

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREY = COLOURS[0], COLOURS[2], "#555555"
DASHES = ("-", "--", "-.", ":")
_MOST_PANELS = 64


class Panel(NamedTuple):
    """Something to draw in one Axes. Panels with the same `group` share their limits.

    `size` is the least width and height, in inches, at which it can be read.
    """

    draw: Callable[[Axes], Any]
    group: Hashable = None
    size: tuple[float, float] = (0.0, 0.0)


def literal(text: Any, width: int = 42) -> str:
    """Wrap a user's text, and keep Matplotlib from reading a ``$`` in it as mathematics."""
    return textwrap.fill(str(text), width, break_long_words=False).replace("$", r"\$")


def legend_entry(text: Any) -> str:
    """Return a user's text for a legend, where Matplotlib leaves out what starts with ``_``."""
    entry = literal(text)
    return f" {entry}" if entry.startswith("_") else entry


def label_axis(ax: Axes, coordinate: xr.DataArray, which: str = "x") -> None:
    """Name an axis after a coordinate, with readable ticks if it holds dates."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(literal(coordinate.attrs.get("long_name", coordinate.name)))
    if coordinate.dtype.kind == "M":
        zone = pd.Timestamp(0, tz=coordinate.attrs.get("zone")).tzinfo
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def on_instants(table: xr.Dataset) -> xr.Dataset:
    """Put times that have a zone in UTC, which never jumps. `label_axis` shows the local clock."""
    zoned = [dim for dim in table.dims if "zone" in table[dim].attrs]
    return table.assign_coords({d: (d, table[f"{d}_utc"].values, table[d].attrs) for d in zoned})


def title(ax: Axes, text: str) -> None:
    """Put a title over a panel."""
    ax.set_title(literal(text), fontsize="medium")


def zero_line(ax: Axes) -> None:
    """Mark zero behind everything else."""
    ax.axhline(0, color="0.75", linewidth=0.7, zorder=0.5)


def draw_panels(
    panels: Sequence[Panel],
    ax: Any,
    columns: int | None = None,
    size: tuple[float, float] = (3.7, 2.9),
    caption: str = "",
) -> Figure:
    """Draw panels into the given axes, or into a new figure."""
    if not panels:
        raise FormulaError("There is nothing to draw: the model has no such terms.")
    if ax is None and len(panels) > _MOST_PANELS:
        raise FormulaError(
            f"That is {len(panels)} panels; the limit is {_MOST_PANELS}. Name single curves, as in "
            "'s(x, by=g)[a]', or put the levels in one panel with fit.plot(overlay=True)."
        )
    if ax is None:
        columns = columns or (
            len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
        )
        rows, grow = math.ceil(len(panels) / columns), 1.35 if len(panels) == 1 else 1
        width, height = np.max([grow * np.array(size), *(panel.size for panel in panels)], axis=0)
        figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))]
    else:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) < len(panels) or not all(isinstance(each, Axes) for each in axes):
            raise FormulaError(
                f"This plot has {plural(len(panels), 'panel')}, but ax= is {ax!r:.80}. Give one "
                "Matplotlib Axes for each."
            )
        figure = axes[0].figure.figure

    leaders: dict[Hashable, Axes] = {}
    for panel, each in zip(panels, axes, strict=False):
        leader = each if panel.group is None else leaders.setdefault(panel.group, each)
        if leader is not each and not (
            each.get_shared_x_axes().get_siblings(each)[1:]
            or each.get_shared_y_axes().get_siblings(each)[1:]
        ):
            each.sharex(leader)
            each.sharey(leader)
        each.spines[["top", "right"]].set_visible(False)
    for panel, each in zip(panels, axes, strict=False):
        panel.draw(each)
    if caption and ax is None:
        figure.supxlabel(literal(caption, 50 * (columns or 1) + 15), fontsize="small", color=GREY)
    elif caption:
        axes[0].annotate(
            literal(caption, 55),
            (0.5, -0.3),
            xycoords=axes[0].xaxis.label,
            ha="center",
            va="top",
            fontsize="x-small",
            color=GREY,
        )
    figure._repr_mimebundle_ = functools.partial(_show_once, figure)  # type: ignore[attr-defined]
    return figure


def _show_once(figure: Figure, **_: Any) -> None:
    """A notebook shows a cell's result, and then every open figure. So close one that is a result."""
    if "inline" in matplotlib.get_backend():
        plt.close(figure)
