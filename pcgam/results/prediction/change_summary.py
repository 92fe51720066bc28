"""What contrasts, slopes and pairs share: their checks, and the summary of a change."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from pcgam.data.table import Table
from pcgam.errors import FormulaError, listing, suggestion
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.intervals import summarise, warning_of_stray_means
from pcgam.results.layout import Layout
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.population import groups_described
from pcgam.results.prediction.reading import columns_of
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request, checked_parameter


def check_question(inputs: Inputs, request: Request, columns: Iterable[Any]) -> None:
    """Refuse a question about columns that the prediction does not depend on."""
    if request.kind not in ("mean", "link"):
        raise FormulaError(
            f"kind is {request.kind!r}. Use 'mean' for a change in the expected response, or 'link'."
        )
    checked_parameter(inputs.family, request)
    used = columns_of(inputs, request.variables(inputs))
    in_model = columns_of(inputs, [*inputs.design.variables(), *inputs.factors.values()])
    for name in columns:
        if name in used:
            continue
        if name in in_model:
            raise FormulaError(
                f"This prediction does not depend on {name!r}, which is only in a group effect that is "
                "left out or in another parameter's formula. Change group_effects= or parameter=."
            )
        # The user may have named an expression, such as log(x).
        in_brackets = [column for column in used if f"({column}" in str(name)]
        if in_brackets:
            advice = f"Name the column itself: {listing(in_brackets)}."
        else:
            advice = suggestion(str(name), used)
        raise FormulaError(f"{name!r} is not a column that the prediction depends on. {advice}")


def summarise_changes(
    changes: Iterable[Array],
    layout: Layout,
    prediction: Prediction,
    how: Report,
    table: Table | None,
) -> xr.Dataset:
    """Summarise chunks with shape (points, draws). `table` names the points, if they are rows.

    ``p_positive`` and ``p_negative`` are the shares of the draws above and below no change.
    """
    no_change = 1.0 if how.ratio else 0.0
    shares_above = [np.zeros(0)]
    shares_below = [np.zeros(0)]

    def counting_signs(chunks: Iterable[Array]) -> Iterator[Array]:
        for draws in chunks:
            is_unknown = np.isnan(draws).any(axis=1)
            shares_above.append(np.where(is_unknown, np.nan, (draws > no_change).mean(axis=1)))
            shares_below.append(np.where(is_unknown, np.nan, (draws < no_change).mean(axis=1)))
            yield draws

    if how.point == "mean":
        changes = warning_of_stray_means(changes, table, how.prob, counts=False)
    statistics = summarise(counting_signs(changes), how.prob, median=how.point == "median")
    statistics["p_positive"] = np.concatenate(shares_above)
    statistics["p_negative"] = np.concatenate(shares_below)

    attrs = prediction.described() | how.attrs | groups_described(prediction.rows)
    return layout.dataset(statistics, attrs)
