"""Positive responses whose sd is in proportion to their mean."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.families.base import Parameters, Support
from pcgam.families.censored import Censorable
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter, shape_prior
from pcgam.families.positive import positive_bounds
from pcgam.families.responses import read_numbers
from pcgam.families.special import TINY, expm1, log_of_tail, trigamma
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A row's starting mean is at least the median response divided by this.
_START_DIVISOR = 100
# Added to the variance of the log response, so that a perfect fit gives a finite guess at the shape.
_LEAST_VARIANCE = 1e-12


@dataclass
class Gamma(Censorable):
    """A Gamma distribution, whose variance is ``mean^2 / (shape * weight)``.

    With a row's shape ``k = shape * weight`` and ``ratio = y / mean``, the density is

        (k ratio)^k exp(-k ratio) / (y Gamma(k)).

    Attributes
    ----------
    typical_weight : float
        The prior is on the shape of a row that has this weight, so the weights' units do not matter.
    """

    typical_weight: float = 1.0

    saved_as: ClassVar[dict[str, str]] = {"typical_weight": "typical_weight"}
    support: ClassVar[Support] = Support.POSITIVE
    links: ClassVar[tuple[str, ...]] = ("log",)
    weights_repeat_rows: ClassVar[bool] = False
    with_formula: ClassVar[tuple[str, ...]] = ("shape",)
    spread: ClassVar[str] = "shape"

    def own_parameters(self) -> list[Parameter]:
        return [Parameter(name="shape", link="log", log_prior=self._shape_prior)]

    def _shape_prior(self, log_shape: Array) -> tuple[Array, Array]:
        """Put `shape_prior` on the shape of a typical row, ``shape * typical_weight``."""
        return shape_prior(log_shape + np.log(self.typical_weight))

    def for_weights(self, weights: Array) -> "Gamma":
        return replace(self, typical_weight=float(np.median(weights)))

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response, y = read_numbers(text, learner)
        obs = Observations(y=y, weights=weights)
        return response, self.checked_bounds(text, obs, learner.table)

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        return positive_bounds("gamma", text, obs, table)

    def start(self, obs: Observations) -> Array:
        return np.log(np.maximum(obs.y, np.median(obs.y) / _START_DIVISOR))

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        # The variance of log(y) is about 1 / k.
        variance = np.mean(obs.weigh((np.log(obs.y) - eta) ** 2))
        return {"shape": -np.log(variance + _LEAST_VARIANCE)}

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # k (log(ratio) - (ratio - 1)) + k (log(k) - 1) - log(Gamma(k)) - log(y)
        shape = obs.weigh(parameters["shape"])
        log_ratio = np.log(obs.y) - eta
        constant = shape * (np.log(shape) - 1) - special.gammaln(shape)
        return shape * (log_ratio - expm1(log_ratio)) + constant - np.log(obs.y)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        if shape.shape[1] > 1 or obs.weights is not None:
            return super().log_kernel(obs, eta, parameters)
        # All rows have one shape, so its terms are worked out once.
        log_ratio = np.log(obs.y) - eta
        log_ratio -= expm1(log_ratio)
        shape = shape[:, 0].astype(float)
        constant = shape * (np.log(shape) - 1) - special.gammaln(shape)
        return shape * log_ratio.sum(axis=1, dtype=float) + len(obs.y) * constant

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by ``log(shape)``."""
        shape = obs.weigh(parameters["shape"])
        log_ratio = np.log(obs.y) - eta
        excess = expm1(log_ratio)  # ratio - 1
        by_shape = log_ratio - excess + (np.log(shape) - special.digamma(shape))
        return shape * excess, {"shape": shape * by_shape}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return np.broadcast_to(obs.weigh(parameters["shape"]), eta.shape)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # Halfway from the information, k, to minus the second derivative, k ratio, which by itself
        # all but vanishes for a tiny response.
        return obs.weigh(parameters["shape"]) * (1 + obs.y * np.exp(-eta)) / 2

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about ``log(shape)``, which weighs its formula.

        No other parameter can have a formula, so `name` is not read.
        """
        shape = obs.weigh(parameters["shape"])
        information = shape * (shape * trigamma(shape) - 1)
        # It lies between 1/2 and 1 at every shape, except for rounding error.
        return np.broadcast_to(np.clip(information, 0.5, 1), eta.shape)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = obs.weigh(parameters["shape"])
        return special.gammainc(shape, shape * np.maximum(obs.y, 0) * np.exp(-eta))

    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        shape = obs.weigh(parameters["shape"])
        scaled = shape * obs.y * np.exp(-eta)  # k ratio
        tail = special.gammaincc(shape, scaled) if upper else special.gammainc(shape, scaled)

        def far_out() -> Array:
            # So far out, the density falls off as an exponential in log(y), at this rate.
            rate = np.abs(scaled - shape) + TINY
            return self.log_density(obs, eta, parameters) + np.log(obs.y / rate)

        return log_of_tail(tail, far_out)

    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        # The cdf depends on y and eta through y exp(-eta) alone.
        return -obs.y, {}

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        shape = obs.weigh(parameters["shape"])
        return np.exp(eta) / shape * special.gammaincinv(shape, p)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        shape = obs.weigh(parameters["shape"])
        return rng.gamma(shape, np.exp(eta) / shape)
