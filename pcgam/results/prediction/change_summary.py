"""What a contrast and a slope share: their checks, and the summary of a change in the prediction."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcgam.design.design import MEAN
from pcgam.errors import DataError, FormulaError, check_choice, listing, plural, suggestion, warn
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.intervals import check_prob, summarise, warning_of_stray_means
from pcgam.results.original_scale import scale_name
from pcgam.results.posterior import obs_coords
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.population import groups_described
from pcgam.results.prediction.reading import GivenRows, columns_of
from pcgam.results.prediction.request import Request, checked_parameter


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
    prediction: Prediction,
    given: GivenRows,
    how: Report,
    *,
    no_change: float = 0.0,
) -> xr.Dataset:
    """Summarise chunks with shape (complete rows, draws), or one `averaged` row.

    ``p_positive`` and ``p_negative`` are the shares of the draws above and below `no_change`.
    """
    shares_above = [np.zeros(0)]
    shares_below = [np.zeros(0)]

    def counting_signs(chunks: Iterable[Array]) -> Iterator[Array]:
        for draws in chunks:
            is_unknown = np.isnan(draws).any(axis=1)
            shares_above.append(np.where(is_unknown, np.nan, (draws > no_change).mean(axis=1)))
            shares_below.append(np.where(is_unknown, np.nan, (draws < no_change).mean(axis=1)))
            yield draws

    if how.point == "mean":
        table = None if how.average else prediction.rows.table
        changes = warning_of_stray_means(changes, table, how.prob, counts=False)
    statistics = summarise(counting_signs(changes), how.prob, median=how.point == "median")
    statistics["p_positive"] = np.concatenate(shares_above)
    statistics["p_negative"] = np.concatenate(shares_below)

    attrs = _attributes(prediction, how)
    if how.average:
        attrs["averaged_over"] = plural(int(given.is_complete.sum()), "row")
        return xr.Dataset({name: values[0] for name, values in statistics.items()}, attrs=attrs)
    variables = {}
    for name, values in statistics.items():
        in_all_rows = np.full(len(given.labels), np.nan)
        in_all_rows[given.is_complete] = values
        variables[name] = ("obs", in_all_rows)
    return xr.Dataset(variables, coords=obs_coords(given.labels), attrs=attrs)


def _attributes(prediction: Prediction, how: Report) -> dict[str, Any]:
    """Say what a change is of, and how it was summarised."""
    attrs: dict[str, Any] = {"kind": prediction.request.kind, "point": how.point}
    if how.prob is not None:
        attrs["prob"] = how.prob
    if prediction.parameter == MEAN:
        attrs["response"] = scale_name(prediction.fitted.inputs, prediction.original)
    else:
        attrs["parameter"] = prediction.parameter
    return attrs | groups_described(prediction.rows)


def averaged(changes: Iterable[Array], is_complete: Array) -> Array:
    """Return the mean over the rows, which run along each chunk's first axis.

    The chunks hold only the complete rows. `is_complete` tells which of the user's rows those are.
    """
    if not is_complete.any():
        raise DataError("newdata has no complete row to average over. Fill in its missing values.")
    n_incomplete = int((~is_complete).sum())
    if n_incomplete:
        warn(f"The average leaves out {plural(n_incomplete, 'row')} with missing values.")
    total = sum(draws.sum(axis=0) for draws in changes)
    return np.atleast_2d(total / is_complete.sum())
