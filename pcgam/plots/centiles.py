"""Draw centile curves over the data."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.data.columns import days_to_dates
from pcgam.errors import FormulaError
from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import BLUE, Panel, draw_panels, label_axis, literal, on_instants, title
from pcgam.plots.end_labels import label_ends
from pcgam.record.fitted import Fitted
from pcgam.results.effects import conditional
from pcgam.results.effects.held_columns import Setting, Source, left_out, varied_columns
from pcgam.results.labels import Choice
from pcgam.results.prediction.new_rows import Request

# The outer curves may hold this much less than their share of the points, beyond chance, unsaid.
_LEAST_SHORTFALL = 0.03


class _Points(NamedTuple):
    x: Array
    y: Array
    kinds: Array


def plot_centiles(
    fitted: Fitted,
    choice: Choice,
    q: Any,
    given: Mapping[str, Any] | None,
    between_groups: bool,
    ax: Any,
) -> Figure:
    """Draw one term's centiles, each level over its own rows."""
    given = given or {}
    skipped = left_out(fitted, choice.term)
    names = varied_columns(fitted, choice.term)
    sources = {name: Source(fitted, name, skipped) for name in names}
    numeric = [n for n in names if not sources[n].variable.is_factor and n not in given]
    if len(numeric) != 1:
        raise FormulaError(
            "Centiles are drawn along one numeric column, but "
            f"{fitted.inputs.design.terms[choice.term].label} has {len(numeric)}. Name a curve, or "
            "fix the other columns with given=."
        )
    request = Request("observation", between_groups=between_groups)
    setting = Setting(fitted, choice, given, request)
    at = setting.points_by_level()
    centiles = conditional.conditional_quantiles(fitted, choice, at, given, q, between_groups)
    table = on_instants(centiles.to_dataset())
    x = sources[numeric[0]]
    along = days_to_dates(x.values, "").to_numpy() if x.variable.kind == "date" else x.values
    y = conditional.observations(fitted, setting)
    kinds = fitted.inputs.observations.kinds

    factors = [dim for dim in table.dims if table[dim].attrs.get("kind") == "factor"]
    panels = []
    inside = []
    for place in np.ndindex(*(table.sizes[dim] for dim in factors)):
        curves = table.isel(dict(zip(factors, place, strict=True)))["centile"]
        levels = {table[dim].attrs["long_name"]: curves[dim].item() for dim in factors}
        rows = _rows_at(fitted, choice, {**levels, **given})
        points = _Points(along[rows], y[rows], kinds[rows])
        if factors and rows.any():
            grid = curves[curves.dims[0]].values
            curves = curves[(points.x.min() <= grid) & (grid <= points.x.max())]
        heading = ", ".join(f"{name} = {level}" for name, level in levels.items()) or "Centiles"
        panels.append(Panel(functools.partial(_draw, curves, points, heading), "all"))
        inside.append(_is_inside(curves, points))
    caption = _caption(centiles, np.concatenate(inside), fitted.inputs.observations.all_exact)
    return draw_panels(panels, ax, caption=caption)


def _rows_at(fitted: Fitted, choice: Choice, values: Mapping[str, Any]) -> Array:
    """Tell which rows have the levels that some values name."""
    inputs = fitted.inputs
    rows = np.ones(len(inputs.table), dtype=bool)
    for name, value in values.items():
        source = Source(fitted, name, left_out(fitted, choice.term, values))
        if source.variable.is_factor:
            rows &= source.values == source.variable.encode([value])[0]
    if choice.level is not None and (by := inputs.design.terms[choice.term].by):
        rows &= by.values(inputs.table, inputs.design.context) == choice.level
    return rows


def _draw(centiles: xr.DataArray, points: _Points, heading: str, ax: Axes) -> None:
    x = centiles[centiles.dims[0]]
    marks.points(ax, points.x, points.y, kinds=points.kinds)
    shares = centiles["quantile"].values
    for share, curve in zip(shares, centiles.values.T, strict=True):
        ax.plot(x.values, curve, color=BLUE, linewidth=2 if share == 0.5 else 1.1, zorder=3)
    ends = centiles.dropna(str(x.name))
    if ends.size:
        texts = [f"{100 * share:g}%" for share in shares]
        label_ends(ax, ends[x.name].values[-1], ends.values[-1].tolist(), texts, BLUE)
    label_axis(ax, x)
    ax.set_ylabel(literal(centiles.attrs["response"], 30))
    title(ax, heading)


def _is_inside(centiles: xr.DataArray, points: _Points) -> Array:
    """Tell which points lie between the outermost curves."""
    grid = centiles[centiles.dims[0]].values
    x = points.x
    if grid.dtype.kind == "M":
        grid = dates.date2num(grid)
        x = dates.date2num(x)
    lowest = np.interp(x, grid, centiles.values.min(axis=1))
    highest = np.interp(x, grid, centiles.values.max(axis=1))
    return (lowest <= points.y) & (points.y <= highest)


def _caption(centiles: xr.DataArray, inside: Array, all_exact: bool) -> str:
    """State what is held, and if the points vary in that so much that the curves seem wrong."""
    held = centiles.attrs["given"]
    if not held:
        return ""
    caption = f"Where not on an axis: {held}"
    expected = np.ptp(centiles["quantile"].values)
    if not all_exact or not expected or not len(inside):
        return caption
    chance = 3 * np.sqrt(expected * (1 - expected) / len(inside))
    if expected - inside.mean() < _LEAST_SHORTFALL + chance:
        return caption
    return f"{caption}. The points are not held so, and only {inside.mean():.0%} lie between the curves"
