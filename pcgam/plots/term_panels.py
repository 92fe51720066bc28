"""The panels for one term. The shape of its table decides what kind they are."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pcgam.design.design import MEAN
from pcgam.linalg import Array
from pcgam.plots import level_intervals, marks, off_scale
from pcgam.plots.canvas import (
    GREY,
    VERTICAL_LABEL_WIDTH,
    Panel,
    comma_joined,
    factor_dims,
    literal,
    numeric_dims,
    on_instants,
    slices_along,
    title,
    zero_line,
)
from pcgam.plots.options import Options
from pcgam.plots.surfaces import Sheet, surface_panels
from pcgam.plots.term_rows import TermRows
from pcgam.record.fitted import Fitted
from pcgam.results.effects import partial
from pcgam.results.effects.conditional import has_whole_mean
from pcgam.results.effects.grids import NEARLY_THERE
from pcgam.results.labels import Choice
from pcgam.results.posterior import total_edf

# More rows than this would hide a surface, so they are not marked on it.
_MOST_LOCATIONS = 2000
# The characters on a line of the label for the values of some intervals.
_INTERVAL_LABEL_WIDTH = 34


class TermPanels:
    """The panels for one table. A `part` is the table at the levels that one curve or panel shows.

    A level's `record` is the stretch of the covariate that its rows cover.

    Parameters
    ----------
    label : str
        What the table's values measure.
    heading : str
        A title, in place of the term's label or the level's name.
    with_edf : bool
        Whether titles and legends give the degrees of freedom.
    """

    def __init__(
        self,
        fitted: Fitted,
        choice: Choice,
        table: xr.Dataset,
        label: str,
        options: Options,
        heading: str = "",
        with_edf: bool = True,
    ) -> None:
        self.fitted = fitted
        self.choice = choice
        self.table = on_instants(table)
        self.label = label
        self.options = options
        self.heading = heading
        self.with_edf = with_edf
        self.term = fitted.inputs.design.terms[choice.term]
        self.of_mean = fitted.inputs.design.parameter_of(choice.term) == MEAN
        self.on_link_scale = options.scale == "link"
        self.factors = factor_dims(self.table)
        self.numeric = numeric_dims(self.table)
        self.rows = TermRows(fitted, choice, self.table, options)

    def panels(self) -> list[Panel]:
        """Return intervals, curves or surfaces, for a table with no, one or more numeric axes."""
        if not self.numeric:
            return self._interval_panels()
        if len(self.numeric) == 1:
            return self._curve_panels()
        return self._surface_panels()

    def _interval_panels(self) -> list[Panel]:
        # Each level of a by factor has a panel, in which the last factor runs along the axis.
        panel_dims = self.factors[:-1] if self.term.levels else []
        parts = slices_along(self.table, panel_dims)
        size = level_intervals.panel_size(parts[0])
        return [
            Panel(draw=functools.partial(self._draw_intervals, part), size=size) for part in parts
        ]

    def _curve_panels(self) -> list[Panel]:
        parts = slices_along(self.table, self.factors)
        if self._keeps_to_records:
            parts = [self._within_records(part) for part in parts]
        # The lines of a parametric term, and the curves of a random effect, always share a panel.
        in_one_panel = self.options.overlay or not self.term.penalised or self.term.exchangeable
        if self.factors and in_one_panel:
            return [Panel(draw=functools.partial(self._draw_overlay, parts), quantity=self.label)]
        # A group that no other term has makes these panels share their limits with each other
        # alone.
        group = object()
        panels = []
        for part in parts:
            sharing = [part] if self.options.sharey is False else parts
            draw = functools.partial(self._draw_curve, part, sharing)
            panels.append(Panel(draw=draw, group=group, quantity=self.label))
        return panels

    def _surface_panels(self) -> list[Panel]:
        sheets = []
        for part in slices_along(self.table, self.factors):
            sheets.append(
                Sheet(name=self._name(part), edf=self._edf(part), locations=self._locations(part))
            )
        # On the response scale the axes are the data's columns, which the arguments may transform.
        argument_names = [argument.name for argument in self.term.arguments]
        axes_are_arguments = self.on_link_scale or self.numeric == argument_names
        return surface_panels(
            self.table,
            sheets,
            self.label,
            signed=self.on_link_scale,
            to_scale=self.term.isotropic and axes_are_arguments,
            too_far=self.options.too_far,
        )

    def _locations(self, part: xr.Dataset) -> list[Array]:
        """Return where a surface's rows lie, if they are to be marked on it."""
        if not self.options.rug or len(self.numeric) > 2:
            return []
        rows = self.rows.in_part(part)
        if rows.sum() > _MOST_LOCATIONS:
            return []
        return [self.rows.along(dim)[rows] for dim in self.numeric]

    @property
    def _keeps_to_records(self) -> bool:
        """Whether each curve is cut to the range of its rows.

        Beyond its own rows a level's curve is a straight line, which would flatten all panels.
        """
        if self.options.as_asked or any(splines.cyclic for splines in self.term.knots()):
            return False
        if not self.on_link_scale or not self.rows.shown.all():
            return True
        return bool(self.term.levels) and self.term.penalised

    def _within_records(self, part: xr.Dataset) -> xr.Dataset:
        """Cut a curve to its level's rows; a difference, to where both levels have rows."""
        dim = self.numeric[0]
        grid = part[dim].values
        slack_share = NEARLY_THERE if self.on_link_scale else 0
        slack = slack_share * np.ptp(grid)  # a duration, if the grid is of dates
        inside = np.ones(len(grid), dtype=bool)
        for rows in self.rows.records(part):
            x = self.rows.x[rows]
            if len(x) == 0:
                continue
            if x.min() - grid.min() > slack:
                inside &= grid >= x.min()
            if grid.max() - x.max() > slack:
                inside &= grid <= x.max()
        if inside.sum() <= 1:
            # Records that never overlap leave nothing but extrapolation to show.
            return part
        return part.isel({dim: inside})

    def _draw_intervals(self, part: xr.Dataset, ax: Axes) -> None:
        label = literal(self.label, _INTERVAL_LABEL_WIDTH)
        level_intervals.draw(
            ax, part, label, ranked=self.term.penalised, reference=0 if self.on_link_scale else None
        )
        title(ax, self._title(part))

    def _draw_curve(self, part: xr.Dataset, all_parts: list[xr.Dataset], ax: Axes) -> None:
        """Draw one part in its own panel. `all_parts` share its limits, so they decide any cut-off."""
        marks.curve(ax, part)
        if "excludes_zero" in part.coords:
            marks.mark_excluded(ax, part)
        rows = self.rows.in_part(part)
        self._draw_rows(ax, rows, GREY)
        self._cap_bands(ax, all_parts)
        self._mark_far_points(ax, rows)
        self._finish_curves(ax, self._title(part))

    def _draw_overlay(self, parts: list[xr.Dataset], ax: Axes) -> None:
        """Draw the curves of all the parts in one panel."""
        # The degrees of freedom go in the title if the levels share them, and else in the legend.
        curves = {}
        for part in parts:
            name = self._level_name(part)
            if not self.term.shared:
                name = comma_joined([name, self._edf(part)])
            curves[name] = part
        heading = self.term.label
        if self.term.shared:
            heading = comma_joined([heading, self._edf(parts[0])])
        factor_names = [self.table[dim].attrs["long_name"] for dim in self.factors]
        marks.overlaid(ax, curves, legend_title=", ".join(factor_names))
        if "excludes_zero" in self.table.coords:
            for number, part in enumerate(parts):
                has_own_colour = len(parts) <= marks.FEW_CURVES
                marks.mark_excluded(ax, part, marks.level_colour(number * has_own_colour))

        all_rows = self.rows.shown
        has_few_curves = len(parts) <= marks.FEW_CURVES
        has_few_rows = len(self.fitted.inputs.table) <= marks.MOST_POINTS
        if self.options.residuals and has_few_curves and has_few_rows:
            for number, part in enumerate(parts):
                self._draw_rows(ax, self.rows.in_part(part), marks.level_colour(number))
        else:
            self._draw_rows(ax, all_rows, GREY)
        self._cap_bands(ax, parts)
        self._mark_far_points(ax, all_rows)
        self._finish_curves(ax, heading)

    def _finish_curves(self, ax: Axes, heading: str) -> None:
        """Add the line at zero, the vertical label and the title."""
        if self.on_link_scale:
            zero_line(ax)
        ax.set_ylabel(literal(self.label, VERTICAL_LABEL_WIDTH))
        title(ax, heading)

    def _cap_bands(self, ax: Axes, parts: list[xr.Dataset]) -> None:
        """Cut off a band of the expected response that would flatten all the rest.

        That of a count can run so high in a gap in the data.
        """
        if self.on_link_scale or not self.of_mean:
            return
        curve_tops = [part["estimate"].max().item() for part in parts]
        band_bottoms = [part["lower"].min().item() for part in parts]
        band_tops = [part["upper"].max().item() for part in parts]
        off_scale.cap(
            ax,
            lowest=min([self.rows.y.min(), *band_bottoms]),
            highest=max([self.rows.y.max(), *curve_tops]),
            band_top=max(band_tops),
        )

    @property
    def _with_points(self) -> bool:
        """Whether points were asked for, and are in the units of the curve."""
        if not self.options.residuals:
            return False
        if self.on_link_scale:
            # A varying coefficient's residuals are not in the units of its curve.
            return self.term.centred
        return self.of_mean

    @functools.cached_property
    def _window(self) -> off_scale.Window | None:
        """The heights between which partial residuals are drawn, if some lie too far out."""
        if not self._with_points or not self.on_link_scale:
            return None
        drawn = ["lower", "upper"] if "lower" in self.table else ["estimate"]
        heights = self.table[drawn].to_dataarray()
        bands = (float(heights.min()), float(heights.max()))
        noise = None
        if self.of_mean and self.fitted.inputs.family.additive_noise:
            noise = partial.working_residuals(self.fitted, MEAN)
        return off_scale.Window.around(bands, self.rows.y[self.rows.shown], noise)

    def _mark_far_points(self, ax: Axes, rows: Any) -> None:
        """Put a tick on the panel's edge for each of some rows that lies outside the `_window`."""
        if self._window is not None:
            self._window.draw(ax, self.rows.x[rows], self.rows.y[rows])

    def _draw_rows(self, ax: Axes, rows: Any, colour: str) -> None:
        """Draw some rows as points or as a rug, if either was asked for."""
        if self._with_points:
            self._draw_points(ax, rows, colour)
        elif self.options.rug or self.options.residuals:
            x = self.rows.x[rows]
            if len(x) > 0:
                marks.rug(ax, x)

    def _draw_points(self, ax: Axes, rows: Any, colour: str) -> None:
        x = self.rows.x[rows]
        y = self.rows.y[rows]
        kinds = self.fitted.inputs.observations.kinds[rows]
        if self._window is None:
            marks.points(ax, x, y, colour, trim=True, kinds=kinds)
        else:
            near = self._window.holds(y)
            marks.points(ax, x[near], y[near], colour, trim=False, kinds=kinds[near])

    def _title(self, part: xr.Dataset) -> str:
        return comma_joined([self._name(part), self._edf(part)])

    def _name(self, part: xr.Dataset) -> str:
        """Return the heading, or else the levels that a part is cut at, or else the term's label."""
        if self.heading:
            return self.heading
        levels = self.rows.levels_of(part)
        if levels:
            return ", ".join(f"{factor} = {level}" for factor, level in levels.items())
        if not self.on_link_scale and self.rows.setting.averaged:
            # The tuning tells it from the terms on other time scales in the same column.
            return self.term.tuned_label
        return self.term.label

    def _level_name(self, part: xr.Dataset) -> str:
        """Name a part's level as a ``by`` factor does: ``a``, or ``a:u`` for two columns."""
        return ":".join(str(level) for level in self.rows.levels_of(part).values())

    @property
    def _is_whole_mean(self) -> bool:
        """Whether the panels show the product of several submodels, and not one term's curve."""
        return self.of_mean and not self.on_link_scale and has_whole_mean(self.fitted)

    def _edf(self, part: xr.Dataset) -> str:
        """Put a part's degrees of freedom into words, or return nothing if it has none to show."""
        if not self.with_edf or not self.term.penalised or self._is_whole_mean:
            return ""
        level_names = [str(level) for level in self.term.levels]
        if not level_names:
            level_names = [""]  # a term without levels has one curve, with no name
        name = self._level_name(part)
        if name not in level_names:
            return ""
        edf = total_edf(self.fitted, self.choice.term, level_names.index(name)).mean()
        return f"mean edf {edf:.1f}" if self.term.shared else f"edf {edf:.1f}"
