"""The panels for one term of an ordinal model, on the response scale: each category's chance."""

import functools

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pcgam.plots import marks
from pcgam.plots.canvas import GREY, Panel, legend_entry, literal, slices_along
from pcgam.plots.options import Options
from pcgam.plots.term_panels import TermPanels
from pcgam.record.fitted import Fitted
from pcgam.results.labels import Choice
from pcgam.results.prediction.categories import CATEGORY

# The colours run through this part of their scale, whose far end is too pale to see.
_DARKEST_TO_LIGHTEST = (0.0, 0.85)
# A panel's width and height in inches. It is wide enough to have its legend beside it.
_PANEL_SIZE = (4.6, 3.0)


class CategoryPanels(TermPanels):
    """Intervals and surfaces take the category as one more factor. Curves share a panel."""

    def __init__(
        self, fitted: Fitted, choice: Choice, table: xr.Dataset, label: str, options: Options
    ) -> None:
        table[CATEGORY].attrs.update(long_name=fitted.inputs.response.name, kind="factor")
        super().__init__(fitted, choice, table, label, options)

    def _curve_panels(self) -> list[Panel]:
        others = [dim for dim in self.factors if dim != CATEGORY]
        group = object()
        panels = []
        for part in slices_along(self.table, others):
            if self._keeps_to_records:
                part = self._within_records(part)
            draw = functools.partial(self._draw_chances, part)
            panels.append(Panel(draw=draw, group=group, quantity=self.label, size=_PANEL_SIZE))
        return panels

    def _draw_chances(self, part: xr.Dataset, ax: Axes) -> None:
        """Draw the categories in colours that run in their order."""
        curves = slices_along(part, [CATEGORY])
        colours = colormaps["viridis"](np.linspace(*_DARKEST_TO_LIGHTEST, len(curves)))
        lines = []
        for curve, colour in zip(curves, colours, strict=True):
            marks.curve(ax, curve, colour, band=len(curves) <= marks.FEW_CURVES)
            lines.append(ax.lines[-1])
        ax.legend(
            lines[::-1],
            [legend_entry(str(curve[CATEGORY].item())) for curve in curves[::-1]],
            title=literal(self.fitted.inputs.response.name),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            handlelength=1.2,
            ncols=1 + len(curves) // (marks.FEW_CURVES + 1),
        )
        self._draw_rows(ax, self.rows.in_part(part), GREY)
        ax.set_ylim(0, 1)
        self._finish_curves(ax, self._title(part))

    @property
    def _with_points(self) -> bool:
        """A row has a category, and no chance that could be drawn."""
        return False
