"""Draw effects, slopes and differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from pcgam.data.columns import days_to_dates
from pcgam.design.design import source_names
from pcgam.plots import marks
from pcgam.plots.canvas import Panel, draw_panels, numeric_dims, slices_along
from pcgam.plots.category_panels import CategoryPanels
from pcgam.plots.latent_paths import path_panels
from pcgam.plots.link_labels import effect_label, link_label, predictor_label
from pcgam.plots.options import Options
from pcgam.plots.summed_terms import summed_panels
from pcgam.plots.term_panels import TermPanels
from pcgam.plots.term_rows import response_scale_setting
from pcgam.record.fitted import Fitted
from pcgam.results.effects import conditional, partial
from pcgam.results.effects.conditions import Condition
from pcgam.results.effects.grids import CURVE_POINTS, positions
from pcgam.results.effects.held_columns import given_for
from pcgam.results.effects.latent_path import latent_path
from pcgam.results.labels import Choice, is_random_curve
from pcgam.terms.base import Term

# Many curves in one panel are drawn without bands, and at only this many points.
_CROWDED_POINTS = 60
# A record that covers less than this share of the range has only a few of the grid's points.
_SHORT_RECORD = 0.05
# The most slices of a lone surface that stand side by side.
_MOST_SURFACE_COLUMNS = 4


def plot_effects(
    fitted: Fitted, choices: Sequence[Choice], processes: Sequence[int], options: Options, ax: Any
) -> Figure:
    """Draw some terms, and then the paths of some latent `processes`."""
    panels = []
    conditions = []
    for choice in choices:
        if options.scale == "link" and fitted.inputs.design.terms[choice.term].is_summed:
            panels += summed_panels(fitted, choice, options)
            continue
        if options.scale == "link":
            table = _link_effect(fitted, choice, options)
            label = effect_label(fitted, choice.term)
        else:
            effect = _response_effect(fitted, choice, options)
            table = effect.table
            label = table.attrs["response"]
            conditions += effect.conditions
        has_categories = fitted.inputs.family.support.graded and options.scale != "link"
        kind = CategoryPanels if has_categories else TermPanels
        panels += kind(fitted, choice, table, label, options).panels()
    for number in processes:
        path = latent_path(fitted, number, None, options.prob, options.simultaneous)
        panels += path_panels(path, f"latent noise in {link_label(fitted)}", options.overlay)
    with_points = options.residuals and not fitted.inputs.family.support.graded
    caption = _conditions_caption(fitted, conditions, with_points)
    if options.changes:
        caption = (
            f"Thick: the slope's {options.slope_band} {100 * options.prob:g}% band excludes zero"
        )
    columns = _surface_columns(fitted, choices, panels)
    return draw_panels(panels, ax, columns, caption=caption, sharey=options.sharey)


def _link_effect(fitted: Fitted, choice: Choice, options: Options) -> xr.Dataset:
    """Return the partial effect, without bands if its curves are too many to have them."""
    term = fitted.inputs.design.terms[choice.term]
    is_crowded = is_random_curve(term) and choice.level is None and term.n_levels > marks.FEW_CURVES
    n_points = _CROWDED_POINTS if is_crowded else CURVE_POINTS
    prob = None if is_crowded else options.prob
    at = _points_by_level(fitted, term, n_points)
    table = partial.partial_effect(fitted, choice, at, prob, options.simultaneous)
    if options.changes and len(term.knots()) == len(term.arguments) == 1:
        simultaneous = options.slope_band == "simultaneous"
        slope = partial.partial_effect(fitted, choice, at, options.prob, simultaneous, slope=True)
        table.coords["excludes_zero"] = slope["excludes_zero"].variable
    return table


def _points_by_level(fitted: Fitted, term: Term, count: int) -> Any:
    """Return an `at` for curves by level, or None for any other term.

    It has `count` even points, plus the ends of any level's record, the stretch that its rows
    cover, that is so short that the grid could miss it.
    """
    if term.by is None or not term.levels or len(term.knots()) != 1:
        return None
    argument = term.arguments[0]
    points = term.grid(count)[0]
    if term.n_levels <= count and not term.knots()[0].cyclic:
        row_positions = pd.Series(positions(fitted, term, argument))
        records = row_positions.groupby(positions(fitted, term, term.by))
        starts = records.min()
        ends = records.max()
        is_short = ends - starts < _SHORT_RECORD * (argument.high - argument.low)
        points = np.unique(np.r_[points, starts[is_short], ends[is_short]])
    if argument.kind == "date":
        return days_to_dates(points, argument.unit)
    return points


def _response_effect(
    fitted: Fitted, choice: Choice, options: Options
) -> conditional.ConditionalEffect:
    """Return the conditional median, on a grid that has the ends of each level's own range."""
    at = response_scale_setting(fitted, choice, options).points_by_level()
    given = given_for(fitted, choice.term, options.given or {})
    return conditional.conditional_effect(
        fitted, choice, at, given, options.prob, point="median", alone=True
    )


