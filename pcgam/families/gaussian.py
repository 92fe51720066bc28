"""Gaussian noise."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.errors import DataError
from pcgam.families.base import Family, Parameters, Support
from pcgam.families.censored import Censorable
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.responses import check_varies
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# Under the log link, a row's starting mean is at least the average response divided by this.
_START_DIVISOR = 10


@dataclass
class Gaussian(Censorable):
    """Normal noise whose variance is ``sigma^2 / weight``.

    With a row's ``sd = sigma / sqrt(weight)`` and ``z = (y - mean) / sd``, the density is

        exp(-z^2 / 2) / (sd sqrt(2 pi)).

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
        if self.noise_rate > 0:
            return ["noise_prior="]
        return []

    def _sigma_prior(self, log_sigma: Array) -> tuple[Array, Array]:
        """Return ``noise_shape log(precision) - noise_rate precision``, and its slope by `log_sigma`."""
        log_precision = -2 * log_sigma
        rate_term = self.noise_rate * np.exp(log_precision)
        log_density = self.noise_shape * log_precision - rate_term
        slope = 2 * (rate_term - self.noise_shape)
        return log_density, slope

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
        obs = Observations(y=y, weights=weights)
        return response, self.checked_bounds(text, obs, learner.table)

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        """Any bounds suit a Gaussian. But under a log link, the response must have a positive mean."""
        if self.link == "log" and obs.y.mean() <= 0:
            raise DataError(
                f"link='log' makes the mean positive, but {text} averages {obs.y.mean():.3g}. "
                "Remove link=."
            )
        return obs

    def start(self, obs: Observations) -> Array:
        if self.additive_noise:
            return obs.y
        return np.log(np.maximum(obs.y, obs.y.mean() / _START_DIVISOR))

    def _mean_slope(self, eta: Array) -> Any:
        """Return the derivative of the mean by `eta`."""
        return 1.0 if self.additive_noise else np.exp(eta)

    def _standardised(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return (obs.y - self.mean(eta)) / self.row_sd(obs, parameters)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        constant = np.log(self.row_sd(obs, parameters) * math.sqrt(2 * math.pi))
        return -0.5 * self._standardised(obs, eta, parameters) ** 2 - constant

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by ``log(sigma)``."""
        z = self._standardised(obs, eta, parameters)
        by_eta = z * (self._mean_slope(eta) / self.row_sd(obs, parameters))
        by_log_sigma = z * z - 1
        return by_eta, {"sigma": by_log_sigma}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        information = (self._mean_slope(eta) / self.row_sd(obs, parameters)) ** 2
        return np.broadcast_to(information, eta.shape)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        information = self.working_weights(obs, eta, parameters)
        if self.additive_noise:
            return information
        # A negative response drives the mean to zero, where the information vanishes before the score.
        return np.maximum(information, -obs.y * np.exp(eta) / self.row_sd(obs, parameters) ** 2)

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about ``log(sigma)``, which weighs its formula.

        No other parameter can have a formula, so `name` is not read.
        """
        return np.full(eta.shape, 2.0)  # the variance of the score, z^2 - 1

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return (obs.y - self.mean(eta)) / self._mean_slope(eta)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return special.ndtr(self._standardised(obs, eta, parameters))

    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        z = self._standardised(obs, eta, parameters)
        return special.log_ndtr(-z if upper else z)

    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        # The cdf is Phi(z) and the density is phi(z) / sd, so each ratio is sd times a slope of z.
        by_eta = -np.asarray(self._mean_slope(eta))
        by_log_sigma = self.mean(eta) - obs.y
        return by_eta, {"sigma": by_log_sigma}

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        return self.mean(eta) + self.row_sd(obs, parameters) * special.ndtri(p)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        # Drawn one row after another, so the values do not depend on how the rows are chunked.
        n_draws, n_rows = eta.shape
        z = rng.standard_normal((n_rows, n_draws)).T
        return self.mean(eta) + self.row_sd(obs, parameters) * z

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        variance = np.mean(obs.weigh((obs.y - self.mean(eta)) ** 2))
        # A perfect fit has no finite log sd, so the guess is then an sd of 1.
        if variance == 0:
            return {"sigma": 0.0}
        return {"sigma": np.log(variance) / 2}

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        return parameters["sigma"] ** -2, {"sigma": -2.0}

    def at_weights(self, obs: Observations, parameters: Parameters) -> Parameters:
        if not self.mean_follows_weights:
            return parameters
        return parameters | {"sigma": self.row_sd(obs, parameters)}

    def row_sd(self, obs: Observations, parameters: Parameters) -> Array:
        """Return each row's noise sd, ``sigma / sqrt(weight)``."""
        sigma = parameters["sigma"]
        return sigma if obs.weights is None else sigma / np.sqrt(obs.weights)


def is_plain_gaussian(family: Family) -> bool:
    """Tell whether the response is `eta` plus normal noise."""
    return type(family) is Gaussian and family.additive_noise
