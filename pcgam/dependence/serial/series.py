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
from pcgam.dependence.serial.neighbours import NOBODY, nearest_fitted
from pcgam.dependence.serial.new_noise import NewNoise
from pcgam.dependence.serial.order import SeriesTimes, order_of
from pcgam.dependence.serial.parameters import decay_of, distances
from pcgam.dependence.serial.plan import SerialPlan
from pcgam.dependence.serial.rows import SerialRows
from pcgam.errors import DataError, FormulaError, check_number, listing, plural, warn
from pcgam.families.base import Family, Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.formula.calls import Call
from pcgam.formula.rewrite import call_text
from pcgam.formula.tokens import split, tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array
from pcgam.unknowns import Role, Unknown

# Advice for options that other packages have.
_ADVICE = {
    **dict.fromkeys(["gr", "group", "groups", "form"], "Name the series with by=."),
    "time": "The time goes first, without a name: ar1(time).",
    "rho": "It is estimated. Set its prior with U= and alpha=.",
    **dict.fromkeys(["p", "q", "order"], "The order is always 1."),
}
# At a fitted time no noise is left, but a cdf needs some. This is a share of the marginal sd.
_LEAST_SD = 1e-10
# How many of each unit a day has, from the largest unit down.
_UNITS_IN_A_DAY = {"day": 1, "hour": 24, "minute": 1440, "second": 86400}
# A step of more than this many of a unit is stated in that unit. It is 1, except for rounding error.
_NEARLY_ONE = 0.999
# Times are tied if they differ by at most this many units of rounding, as 0.1 + 0.2 and 0.3 do.
_TIED_ROUNDINGS = 4
# A latent process has an sd and a correlation, and the mean takes up its level.
_FEWEST_TIMES = 4


