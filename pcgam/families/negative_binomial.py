"""Negative binomial counts, with a log link."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Parameters
from pcgam.families.links import sigmoid, softplus
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter, shape_prior
from pcgam.families.poisson import Poisson, draw_counts
from pcgam.families.special import log1p
from pcgam.linalg import Array

# From this shape up, the integral for its information loses its digits, and the limit holds.
_NEARLY_POISSON_SHAPE = 300.0
# The step of the trapezoid rule for that integral, in log(shape * t).
_QUADRATURE_STEP = 0.4
# The points of that rule.
_QUADRATURE_NODES = np.arange(-22, 4, _QUADRATURE_STEP)
# Above this argument, a difference of log gamma functions loses its digits.
_HUGE_ARGUMENT = 1e5


@dataclass
class NegativeBinomial(Poisson):
    """Counts with variance ``mean + mean^2 / shape``. The prior shrinks towards the Poisson.

    With ``odds = mean / shape``, the probability of ``y`` is

        Gamma(y + shape) / (Gamma(shape) y!) * odds^y / (1 + odds)^(y + shape).
    """

    overdispersion_remedy: ClassVar[str] = ""
    with_formula: ClassVar[tuple[str, ...]] = ("shape",)
    spread: ClassVar[str] = "shape"

    def own_parameters(self) -> list[Parameter]:
        return [Parameter(name="shape", link="log", log_prior=shape_prior, levels_off="infinity")]

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        log_odds = eta - np.log(shape)
        kernel = obs.y * log_odds - (obs.y + shape) * softplus(log_odds)
        return obs.weigh(kernel + obs.by_distinct(_log_binomial_coefficient, shape))

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        if shape.shape[1] > 1:
            return self.log_density(obs, eta, parameters).sum(axis=1, dtype=float)
        # All rows have one shape, so the coefficient is worked out once for each count.
        log_odds = eta - np.log(shape)
        log_total = softplus(log_odds)
        # In single precision, y + shape would round the shape the same way in many rows.
        kernel = log_odds - log_total
        kernel *= obs.y
        log_total *= shape
        kernel -= log_total
        counts, totals = obs.distinct_totals
        coefficients = _log_binomial_coefficient(counts, shape.astype(float))
        return obs.total(kernel) + coefficients @ totals

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by ``log(shape)``."""
        shape = parameters["shape"]
        odds = np.exp(eta) / shape
        by_eta = (obs.y - shape * odds) / (1 + odds)
        by_log_shape = shape * (obs.by_distinct(_digamma_difference, shape) - log1p(odds)) - by_eta
        return obs.weigh(by_eta), {"shape": obs.weigh(by_log_shape)}

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about ``log(shape)``, which weighs its formula.

        No other parameter can have a formula, so `name` is not read.
        """
        mean = np.exp(eta)
        shape = parameters["shape"]
        capped_shape = np.minimum(shape, _NEARLY_POISSON_SHAPE)
        exact = _log_shape_information(mean, capped_shape)
        # This is the limit of the information as the shape grows.
        near_poisson = (mean / (mean + shape)) ** 2 / 2
        is_accurate = (capped_shape < _NEARLY_POISSON_SHAPE) & (exact > 0)
        return obs.weigh(np.where(is_accurate, exact, near_poisson))

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        # This is mean^2 / variance, or shape mean / (shape + mean), in a form that cannot overflow.
        return obs.weigh(shape * sigmoid(eta - np.log(shape)))

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        log_odds = eta - np.log(shape)
        # This is exactly minus the second derivative, which is positive for every count.
        return obs.weigh((obs.y + shape) * sigmoid(log_odds) * sigmoid(-log_odds))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        # P(Y <= y) is the incomplete beta function I(1 / (1 + odds); shape, y + 1).
        cdf = special.betainc(shape, obs.y + 1, sigmoid(np.log(shape) - eta))
        return np.where(obs.y < 0, 0, cdf)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        shape = parameters["shape"]
        # A Poisson count whose mean has a Gamma distribution is negative binomial.
        poisson_means = rng.gamma(shape, np.exp(eta) / shape)
        return draw_counts(poisson_means, rng)


def _digamma_difference(y: Array, shape: Array) -> Array:
    return special.digamma(y + shape) - special.digamma(shape)


def _log_binomial_coefficient(y: Array, shape: Array) -> Array:
    """Return ``log(Gamma(y + shape) / (Gamma(shape) y!))``."""
    total = y + shape
    log_coefficient = special.gammaln(total) - special.gammaln(shape) - special.gammaln(y + 1)
    huge = total > _HUGE_ARGUMENT
    if huge.any():
        # The beta function is slower, but keeps its digits.
        y = np.broadcast_to(y, huge.shape)[huge]
        shape = np.broadcast_to(shape, huge.shape)[huge]
        log_coefficient[huge] = -special.betaln(y + 1, shape) - np.log(y + shape)
    return log_coefficient


def _log_shape_information(mean: Array, shape: Array) -> Array:
    """Return the Fisher information about the log shape.

    It is ``shape^2 E[trigamma(shape) - trigamma(y + shape)] - shape mean / (shape + mean)``. That
    expectation is the integral, over ``t > 0``, of

        t exp(-shape t) / (1 - exp(-t)) * (1 - G(t)),

    where ``G(t) = E[exp(-t y)] = (1 + mean (1 - exp(-t)) / shape)^-shape`` is the generating function.
    """
    total = np.zeros(mean.shape)
    for node in _QUADRATURE_NODES:
        t = np.exp(node) / shape
        rise = -np.expm1(-t)  # 1 - exp(-t)
        factor = t * t * np.exp(-shape * t) / rise  # The second t is dt / d node.
        log_generating = -shape * np.log1p(mean * rise / shape)
        total -= factor * np.expm1(log_generating)
    return shape**2 * _QUADRATURE_STEP * total - shape * mean / (shape + mean)
