"""Gaussian noise."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.errors import DataError
from pcgam.families.base import Family, Parameter, Parameters, Support
from pcgam.families.censored import Censorable
from pcgam.families.observations import Observations
from pcgam.families.responses import check_varies
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


@dataclass
class Gaussian(Censorable):
    """Normal noise whose variance is ``sigma^2 / weight``.

    Attributes
    ----------
    sigma : float or None
        The noise sd, if it is known.
    noise_shape, noise_rate : float
        The Gamma prior on each precision; zeros give the density ``1 / precision``.
    """

    sigma: float | None = None
    noise_shape: float = 0.0
    noise_rate: float = 0.0

    saved_as: ClassVar[dict[str, str]] = {
        "sigma": "known_sigma",
        "noise_shape": "noise_shape",
        "noise_rate": "noise_rate",
    }
    support: ClassVar[Support] = Support.REAL
    links: ClassVar[tuple[str, ...]] = ("identity", "log")
    with_formula: ClassVar[tuple[str, ...]] = ("sigma",)
    spread: ClassVar[str] = "sigma"
    weights_repeat_rows: ClassVar[bool] = False

    def own_parameters(self) -> list[Parameter]:
        return [
            Parameter(
                name="sigma",
                link="log",
                log_prior=self._sigma_prior,
                known=self.sigma,
                proper=self.noise_rate > 0,
                holds_noise_up=self.noise_rate > 0,
                in_response_units=True,
            )
        ]

    def noise_arguments(self) -> list[str]:
        if self.sigma is not None:
            return ["sigma="]
        return ["noise_prior="] if self.noise_rate > 0 else []

    def _sigma_prior(self, log_sigma: Array) -> tuple[Array, Array]:
        log_precision = -2 * log_sigma
        decay = self.noise_rate * np.exp(log_precision)
        return self.noise_shape * log_precision - decay, 2 * (decay - self.noise_shape)

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response = learner.variable(text, "number", single=False)
        if response.width > 1 or response.kind == "date":
            raise DataError(
                f"The response {text} must be one column of numbers. For successes and failures use "
                "family='binomial'; for a date, subtract another to get days."
            )
        y = learner.values[response.key].ravel()
        if self.sigma is None:
            check_varies(text, y, learner.table)
        return response, self.checked_bounds(text, Observations(y, weights), learner.table)

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        if self.link == "log" and obs.y.mean() <= 0:
            raise DataError(
                f"link='log' makes the mean positive, but {text} averages {obs.y.mean():.3g}. "
                "Remove link=."
            )
        return obs

    def start(self, obs: Observations) -> Array:
        return obs.y if self.additive_noise else np.log(np.maximum(obs.y, obs.y.mean() / 10))

    def _slope(self, eta: Array) -> Any:
        return 1.0 if self.additive_noise else np.exp(eta)

    def _standardised(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return (obs.y - self.mean(eta)) / self.row_sd(obs, parameters)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        constant = np.log(self.row_sd(obs, parameters) * np.sqrt(2 * np.pi))
        return -0.5 * self._standardised(obs, eta, parameters) ** 2 - constant

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        z = self._standardised(obs, eta, parameters)
        return z * (self._slope(eta) / self.row_sd(obs, parameters)), {"sigma": z * z - 1}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return np.broadcast_to((self._slope(eta) / self.row_sd(obs, parameters)) ** 2, eta.shape)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        information = self.working_weights(obs, eta, parameters)
        if self.additive_noise:
            return information
        # A negative response drives the mean to zero, where the information vanishes before the score.
        return np.maximum(information, -obs.y * np.exp(eta) / self.row_sd(obs, parameters) ** 2)

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        return np.full(eta.shape, 2.0)

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return (obs.y - self.mean(eta)) / self._slope(eta)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return special.ndtr(self._standardised(obs, eta, parameters))

    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        z = self._standardised(obs, eta, parameters)
        return special.log_ndtr(-z if upper else z)

    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        return -np.asarray(self._slope(eta)), {"sigma": self.mean(eta) - obs.y}

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        return self.mean(eta) + self.row_sd(obs, parameters) * special.ndtri(p)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return (
            self.mean(eta) + self.row_sd(obs, parameters) * rng.standard_normal(eta.shape[::-1]).T
        )

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        return {"sigma": np.log(np.mean(obs.weigh((obs.y - self.mean(eta)) ** 2)) or 1.0) / 2}

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        return parameters["sigma"] ** -2, {"sigma": -2.0}

    def row_sd(self, obs: Observations, parameters: Parameters) -> Array:
        sigma = parameters["sigma"]
        return sigma if obs.weights is None else sigma / np.sqrt(obs.weights)


def is_plain_gaussian(family: Family) -> bool:
    """Tell whether the response is `eta` plus normal noise."""
    return type(family) is Gaussian and family.additive_noise
