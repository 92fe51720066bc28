"""The panels of terms that sum over lags or over a run of columns."""

import functools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import VERTICAL_LABEL_WIDTH, Panel, literal, title, zero_line
from pcgam.plots.link_labels import predictor_label
from pcgam.plots.options import Options
from pcgam.plots.surfaces import Sheet, surface_panels
from pcgam.record.fitted import Fitted
from pcgam.results.effects.cumulative import cumulative_effect
from pcgam.results.effects.partial import partial_effect
from pcgam.results.labels import Choice
from pcgam.results.posterior import total_edf
from pcgam.terms.lagged import Lagged
from pcgam.terms.lagged_surface import LAG, LaggedSurface

# A surface is cut along the lags at these quantiles of its values.
_SLICE_QUANTILES = (0.01, 0.25, 0.75, 0.99)
# And along the values at these shares of the longest lag.
_SLICE_LAGS = (0, 0.15, 0.5)


def summed_panels(fitted: Fitted, choice: Choice, options: Options) -> list[Panel]:
    """Return the coefficient curve, and for lags its running sum; or the panels of a surface."""
    term = fitted.inputs.design.terms[choice.term]
    edf = f"edf {total_edf(fitted, choice.term, level=0).mean():.1f}"
    if isinstance(term, LaggedSurface):
        return _surface_panels(fitted, choice, term, edf, options)
    unit = term.variables[0].name if isinstance(term, Lagged) else "each column"
    label = f"effect on {predictor_label(fitted, choice.term)} per unit of {unit}"
    curve = partial_effect(fitted, choice, None, options.prob, options.simultaneous)
    panels = [_curve_panel(curve, label, f"{term.label}, {edf}")]
    if isinstance(term, Lagged):
        summed = cumulative_effect(
            fitted, choice.term, None, None, options.prob, options.simultaneous
        )
        panels.append(_curve_panel(summed, label, f"{term.label}, cumulative"))
    return panels


def _surface_panels(
    fitted: Fitted, choice: Choice, term: LaggedSurface, edf: str, options: Options
) -> list[Panel]:
    """Return the sum over the lags, the surface itself, and slices of it each way."""
    label = f"effect on {predictor_label(fitted, choice.term)}"
    name = term.arguments[0].name
    values = term.columns.values(fitted.inputs.table, fitted.inputs.design.context)[:, 0]
    summed = cumulative_effect(fitted, choice.term, None, None, options.prob, options.simultaneous)
    panels = [_curve_panel(summed, label, "summed over lags", rug=values if options.rug else None)]

    surface = partial_effect(fitted, choice, None, options.prob, simultaneous=False)
    sheets = [Sheet(name=term.label, edf=edf, locations=[])]
    estimate, _ = surface_panels(surface, sheets, label, signed=True, to_scale=False, too_far=None)
    panels.append(estimate)

    at_values = np.unique(np.quantile(values, _SLICE_QUANTILES, method="nearest"))
    at_lags = np.unique(np.round(np.multiply(_SLICE_LAGS, term.columns.width - 1)))
    for cut_name, points, heading in ((name, at_values, "by lag"), (LAG, at_lags, f"by {name}")):
        curves = {}
        for point in points:
            table = partial_effect(
                fitted, choice, {cut_name: [point]}, options.prob, options.simultaneous
            )
            curves[f"{point:.4g}"] = table.squeeze(drop=True)
        draw = functools.partial(_draw_slices, curves, cut_name, label, heading)
        panels.append(Panel(draw=draw))
    return panels


def _curve_panel(table: xr.Dataset, label: str, heading: str, rug: Array | None = None) -> Panel:
    def draw(ax: Axes) -> None:
        marks.curve(ax, table)
        if rug is not None:
            marks.rug(ax, rug)
        _finish(ax, label, heading)

    return Panel(draw=draw, quantity=label)


def _draw_slices(
    curves: dict[str, xr.Dataset], cut_name: str, label: str, heading: str, ax: Axes
) -> None:
    marks.overlaid(ax, curves, legend_title=cut_name)
    _finish(ax, label, heading)


def _finish(ax: Axes, label: str, heading: str) -> None:
    zero_line(ax)
    ax.set_ylabel(literal(label, VERTICAL_LABEL_WIDTH))
    title(ax, heading)
