"""Positive responses whose sd is in proportion to their mean."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.families.base import Parameter, Parameters, Support, shape_prior
from pcgam.families.censored import Censorable
from pcgam.families.non_detects import as_non_detects
from pcgam.families.observations import Observations, between
from pcgam.families.responses import read_numbers, refuse_rows
from pcgam.families.special import trigamma
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

_UNDERFLOW = 1e-290


@dataclass
class Gamma(Censorable):
    """The variance is ``mean^2 / (shape * weight)``.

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
        return [Parameter("shape", "log", self._shape_prior)]

    def _shape_prior(self, log_shape: Array) -> tuple[Array, Array]:
        return shape_prior(log_shape + np.log(self.typical_weight))

    def for_weights(self, weights: Array) -> "Gamma":
        return replace(self, typical_weight=float(np.median(weights)))

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response, y = read_numbers(text, learner)
        return response, self.checked_bounds(text, Observations(y, weights), learner.table)

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        lower, upper = obs.bounds
        for wrong, what, otherwise in (
            (upper < 0, "negative", "If they are true readings, use family='gaussian'."),
            (upper == 0, "zero", "For true zeros use family='tweedie'."),
        ):
            if wrong.any():
                advice = f"{otherwise} {as_non_detects(text, table, wrong)}"
                refuse_rows(
                    text,
                    upper,
                    wrong,
                    table,
                    what,
                    f"family='gamma' needs positive values. {advice}",
                )
        unbounded = (lower <= 0) & (upper == np.inf)
        refuse_rows(text, lower, unbounded, table, "only known to be positive", "Drop those rows.")
        return between(np.where(lower <= 0, -np.inf, lower), upper, obs.weights)

    def start(self, obs: Observations) -> Array:
        return np.log(np.maximum(obs.y, np.median(obs.y) / 100))

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        return {"shape": -np.log(np.mean(obs.weigh((np.log(obs.y) - eta) ** 2)) + 1e-12)}

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape, log_ratio = obs.weigh(parameters["shape"]), np.log(obs.y) - eta
        constant = shape * (np.log(shape) - 1) - special.gammaln(shape)
        return shape * (log_ratio - np.expm1(log_ratio)) + constant - np.log(obs.y)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        shape, log_ratio = obs.weigh(parameters["shape"]), np.log(obs.y) - eta
        excess = np.expm1(log_ratio)
        by_shape = log_ratio - excess + (np.log(shape) - special.digamma(shape))
        return shape * excess, {"shape": shape * by_shape}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return np.broadcast_to(obs.weigh(parameters["shape"]), eta.shape)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # Halfway to the second derivative itself, which all but vanishes for a tiny response.
        return obs.weigh(parameters["shape"]) * (1 + obs.y * np.exp(-eta)) / 2

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        shape = obs.weigh(parameters["shape"])
        return np.broadcast_to(np.clip(shape * (shape * trigamma(shape) - 1), 0.5, 1), eta.shape)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        shape = obs.weigh(parameters["shape"])
        return special.gammainc(shape, shape * np.maximum(obs.y, 0) * np.exp(-eta))

    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        shape = obs.weigh(parameters["shape"])
        x = shape * obs.y * np.exp(-eta)
        tail = (special.gammaincc if upper else special.gammainc)(shape, x)
        if tail.min(initial=1) > _UNDERFLOW:
            return np.log(tail)
        # So far out, the density falls off as an exponential in log(y).
        far = self.log_density(obs, eta, parameters) + np.log(obs.y / (np.abs(x - shape) + 1e-300))
        return np.where(tail > _UNDERFLOW, np.log(np.fmax(tail, _UNDERFLOW)), far)

    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        return -obs.y, {}

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        shape = obs.weigh(parameters["shape"])
        return np.exp(eta) / shape * special.gammaincinv(shape, p)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        shape = obs.weigh(parameters["shape"])
        return rng.gamma(shape, np.exp(eta) / shape)
