"""Draw how much each term matters."""

import functools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.plots.canvas import BLUE, GREY, Panel, draw_panels, literal
from pcgam.plots.link_labels import link_label
from pcgam.record.fitted import Fitted
from pcgam.results.summary.printing import format_p_flat


def plot_importance(fitted: Fitted, table: pd.DataFrame, prob: float, ax: Any) -> Figure:
    """Draw a panel for each predictor that has terms, since each has a scale of its own."""
    design = fitted.inputs.design
    parameters = np.array([design.parameter_of(position) for position in design.stated_terms()])
    panels = []
    for parameter in design.parameters:
        terms = table[parameters == parameter].dropna(subset="estimate") if len(table) else table
        if len(terms):
            draw = functools.partial(_draw, terms, link_label(fitted, parameter))
            # Each is a fixed allowance, plus so much for each character or each term.
            size = (4.0 + 0.07 * terms.index.str.len().max(), 1.4 + 0.25 * len(terms))
            panels.append(Panel(draw=draw, size=size))
    caption = f"With {100 * prob:g}% intervals. A small p_flat says that there is an effect"
    return draw_panels(panels, ax, size=(3.7, 1.8), caption=caption)


def _draw(terms: pd.DataFrame, predictor: str, ax: Axes) -> None:
    terms = terms.sort_values("estimate")
    places = np.arange(len(terms))
    ax.hlines(places, terms["lower"], terms["upper"], color=BLUE, linewidth=1.5)
    ax.plot(terms["estimate"], places, "o", color=BLUE, markersize=4.5)
    ax.set_yticks(places, [literal(label) for label in terms.index])
    ax.set(xlim=(0, None), ylim=(-0.6, len(terms) - 0.4))
    ax.set_xlabel(literal(f"sd of the effect on {predictor}"))

    margin = ax.secondary_yaxis("right")
    margin.set_yticks(places, [format_p_flat(value) for value in terms["p_flat"]])
    margin.set_ylabel("p_flat", color=GREY)
    margin.tick_params(length=0, labelcolor=GREY, labelsize="small")
    margin.spines["right"].set_visible(False)
