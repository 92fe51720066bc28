"""Draw an estimate and an interval for each level of some factors."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots.canvas import BLUE, POINTS_PER_INCH, literal, zero_line

# With more levels than this the names are left out, and the marks are thinner.
_MOST_NAMES = 45
# A name with more characters than this loses its middle.
_LONGEST_NAME = 44
# A line width, in characters, at which no name is wrapped.
_UNWRAPPED = 10_000
# Up to this many levels can stand side by side, with their names beneath them.
_MOST_UPRIGHT = 6
# The characters that fit side by side beneath a panel.
_CHARACTERS_ACROSS = 36
# The font size of the names, in points, where there is room for it.
_LARGEST_FONT = 9
# The room that a name needs, in font sizes. A line of text takes 1.2, and the axis has a margin at
# each end.
_ROOM_PER_NAME = 1.3


def panel_size(table: xr.Dataset) -> tuple[float, float]:
    """Return the width and height in inches that `draw` needs for its names."""
    names = _level_names(table)
    if len(names) > _MOST_NAMES:
        # No names are written, so the usual size will do.
        return 0.0, 0.0
    n_characters = max(len(name) for name in names)
    # Each is a fixed allowance, plus so much for each character or each name.
    width = 2.8 + 0.07 * n_characters
    height = 1.0 + 0.13 * len(names)
    return width, height


def draw(
    ax: Axes, table: xr.Dataset, value_label: str, ranked: bool, reference: float | None
) -> None:
    """Draw an interval for each level, and a line at any `reference` value.

    Groups and regions are `ranked`, and lie on their side.
    """
    names = _level_names(table)
    upright = not ranked and _fit_side_by_side(names)
    if upright:
        _draw_upright(ax, table, names, value_label)
    else:
        _draw_sideways(ax, table, names, value_label, ranked)
    if reference is not None:
        zero_line(ax, vertical=not upright, at=reference)


def _fit_side_by_side(names: Array) -> bool:
    if len(names) > _MOST_UPRIGHT:
        return False
    return len(names) * max(len(name) for name in names) <= _CHARACTERS_ACROSS


def _draw_upright(ax: Axes, table: xr.Dataset, names: Array, value_label: str) -> None:
    places = np.arange(len(names))
    lower = _where_estimated(table, "lower")
    upper = _where_estimated(table, "upper")
    ax.vlines(places, lower, upper, **_bar_style(named=True))
    ax.plot(places, _where_estimated(table, "estimate"), **_dot_style(named=True))
    ax.set_xticks(places, names)
    ax.set(xlabel=_factors_label(table), ylabel=value_label, xlim=(-0.5, len(names) - 0.5))


def _draw_sideways(
    ax: Axes, table: xr.Dataset, names: Array, value_label: str, ranked: bool
) -> None:
    estimate = _where_estimated(table, "estimate")
    lower = _where_estimated(table, "lower")
    upper = _where_estimated(table, "upper")
    places = np.arange(len(names))
    named = len(names) <= _MOST_NAMES
    if ranked:
        order = np.argsort(estimate)
    elif named:
        order = places[::-1]  # a list of names reads from the top down
    else:
        order = places
    ax.hlines(places, lower[order], upper[order], **_bar_style(named))
    ax.plot(estimate[order], places, **_dot_style(named))

    label = _factors_label(table)
    if named:
        ax.set_yticks(places, names[order], fontsize=_font_size(ax, len(names)))
    elif ranked:
        label += ", ranked"
    else:
        label += ", in order"
    ax.set(xlabel=value_label, ylabel=label)


def _bar_style(named: bool) -> dict[str, Any]:
    """Return the look of the intervals, which are faint if the levels are too many to be `named`."""
    if named:
        return {"color": BLUE, "linewidth": 1.5, "alpha": 1, "rasterized": False}
    return {"color": BLUE, "linewidth": 0.5, "alpha": 0.35, "rasterized": True}


def _dot_style(named: bool) -> dict[str, Any]:
    return {"color": BLUE, "marker": "o", "linestyle": "", "markersize": 4.5 if named else 1}


def _font_size(ax: Axes, n_names: int) -> float:
    """Return the largest size, in points, at which the names fit one above the other."""
    figure = ax.figure
    panel_height = POINTS_PER_INCH * ax.get_position().height * figure.bbox.height / figure.dpi
    return min(_LARGEST_FONT, panel_height / n_names / _ROOM_PER_NAME)


def _where_estimated(table: xr.Dataset, statistic: str) -> Array:
    """Return a statistic for each level that has an estimate."""
    return table[statistic].values[table["estimate"].notnull().values]


def _factors_label(table: xr.Dataset) -> str:
    names = [table[dim].attrs.get("long_name", str(dim)) for dim in table["estimate"].dims]
    return literal(", ".join(names))


def _level_names(table: xr.Dataset) -> Array:
    """Name each level that has an estimate, on one line."""
    estimate = table["estimate"]
    levels = [table[dim].values.astype(str) for dim in estimate.dims]
    names = []
    for place in np.argwhere(estimate.notnull().values):
        combination = [of_factor[i] for of_factor, i in zip(levels, place, strict=True)]
        names.append(", ".join(combination))
    shortened = [_without_middle(name) for name in names]
    if len(set(shortened)) == len(names):  # they can still be told apart
        names = shortened
    return np.array([literal(name, _UNWRAPPED) for name in names])


def _without_middle(name: str) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    half = _LONGEST_NAME // 2
    return f"{name[:half]}…{name[-half:]}"
