"""Negative binomial counts, with a log link."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Parameter, Parameters, shape_prior
from pcgam.families.links import sigmoid, softplus
from pcgam.families.observations import Observations
from pcgam.families.poisson import Poisson, draw_counts
from pcgam.linalg import Array


@dataclass
class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean^2 / shape``. The prior shrinks towards the Poisson."""

    overdispersion_remedy: ClassVar[str] = ""

    def own_parameters(self) -> list[Parameter]:
        return [Parameter("shape", "log", shape_prior)]

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        distinct, codes = np.unique(obs.y, return_inverse=True)
        return obs.weigh(_varying(obs.y, eta, shape) + _log_choices(distinct, shape)[:, codes])

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape, (distinct, totals) = parameters["shape"], obs.tally
        varying = obs.weigh(_varying(obs.y, eta, shape)).sum(axis=1)
        return varying + _log_choices(distinct, shape) @ totals

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        shape, (distinct, totals) = parameters["shape"], obs.tally
        odds = np.exp(eta) / shape
        by_eta = obs.weigh((obs.y - shape * odds) / (1 + odds))
        by_shape = (special.digamma(distinct + shape) - special.digamma(shape)) @ totals
        by_shape -= obs.weigh(np.log1p(odds)).sum(axis=1)
        # Summed over the rows already, as digamma is slow and most counts are repeated.
        return by_eta, {"shape": shape * by_shape[:, None] - by_eta.sum(axis=1, keepdims=True)}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        return obs.weigh(shape * sigmoid(eta - np.log(shape)))

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        log_odds = eta - np.log(parameters["shape"])
        return obs.weigh((obs.y + parameters["shape"]) * sigmoid(log_odds) * sigmoid(-log_odds))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        below = special.betainc(shape, obs.y + 1, sigmoid(np.log(shape) - eta))
        return np.where(obs.y < 0, 0, below)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        shape = parameters["shape"]
        return draw_counts(rng.gamma(shape, np.exp(eta) / shape), rng)


def _varying(y: Array, eta: Array, shape: Array) -> Array:
    log_odds = eta - np.log(shape)
    return y * log_odds - (y + shape) * softplus(log_odds)


def _log_choices(y: Array, shape: Array) -> Array:
    # Through the beta function, which keeps its digits when the shape is huge.
    return -special.betaln(y + 1, shape) - np.log(y + shape)
