"""``ar1(time, by=)``: which rows form a series, in what order, and how far apart they are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError, check_number, listing
from pcgam.formula.calls import Call
from pcgam.formula.tokens import split, tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

_ADVICE = {
    **dict.fromkeys(["gr", "group", "groups", "form"], "Name the series with by=."),
    "time": "The time goes first, without a name: ar1(time).",
    "rho": "It is estimated. Set its prior with U= and alpha=.",
    **dict.fromkeys(["p", "q", "order"], "The order is always 1."),
}
_UNITS_OF_A_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400}


class Order(NamedTuple):
    """Rows by series and time, each with its gap in steps from the last; infinite for a first row."""

    rows: Array
    gaps: Array

    def only(self, kept: Array) -> "Order":
        """Leave out the places that are not `kept`, whose gaps then join."""
        places = np.flatnonzero(kept)
        if not len(places):
            return Order(places, np.zeros(0))
        starts = np.r_[0, places[:-1] + 1]
        return Order(self.rows[places], np.add.reduceat(self.gaps[: places[-1] + 1], starts))


@dataclass(frozen=True)
class Series:
    """Noise with the correlation ``rho ** (distance in time / step)``, and ``P(rho > U) = alpha``."""

    label: str
    time: Variable
    by: Variable | None
    step: float
    U: float
    alpha: float

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "Series":
        call.check_options(["by", "U", "alpha"], _ADVICE)
        if len(call.args) != 1 or len(split(tokenize(call.args[0]), "|")) > 1:
            raise FormulaError(
                f"{call.text}: write ar1(time), or ar1(time, by=series). If only the rows' order is "
                "known, number them first, with data['row'] = range(len(data))."
            )
        U, alpha = (
            check_number(f"{call.text}: {name}", learner.constant(call.options.get(name, v)), 0, 1)
            for name, v in (("U", "0.9"), ("alpha", "0.01"))
        )
        time = learner.variable(call.args[0], "number")
        by = learner.grouping(call.options["by"]) if "by" in call.options else None
        times = learner.values[time.key]
        order = order_of(times, learner.values[by.key] if by else np.zeros(len(times)), 1.0)
        _check_gaps(call, time, by, order, learner.table, times)
        step = float(np.median(order.gaps[np.isfinite(order.gaps)]))
        return cls(call.label, time, by, step, U, alpha)

    @property
    def variables(self) -> list[Variable]:
        return [self.time, *filter(None, [self.by])]

    @property
    def rate(self) -> float:
        """That of the exponential prior on ``-log(1 - rho)``."""
        return float(np.log(self.alpha) / np.log1p(-self.U))

    def places(self, table: Table, context: dict) -> tuple[Array, Array]:
        """Return each row's time and series. A series that was not fitted gets a code of its own."""
        codes = self.by.codes(table, context)[0] if self.by else np.zeros(len(table), dtype=int)
        return self.time.values(table, context), codes

    def order(self, table: Table, context: dict) -> Order:
        return order_of(*self.places(table, context), self.step)

    def note(self) -> str:
        within = f" within each {self.by.name}" if self.by else ""
        return (
            f"{self.label}: rho is the correlation of the noise over one step of {self._step_text()}, "
            f"the median gap{within}. Its prior is P(rho > {self.U:g}) = {self.alpha:g}."
        )

    def _step_text(self) -> str:
        if self.time.kind != "date" and self.time.unit != "days":
            return f"{self.step:.4g} in {self.time.name}"
        whole = (unit for unit, count in _UNITS_OF_A_DAY.items() if self.step * count > 0.999)
        unit = next(whole, "seconds")
        return f" {self.step * _UNITS_OF_A_DAY[unit]:.4g} {unit}".replace(
            f" 1 {unit}", f" 1 {unit[:-1]}"
        )[1:]


def order_of(times: Array, series: Array, step: float) -> Order:
    """Sort rows by series and time."""
    rows = np.lexsort([times, series])
    gaps = np.diff(times[rows], prepend=-np.inf) / step
    gaps[1:][np.diff(series[rows]) != 0] = np.inf
    # Hours counted in days since 1970 differ by rounding alone, and equal gaps are much quicker.
    rounding, whole = 8 * np.spacing(np.abs(times).max(initial=0)) / step, np.round(gaps)
    with np.errstate(invalid="ignore"):
        near = (whole > 0) & (np.abs(gaps - whole) <= np.minimum(rounding * whole, 1e-3))
    return Order(rows, np.where(near, whole, gaps))


def _check_gaps(
    call: Call, time: Variable, by: Variable | None, order: Order, table: Table, times: Array
) -> None:
    if np.isinf(order.gaps).all():
        raise DataError(
            f"{call.text}: every series has one row, so there is no correlation to estimate. by= "
            "should name what is followed over time, such as the station."
        )
    # Times that differ only by rounding, as 0.1 + 0.2 and 0.3 do, are tied too.
    repeated = order.gaps <= 4 * np.spacing(np.abs(times).max())
    if not repeated.any():
        return
    tied = np.zeros(len(table), dtype=bool)
    tied[order.rows[repeated | np.roll(repeated, -1)]] = True
    group = f"{by.name}:{time.text}" if by else time.text
    raise DataError(
        f"{call.text}: {time.name} is tied{f' within a level of {by.name}' if by else ''} in "
        f"{table.name_rows(tied)}, as at {listing(time.decode(times[tied][:1]))}, but a series has one "
        f"row at each time. If these are different series, name them with by=, as in "
        f"ar1({time.text}, by={f'{by.name}:' if by else ''}site). If they are replicates, average "
        f"them, or write the group effect (1 | {group}) in place of ar1()."
    )
