"""Responses that are often exactly at an end of their range, and otherwise follow another family.

The ends are tried in turn. A row is 0 with the chance ``zero``; if it is not, it may be 1 with the
chance ``one``; and any other row is an *amount*. The likelihood is then a product of separate models:
one of events for each end, and one of the amounts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.errors import DataError, plural
from pcgam.families.base import Family, Parameters, Submodel, on_some_rows
from pcgam.families.binomial import Binomial
from pcgam.families.observations import Observations, Split
from pcgam.families.parameter import Parameter, uniform_prior
from pcgam.families.responses import refuse_rows
from pcgam.families.special import TINY
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


class End(NamedTuple):
    """A `value` with a chance of its own, the parameter `name`. The mean has that `direction` in it."""

    name: str
    value: float
    direction: int


ZERO = End(name="zero", value=0.0, direction=-1)
ONE = End(name="one", value=1.0, direction=1)


@dataclass
class Hurdle(Family):
    """The wrapper, for the family of `amounts` that a subclass names. `eta` is that family's own.

    A weight counts repeats of a row, since a zero has no variance for it to divide.
    """

    amounts: ClassVar[Family]
    # The family to advise for a response that has no zeros.
    without_zeros: ClassVar[str]
    # What follows "the 12 rows" where those are the amounts.
    amounts_name: ClassVar[str] = " above zero"

    links: ClassVar[tuple[str, ...]] = ("log",)
    has_extra_zeros: ClassVar[bool] = True
    in_mean: ClassVar[tuple[str, ...]] = ("zero",)

    @property
    def ends(self) -> list[End]:
        return [ZERO]

    def own_parameters(self) -> list[Parameter]:
        chances = [
            Parameter(name=end.name, link="logit", log_prior=uniform_prior) for end in self.ends
        ]
        return [*self.amounts.own_parameters(), *chances]

    def following_mean(self) -> dict[str, int]:
        return {end.name: end.direction for end in self.ends}

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response = learner.variable(text, "number")
        y = self.checked(text, learner.values[response.key], learner.table)
        return response, Observations(y=y, weights=weights)

    def checked(self, text: str, y: Array, table: Table) -> Array:
        """Return the response, or refuse one that the family cannot give."""
        refuse_rows(
            text,
            y,
            table,
            wrong=y < 0,
            fault="negative",
            advice=f"family={self.name!r} needs zeros and positive values. Correct those rows, or "
            "if they are true readings use family='gaussian' or 'sinh_arcsinh'.",
        )
        all_rows = plural(len(y), "row")
        if (y > 0).all():
            raise DataError(
                f"{text} is zero in none of its {all_rows}, so family={self.name!r} has no zeros "
                f"to model. {self.advice_without_zeros(text)}"
            )
        if (y == 0).all():
            raise DataError(
                f"{text} is zero in all {all_rows}, so no family has anything to explain. Check "
                "any filter on the rows. family='binomial' needs just one row above zero."
            )
        self.check_amounts_vary(text, y[y > 0])
        return y

    def advice_without_zeros(self, text: str) -> str:
        return f"Use family={self.without_zeros!r}."

    def check_amounts_vary(self, text: str, amounts: Array) -> None:
        if amounts.min() == amounts.max():
            raise DataError(
                f"{text} is {amounts[0]:g} in all {plural(len(amounts), 'row')}{self.amounts_name}, "
                f"so there are no amounts to model. Use family='binomial', with {text} == "
                f"{amounts[0]:g} left of the ~."
            )

    def submodels(self, obs: Observations) -> list[Submodel]:
        of_ends = []
        rows_name = ""
        for end, is_tried in self._tried(obs.y):
            events = 1.0 * (obs.y[is_tried] == end.value)
            of_ends.append(
                Submodel(
                    parameter=end.name,
                    family=Binomial(self.name),
                    rows=is_tried,
                    y=events,
                    rows_name=rows_name,
                )
            )
            rows_name = " above zero"
        predicted = [name for name in self.predicted if name in self.amounts.with_formula]
        is_amount = ~np.isin(obs.y, self._end_values)
        of_amounts = Submodel(
            parameter="",
            family=replace(
                self.amounts, name=self.name, n_levels=self.n_levels, predicted=predicted
            ),
            rows=is_amount,
            y=obs.y[is_amount],
            rows_name=self.amounts_name,
        )
        return [of_amounts, *of_ends]

    def predictor_name(self, response: str, parameter: str) -> str:
        if parameter == ZERO.name:
            return f"log-odds that {response} is zero"
        if parameter == ONE.name:
            condition = ", if not zero" if ZERO in self.ends else ""
            return f"log-odds that {response} is 1{condition}"
        if parameter in self.amounts.with_formula:
            return f"log {parameter} of {response}{self.amounts_name}"
        return f"{self.link} {self.amounts.centre_name} of {response}{self.amounts_name}"

    def explanation(self, response: str, obs: Observations) -> str:
        sentences = []
        for end in self.ends:
            n_rows = plural(int(np.sum(obs.y == end.value)), "row")
            if end.name in self.predicted:
                meaning = self.predictor_name(response, end.name)
                sentences.append(f"Terms marked '{end.name}:' give the {meaning} ({n_rows}).")
            else:
                sentences.append(f"'{end.name}' is the chance of exactly {end.value:g} ({n_rows}).")
        n_amounts = plural(len(self._split(obs).other_rows), "row")
        meaning = self.predictor_name(response, parameter="")
        return " ".join([*sentences, f"Unmarked terms give the {meaning} ({n_amounts})."])

    def start(self, obs: Observations) -> Array:
        split = self._split(obs)
        of_amounts = self.amounts.start(split.others)
        start = np.full(len(obs.y), of_amounts.mean())
        start[split.other_rows] = of_amounts
        return start

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        split = self._split(obs)
        guesses = self.amounts.guess(split.others, eta[split.other_rows])
        weights = obs.weigh(np.ones(len(obs.y)))
        for end, is_tried in self._tried(obs.y):
            n_at_end = weights[obs.y == end.value].sum()
            guesses[end.name] = special.logit((n_at_end + 1) / (weights[is_tried].sum() + 2))
        return guesses

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        expected = self.amounts.expected(eta, parameters)
        for end in reversed(self.ends):
            chance = parameters[end.name]
            expected = chance * end.value + (1 - chance) * expected
        return expected

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        log_density = self._in_all_rows(
            self.amounts.log_density(*self._of_amounts(obs, eta, parameters)), obs
        )
        for end, is_tried in self._tried(obs.y):
            log_density += _log_chance_of_outcome(
                obs.y == end.value, is_tried, parameters[end.name]
            )
        return obs.weigh(log_density)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        by_eta, of_amounts = self.amounts.score(*self._of_amounts(obs, eta, parameters))
        by_parameters = {
            name: obs.weigh(self._in_all_rows(score, obs)) for name, score in of_amounts.items()
        }
        for end, is_tried in self._tried(obs.y):
            misfit = (obs.y == end.value) - parameters[end.name]
            by_parameters[end.name] = obs.weigh(misfit * is_tried)
        return obs.weigh(self._in_all_rows(by_eta, obs)), by_parameters

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """It is the information given which rows are amounts, so the others hold none."""
        information = self.amounts.working_weights(*self._of_amounts(obs, eta, parameters))
        return obs.weigh(self._in_all_rows(information, obs))

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        curvature = self.amounts.curvature(*self._of_amounts(obs, eta, parameters))
        return obs.weigh(self._in_all_rows(curvature, obs))

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        for end, is_tried in self._tried(obs.y):
            if end.name == name:
                chance = parameters[name]
                return chance * (1 - chance) * obs.weigh(1.0 * is_tried)
        information = self.amounts.own_information(*self._of_amounts(obs, eta, parameters), name)
        return obs.weigh(self._in_all_rows(information, obs))

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """A row that is no amount has none, and gets NaN."""
        residuals = self.amounts.working_residuals(*self._of_amounts(obs, eta, parameters))
        return self._in_all_rows(residuals, obs, at_ends=np.nan)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        cdf = self.amounts.cdf(obs.unweighted, eta, parameters)
        for end in reversed(self.ends):
            chance = parameters[end.name]
            cdf = chance * (obs.y >= end.value) + (1 - chance) * cdf
        return cdf

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        simulated = self.amounts.simulate(obs.unweighted, eta, parameters, rng)
        for end in reversed(self.ends):
            is_at_end = rng.random(eta.shape) < parameters[end.name]
            simulated = np.where(is_at_end, end.value, simulated)
        return simulated

    @property
    def _end_values(self) -> tuple[float, ...]:
        return tuple(end.value for end in self.ends)

    def _split(self, obs: Observations) -> Split:
        return obs.split_at(self._end_values)

    def _tried(self, y: Array) -> Iterator[tuple[End, Array]]:
        """Yield each end, and a mask of the rows that are at no earlier one."""
        is_tried = np.ones(len(y), dtype=bool)
        for end in self.ends:
            yield end, is_tried
            is_tried = is_tried & (y != end.value)

    def _of_amounts(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Observations, Array, Parameters]:
        """Return what the methods of the amounts' family take, for the rows that are amounts."""
        split = self._split(obs)
        own = {name: parameters[name] for name in self.amounts.with_formula}
        return split.others, eta[:, split.other_rows], on_some_rows(own, split.other_rows)

    def _in_all_rows(self, of_amounts: Array, obs: Observations, at_ends: float = 0.0) -> Array:
        values = np.full((len(of_amounts), len(obs.y)), at_ends, dtype=of_amounts.dtype)
        values[:, self._split(obs).other_rows] = of_amounts
        return values


def _log_chance_of_outcome(is_at_end: Array, is_tried: Array, chance: Array) -> Array:
    """Return the log of `chance` for a row at an end, of its complement for one that passes, or 0."""
    passes = is_tried & ~is_at_end
    of_outcome = ~is_at_end + chance * (is_at_end.astype(chance.dtype) - passes)
    return np.log(of_outcome + TINY)