def _conditions_caption(fitted: Fitted, conditions: list[Condition], with_points: bool) -> str:
    """State what the curves assume, and how the points stand to that."""
    if not conditions:
        return ""
    texts = dict.fromkeys(condition.text for condition in conditions)
    caption = f"Where not on an axis: {', '.join(texts)}"
    if not with_points:
        return caption
    if fitted.inputs.design.offsets:
        caption += ". The points are scaled to that offset"
    if any(condition.is_average for condition in conditions):
        caption += ". The points are moved to that average"
    if _holds_other_terms(fitted, conditions):
        caption += ". The points keep their own values of the other columns"
    return caption


def _holds_other_terms(fitted: Fitted, conditions: list[Condition]) -> bool:
    """Tell whether the conditions fix a column that some term reads, and not only an offset."""
    read_by_terms = set()
    for term in fitted.inputs.design.terms:
        read_by_terms.update(source_names(term.variables))
    return any(condition.held_name in read_by_terms for condition in conditions)


def plot_slope(fitted: Fitted, position: int, table: xr.Dataset, as_asked: bool, ax: Any) -> Figure:
    """Draw a term's slope. Each level's is cut to the range of its rows, unless `as_asked`.

    `as_asked` says that the user chose the points, with ``at=``.
    """
    argument = fitted.inputs.design.terms[position].arguments[0]
    unit = "day" if argument.kind == "date" else f"unit of {argument.name}"
    label = f"change in {predictor_label(fitted, position)} per {unit}"
    return _plot_against_zero(fitted, position, {"": table}, label, as_asked, ax)


def plot_difference(
    fitted: Fitted, position: int, table: xr.Dataset, as_asked: bool, ax: Any
) -> Figure:
    """Draw each difference between two levels, where both have rows unless `as_asked`."""
    label = f"difference in {predictor_label(fitted, position)}"
    headed = {}
    for pair in _each_pair(table):
        headed[f"{pair.attrs['a']} − {pair.attrs['b']}"] = pair
    return _plot_against_zero(fitted, position, headed, label, as_asked, ax)


def _each_pair(table: xr.Dataset) -> list[xr.Dataset]:
    """Cut a table of all pairs into tables like that of one, which has its levels as attributes."""
    if "a" in table.attrs:
        return [table]
    dimension = table["estimate"].dims[0]
    a, b = [name for name in table.coords if table[name].dims == (dimension,) and name != dimension]
    return [
        pair.drop_vars([dimension, a, b]).assign_attrs(a=pair[a].item(), b=pair[b].item())
        for pair in slices_along(table, [dimension])
    ]


def _plot_against_zero(
    fitted: Fitted,
    position: int,
    headed: dict[str, xr.Dataset],
    label: str,
    as_asked: bool,
    ax: Any,
) -> Figure:
    """Draw tables under their headings, with curves thickened where their band excludes zero."""
    choice = Choice(term=position)
    options = Options(as_asked=as_asked)
    panels = []
    for heading, table in headed.items():
        panels += TermPanels(
            fitted, choice, table, label, options, heading, with_edf=False
        ).panels()
    caption = ""
    is_curve = "distance" not in table.coords and len(numeric_dims(table)) == 1
    if is_curve:
        percent = 100 * table.attrs["prob"]
        caption = f"Thick: the {table.attrs['band']} {percent:g}% band excludes zero"
        if "averaged_over" in table.attrs:
            caption += f". Averaged over {table.attrs['averaged_over']}"
    columns = _surface_columns(fitted, [choice], panels)
    return draw_panels(panels, ax, columns, caption=caption, sharey=len(headed) > 1 or None)


def _surface_columns(fitted: Fitted, choices: Sequence[Choice], panels: list[Panel]) -> int | None:
    """Return the columns that put a lone surface's estimates in one row and their sds below.

    For any other figure return None, which is the usual layout.
    """
    if len(choices) != 1 or len(panels) <= 2:
        return None
    term = fitted.inputs.design.terms[choices[0].term]
    numeric_arguments = [argument for argument in term.row_arguments if not argument.is_factor]
    if len(numeric_arguments) < 2:
        return None
    return min(len(panels) // 2, _MOST_SURFACE_COLUMNS)
