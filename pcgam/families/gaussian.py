"""Gaussian noise, with one sd or one for each level of a factor."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.errors import DataError
from pcgam.families.base import Family, Observations, Parameters
from pcgam.families.checks import check_varies
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


@dataclass
class Gaussian(Family):
    """Normal noise whose variance is ``sigma^2 / weight``.

    Attributes
    ----------
    sigma : float or None
        The noise sd, if it is known.
    n_levels : int
        How many sds there are.
    noise_shape, noise_rate : float
        The Gamma prior on each precision; zeros give the density ``1 / precision``.
    """

    sigma: float | None = None
    n_levels: int = 1
    noise_shape: float = 0.0
    noise_rate: float = 0.0

    link: ClassVar[str] = "identity"
    discrete: ClassVar[bool] = False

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
        return response, Observations(y, weights)

    def mean(self, eta: Array) -> Array:
        return eta

    def start(self, obs: Observations) -> Array:
        return obs.y

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        sd = self.row_sd(obs, parameters)
        return -0.5 * ((obs.y - eta) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    def score(self, obs: Observations, eta: Array, parameters: Parameters) -> tuple[Array, Any]:
        residuals = obs.y - eta
        by_eta = residuals / self.row_sd(obs, parameters) ** 2
        return by_eta, self.per_level(obs, residuals * by_eta - 1)

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return np.broadcast_to(self.row_sd(obs, parameters) ** -2, eta.shape)

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.y - eta

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return special.ndtr((obs.y - eta) / self.row_sd(obs, parameters))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return eta + self.row_sd(obs, parameters) * rng.standard_normal(eta.shape[::-1]).T

    def free_start(self, obs: Observations, eta: Array) -> Array:
        spread = np.sqrt(np.mean(obs.weigh((obs.y - eta) ** 2))) or 1.0
        return np.full(self.n_sigmas, np.log(spread))

    def parameters(self, free: Array) -> Parameters:
        if self.sigma is not None:
            return {"sigma": np.full((len(free), 1), self.sigma)}
        return {"sigma": np.exp(free[:, : self.n_sigmas])}

    def free_prior(self, free: Array) -> tuple[Any, Any]:
        log_precision = -2 * free[:, : self.n_sigmas]
        decay = self.noise_rate * np.exp(log_precision)
        return (self.noise_shape * log_precision - decay).sum(axis=1), 2 * (
            decay - self.noise_shape
        )

    def noise_precision(self, parameters: Parameters) -> Array:
        return parameters["sigma"] ** -2

    def noise_gradient(self, parameters: Parameters, by_log_precision: Array) -> Any:
        return -2 * by_log_precision[:, : self.n_sigmas]

    @property
    def n_sigmas(self) -> int:
        """How many sds are estimated."""
        return self.n_levels if self.sigma is None else 0

    def row_sd(self, obs: Observations, parameters: Parameters) -> Array:
        sigma = parameters["sigma"]
        sd = sigma if obs.noise_level is None else sigma[:, obs.noise_level]
        return sd if obs.weights is None else sd / np.sqrt(obs.weights)

    def per_level(self, obs: Observations, values: Array) -> Array:
        """Sum over the rows that share each estimated sd."""
        if obs.noise_level is None:
            return values.sum(axis=1, keepdims=True)[:, : self.n_sigmas]
        return np.array([np.bincount(obs.noise_level, row, self.n_levels) for row in values])
