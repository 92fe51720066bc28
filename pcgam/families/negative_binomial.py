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

_NEARLY_POISSON, _STEP, _HUGE = 300.0, 0.4, 1e5


@dataclass
class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean^2 / shape``. The prior shrinks towards the Poisson."""

    overdispersion_remedy: ClassVar[str] = ""
    with_formula: ClassVar[tuple[str, ...]] = ("shape",)
    spread: ClassVar[str] = "shape"

    def own_parameters(self) -> list[Parameter]:
        return [Parameter("shape", "log", shape_prior, levels_off="infinity")]

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        log_odds = eta - np.log(shape := parameters["shape"])
        varying = obs.y * log_odds - (obs.y + shape) * softplus(log_odds)
        return obs.weigh(varying + obs.by_distinct(_log_choices, shape))

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return self.log_density(obs, eta, parameters).sum(axis=1)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        odds = np.exp(eta) / (shape := parameters["shape"])
        by_eta = (obs.y - shape * odds) / (1 + odds)
        by_shape = shape * (obs.by_distinct(_digamma_gap, shape) - np.log1p(odds)) - by_eta
        return obs.weigh(by_eta), {"shape": obs.weigh(by_shape)}

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """The mean of ``trigamma(y + shape)`` is an integral of the generating function of ``y``."""
        mean, shape = np.exp(eta), np.minimum(parameters["shape"], _NEARLY_POISSON)
        total = np.zeros(eta.shape)
        for log_u in np.arange(-22, 4, _STEP):
            t = np.exp(log_u) / shape
            rise = -np.expm1(-t)
            total -= (
                t * t * np.exp(-shape * t) / rise * np.expm1(-shape * np.log1p(mean * rise / shape))
            )
        exact = shape**2 * _STEP * total - shape * mean / (shape + mean)
        # Near the Poisson that difference loses its digits, and the limit holds.
        limit = (mean / (mean + parameters["shape"])) ** 2 / 2
        return obs.weigh(np.where((shape < _NEARLY_POISSON) & (exact > 0), exact, limit))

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


def _digamma_gap(y: Array, shape: Array) -> Array:
    return special.digamma(y + shape) - special.digamma(shape)


def _log_choices(y: Array, shape: Array) -> Array:
    """Return ``log(gamma(y + shape) / gamma(shape) / y!)``."""
    total = y + shape
    choices = special.gammaln(total) - special.gammaln(shape) - special.gammaln(y + 1)
    # That difference loses its digits for huge arguments, where the slower beta function keeps them.
    if (huge := total > _HUGE).any():
        y, shape = (np.broadcast_to(each, huge.shape)[huge] for each in (y, shape))
        choices[huge] = -special.betaln(y + 1, shape) - np.log(y + shape)
    return choices
