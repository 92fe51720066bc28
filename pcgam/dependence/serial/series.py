"""``ar1(time, by=)``: noise that is correlated along each series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.data.table import Table
from pcgam.dependence.base import (
    Conditioner,
    Dependence,
    FittedRows,
    Order,
    PlannedSmooths,
    Simulator,
)
from pcgam.dependence.serial.order import order_of
from pcgam.dependence.serial.parameters import distances
from pcgam.dependence.serial.plan import SerialPlan
from pcgam.dependence.serial.rows import NOBODY, NewNoise, SerialRows, decay_of, nearest_fitted
from pcgam.errors import DataError, FormulaError, check_number, listing, warn
from pcgam.families.base import Family, Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.formula.calls import Call
from pcgam.formula.tokens import split, tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array
from pcgam.unknowns import Role, Unknown

_ADVICE = {
    **dict.fromkeys(["gr", "group", "groups", "form"], "Name the series with by=."),
    "time": "The time goes first, without a name: ar1(time).",
    "rho": "It is estimated. Set its prior with U= and alpha=.",
    **dict.fromkeys(["p", "q", "order"], "The order is always 1."),
}
# At a fitted time no noise is left, but a cdf needs some. This is a share of the marginal sd.
_LEAST_SD = 1e-10
_UNITS_OF_A_DAY = {"days": 1, "hours": 24, "minutes": 1440, "seconds": 86400}


@dataclass(frozen=True)
class Series(Dependence):
    """Noise with the correlation ``rho ** (distance in time / step)``, and ``P(rho > U) = alpha``."""

    label: str
    time: Variable
    by: Variable | None
    step: float
    U: float
    alpha: float

    residual_name: ClassVar[str] = "innovation"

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

    @property
    def ordered_by(self) -> Variable:
        return self.time

    def unknowns(self, observations: Observations) -> list[Unknown]:
        rho = Unknown("rho", Role.PARAMETER, attrs={"step": self.step})
        if not observations.censored.any():
            return [rho]
        imputed = Unknown(
            "imputed",
            Role.HIDDEN,
            dimension="censored_row",
            labels=np.flatnonzero(observations.censored),
            monitored=False,
        )
        return [rho, imputed]

    def check_loaded(self) -> None:
        if not 0 < self.step < np.inf:
            raise ValueError("its series has no step")

    def plan(self, reader: RowReader, smooths: PlannedSmooths) -> SerialPlan:
        order = self.order(reader.table, reader.design.context)
        return SerialPlan(reader, smooths, order=order, rate=self.rate, label=self.label)

    def rows(self, reader: RowReader) -> SerialRows:
        assert isinstance(reader.family, Gaussian)
        return SerialRows(
            family=reader.family,
            order=self.order(reader.table, reader.design.context),
            censored=reader.observations.censored,
            read=reader.read,
            slices=reader.slices,
        )

    def innovations(
        self, standardised: Array, order: Order | None, parameters: Parameters
    ) -> Array:
        """Each is ``(z - phi z_before) / sqrt(1 - phi^2)``, where ``phi = exp(-distance)``."""
        assert order is not None
        distance = distances(decay_of(parameters)[0], order.gaps)
        expected = np.exp(-distance) * standardised[np.roll(order.rows, 1)]
        innovations = np.empty(len(standardised))
        innovations[order.rows] = (standardised[order.rows] - expected) / np.sqrt(
            -np.expm1(-2 * distance)
        )
        return innovations

    def sampled_responses(self, parameters: Parameters) -> Array | None:
        return parameters.get("imputed")

    def simulator(
        self,
        family: Family,
        fitted: Callable[[], FittedRows],
        new: Table | None,
        rng: np.random.Generator,
    ) -> Simulator:
        reader, coefficients, parameters = fitted()
        known = self.rows(reader)
        if new is None:
            noise = NewNoise.afresh(known.order.gaps)
        else:
            context = reader.design.context
            noise = NewNoise.among(
                known, self.places(reader.table, context), self.places(new, context), self.step
            )
            if noise.neighbours[0, 0] != NOBODY:
                self._warn_if_all_fitted(noise.gaps[0])

        def along_series(rows: slice, arguments: Arguments) -> Array:
            obs, eta, on_rows = arguments
            standardised = noise.draw(rows, coefficients, parameters, rng)
            return eta + known.family.row_sd(obs, on_rows) * standardised

        return along_series

    def conditioner(self, fitted: Callable[[], FittedRows], new: Table) -> Conditioner:
        reader, coefficients, parameters = fitted()
        known = self.rows(reader)
        context = reader.design.context
        neighbours, gaps = nearest_fitted(
            self.places(reader.table, context), self.places(new, context), self.step
        )
        self._warn_if_all_fitted(gaps[0])

        def given_neighbours(rows: slice, arguments: Arguments) -> Arguments:
            obs, eta, on_rows = arguments
            mean, sd = known.between(neighbours[:, rows], gaps[:, rows], coefficients, parameters)
            repeats = (len(eta) // len(mean), 1)
            eta = eta + known.family.row_sd(obs, on_rows) * np.tile(mean, repeats)
            sigma = on_rows["sigma"] * np.tile(np.maximum(sd, _LEAST_SD), repeats)
            return obs, eta, {"sigma": sigma}

        return given_neighbours

    def _warn_if_all_fitted(self, gaps_from_fitted: Array) -> None:
        if np.all(gaps_from_fitted == 0):
            warn(
                f"{self.label}: every row of newdata is at a time that was fitted, where the noise is "
                "known, so it is given back as it was. For new runs of the fitted series, leave newdata "
                "out."
            )

    def notes(self) -> list[str]:
        within = f" within each {self.by.name}" if self.by else ""
        return [
            f"{self.label}: rho is the correlation of the noise over one step of {self._step_text()}, "
            f"the median gap{within}. Its prior is P(rho > {self.U:g}) = {self.alpha:g}."
        ]

    def _step_text(self) -> str:
        if self.time.kind != "date" and self.time.unit != "days":
            return f"{self.step:.4g} in {self.time.name}"
        whole = (unit for unit, count in _UNITS_OF_A_DAY.items() if self.step * count > 0.999)
        unit = next(whole, "seconds")
        return f" {self.step * _UNITS_OF_A_DAY[unit]:.4g} {unit}".replace(
            f" 1 {unit}", f" 1 {unit[:-1]}"
        )[1:]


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
