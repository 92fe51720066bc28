"""Counts with extra zeros: with the chance ``zero``, a row is zero whatever its count would be."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pcgam.families.base import Family, Parameter, Parameters, uniform_prior
from pcgam.families.observations import Observations
from pcgam.families.poisson import Poisson
from pcgam.linalg import Array


@dataclass
class ZeroInflated(Poisson):
    """The mixture, for the family of `counts` that a subclass names. `eta` is the counts' own."""

    counts: ClassVar[Family]
    has_extra_zeros: ClassVar[bool] = True
    in_mean: ClassVar[tuple[str, ...]] = ("zero",)

    def own_parameters(self) -> list[Parameter]:
        zero = Parameter("zero", "logit", uniform_prior, levels_off="0")
        return [*self.counts.own_parameters(), zero]

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        return {"zero": -1.0}

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        return (1 - parameters["zero"]) * np.exp(eta)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        zero, zeros = parameters["zero"], np.flatnonzero(obs.y == 0)
        density = self.counts.log_density(obs.unweighted, eta, parameters) + np.log(
            1 - zero + 1e-300
        )
        extra = zero if zero.shape[1] == 1 else zero[:, zeros]
        density[:, zeros] = np.log(extra + np.exp(density[:, zeros]))
        return obs.weigh(density)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return self.log_density(obs, eta, parameters).sum(axis=1)

    def _at_zero(self, eta: Array, parameters: Parameters) -> tuple[Array, Array]:
        """Return the chance of a zero that is a count, and its share of all zeros."""
        nothing = Observations(np.zeros(eta.shape[1]))
        counted = (1 - parameters["zero"]) * np.exp(
            self.counts.log_density(nothing, eta, parameters)
        )
        return counted, counted / (parameters["zero"] + counted + 1e-300)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        zeros, is_count = np.flatnonzero(obs.y == 0), np.ones(eta.shape)
        own = {name: v if v.shape[1] == 1 else v[:, zeros] for name, v in parameters.items()}
        is_count[:, zeros] = self._at_zero(eta[:, zeros], own)[1]
        by_eta, by_own = self.counts.score(obs, eta, parameters)
        by_own = {name: is_count * scores for name, scores in by_own.items()}
        return is_count * by_eta, by_own | {"zero": obs.weigh(1 - is_count - parameters["zero"])}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return self.own_information(obs, eta, parameters, "")

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """It is that of the counts, less what is lost by not knowing which zeros are counts."""
        zero, (counted, share) = parameters["zero"], self._at_zero(eta, parameters)
        lost, nothing = counted * (1 - share), replace(obs.unweighted, y=0 * obs.y)
        by_eta, by_own = self.counts.score(nothing, eta, parameters)
        if name == "zero":
            known, slope = zero * (1 - zero), np.ones(1)
        elif name:
            known, slope = (
                (1 - zero) * self.counts.own_information(nothing, eta, parameters, name),
                by_own[name],
            )
        else:
            known, slope = (
                (1 - zero) * self.counts.working_weights(nothing, eta, parameters),
                by_eta,
            )
        return obs.weigh(np.maximum(known - lost * slope**2, 1e-9 * known))

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # A zero that is surely an extra one says nothing of the counts, however large they would be.
        is_count = np.where(obs.y == 0, self._at_zero(eta, parameters)[1], 1)
        return is_count * self.counts.curvature(obs, eta, parameters)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        zero = parameters["zero"]
        return zero * (obs.y >= 0) + (1 - zero) * self.counts.cdf(obs, eta, parameters)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        counts = self.counts.simulate(obs, eta, parameters, rng)
        return np.where(rng.random(eta.shape) < parameters["zero"], 0, counts)
