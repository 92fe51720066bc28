"""Counts with extra zeros: with the chance ``zero``, a row is zero whatever its count would be."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pcgam.families.base import Family, Parameters, on_some_rows
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter, uniform_prior
from pcgam.families.poisson import Poisson
from pcgam.families.special import TINY
from pcgam.linalg import Array

# The guess at the logit of ``zero``, which is a chance of 0.27.
_STARTING_LOGIT = -1.0
# A row keeps at least this share of its complete information, so that it stays positive.
_LEAST_SHARE_KEPT = 1e-9


@dataclass
class ZeroInflated(Poisson):
    """The mixture, for the family of `counts` that a subclass names. `eta` is for the counts.

    If the counts have the probabilities ``f(y)``, then

        P(0) = zero + (1 - zero) f(0),
        P(y) = (1 - zero) f(y)    for y > 0.
    """

    counts: ClassVar[Family]
    has_extra_zeros: ClassVar[bool] = True
    in_mean: ClassVar[tuple[str, ...]] = ("zero",)

    def own_parameters(self) -> list[Parameter]:
        zero = Parameter(name="zero", link="logit", log_prior=uniform_prior, levels_off="0")
        return [*self.counts.own_parameters(), zero]

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        return {"zero": _STARTING_LOGIT}

    def predictor_name(self, response: str, parameter: str) -> str:
        if parameter == "zero":
            return "log-odds of an extra zero"
        if parameter in self.counts.with_formula:
            return ""
        return f"log mean {response} without the extra zeros"

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        return (1 - parameters["zero"]) * np.exp(eta)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        zero = parameters["zero"]
        log_not_extra = np.log(1 - zero + TINY)
        log_density = self.counts.log_density(obs.unweighted, eta, parameters) + log_not_extra

        zero_rows = np.flatnonzero(obs.y == 0)
        extra = zero if zero.shape[1] == 1 else zero[:, zero_rows]
        log_density[:, zero_rows] = np.log(extra + np.exp(log_density[:, zero_rows]))
        return obs.weigh(log_density)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # The shortcut inherited from `Poisson` holds only for its own density.
        return self.log_density(obs, eta, parameters).sum(axis=1)

    def _counted_zeros(self, eta: Array, parameters: Parameters) -> tuple[Array, Array]:
        """Return the chance of a zero that is a count, ``(1 - zero) f(0)``, and its share of P(0)."""
        zero = parameters["zero"]
        at_zero = Observations(y=np.zeros(eta.shape[1]))
        chance = (1 - zero) * np.exp(self.counts.log_density(at_zero, eta, parameters))
        share = chance / (zero + chance + TINY)
        return chance, share

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Weigh each of the counts' scores by the chance that the row is a count."""
        zero_rows = np.flatnonzero(obs.y == 0)
        _, share = self._counted_zeros(eta[:, zero_rows], on_some_rows(parameters, zero_rows))
        chance_of_count = np.ones(eta.shape)
        chance_of_count[:, zero_rows] = share

        count_by_eta, count_scores = self.counts.score(obs, eta, parameters)
        by_parameters = {name: chance_of_count * score for name, score in count_scores.items()}
        by_parameters["zero"] = obs.weigh(1 - chance_of_count - parameters["zero"])
        return chance_of_count * count_by_eta, by_parameters

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        at_zero = _as_zeros(obs)
        complete = (1 - parameters["zero"]) * self.counts.working_weights(at_zero, eta, parameters)
        by_eta, _ = self.counts.score(at_zero, eta, parameters)
        return obs.weigh(self._information_left(eta, parameters, complete, score_gap=by_eta))

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        zero = parameters["zero"]
        if name == "zero":
            # By its logit, an extra zero has the score 1 - zero and a count has -zero: they differ by
            # 1.
            complete = zero * (1 - zero)
            score_gap = np.ones(1)
        else:
            at_zero = _as_zeros(obs)
            complete = (1 - zero) * self.counts.own_information(at_zero, eta, parameters, name)
            _, by_parameters = self.counts.score(at_zero, eta, parameters)
            score_gap = by_parameters[name]
        return obs.weigh(self._information_left(eta, parameters, complete, score_gap))

    def _information_left(
        self, eta: Array, parameters: Parameters, complete: Array, score_gap: Array
    ) -> Array:
        """Take from the `complete` information what is lost by not knowing which zeros are counts.

        The loss is ``P(0) share (1 - share) score_gap^2``, where `score_gap` is the difference between
        the scores of a zero that is a count and of an extra one.

        The complete information is what a row would hold if that were known.
        """
        chance, share = self._counted_zeros(eta, parameters)
        loss_factor = chance * (1 - share)
        return np.maximum(complete - loss_factor * score_gap**2, _LEAST_SHARE_KEPT * complete)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # A zero that is surely an extra one says nothing of the counts, however large they would be.
        _, share = self._counted_zeros(eta, parameters)
        chance_of_count = np.where(obs.y == 0, share, 1)
        return chance_of_count * self.counts.curvature(obs, eta, parameters)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        zero = parameters["zero"]
        return np.where(obs.y >= 0, zero, 0.0) + (1 - zero) * self.counts.cdf(obs, eta, parameters)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        counts = self.counts.simulate(obs, eta, parameters, rng)
        is_extra_zero = rng.random(eta.shape) < parameters["zero"]
        return np.where(is_extra_zero, 0, counts)


def _as_zeros(obs: Observations) -> Observations:
    """Return the same rows without weights, and with a response of zero."""
    return replace(obs.unweighted, y=np.zeros_like(obs.y))
