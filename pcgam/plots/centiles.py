"""Draw centile curves over the data."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.data.columns import days_to_dates
from pcgam.errors import FormulaError
from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import (
    BLUE,
    VERTICAL_LABEL_WIDTH,
    Panel,
    draw_panels,
    label_axis,
    literal,
    on_instants,
    slices_along,
    title,
)
from pcgam.plots.end_labels import label_ends
from pcgam.record.fitted import Fitted
from pcgam.results.effects import conditional
from pcgam.results.effects.held_columns import Setting, Source, left_out, varied_columns
from pcgam.results.labels import Choice
from pcgam.results.prediction.request import Request

# The caption says so if the share of the points between the outer curves falls short of what they
# should hold by this much, beyond what chance allows.
_LEAST_SHORTFALL = 0.03
# Chance allows a shortfall of this many standard errors.
_STANDARD_ERRORS = 3


class _Points(NamedTuple):
    """Some fitted rows: where each is drawn, and how it is censored."""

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
    source = _numeric_source(fitted, choice.term, given)
    request = Request(kind="observation", between_groups=between_groups)
    setting = Setting(fitted, choice, given, request)
    at = setting.points_by_level()
    centiles = conditional.conditional_quantiles(fitted, choice, at, given, q, between_groups)
    table = on_instants(centiles.to_dataset())
    x = source.values
    if source.variable.kind == "date":
        x = days_to_dates(x, "").to_numpy()
    y = conditional.observations(fitted, setting)
    kinds = fitted.inputs.observations.kinds

    factors = [dim for dim in table.dims if table[dim].attrs.get("kind") == "factor"]
    panels = []
    inside = []
    for part in slices_along(table, factors):
        curves = part["centile"]  # (points, quantiles)
        levels = {table[dim].attrs["long_name"]: curves[dim].item() for dim in factors}
        rows = _rows_at(fitted, choice, {**levels, **given})
        points = _Points(x=x[rows], y=y[rows], kinds=kinds[rows])
        if factors and rows.any():
            grid = curves[curves.dims[0]].values
            curves = curves[(points.x.min() <= grid) & (grid <= points.x.max())]
        heading = "Centiles"
        if levels:
            heading = ", ".join(f"{name} = {level}" for name, level in levels.items())
        panels.append(Panel(draw=functools.partial(_draw, curves, points, heading), group="all"))
        inside.append(_is_inside(curves, points))
    caption = _caption(centiles, np.concatenate(inside), fitted.inputs.observations.all_exact)
    return draw_panels(panels, ax, caption=caption)


def _numeric_source(fitted: Fitted, position: int, given: Mapping[str, Any]) -> Source:
    """Return the one numeric column that a term's centiles run along, or refuse the term."""
    skipped = left_out(fitted, position)
    numeric = []
    for name in varied_columns(fitted, position):
        source = Source(fitted, name, skipped)
        if not source.variable.is_factor and name not in given:
            numeric.append(source)
    if len(numeric) != 1:
        label = fitted.inputs.design.terms[position].label
        raise FormulaError(
            f"Centiles are drawn along one numeric column, but {label} has {len(numeric)}. "
            "Name a curve, or fix the other columns with given=."
        )
    return numeric[0]


def _rows_at(fitted: Fitted, choice: Choice, values: Mapping[str, Any]) -> Array:
    """Tell which rows have the levels that some values name.

    `values` maps columns to values, of which only those of factors count. A level that the `choice`
    names counts too.
    """
    inputs = fitted.inputs
    rows = np.ones(len(inputs.table), dtype=bool)
    skipped = left_out(fitted, choice.term, values)
    for name, value in values.items():
        source = Source(fitted, name, skipped)
        if source.variable.is_factor:
            rows &= source.values == source.variable.encode([value])[0]
    by = inputs.design.terms[choice.term].by
    if by is not None and choice.level is not None:
        rows &= by.values(inputs.table, inputs.design.context) == choice.level
    return rows


def _draw(centiles: xr.DataArray, points: _Points, heading: str, ax: Axes) -> None:
    x = centiles[centiles.dims[0]]
    marks.points(ax, points.x, points.y, kinds=points.kinds)
    shares = centiles["quantile"].values
    for share, curve in zip(shares, centiles.values.T, strict=True):
        ax.plot(x.values, curve, color=BLUE, linewidth=2 if share == 0.5 else 1.1, zorder=3)
    drawn = centiles.dropna(str(x.name))
    if drawn.size > 0:
        right_end = drawn[x.name].values[-1]
        heights = drawn.values[-1].tolist()
        texts = [f"{100 * share:g}%" for share in shares]
        label_ends(ax, right_end, heights, texts, BLUE)
    label_axis(ax, x)
    ax.set_ylabel(literal(centiles.attrs["response"], VERTICAL_LABEL_WIDTH))
    title(ax, heading)


def _is_inside(centiles: xr.DataArray, points: _Points) -> Array:
    """Tell which points lie between the outermost curves."""
    grid = marks.as_numbers(centiles[centiles.dims[0]].values)
    x = marks.as_numbers(points.x)
    lowest = np.interp(x, grid, centiles.values.min(axis=1))
    highest = np.interp(x, grid, centiles.values.max(axis=1))
    return (lowest <= points.y) & (points.y <= highest)


def _caption(centiles: xr.DataArray, inside: Array, all_exact: bool) -> str:
    """State what is held, and say so if far too few points lie between the outer curves.

    That can happen because the points keep their own values of what the curves hold. `inside` tells
    which points do lie between them, and is not judged unless the responses are `all_exact`.
    """
    held = centiles.attrs["given"]
    if not held:
        return ""
    caption = f"Where not on an axis: {held}"
    expected = np.ptp(centiles["quantile"].values)
    if not all_exact or expected == 0 or len(inside) == 0:
        return caption
    observed = inside.mean()
    standard_error = np.sqrt(expected * (1 - expected) / len(inside))
    if expected - observed < _LEAST_SHORTFALL + _STANDARD_ERRORS * standard_error:
        return caption
    return f"{caption}. The points are not held so, and only {observed:.0%} lie between the curves"
