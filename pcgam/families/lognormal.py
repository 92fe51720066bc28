"""Positive responses whose logarithm has normal noise."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from pcgam.data.table import Table
from pcgam.families.base import Parameters, Support
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.positive import positive_bounds
from pcgam.linalg import Array

# The Gaussian family, which the logarithms follow.
_OF_LOGS = Gaussian("gaussian")


@dataclass
class Lognormal(Gaussian):
    """``log(y)`` is normal around `eta`, with the variance ``sigma^2 / weight``.

    So ``exp(eta)`` is the median, and the mean is ``exp(eta + sigma^2 / (2 weight))``.
    """

    support: ClassVar[Support] = Support.POSITIVE
    links: ClassVar[tuple[str, ...]] = ("log",)
    in_mean: ClassVar[tuple[str, ...]] = ("sigma",)
    centre_name: ClassVar[str] = "median"

    def own_parameters(self) -> list[Parameter]:
        (sigma,) = super().own_parameters()
        return [sigma._replace(in_response_units=False)]

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        return positive_bounds("lognormal", text, obs, table)

    def start(self, obs: Observations) -> Array:
        return np.log(obs.y)

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        return _OF_LOGS.guess(replace(obs, y=np.log(obs.y)), eta)

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        return np.exp(eta + parameters["sigma"] ** 2 / 2)

    def _mean_slope(self, eta: Array) -> Any:
        """The noise is added to `eta` itself."""
        return 1.0

    def _standardised(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # The cdf is also asked for at zero and below, where it is zero.
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(obs.y, 0))
        return (logs - eta) / self.row_sd(obs, parameters)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return super().log_density(obs, eta, parameters) - np.log(obs.y)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return self.working_weights(obs, eta, parameters)

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return np.log(obs.y) - eta

    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        # The density of y is that of its logarithm over y.
        return -obs.y, {"sigma": obs.y * (eta - np.log(obs.y))}

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        return np.exp(_OF_LOGS.quantile(obs, eta, parameters, p))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return np.exp(_OF_LOGS.simulate(obs, eta, parameters, rng))
