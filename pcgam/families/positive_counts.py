"""Counts that are cut off below 1, which are the amounts of a hurdle for counts."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pcgam.families.base import Family, Parameters, Support
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.special import TINY
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A row keeps at least this share of its information before the cut, so that it stays positive.
_LEAST_SHARE_KEPT = 1e-9


@dataclass
class PositiveCounts(Family):
    """If the `counts` have the probabilities ``f(y)``, these have ``f(y) / (1 - f(0))``."""

    counts: ClassVar[Family]

    support: ClassVar[Support] = Support.COUNTS
    links: ClassVar[tuple[str, ...]] = ("log",)
    centre_name: ClassVar[str] = "rate"

    @abstractmethod
    def log_chance_of_zero(self, eta: Array, parameters: Parameters) -> Array:
        """Return ``log(f(0))``."""

    @abstractmethod
    def score_of_zero(self, eta: Array, parameters: Parameters) -> tuple[Array, Parameters]:
        """Return the derivatives of ``log(f(0))``, as `score` would."""

    def own_parameters(self) -> list[Parameter]:
        return self.counts.own_parameters()

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        return self.counts.read(text, learner, weights)

    def start(self, obs: Observations) -> Array:
        return np.log(obs.y - 0.5)

    def open_side(self, obs: Observations) -> Array:
        return np.where(obs.y == 1, -1.0, 0.0)

    def _kept(self, eta: Array, parameters: Parameters) -> Array:
        """Return ``1 - f(0)``."""
        return TINY - np.expm1(self.log_chance_of_zero(eta, parameters))

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        return (np.exp(eta) + TINY) / self._kept(eta, parameters)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        log_kept = np.log(self._kept(eta, parameters))
        return self.counts.log_density(obs, eta, parameters) - obs.weigh(log_kept)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Each of the counts' scores gains the odds of a zero, times the score of a zero."""
        by_eta, by_parameters = self.counts.score(obs, eta, parameters)
        zero_by_eta, zero_by_parameters = self.score_of_zero(eta, parameters)
        odds = obs.weigh(1 / self._kept(eta, parameters) - 1)
        for name, score in zero_by_parameters.items():
            by_parameters[name] = by_parameters[name] + odds * score
        return by_eta + odds * zero_by_eta, by_parameters

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        before_cut = self.counts.working_weights(obs.unweighted, eta, parameters)
        of_zero, _ = self.score_of_zero(eta, parameters)
        return obs.weigh(_information(before_cut, of_zero, self._kept(eta, parameters)))

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        before_cut = self.counts.own_information(obs.unweighted, eta, parameters, name)
        _, of_zero = self.score_of_zero(eta, parameters)
        return obs.weigh(_information(before_cut, of_zero[name], self._kept(eta, parameters)))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        above = 1 - self.counts.cdf(replace(obs, y=np.maximum(obs.y, 0)), eta, parameters)
        cdf = np.clip(1 - above / self._kept(eta, parameters), 0, 1)
        return np.where(obs.y < 1, 0.0, cdf)

    def time_left(self, eta: Array, parameters: Parameters, rng: np.random.Generator) -> Array:
        """Draw the share of a Poisson process's time that is left after its first arrival.

        A count is the sum of the arrivals in such a process, and is above zero if there is any. So
        it can be drawn as the first arrival, plus an ordinary count over the time that is left.
        """
        rate = TINY - self.log_chance_of_zero(eta, parameters)
        first = -np.log1p(-rng.random(eta.shape) * self._kept(eta, parameters)) / rate
        return np.clip(1 - first, TINY, 1)


def _information(before_cut: Array, score_of_zero: Array, kept: Array) -> Array:
    """Return the variance of a score among the counts above zero, given that among all counts."""
    information = before_cut / kept - (1 - kept) * (score_of_zero / kept) ** 2
    return np.maximum(information, _LEAST_SHARE_KEPT * before_cut)


def advice_without_zeros(response: str) -> str:
    """Advise on counts that start at 1, whose effects a family for plain counts would understate."""
    return (
        "If a zero could not have been recorded, as with the size of a group, count from the first: "
        f"put {response} - 1 left of the ~, with family='negative_binomial'."
    )
