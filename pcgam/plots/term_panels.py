"""The panels for one term. The shape of its table decides what kind they are."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pcgam.data.columns import days_to_dates
from pcgam.design.design import MEAN
from pcgam.linalg import Array
from pcgam.plots import marks, off_scale
from pcgam.plots.canvas import GREY, Panel, literal, on_instants, title, zero_line
from pcgam.plots.surfaces import Sheet, surface_panels
from pcgam.record.fitted import Fitted
from pcgam.results.effects import conditional, grids, partial
from pcgam.results.effects.held_columns import Setting, given_for, varied_columns
from pcgam.results.labels import Choice
from pcgam.results.posterior import total_edf

# On the link scale, a record that ends within this share of the range is drawn to the end of it.
_NEARLY_THERE = 0.05


class Options(NamedTuple):
    """The arguments of `Fit.plot`. With `as_asked`, the user chose the points, so all are drawn."""

    residuals: bool = False
    rug: bool = False
    scale: str = "link"
    given: Mapping[str, Any] | None = None
    overlay: bool = False
    prob: float = 0.95
    simultaneous: bool = False
    too_far: float | None = None
    as_asked: bool = False


class TermPanels:
    """The panels for one table."""

    def __init__(
        self,
        fitted: Fitted,
        choice: Choice,
        table: xr.Dataset,
        label: str,
        options: Options,
        heading: str | None = None,
    ) -> None:
        table = on_instants(table)
        self.fitted, self.choice, self.table, self.options = fitted, choice, table, options
        self.term, self.label, self.heading = (
            fitted.inputs.design.terms[choice.term],
            label,
            heading,
        )
        self.of_mean = fitted.inputs.design.parameter_of(choice.term) == MEAN
        dims = table["estimate"].dims
        self.factors = [dim for dim in dims if table[dim].attrs["kind"] == "factor"]
        self.numeric = [dim for dim in dims if dim not in self.factors]

    def panels(self) -> list[Panel]:
        table, group = self.table, object()
        split = self.factors if self.numeric else self.factors[:-1] if self.term.levels else []
        places = list(np.ndindex(*(table.sizes[dim] for dim in split)))
        parts = [table.isel(dict(zip(split, place, strict=True))) for place in places]
        if len(self.numeric) > 1:
            sheets = {
                place: Sheet(self._title(part), self._locations(part))
                for place, part in zip(places, parts, strict=True)
            }
            signed = self.options.scale == "link"
            to_scale = self.term.isotropic and (
                signed or self.numeric == [x.name for x in self.term.arguments]
            )
            return surface_panels(table, sheets, self.label, signed, to_scale, self.options.too_far)
        if not self.numeric:
            size = marks.intervals_size(parts[0])
            return [
                Panel(functools.partial(self._draw_intervals, part), size=size) for part in parts
            ]
        if self._keeps_to_records:
            parts = [self._within_own_range(part) for part in parts]
        if split and (self.options.overlay or not self.term.penalised or self.term.exchangeable):
            return [Panel(functools.partial(self._draw_overlay, parts))]
        return [Panel(functools.partial(self._draw_curve, part, parts), group) for part in parts]

    @property
    def _keeps_to_records(self) -> bool:
        """Beyond its own rows a level's curve is a straight line, which would flatten all panels."""
        if self.options.as_asked or any(splines.cyclic for splines in self.term.knots()):
            return False
        return self.options.scale == "response" or (bool(self.term.levels) and self.term.penalised)

    def _within_own_range(self, part: xr.Dataset) -> xr.Dataset:
        """Cut a curve to its level's rows; a difference, to where both levels have rows."""
        grid = part[self.numeric[0]].values
        slack = (_NEARLY_THERE if self.options.scale == "link" else 0) * np.ptp(grid)
        inside = np.ones(len(grid), dtype=bool)
        for rows in self._records(part):
            x = self._x[rows]
            if len(x) and x.min() - grid.min() > slack:
                inside &= grid >= x.min()
            if len(x) and grid.max() - x.max() > slack:
                inside &= grid <= x.max()
        # Records that never overlap leave nothing but extrapolation to show.
        return part.isel({self.numeric[0]: inside}) if inside.sum() > 1 else part

    def _records(self, part: xr.Dataset) -> list[Array]:
        by = self.term.by
        if by is None or "a" not in part.attrs:
            return [self._rows_of(part)]
        names = np.array([str(level) for level in by.levels])[self._columns[by.name][1]]
        return [names == str(part.attrs[side]) for side in ("a", "b")]

    def _cap_bands(self, ax: Axes, parts: list[xr.Dataset]) -> None:
        """In a gap, the band of a count can run so high that it would flatten all the rest."""
        if self.options.scale == "response" and self.of_mean:
            highest = max(self._y.max(), *(part["estimate"].max().item() for part in parts))
            lowest = min(self._y.min(), *(part["lower"].min().item() for part in parts))
            off_scale.cap(ax, lowest, highest, max(part["upper"].max().item() for part in parts))

    def _draw_curve(self, part: xr.Dataset, all_parts: list[xr.Dataset], ax: Axes) -> None:
        marks.curve(ax, part)
        if "excludes_zero" in part.coords:
            marks.mark_excluded(ax, part)
        if self.options.rug or self.options.residuals:
            self._draw_rows(ax, self._rows_of(part), GREY)
        self._cap_bands(ax, all_parts)
        self._mark_far_points(ax, self._rows_of(part))
        self._finish(ax, self._title(part))

    def _draw_overlay(self, parts: list[xr.Dataset], ax: Axes) -> None:
        own = [self._edf(part) if not self.term.shared else "" for part in parts]
        names = [
            ", ".join(filter(None, [self._level(p), edf]))
            for p, edf in zip(parts, own, strict=True)
        ]
        factors = ", ".join(self.table[dim].attrs["long_name"] for dim in self.factors)
        marks.overlaid(ax, dict(zip(names, parts, strict=True)), factors)
        if (
            self.options.residuals
            and len(parts) <= marks.FEW_CURVES
            and len(self.fitted.inputs.table) <= 10_000
        ):
            for number, part in enumerate(parts):
                self._draw_rows(ax, self._rows_of(part), marks.level_colour(number))
        else:
            self._draw_rows(ax, slice(None), GREY)
        self._cap_bands(ax, parts)
        self._mark_far_points(ax, slice(None))
        shared = self._edf(parts[0]) if self.term.shared else ""
        self._finish(ax, ", ".join(filter(None, [self.term.label, shared])))

    def _draw_intervals(self, part: xr.Dataset, ax: Axes) -> None:
        marks.intervals(ax, part, literal(self.label, 34), ranked=self.term.penalised)
        if self.options.scale == "link":
            upright = ax.get_ylabel() == literal(self.label, 34)
            (ax.axhline if upright else ax.axvline)(0, color="0.75", linewidth=0.7, zorder=0.5)
        title(ax, self._title(part))

    def _finish(self, ax: Axes, heading: str) -> None:
        if self.options.scale == "link":
            zero_line(ax)
        ax.set_ylabel(literal(self.label, 30))
        title(ax, heading)

    @property
    def _with_points(self) -> bool:
        # A varying coefficient's residuals are not in the units of its curve.
        fitting = self.term.centred if self.options.scale == "link" else self.of_mean
        return self.options.residuals and fitting

    @functools.cached_property
    def _window(self) -> off_scale.Window | None:
        if not self._with_points or self.options.scale != "link":
            return None
        ends = self.table[
            ["lower", "upper"] if "lower" in self.table else ["estimate"]
        ].to_dataarray()
        additive = self.of_mean and self.fitted.inputs.family.additive_noise
        noise = partial.working_residuals(self.fitted, MEAN) if additive else None
        return off_scale.Window.around((float(ends.min()), float(ends.max())), self._y, noise)

    def _mark_far_points(self, ax: Axes, rows: Any) -> None:
        if self._window:
            self._window.draw(ax, self._x[rows], self._y[rows])

    def _draw_rows(self, ax: Axes, rows: Any, colour: str) -> None:
        if self._with_points:
            if self._window:
                rows = np.arange(len(self._y))[rows][self._window.holds(self._y[rows])]
            kinds = self.fitted.inputs.observations.kinds[rows]
            marks.points(ax, self._x[rows], self._y[rows], colour, not self._window, kinds)
        elif (self.options.rug or self.options.residuals) and len(self._x[rows]):
            marks.rug(ax, self._x[rows])

    @functools.cached_property
    def _columns(self) -> dict[str, tuple[Any, Array]]:
        """For each variable that the table runs along or is cut at, its value in each fitted row."""
        fitted, term = self.fitted, self.term
        if self.options.scale == "link":
            shown = [*grids.shown_variables(fitted.inputs, term), *filter(None, [term.by])]
            return {x.name: (x, grids.positions(fitted, term, x)) for x in shown}
        setting = self._setting
        names = varied_columns(fitted, self.choice.term)
        return {name: (setting.sources[name].variable, setting.shown_at(name)) for name in names}

    @functools.cached_property
    def _setting(self) -> Setting:
        given = given_for(self.fitted, self.choice.term, self.options.given or {})
        request = conditional.effect_request(self.fitted, self.choice)
        return Setting(self.fitted, self.choice, given, request, alone=True)

    def _along(self, dim: Hashable) -> Array:
        variable, values = self._columns[self.table[dim].attrs["long_name"]]
        return days_to_dates(values, "").to_numpy() if variable.kind == "date" else values

    def _locations(self, part: xr.Dataset) -> list[Array]:
        """Return where a surface's rows lie, unless they are so many that they would hide it."""
        if (
            not self.options.rug
            or len(self.numeric) > 2
            or (rows := self._rows_of(part)).sum() > 2000
        ):
            return []
        return [self._along(dim)[rows] for dim in self.numeric]

    @functools.cached_property
    def _x(self) -> Array:
        return self._along(self.numeric[0])

    @functools.cached_property
    def _y(self) -> Array:
        if self.options.scale == "link":
            return partial.partial_residuals(self.fitted, Choice(self.choice.term)).values
        return conditional.observations(self.fitted, self._setting)

    def _cuts(self, part: xr.Dataset) -> dict[str, Any]:
        """Return the level of each factor that a part of the table is cut at."""
        cuts = {
            c.attrs["long_name"]: c.item()
            for c in part.coords.values()
            if not c.dims and c.attrs.get("kind") == "factor"
        }
        if not cuts and self.term.by and self.choice.level is not None:
            return {self.term.by.name: self.term.levels[self.choice.level]}
        return cuts

    def _rows_of(self, part: xr.Dataset) -> Array:
        rows = np.ones(len(self.fitted.inputs.table), dtype=bool)
        for name, level in self._cuts(part).items():
            if name in self._columns:
                variable, codes = self._columns[name]
                rows &= codes == variable.encode([level])[0]
        return rows

    def _level(self, part: xr.Dataset) -> str:
        return ":".join(str(level) for level in self._cuts(part).values())

    def _edf(self, part: xr.Dataset) -> str:
        levels = [str(level) for level in self.term.levels] or [""]
        if not self.term.penalised or self.heading is not None or self._level(part) not in levels:
            return ""
        total = total_edf(self.fitted, self.choice.term, levels.index(self._level(part)))
        return f"{'mean ' * self.term.shared}edf {total.mean():.1f}"

    def _title(self, part: xr.Dataset) -> str:
        cuts = ", ".join(f"{name} = {level}" for name, level in self._cuts(part).items())
        beside_others = self.options.scale == "response" and self._setting.averaged
        label = self.term.tuned_label if beside_others else self.term.label
        return ", ".join(filter(None, [self.heading or cuts or label, self._edf(part)]))
