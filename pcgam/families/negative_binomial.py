"""Negative binomial counts, with a log link."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Observations, Parameters, sigmoid, softplus
from pcgam.families.poisson import Poisson, draw_counts
from pcgam.linalg import Array


@dataclass
class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean^2 / shape``. The free value is ``log(shape)``.

    The prior on ``shape ** -0.5`` is Exponential(1), which shrinks towards the Poisson.
    """

    overdispersion_remedy: ClassVar[str] = ""

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        distinct, codes = np.unique(obs.y, return_inverse=True)
        return obs.weigh(_varying(obs.y, eta, shape) + _log_choices(distinct, shape)[:, codes])

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape, (distinct, totals) = parameters["shape"], obs.tally
        varying = obs.weigh(_varying(obs.y, eta, shape)).sum(axis=1)
        return varying + _log_choices(distinct, shape) @ totals

    def score(self, obs: Observations, eta: Array, parameters: Parameters) -> tuple[Array, Any]:
        shape, (distinct, totals) = parameters["shape"], obs.tally
        odds = np.exp(eta) / shape
        by_eta = obs.weigh((obs.y - shape * odds) / (1 + odds))
        by_shape = (special.digamma(distinct + shape) - special.digamma(shape)) @ totals
        by_shape -= obs.weigh(np.log1p(odds)).sum(axis=1)
        return by_eta, shape * by_shape[:, None] - by_eta.sum(axis=1, keepdims=True)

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

    def free_start(self, obs: Observations, eta: Array) -> Array:
        return np.zeros(1)

    def parameters(self, free: Array) -> Parameters:
        return {"shape": np.exp(free)}

    def free_prior(self, free: Array) -> tuple[Any, Any]:
        spread = np.exp(-free / 2)
        return (-free / 2 - spread).sum(axis=1), (spread - 1) / 2


def _varying(y: Array, eta: Array, shape: Array) -> Array:
    log_odds = eta - np.log(shape)
    return y * log_odds - (y + shape) * softplus(log_odds)


def _log_choices(y: Array, shape: Array) -> Array:
    # Through the beta function, which keeps its digits when the shape is huge.
    return -special.betaln(y + 1, shape) - np.log(y + shape)
