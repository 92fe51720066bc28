"""One prediction divided by another, with warnings where that is not what it will be taken for."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pcgam.data.table import Table
from pcgam.design.design import MEAN
from pcgam.errors import warn
from pcgam.linalg import Array
from pcgam.results.averaging import Averaging
from pcgam.results.original_scale import original_scale
from pcgam.results.prediction.draws import Prediction

# For each chunk of points, the draws of a and those of b.
Sides = Iterable[tuple[Array, Array]]

# The two ways to average a ratio are worth a warning only if they differ by this share of its value.
_RELATIVE_GAP = 0.15
# They must also differ by this many of its posterior sds.
_GAP_IN_SDS = 0.5


def ratios(sides: Sides, prediction: Prediction, table: Table | None) -> Iterator[Array]:
    """Yield a / b, and then any warning. `table` names the points, if they are rows."""
    reaches_zero: list[Any] = [np.zeros(0, bool)]
    for a, b in sides:
        reaches_zero.append((b <= 0).any(axis=1))
        yield _quotient(a, b)
    _warn_if_no_relative_change(prediction, np.concatenate(reaches_zero), table)


def averaged_ratio(
    sides: Sides, prediction: Prediction, averaging: Averaging, *, means_first: bool
) -> Array:
    """Return the ratio of the means if they are taken first, or else the mean of the ratios.

    Where the rows' ratios vary much, the second can be above 1 with the two sides either way round.
    """
    reaches_zero = []

    def side_by_side() -> Iterator[Array]:
        for a, b in sides:
            reaches_zero.append((b <= 0).any(axis=1))
            # Less one, so that ratios of exactly one average to exactly that.
            yield np.hstack([a, b, _quotient(a, b) - 1])

    mean_a, mean_b, mean_excess = np.hsplit(averaging.means(side_by_side()), 3)
    mean_of_ratios = 1 + mean_excess
    ratio_of_means = _quotient(mean_a, mean_b)
    # If only the means of b are divided by, single rows of it may reach zero.
    is_harmless = means_first and np.all(mean_b > 0)
    is_harmful = np.concatenate(reaches_zero) & (not is_harmless)
    _warn_if_no_relative_change(prediction, is_harmful, prediction.rows.table)
    if means_first:
        return ratio_of_means
    _warn_if_averages_differ(mean_of_ratios, ratio_of_means)
    return mean_of_ratios


def _quotient(a: Array, b: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return a / b


def _warn_if_averages_differ(mean_of_ratios: Array, ratio_of_means: Array) -> None:
    """Warn if, in any cell, the two ways to average a ratio tell different stories."""
    # For a normal posterior, `low` and `high` are one sd from the median.
    low, median, high = np.quantile(mean_of_ratios, [0.16, 0.5, 0.84], axis=1)
    sd = (high - low) / 2
    other_median = np.median(ratio_of_means, axis=1)
    gap = np.abs(median - other_median)
    differs = (low > 0) & (gap > np.maximum(_RELATIVE_GAP * median, _GAP_IN_SDS * sd))
    if differs.any():
        cell = differs.argmax()
        warn(
            "The ratio varies from row to row, so the mean of the ratios, about "
            f"{median[cell]:.3g}, is not the ratio of the means, about {other_median[cell]:.3g}. "
            "For the second, pass average='first'."
        )


def _warn_if_no_relative_change(
    prediction: Prediction, reaches_zero: Array, table: Table | None
) -> None:
    """Warn of a ratio of logarithms, or of one whose divisor `reaches_zero` at some points."""
    if _is_of_transformed_response(prediction):
        response = prediction.fitted.inputs.response
        warn(
            f"The ratio is of {response.name}, and so is no relative change in the response "
            "itself. For that, pass original_scale=True."
        )
    elif reaches_zero.any():
        where = "some of the pairs" if table is None else table.name_rows(reaches_zero)
        warn(
            f"The prediction for b can be zero or below in {where}, "
            "where a ratio means little. Take the difference, or model the logarithm of the response."
        )


def _is_of_transformed_response(prediction: Prediction) -> bool:
    """Tell whether a prediction is of something like ``log(y)``, which could have been undone."""
    request = prediction.request
    if request.kind != "mean" or prediction.parameter != MEAN or request.original_scale:
        return False
    # The way back is linear if there is no transform, or none that can be undone.
    way_back = original_scale(prediction.fitted.inputs, required=False)
    return not way_back.linear
