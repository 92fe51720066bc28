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
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.errors import FormulaError, plural

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# The colour of estimates and their bands.
BLUE = COLOURS[0]
# The colour of what should stand out.
VERMILION = COLOURS[2]
# The colour of the data, and of captions.
GREY = "#555555"
# Line styles, which tell curves apart without their colours.
DASHES = ("-", "--", "-.", ":")
# The opacity of a band, through which points and other bands show.
BAND_ALPHA = 0.22
# The characters on a line of a vertical label, which has less room than a title.
VERTICAL_LABEL_WIDTH = 30
# Matplotlib sizes text in points, and figures in inches.
POINTS_PER_INCH = 72
# A new figure with more panels is refused.
_MOST_PANELS = 64
# Up to this many panels stand in one row. More are laid out as a square.
_MOST_IN_ONE_ROW = 3
# A figure's only panel is this many times the usual size.
_LONE_PANEL_SCALE = 1.35


class Panel(NamedTuple):
    """Something to draw in one Axes. Panels with the same `group` share their limits.

    `size` is the least width and height, in inches, at which it can be read. A panel of curves
    names what its vertical axis measures as its `quantity`.
    """

    draw: Callable[[Axes], Any]
    group: Hashable = None
    size: tuple[float, float] = (0.0, 0.0)
    quantity: str = ""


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
    # "M" is NumPy's kind for dates.
    if coordinate.dtype.kind == "M":
        zone = pd.Timestamp(0, tz=coordinate.attrs.get("zone")).tzinfo
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    elif axis.get_scale() == "linear":
        # Matplotlib would also step by 2.5, and labels such as 2012.5 then run into each other.
        axis.set_major_locator(ticker.MaxNLocator(nbins="auto", steps=[1, 2, 5, 10]))


def on_instants(table: xr.Dataset) -> xr.Dataset:
    """Put times that have a zone in UTC, which never jumps. `label_axis` shows the local clock."""
    in_utc = {}
    for dim in table.dims:
        if "zone" in table[dim].attrs:
            in_utc[dim] = (dim, table[f"{dim}_utc"].values, table[dim].attrs)
    return table.assign_coords(in_utc)


def factor_dims(table: xr.Dataset) -> list[Hashable]:
    """Return the dimensions of a table's estimate that run along factors."""
    return [dim for dim in table["estimate"].dims if table[dim].attrs["kind"] == "factor"]


def numeric_dims(table: xr.Dataset) -> list[Hashable]:
    """Return the dimensions of a table's estimate that run along numbers or dates."""
    return [dim for dim in table["estimate"].dims if table[dim].attrs["kind"] != "factor"]


def slices_along(table: xr.Dataset, dims: Sequence[Hashable]) -> list[xr.Dataset]:
    """Cut a table at every combination of positions along some dimensions, the last fastest."""
    sizes = tuple(table.sizes[dim] for dim in dims)
    return [table.isel(dict(zip(dims, place, strict=True))) for place in np.ndindex(sizes)]


def comma_joined(texts: Sequence[str]) -> str:
    """Join the texts that are not empty."""
    return ", ".join(text for text in texts if text)


def title(ax: Axes, text: str) -> None:
    """Put a title over a panel."""
    ax.set_title(literal(text), fontsize="medium")


def zero_line(ax: Axes, vertical: bool = False, at: float = 0) -> None:
    """Mark zero, or another value that stands for no effect, behind everything else."""
    draw_line = ax.axvline if vertical else ax.axhline
    draw_line(at, color="0.75", linewidth=0.7, zorder=0.5)


def corner_note(ax: Axes, text: str, height: float, align: str) -> None:
    """Write a small note at the right edge, with its "top" or "bottom" at a share of the height."""
    ax.text(0.99, height, text, transform=ax.transAxes, ha="right", va=align, size="x-small")


