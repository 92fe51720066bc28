"""What a contrast and a slope share: their checks, and the summary of a change in the prediction."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.design.design import MEAN
from pcgam.errors import DataError, FormulaError, check_choice, listing, plural, suggestion, warn
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.intervals import check_prob, summarise, watching_means
from pcgam.results.original_scale import scale_name
from pcgam.results.posterior import obs_coords
from pcgam.results.prediction.draws import Prediction, checked_parameter
from pcgam.results.prediction.new_rows import Request, columns_of
from pcgam.results.prediction.population import groups_described


class Report(NamedTuple):
    """How to summarise a change; the fields are those of `Fit.contrast`."""

    average: bool | str
    prob: float | None
    point: str

    def check(self) -> None:
        check_prob(self.prob)
        check_choice("point", self.point, ("mean", "median"))
        if self.average not in (True, False, "first"):
            raise FormulaError(
                f"average must be True or False, or 'first', but is {self.average!r:.60}. To average "
                "over some of the rows, give those as newdata."
            )


def check_question(inputs: Inputs, request: Request, columns: Iterable[Any]) -> None:
    """Refuse a question about columns that the prediction does not depend on."""
    if request.kind not in ("mean", "link"):
        raise FormulaError(
            f"kind is {request.kind!r}. Use 'mean' for a change in the expected response, or 'link'."
        )
    checked_parameter(inputs.family, request)
    used = columns_of(inputs, request.variables(inputs))
    for name in columns:
        if name in used:
            continue
        if name in columns_of(inputs, [*inputs.design.variables(), *inputs.factors.values()]):
            raise FormulaError(
                f"This prediction does not depend on {name!r}, which is only in a group effect that is "
                "left out or in another parameter's formula. Change group_effects= or parameter=."
            )
        inside = [own for own in used if f"({own}" in str(name)]
        advice = (
            f"Name the column itself: {listing(inside)}." if inside else suggestion(str(name), used)
        )
        raise FormulaError(f"{name!r} is not a column that the prediction depends on. {advice}")


def report(
    changes: Iterable[Array],
    prediction: Prediction,
    index: pd.Index,
    complete: Array,
    how: Report,
    neutral: float = 0.0,
) -> xr.Dataset:
    """Summarise chunks with shape (complete rows, draws), or one `averaged` row.

    Signs are those of ``change - neutral``.
    """
    signs: list[Array] = [np.zeros((2, 0))]

    def counting_signs(chunks: Iterable[Array]) -> Iterator[Array]:
        for draws in chunks:
            shares = np.array([(draws > neutral).mean(axis=1), (draws < neutral).mean(axis=1)])
            signs.append(np.where(np.isnan(draws).any(axis=1), np.nan, shares))
            yield draws

    if how.point == "mean":
        changes = watching_means(
            changes, None if how.average else prediction.rows.table, how.prob, False
        )
    statistics = summarise(counting_signs(changes), how.prob, median=how.point == "median")
    statistics["p_positive"], statistics["p_negative"] = np.hstack(signs)

    request, inputs = prediction.request, prediction.fitted.inputs
    attrs: dict[str, Any] = {"kind": request.kind, "point": how.point}
    attrs |= {} if how.prob is None else {"prob": how.prob}
    if prediction.parameter == MEAN:
        attrs["response"] = scale_name(inputs, prediction.original)
    else:
        attrs["parameter"] = prediction.parameter
    attrs |= groups_described(prediction.rows)
    if how.average:
        attrs["averaged_over"] = plural(int(complete.sum()), "row")
        return xr.Dataset({name: values[0] for name, values in statistics.items()}, attrs=attrs)
    variables = {name: ("obs", np.full(len(index), np.nan)) for name in statistics}
    for name, values in statistics.items():
        variables[name][1][complete] = values
    return xr.Dataset(variables, obs_coords(index), attrs)


def averaged(changes: Iterable[Array], complete: Array) -> Array:
    """Return the mean over the rows, which run along each chunk's first axis."""
    if not complete.any():
        raise DataError("newdata has no complete row to average over. Fill in its missing values.")
    if not complete.all():
        warn(f"The average leaves out {plural(int((~complete).sum()), 'row')} with missing values.")
    return np.atleast_2d(sum(draws.sum(axis=0) for draws in changes) / complete.sum())
