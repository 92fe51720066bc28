"""Summarise the draws of averages, either as they are or compared in pairs."""

import xarray as xr

from pcgam.linalg import Array
from pcgam.results.intervals import summarise, warning_of_stray_means
from pcgam.results.layout import Layout
from pcgam.results.pairs import Pairs, paired_dimensions
from pcgam.results.prediction.change_summary import summarise_changes
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.flat_stretches import without_rounding
from pcgam.results.prediction.population import groups_described
from pcgam.results.prediction.ratios import ratios
from pcgam.results.prediction.report import Report


def summarise_cells(
    means: Array, layout: Layout, prediction: Prediction, how: Report
) -> xr.Dataset:
    """Summarise averages of a prediction, which have shape (cells, draws)."""
    chunks = [means]
    # The average of new counts may be zero in nearly every draw, with a mean just above that.
    are_counts = prediction.request.kind == "observation"
    if how.point == "mean":
        chunks = list(warning_of_stray_means(chunks, None, how.prob, counts=are_counts))
    statistics = summarise(chunks, how.prob, median=how.point == "median")
    attrs = prediction.described() | how.attrs | groups_described(prediction.rows)
    return layout.dataset(statistics, attrs)


def summarise_pairs(
    means: Array, layout: Layout, prediction: Prediction, how: Report, default: list[str]
) -> xr.Dataset:
    """Compare averages along the dimensions that ``pairs=`` names, or else the `default` ones."""
    sign = "/" if how.ratio else "-"
    dimensions = paired_dimensions(how.pairs, list(layout.sizes), default)
    pairs = Pairs.along(dimensions, layout, sign)
    sides = (without_rounding(prediction.fitted.inputs, a, b) for a, b in pairs.sides(means))
    changes = ratios(sides, prediction, table=None) if how.ratio else (a - b for a, b in sides)
    summary = summarise_changes(changes, pairs.layout, prediction, how, table=None)
    return summary.assign_attrs(contrast=f"a {sign} b")
