"""Draw marginal means, or their differences, with intervals."""

import functools
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.design.design import MEAN
from pcgam.plots import level_intervals, marks
from pcgam.plots.canvas import (
    BLUE,
    VERTICAL_LABEL_WIDTH,
    Panel,
    draw_panels,
    label_axis,
    literal,
    slices_along,
    title,
)
from pcgam.plots.link_labels import link_label
from pcgam.record.fitted import Fitted
from pcgam.results.effects.conditional import event_name

# Up to this many means along a number are drawn each with a bar. More make a curve with a band.
_MOST_BARS = 45


def plot_marginal_means(fitted: Fitted, table: xr.Dataset, ax: Any) -> Figure:
    """Draw the first dimension along an axis, with a panel for each combination of the others."""
    first, *others = table["estimate"].dims
    label = _value_label(fitted, table)
    is_along_number = table[first].dtype.kind in "iufM"
    panels = []
    for part in slices_along(table, others):
        heading = ", ".join(f"{name} = {_shown(part[name])}" for name in others)
        if part["estimate"].isnull().all():
            continue
        if is_along_number:
            draw = functools.partial(_draw_along_number, part, label, heading)
            panels.append(Panel(draw=draw, group="means"))
        else:
            draw = functools.partial(_draw_levels, part, label, heading)
            panels.append(Panel(draw=draw, group="means", size=level_intervals.panel_size(part)))
    percent = 100 * table.attrs["prob"]
    caption = f"Averaged over {table.attrs['averaged_over']}, with {percent:g}% intervals"
    if "groups" in table.attrs:
        caption += f". For {table.attrs['groups']}"
    return draw_panels(panels, ax, caption=caption)


def _shown(coordinate: xr.DataArray) -> str:
    if coordinate.dtype.kind == "M":
        return str(coordinate.values.astype("datetime64[s]")).removesuffix("T00:00:00")
    return f"{coordinate.item():g}" if coordinate.dtype.kind == "f" else str(coordinate.item())


def _value_label(fitted: Fitted, table: xr.Dataset) -> str:
    """Name what the means, or their differences or ratios, measure."""
    attrs = table.attrs
    if attrs["kind"] == "link":
        label = link_label(fitted, attrs.get("parameter", MEAN))
    elif "parameter" in attrs:
        label = attrs["parameter"]
    elif fitted.inputs.family.support.graded and attrs["kind"] == "mean":
        label = f"chance of that {attrs['response']}"
    elif fitted.inputs.family.support.has_trials:
        label = f"probability of {event_name(fitted)}"
    else:
        label = f"{attrs.get('original_scale', 'mean')} {attrs['response']}"
    if "contrast" not in attrs:
        return label
    return f"ratio of {label}" if "/" in attrs["contrast"] else f"difference in {label}"


def _draw_along_number(part: xr.Dataset, label: str, heading: str, ax: Axes) -> None:
    (dimension,) = part["estimate"].dims
    x = part[dimension]
    if len(x) > _MOST_BARS:
        marks.curve(ax, part)
    else:
        ax.vlines(x.values, part["lower"].values, part["upper"].values, color=BLUE, linewidth=1.2)
        ax.plot(x.values, part["estimate"].values, "o", color=BLUE, markersize=3.5)
        label_axis(ax, x)
        if x.dtype.kind in "iu":
            ax.locator_params(axis="x", integer=True)
    ax.set_ylabel(literal(label, VERTICAL_LABEL_WIDTH))
    title(ax, heading)


def _draw_levels(part: xr.Dataset, label: str, heading: str, ax: Axes) -> None:
    contrast = part.attrs.get("contrast")
    no_change = None if contrast is None else float("/" in contrast)
    level_intervals.draw(ax, part, literal(label), ranked=False, reference=no_change)
    title(ax, heading)
