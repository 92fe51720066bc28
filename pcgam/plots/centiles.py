"""Draw centile curves over the data."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.data.columns import days_to_dates
from pcgam.errors import FormulaError
from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import BLUE, Panel, draw_panels, label_axis, literal, on_instants, title
from pcgam.record.fitted import Fitted
from pcgam.results import conditional
from pcgam.results.labels import Choice


def plot_centiles(
    fitted: Fitted, choice: Choice, q: Any, given: Mapping[str, Any] | None, ax: Any
) -> Figure:
    """Draw one term's centiles, each level over its own rows."""
    names, skipped = (
        conditional.varied_columns(fitted, choice.term),
        conditional.left_out(fitted, choice.term),
    )
    sources = {name: conditional.Source(fitted, name, skipped) for name in names}
    numeric = [n for n in names if not sources[n].variable.is_factor and n not in (given or {})]
    if len(numeric) != 1:
        raise FormulaError(
            "Centiles are drawn along one numeric column, but "
            f"{fitted.inputs.design.terms[choice.term].label} has {len(numeric)}. Name a curve, or "
            "fix the other columns with given=."
        )
    centiles = conditional.conditional_quantiles(fitted, choice, None, given, q)
    table, x = on_instants(centiles.to_dataset()), sources[numeric[0]]
    along = days_to_dates(x.values, "").to_numpy() if x.variable.kind == "date" else x.values
    y, censoring = (
        conditional.observations(fitted, choice, given, "observation"),
        fitted.inputs.observations.censoring,
    )
    factors = [dim for dim in table.dims if table[dim].attrs.get("kind") == "factor"]
    panels = []
    for place in np.ndindex(*(table.sizes[dim] for dim in factors)):
        part, rows = table.isel(dict(zip(factors, place, strict=True))), np.ones(len(y), dtype=bool)
        levels = {table[dim].attrs["long_name"]: part[dim].item() for dim in factors}
        for name, level in (
            levels | {n: v for n, v in (given or {}).items() if n in sources}
        ).items():
            if sources[name].variable.is_factor:
                rows &= sources[name].values == sources[name].variable.encode([level])[0]
        heading = ", ".join(f"{name} = {level}" for name, level in levels.items()) or "Centiles"
        points = along[rows], y[rows], censoring[rows]
        panels.append(Panel(functools.partial(_draw, part["centile"], points, heading), "all"))
    held = centiles.attrs["given"]
    return draw_panels(panels, ax, caption=f"Where not on an axis: {held}" * bool(held))


def _draw(
    centiles: xr.DataArray, points: tuple[Array, Array, Array], heading: str, ax: Axes
) -> None:
    x = centiles[centiles.dims[0]]
    marks.points(ax, *points[:2], censoring=points[2])
    for share, curve in zip(centiles["quantile"].values, centiles.values.T, strict=True):
        ax.plot(x.values, curve, color=BLUE, linewidth=2 if share == 0.5 else 1.1, zorder=3)
        text = {
            "xytext": (3, 0),
            "textcoords": "offset points",
            "va": "center",
            "fontsize": "x-small",
        }
        ax.annotate(f"{100 * share:g}%", (x.values[-1], curve[-1]), color=BLUE, **text)  # type: ignore[arg-type]
    label_axis(ax, x)
    ax.set_ylabel(literal(centiles.attrs["response"], 30))
    title(ax, heading)