def draw_panels(
    panels: Sequence[Panel],
    ax: Any,
    columns: int | None = None,
    size: tuple[float, float] = (3.7, 2.9),
    caption: str = "",
    sharey: bool | None = None,
) -> Figure:
    """Draw panels into the given axes, or into a new figure.

    `ax` is the user's ``ax=``. Without it, the figure has so many `columns` of panels, each of at
    least this `size` in inches. `sharey` is as in `Fit.plot`.
    """
    if not panels:
        raise FormulaError("There is nothing to draw: the model has no such terms.")
    if ax is None:
        columns = columns or _default_columns(len(panels))
        figure, axes = _new_figure(panels, columns, size)
        _fill(axes, panels, sharey)
        if caption:
            line_width = 50 * columns + 15  # in characters
            figure.supxlabel(literal(caption, line_width), fontsize="small", color=GREY)
    else:
        axes = _given_axes(ax, len(panels))
        figure = axes[0].figure.figure  # the whole figure, even if the axes are in a subfigure
        _fill(axes, panels, sharey)
        if caption:
            _caption_under(axes[0], caption)
    figure._repr_mimebundle_ = functools.partial(_show_once, figure)  # type: ignore[attr-defined]
    return figure


def _default_columns(n_panels: int) -> int:
    if n_panels <= _MOST_IN_ONE_ROW:
        return n_panels
    return math.ceil(math.sqrt(n_panels))


def _new_figure(
    panels: Sequence[Panel], columns: int, size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """Make an Axes for each panel, all of one `size` in inches, or larger if any panel needs it."""
    if len(panels) > _MOST_PANELS:
        raise FormulaError(
            f"That is {len(panels)} panels; the limit is {_MOST_PANELS}. Name single curves, as in "
            "'s(x, by=g)[a]', or put the levels in one panel with fit.plot(overlay=True)."
        )
    rows = math.ceil(len(panels) / columns)
    usual_size = np.array(size)
    if len(panels) == 1:
        usual_size = _LONE_PANEL_SCALE * usual_size
    needed_sizes = np.array([panel.size for panel in panels])
    width, height = np.maximum(usual_size, needed_sizes.max(axis=0))
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(len(panels))]
    return figure, axes


def _given_axes(ax: Any, n_panels: int) -> list[Axes]:
    """Read ``ax=`` as a flat list, and refuse it unless it has an Axes for each panel."""
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if len(axes) < n_panels or not all(isinstance(entry, Axes) for entry in axes):
        raise FormulaError(
            f"This plot has {plural(n_panels, 'panel')}, but ax= is {ax!r:.80}. Give one "
            "Matplotlib Axes for each."
        )
    return axes


def _fill(axes: Sequence[Axes], panels: Sequence[Panel], sharey: bool | None) -> None:
    """Tie the limits of each group's panels to those of its first, and then draw them all."""
    first_of_group: dict[Hashable, Axes] = {}
    for panel, ax in zip(panels, axes, strict=False):
        if panel.group is not None:
            first = first_of_group.setdefault(panel.group, ax)
            if first is not ax and not _shares_an_axis(ax):
                ax.sharex(first)
                if sharey is not False:
                    ax.sharey(first)
        ax.spines[["top", "right"]].set_visible(False)
    for panel, ax in zip(panels, axes, strict=False):
        panel.draw(ax)
    if sharey:
        for quantity in {panel.quantity for panel in panels} - {""}:
            pairs = zip(panels, axes, strict=False)
            _give_common_heights([ax for panel, ax in pairs if panel.quantity == quantity])


def _give_common_heights(axes: list[Axes]) -> None:
    """Widen drawn panels to the same vertical limits. Some have set their own, so none can lead."""
    limits = np.array([ax.get_ylim() for ax in axes])
    for ax in axes:
        ax.set_ylim(limits.min(), limits.max())


def _shares_an_axis(ax: Axes) -> bool:
    # An Axes counts among its own siblings.
    x_siblings = ax.get_shared_x_axes().get_siblings(ax)
    y_siblings = ax.get_shared_y_axes().get_siblings(ax)
    return len(x_siblings) > 1 or len(y_siblings) > 1


def _caption_under(ax: Axes, caption: str) -> None:
    """Hang a caption from one panel's horizontal label, since the figure is the user's."""
    ax.annotate(
        literal(caption, width=55),
        xy=(0.5, -0.3),
        xycoords=ax.xaxis.label,
        ha="center",
        va="top",
        fontsize="x-small",
        color=GREY,
    )


def _show_once(figure: Figure, **_: Any) -> None:
    """Close a figure that is a notebook cell's result, so that it is not shown twice.

    A notebook shows a cell's result, and then every open figure. It calls this as the figure's
    ``_repr_mimebundle_``, and on getting None displays the figure in the usual way.
    """
    if "inline" in matplotlib.get_backend():
        plt.close(figure)