@dataclass(frozen=True)
class Series(Dependence):
    """Noise with the correlation ``rho ** (distance in time / step)``, and ``P(rho > U) = alpha``.

    `step` is the median gap between neighbouring rows of a series, in the units of `time`. `by`
    tells the series apart, and is None if all rows are one series.
    """

    label: str
    time: Variable
    by: Variable | None
    step: float
    U: float
    alpha: float

    residual_name: ClassVar[str] = "innovation"

    @classmethod
    def from_call(cls, call: Call, learner: Learner, latent: bool) -> "Series":
        """Read an ``ar1()``. Only a `latent` one can have several rows at one time."""
        try:
            call.check_options(["by", "U", "alpha", "latent"], _ADVICE)
        except FormulaError as error:
            raise FormulaError(f"{call.text}: {error}") from None
        if len(call.args) != 1 or _has_bar(call.args[0]):
            raise FormulaError(
                f"{call.text}: write ar1(time), or ar1(time, by=series). If only the rows' order is "
                "known, number them first, with data['row'] = range(len(data))."
            )
        U = _fraction_option(call, "U", learner, default="0.9")
        alpha = _fraction_option(call, "alpha", learner, default="0.01")
        time = learner.variable(call.args[0], "number")
        by = learner.grouping(call.options["by"]) if "by" in call.options else None
        times = learner.values[time.key]
        series = learner.values[by.key] if by else np.zeros(len(times))
        order = order_of(times, series, step=1.0)
        is_tied = order.gaps <= _TIED_ROUNDINGS * np.spacing(np.abs(times).max())
        if latent:
            _check_enough_times(call, time, order.gaps[~is_tied])
        else:
            _check_gaps(call, time, by, order, learner.table, times)
        step = float(np.median(order.gaps[np.isfinite(order.gaps) & ~is_tied]))
        return cls(label=call.label, time=time, by=by, step=step, U=U, alpha=alpha)

    @property
    def plain_series(self) -> "Series":
        return self

    @property
    def variables(self) -> list[Variable]:
        if self.by is None:
            return [self.time]
        return [self.time, self.by]

    @property
    def rate(self) -> float:
        """That of the exponential prior on ``-log(1 - rho)``.

        It solves ``P(rho > U) = (1 - U)^rate = alpha``.
        """
        return float(np.log(self.alpha) / np.log1p(-self.U))

    def series_times(self, table: Table, context: dict) -> SeriesTimes:
        """Return each row's time and series. A series that was not fitted gets a new code."""
        if self.by is None:
            codes = np.zeros(len(table), dtype=int)
        else:
            codes, _ = self.by.codes(table, context)
        return SeriesTimes(times=self.time.values(table, context), series=codes)

    def order(self, table: Table, context: dict) -> Order:
        rows = self.series_times(table, context)
        return order_of(rows.times, rows.series, self.step)

    @property
    def ordered_by(self) -> Variable:
        return self.time

    def unknowns(self, observations: Observations) -> list[Unknown]:
        """Declare rho, and the imputed values of any censored rows."""
        rho = Unknown(name="rho", role=Role.PARAMETER, attrs={"step": self.step})
        if not observations.censored.any():
            return [rho]
        imputed = Unknown(
            name="imputed",
            role=Role.HIDDEN,
            dimension="censored_row",
            labels=np.flatnonzero(observations.censored),
            monitored=False,
        )
        return [rho, imputed]

    def check_loaded(self, table: Table, context: dict) -> None:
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
        """Turn the fitted rows' standardised noise into values that are independent.

        Each is ``(z - phi z_before) / sqrt(1 - phi^2)``, where ``z`` is the `standardised` noise
        and ``phi = exp(-distance)``. Both arrays are in the order of the table, and rho is the
        first draw in `parameters`.
        """
        assert order is not None
        distance = distances(decay_of(parameters)[0], order.gaps)
        # A series' first row has an infinite gap, so the row rolled into place has no weight.
        expected = np.exp(-distance) * standardised[np.roll(order.rows, 1)]
        sd = np.sqrt(-np.expm1(-2 * distance))
        innovations = np.empty(len(standardised))
        innovations[order.rows] = (standardised[order.rows] - expected) / sd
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
        """Return a function that draws responses for one chunk after another, in order of time.

        New rows go on from the fitted rows of their series. If `new` is None, the fitted rows get
        fresh noise that owes nothing to what was observed.
        """
        draws = fitted()
        fitted_rows = self.rows(draws.reader)
        if new is None:
            noise = NewNoise.afresh(fitted_rows.order.gaps)
        else:
            context = draws.reader.design.context
            noise = NewNoise.among(
                fitted_rows.of_neighbours,
                fitted=self.series_times(draws.reader.table, context),
                new=self.series_times(new, context),
                step=self.step,
            )
            if noise.neighbours.left[0] != NOBODY:
                self._warn_if_all_fitted(noise.neighbours.left_gaps)

        def along_series(rows: slice, arguments: Arguments) -> Array:
            obs, eta, on_rows = arguments
            standardised = noise.draw(rows, draws.coefficients, draws.parameters, rng)
            return eta + fitted_rows.family.row_sd(obs, on_rows) * standardised

        return along_series

    def conditioner(self, fitted: Callable[[], FittedRows], new: Table) -> Conditioner:
        """Return a function that gives each new row its mean and sd given its fitted neighbours."""
        draws = fitted()
        fitted_rows = self.rows(draws.reader)
        context = draws.reader.design.context
        neighbours = nearest_fitted(
            fitted=self.series_times(draws.reader.table, context),
            new=self.series_times(new, context),
            step=self.step,
        )
        self._warn_if_all_fitted(neighbours.left_gaps)

        def given_neighbours(rows: slice, arguments: Arguments) -> Arguments:
            obs, eta, on_rows = arguments
            mean, sd = fitted_rows.between(
                neighbours.take(rows), draws.coefficients, draws.parameters
            )
            # The arguments may hold the draws several times over.
            repeats = (len(eta) // len(mean), 1)
            eta = eta + fitted_rows.family.row_sd(obs, on_rows) * np.tile(mean, repeats)
            sigma = on_rows["sigma"] * np.tile(np.maximum(sd, _LEAST_SD), repeats)
            return obs, eta, {"sigma": sigma}

        return given_neighbours

    def _warn_if_all_fitted(self, gaps_from_fitted: Array) -> None:
        """Warn if every new row is at a fitted time, where a draw only repeats the fitted value."""
        if np.all(gaps_from_fitted == 0):
            warn(
                f"{self.label}: every row of newdata is at a time that was fitted, where the noise is "
                "known, so it is given back as it was. For new runs of the fitted series, leave newdata "
                "out."
            )

    def notes(self) -> list[str]:
        return [self.step_note("rho", "noise")]

    def step_note(self, parameter: str, what: str) -> str:
        """Say over what time a correlation is measured, and state its prior."""
        within = f" within each {self.by.name}" if self.by else ""
        return (
            f"{self.label}: {parameter} is the correlation of the {what} over one step of "
            f"{self._step_text()}, the median gap{within}. Its prior is "
            f"P({parameter} > {self.U:g}) = {self.alpha:g}."
        )

    def _step_text(self) -> str:
        """State the step, for dates and durations in the largest unit that it fills."""
        # Dates and durations are counted in days. Any other time has no known unit.
        if self.time.kind != "date" and self.time.unit != "days":
            return f"{self.step:.4g} in {self.time.name}"
        filled = [
            unit for unit, count in _UNITS_IN_A_DAY.items() if self.step * count > _NEARLY_ONE
        ]
        unit = filled[0] if filled else "second"
        amount = f"{self.step * _UNITS_IN_A_DAY[unit]:.4g}"
        if amount == "1":
            return f"1 {unit}"
        return f"{amount} {unit}s"


def _has_bar(text: str) -> bool:
    """Tell whether an argument is written as ``time | series``."""
    return len(split(tokenize(text), "|")) > 1


def _fraction_option(call: Call, name: str, learner: Learner, *, default: str) -> float:
    """Evaluate an option that must lie strictly between 0 and 1."""
    value = learner.constant(call.options.get(name, default))
    return check_number(f"{call.text}: {name}", value, low=0, high=1)


def _check_gaps(
    call: Call, time: Variable, by: Variable | None, order: Order, table: Table, times: Array
) -> None:
    """Refuse series that all have one row, and rows of one series that share a time."""
    if np.isinf(order.gaps).all():
        raise DataError(
            f"{call.text}: every series has one row, so there is no correlation to estimate. by= "
            "should name what is followed over time, such as the station."
        )
    repeats_last = order.gaps <= _TIED_ROUNDINGS * np.spacing(np.abs(times).max())
    if not repeats_last.any():
        return

    # Both rows of a tie are named: the one that repeats a time, and the one before it.
    tied = np.zeros(len(table), dtype=bool)
    tied[order.rows[repeats_last | np.roll(repeats_last, -1)]] = True
    example = listing(time.decode(times[tied][:1]))
    if by is None:
        within = ""
        finer_series = "site"
        group = time.text
    else:
        within = f" within a level of {by.name}"
        finer_series = f"{by.name}:site"
        group = f"{by.name}:{time.text}"
    as_latent = call_text(call.name, call.args, call.options | {"latent": "TRUE"})
    raise DataError(
        f"{call.text}: {time.name} is tied{within} in {table.name_rows(tied)}, as at {example}, but a "
        "series has one row at each time. If these are different series, name them with by=, as in "
        f"ar1({time.text}, by={finer_series}). If they are replicates, or share the noise of "
        f"their time, write {as_latent}; or if that noise is new each time, the group effect "
        f"(1 | {group}) in place of ar1()."
    )


def _check_enough_times(call: Call, time: Variable, gaps: Array) -> None:
    """Refuse a latent process whose series, with these `gaps` between distinct times, are too short."""
    lengths = np.diff(np.flatnonzero(np.r_[np.isinf(gaps), True]))
    if lengths.max() >= 2 and len(gaps) >= _FEWEST_TIMES:
        return
    grouping = ":".join(filter(None, [call.options.get("by"), time.text]))
    if lengths.max() == 1 and len(lengths) > 1:
        found = f"{time.name} has one value in each series"
    else:
        found = f"{time.name} has {plural(len(gaps), 'distinct value')}"
    raise DataError(
        f"{call.text}: {found}, which is too few distinct times to show a correlation. A process needs "
        f"at least {_FEWEST_TIMES}, with two in some series. For noise that the rows of one time "
        f"share, write (1 | {grouping})."
    )
