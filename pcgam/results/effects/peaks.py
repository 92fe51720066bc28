"""Where a curve is highest or lowest, found in each draw."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcgam.data.columns import days_to_dates
from pcgam.errors import FormulaError, silenced_warnings
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.effects.grid_tables import labelled
from pcgam.results.effects.grids import Axis, TermGrid, is_cycle, record_span
from pcgam.results.effects.partial import check_identified, level_coefficients, with_levels
from pcgam.results.labels import Choice
from pcgam.terms.base import Term

# Each draw's peak is looked for at this many points, and then between the best three.
_POINTS = 1001
# The variables that are places along the curve.
_PLACES = ("estimate", "lower", "upper")


class _Peaks(NamedTuple):
    """In each draw: the place of the peak, its height, and whether it is at an end of the search."""

    places: Array
    heights: Array
    is_at_edge: Array


def whole_axis(fitted: Fitted, choice: Choice, method: str) -> Axis:
    """Return the default grid of a curve, and refuse any other term on behalf of a `method`."""
    check_identified(fitted, choice.term)
    term = fitted.inputs.design.terms[choice.term]
    axes = TermGrid(fitted.inputs, term, at=None).axes
    if len(axes) != 1 or axes[0].variable.is_factor:
        raise FormulaError(
            f"{method}() is for a curve along one number or date, such as s(x), which {term.label} is "
            "not. Look at its partial_effect(), or compare values with marginal_means()."
        )
    return axes[0]


def peak(fitted: Fitted, choice: Choice, lowest: bool, within: Any, prob: float) -> xr.Dataset:
    """Summarise the place and the height of each level's peak or trough."""
    term = fitted.inputs.design.terms[choice.term]
    axis = whole_axis(fitted, choice, "peak")
    if term.direction:
        raise FormulaError(
            f"{term.label} is monotone, so it is highest and lowest at its ends. For where it "
            "moves, use periods_of_change()."
        )
    cycle = term.span(0) if is_cycle(term) else None
    asked = None if within is None else _read_within(fitted, term, within, cycle)
    levels, level_axes = with_levels(term, choice, [])
    shares = [0.5, (1 - prob) / 2, (1 + prob) / 2]

    rows = []
    for level in levels:
        variable = axis.variable if asked is None else asked.variable
        low, high = record_span(fitted, term, axis, level) if asked is None else asked.points
        searched = Axis(variable=variable, points=np.linspace(low, high, _POINTS))
        curves = _basis(fitted, term, searched) @ level_coefficients(fitted, choice.term, level)
        goes_round = cycle is not None and high - low >= cycle[1] - cycle[0]
        peaks = _peaks(searched.points, -curves if lowest else curves, goes_round)
        places = _unwrapped(peaks.places, high - low) if goes_round else peaks.places
        heights = -peaks.heights if lowest else peaks.heights
        row = dict(zip(_PLACES, np.quantile(places, shares), strict=True))
        row["height"] = heights.mean()
        row["height_lower"], row["height_upper"] = np.quantile(heights, shares[1:])
        row["p_edge"] = peaks.is_at_edge.mean()
        rows.append(row)

    statistics = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name in _PLACES:
        if cycle is not None and variable is axis.variable:
            start, end = cycle
            statistics[name] = start + (statistics[name] - start) % (end - start)
        statistics[name] = variable.decode(statistics[name])
    attrs = {"term": term.label, "along": variable.name, "prob": prob}
    table = labelled(statistics, level_axes, attrs | {"extreme": "lowest" if lowest else "highest"})
    return table if choice.level is None else table.squeeze()


def _read_within(
    fitted: Fitted, term: Term, within: Any, cycle: tuple[float, float] | None
) -> Axis:
    """Return the two ends of the search. On a cycle it may run on past the end of the period."""
    (axis,) = TermGrid(fitted.inputs, term, within, argument_name="within").axes
    ends = axis.points.astype(float)
    if len(ends) == 2 and cycle is not None and ends[0] > ends[1]:
        ends[1] += cycle[1] - cycle[0]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise FormulaError(
            f"within must be a lower and a higher value of {axis.variable.name}, as in "
            f"within=(low, high), but is {within!r:.60}."
        )
    return Axis(variable=axis.variable, points=ends)


def _basis(fitted: Fitted, term: Term, axis: Axis) -> Any:
    """Evaluate one level's basis along an axis, which may be a column that the term transforms."""
    variable = axis.variable
    points = days_to_dates(axis.points, variable.unit) if variable.kind == "date" else axis.points
    with silenced_warnings():
        grid = TermGrid(fitted.inputs, term, at={variable.name: points})
    return term.basis(grid.points).matrix(term.size)


def _peaks(points: Array, curves: Array, goes_round: bool) -> _Peaks:
    """Find the highest place of curves with shape (points, draws), from a parabola at the best."""
    step = points[1] - points[0]
    if goes_round:
        curves = curves[:-1]  # The last point is the first again.
    best = curves.argmax(axis=0)
    is_at_edge = np.isin(best, [0, len(curves) - 1]) & (not goes_round)
    draws = np.arange(len(best))
    before, top, after = (curves[(best + move) % len(curves), draws] for move in (-1, 0, 1))
    bend = 2 * top - before - after
    shift = np.zeros(len(best))
    np.divide(after - before, 2 * bend, out=shift, where=(bend > 0) & ~is_at_edge)
    return _Peaks(
        places=points[best] + step * shift,
        heights=top + shift * (after - before) / 4,
        is_at_edge=is_at_edge,
    )


def _unwrapped(places: Array, period: float) -> Array:
    """Cut a cycle open opposite the circular median: the place that is nearest to all the others."""
    candidates = np.quantile(places, np.linspace(0, 1, 201), method="nearest")
    departures = (places - candidates[:, None] + period / 2) % period - period / 2
    median = np.abs(departures).mean(axis=1).argmin()
    return candidates[median] + departures[median]
