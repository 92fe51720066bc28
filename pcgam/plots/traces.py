"""Draw the path of each chain."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcgam.errors import FormulaError, suggestion
from pcgam.linalg import Array
from pcgam.plots import marks
from pcgam.plots.canvas import Panel, draw_panels, title
from pcgam.record.fitted import Fitted
from pcgam.results.checks.convergence import Convergence, monitored

# If the user names none, this many quantities are drawn: those with the lowest ESS.
_DEFAULT_TRACES = 12
# The most traces in one row.
_MOST_COLUMNS = 3
# The width and height of a trace, in inches.
_PANEL_SIZE = (3.9, 2.1)


def plot_trace(
    fitted: Fitted, convergence: Convergence, names: Sequence[str] | None, ax: Any
) -> Figure:
    """Draw the quantities that some names stand for, or else those that mix worst."""
    quantities = monitored(fitted)
    if names is None:
        positions = _worst_mixing(quantities, convergence)
    else:
        positions = []
        for name in names:
            positions += _positions_named(fitted, list(quantities), name)
    panels = []
    for position in positions:
        draw = functools.partial(_draw_trace, quantities, convergence, position)
        panels.append(Panel(draw=draw))
    return draw_panels(panels, ax, columns=min(len(panels), _MOST_COLUMNS), size=_PANEL_SIZE)


def _worst_mixing(quantities: dict[str, Array], convergence: Convergence) -> list[int]:
    """Return the positions of the quantities with the lowest ESS, among those that vary at all."""
    varying = np.flatnonzero([np.ptp(draws) > 0 for draws in quantities.values()])
    by_ess = varying[np.argsort(convergence.ess[varying])]
    return sorted(by_ess[:_DEFAULT_TRACES])


def _positions_named(fitted: Fitted, quantities: list[str], name: str) -> list[int]:
    """Find one quantity such as ``coef[x]``, or all those of a variable such as ``coef``."""
    wanted = [name]
    for unknown in fitted.unknowns.values():
        if unknown.name == name:
            wanted = unknown.entry_names
    positions = [i for i, quantity in enumerate(quantities) if quantity in wanted]
    if not positions:
        raise FormulaError(f"The fit has no quantity {name!r}. {suggestion(name, quantities)}")
    return positions


def _draw_trace(
    quantities: dict[str, Array], convergence: Convergence, position: int, ax: Axes
) -> None:
    name = convergence.names[position]
    for chain, draws in enumerate(quantities[name]):
        ax.plot(draws, color=marks.level_colour(chain), linewidth=0.4, alpha=0.7)
    ess = convergence.ess[position]
    rhat = convergence.rhat[position]
    ax.set_xlabel(f"draw (ESS {ess:.0f}, R-hat {rhat:.2f})")
    title(ax, name)
