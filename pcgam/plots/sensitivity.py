"""Draw how a term's curves and degrees of freedom change with the bound ``U``."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.design.smooths import Smooth
from pcgam.plots import marks
from pcgam.plots.canvas import (
    VERTICAL_LABEL_WIDTH,
    Panel,
    draw_panels,
    legend_entry,
    literal,
    on_instants,
    slices_along,
    title,
)
from pcgam.plots.link_labels import effect_label
from pcgam.record.fitted import Fitted
from pcgam.terms.base import Term

# The smooths at one bound are spread over this share of the axis, to keep their intervals apart.
_SPREAD = 0.04
# The markers of the smooths, in turn.
_MARKERS = ("o", "s", "D", "^", "v")


def plot_sensitivity(fitted: Fitted, position: int, table: xr.Dataset, ax: Any) -> Figure:
    """Draw a term's curves under each U, and then degrees of freedom against U."""
    term = fitted.inputs.design.terms[position]
    panels = []
    is_curve = len(term.arguments) == 1 and not term.arguments[0].is_factor
    if is_curve:
        panels += _curve_panels(term, table, effect_label(fitted, position))
    smooths = {chosen.smooth.label: chosen.smooth for chosen in fitted.priors}
    names = [_name_within_term(term, smooths[label]) for label in table["smooth"].values]
    panels.append(Panel(draw=functools.partial(_draw_edf_by_bound, table, names)))
    return draw_panels(panels, ax)


def _curve_panels(term: Term, table: xr.Dataset, label: str) -> list[Panel]:
    """Return a panel for each level's curves. Of levels that share one smooth, only the first few."""
    curves = on_instants(table)[["estimate", "lower", "upper"]]
    level_dims = list(curves["estimate"].dims[1:-1])  # of (U, perhaps a factor, the covariate)
    parts = slices_along(curves, level_dims)
    headings = table["smooth"].values
    if term.shared and level_dims:
        parts = parts[: marks.FEW_CURVES]
        headings = table[level_dims[0]].values[: marks.FEW_CURVES]
    panels = []
    for number, (part, heading) in enumerate(zip(parts, headings, strict=True)):
        with_legend = number == 0
        draw = functools.partial(_draw_curves_by_bound, part, heading, label, with_legend)
        panels.append(Panel(draw=draw, group="curves"))
    return panels


def _name_within_term(term: Term, smooth: Smooth) -> str:
    """Name a smooth by its level and its part, or in full if it has neither."""
    details = []
    if term.levels and not term.shared:
        details.append(str(term.levels[smooth.level]))
    if smooth.part:
        details.append(smooth.part)
    name = ", ".join(details)
    return name or smooth.label


def _draw_curves_by_bound(
    table: xr.Dataset, heading: str, label: str, with_legend: bool, ax: Axes
) -> None:
    shades = colormaps["viridis"](np.linspace(0.85, 0, table.sizes["U"]))
    for number, bound in enumerate(table["U"].values):
        curve = table.isel(U=number)
        marks.curve(ax, curve, shades[number], band=False, label=f"U = {bound:g}", linewidth=1.3)
    ax.set_ylabel(literal(label, VERTICAL_LABEL_WIDTH))
    title(ax, heading)
    if with_legend:
        ax.legend(frameon=False, fontsize="small")


def _draw_edf_by_bound(table: xr.Dataset, names: list[str], ax: Axes) -> None:
    """Draw each smooth's degrees of freedom and their interval against U, under its name."""
    bounds = table["U"].values
    n_smooths = len(names)
    ax.plot(bounds, bounds, color="0.7", linestyle=":", label="d = U")
    for number, name in enumerate(names):
        smooth = table.isel(smooth=number)
        colour = marks.level_colour(number)
        from_middle = number - (n_smooths - 1) / 2
        x = bounds + from_middle * _SPREAD * np.ptp(bounds) / n_smooths
        ax.vlines(
            x, smooth["edf_lower"].values, smooth["edf_upper"].values, color=colour, linewidth=1
        )
        ax.plot(
            x,
            smooth["edf"].values,
            color=colour,
            marker=_MARKERS[number % len(_MARKERS)],
            markersize=3.5,
            linewidth=1,
            label=legend_entry(name),
        )
    ax.set(xlabel="U", ylabel="degrees of freedom, d")
    if n_smooths <= marks.FEW_CURVES:
        ax.legend(frameon=False, fontsize="small")
