"""Draw effects, slopes and differences."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from pcgam.data.columns import days_to_dates
from pcgam.design.design import MEAN, source_names
from pcgam.plots import marks
from pcgam.plots.canvas import Panel, draw_panels
from pcgam.plots.term_panels import Options, TermPanels
from pcgam.record.fitted import Fitted
from pcgam.results.effects import conditional, partial
from pcgam.results.effects.grids import CURVE_POINTS, positions
from pcgam.results.effects.held_columns import Setting, given_for
from pcgam.results.labels import Choice, find_term
from pcgam.terms.base import Term

# Many curves in one panel are drawn without bands, and at fewer points.
_CROWDED_POINTS = 60
# A record that covers less of the range has only a few of the grid's points.
_SHORT_RECORD = 0.05


def plot_effects(fitted: Fitted, choices: Sequence[Choice], options: Options, ax: Any) -> Figure:
    """Draw some terms."""
    panels, held = [], {}
    for choice in choices:
        if options.scale == "link":
            term = fitted.inputs.design.terms[choice.term]
            crowded = (
                _are_random_curves(term)
                and choice.level is None
                and term.n_levels > marks.FEW_CURVES
            )
            at = _points_by_level(fitted, term, _CROWDED_POINTS if crowded else CURVE_POINTS)
            prob = None if crowded else options.prob
            table = partial.partial_effect(fitted, choice, at, prob, options.simultaneous)
            label = effect_label(fitted, term)
        else:
            table = _response_table(fitted, choice, options)
            label = table.attrs["response"]
            # The commas inside a term's label part nothing.
            stated = re.split(r", (?![^()]*\))", table.attrs["given"])
            held.update(dict.fromkeys(filter(None, stated)))
        panels += TermPanels(fitted, choice, table, label, options).panels()
    caption = f"Where not on an axis: {', '.join(held)}" if held else ""
    if options.scale == "response" and options.residuals and fitted.inputs.design.offsets and held:
        caption += ". The points are scaled to that offset"
    if options.residuals and any(text.endswith("at its average") for text in held):
        caption += ". The points are moved to that average"
    if options.residuals and _holds_other_terms(fitted, held):
        caption += ". The points keep their own values of the other columns"
    return _draw(fitted, choices, panels, ax, caption)


def _holds_other_terms(fitted: Fitted, held: Iterable[str]) -> bool:
    """Tell whether a caption fixes a column that some term reads, and not only an offset."""
    terms = fitted.inputs.design.terms
    names = source_names([x for term in terms for x in term.variables])
    return any(text.startswith(f"{name} = ") for text in held for name in names)


def _are_random_curves(term: Term) -> bool:
    return term.exchangeable and bool(term.knots())


def _points_by_level(fitted: Fitted, term: Term, count: int) -> Any:
    """Return an `at` for curves by level, with the ends of any record that the grid would miss."""
    if term.by is None or not term.levels or len(term.knots()) != 1:
        return None
    x = term.arguments[0]
    points = term.grid(count)[0]
    if term.n_levels <= count and not term.knots()[0].cyclic:
        records = pd.Series(positions(fitted, term, x)).groupby(positions(fitted, term, term.by))
        is_short = records.max() - records.min() < _SHORT_RECORD * (x.high - x.low)
        points = np.unique(np.r_[points, records.min()[is_short], records.max()[is_short]])
    return days_to_dates(points, x.unit) if x.kind == "date" else points


def _response_table(fitted: Fitted, choice: Choice, options: Options) -> xr.Dataset:
    """Return the conditional median, on a grid that has the ends of each level's own range."""
    given = given_for(fitted, choice.term, options.given or {})
    request = conditional.effect_request(fitted, choice)
    at = Setting(fitted, choice, given, request, alone=True).points_by_level()
    return conditional.conditional_effect(
        fitted, choice, at, given, options.prob, point="median", alone=True
    ).table


def plot_contrast(fitted: Fitted, table: xr.Dataset, as_asked: bool, ax: Any) -> Figure:
    """Draw a slope or a difference, over the levels' own records unless `as_asked`."""
    choice = find_term(fitted.inputs.design, table.attrs["term"])
    link = link_label(fitted, fitted.inputs.design.terms[choice.term])
    if "a" in table.attrs:
        label, heading = (
            f"difference in {link}",
            f"{table.attrs['a']} − {table.attrs['b']}",
        )
    else:
        x = fitted.inputs.design.terms[choice.term].arguments[0]
        unit = "day" if x.kind == "date" else f"unit of {x.name}"
        label, heading = (
            f"change in {link} per {unit}",
            "",
        )
    panels = TermPanels(fitted, choice, table, label, Options(as_asked=as_asked), heading).panels()
    is_curve = (
        "distance" not in table.coords
        and sum(table[d].attrs["kind"] != "factor" for d in table.dims) == 1
    )
    caption = f"Thick: the {table.attrs['band']} {100 * table.attrs['prob']:g}% band excludes zero"
    if "averaged_over" in table.attrs:
        caption += f". Averaged over {table.attrs['averaged_over']}"
    return _draw(fitted, [choice], panels, ax, caption * is_curve)


def _draw(
    fitted: Fitted, choices: Sequence[Choice], panels: list[Panel], ax: Any, caption: str
) -> Figure:
    terms = [fitted.inputs.design.terms[choice.term] for choice in choices]
    surfaces = any(sum(not x.is_factor for x in term.arguments) > 1 for term in terms)
    # A lone surface has its estimates in one row and their sds below.
    columns = min(len(panels) // 2, 4) if surfaces and len(terms) == 1 and len(panels) > 2 else None
    return draw_panels(panels, ax, columns, caption=caption)


def link_label(fitted: Fitted, term: Term | None = None) -> str:
    """Name the linear predictor that a term is in; by default the mean's."""
    inputs, name = fitted.inputs, _parameter_of(fitted, term)
    link = inputs.family.link_of(name)
    if name != MEAN:
        return "log-odds of an extra zero" if link == "logit" else f"{link} {name}"
    if inputs.family.support.has_trials:
        return f"{'log-odds' if link == 'logit' else link} of {conditional.event_name(fitted)}"
    if inputs.family.has_extra_zeros:
        return f"{link} mean {inputs.response.name} without the extra zeros"
    return inputs.response.name if link == "identity" else f"{link} mean {inputs.response.name}"


def _parameter_of(fitted: Fitted, term: Term | None) -> str:
    predictors = fitted.inputs.design.predictors
    return next((p.parameter for p in predictors if any(own is term for own in p.terms)), MEAN)


def effect_label(fitted: Fitted, term: Term) -> str:
    """Name what a term's partial effect measures."""
    per = "" if term.by is None or term.levels else f" per unit of {term.by.name}"
    return f"effect on {link_label(fitted, term)}{per}"
