"""Student-t noise, whose tails keep outliers from bending the curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pcgam.families.base import Observations, Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.linalg import Array

# Gamma(2, 0.1) on nu, as Juarez and Steel propose, cut off at 1 so that the mean exists.
_NU_SHAPE, _NU_RATE = 2.0, 0.1


@dataclass
class StudentT(Gaussian):
    """Noise with scale ``sigma`` and ``nu`` degrees of freedom. The last free value is log(nu - 1)."""

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        nu, sd = parameters["nu"], self.row_sd(obs, parameters)
        constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
        return constant - np.log(sd) - (nu + 1) / 2 * np.log1p(((obs.y - eta) / sd) ** 2 / nu)

    def score(self, obs: Observations, eta: Array, parameters: Parameters) -> tuple[Array, Any]:
        nu, variance = parameters["nu"], self.row_sd(obs, parameters) ** 2
        residuals = obs.y - eta
        by_eta = (nu + 1) * residuals / (nu * variance + residuals**2)
        by_log_sd = residuals * by_eta - 1
        by_row = by_log_sd / nu - np.log1p(residuals**2 / (nu * variance))
        by_nu = by_row.sum(axis=1, keepdims=True) + len(obs.y) * (
            special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
        )
        return by_eta, np.hstack([self.per_level(obs, by_log_sd), (nu - 1) * by_nu / 2])

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # The Fisher information, shared out so that an outlier gets little of it.
        nu, variance = parameters["nu"], self.row_sd(obs, parameters) ** 2
        return (nu + 1) ** 2 / (nu + 3) / (nu * variance + (obs.y - eta) ** 2)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return special.stdtr(parameters["nu"], (obs.y - eta) / self.row_sd(obs, parameters))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return eta + self.row_sd(obs, parameters) * rng.standard_t(parameters["nu"], eta.shape)

    def free_start(self, obs: Observations, eta: Array) -> Array:
        typical = np.median(obs.weigh((obs.y - eta) ** 2))
        robust = (
            np.full(self.n_sigmas, np.log(typical) / 2) if typical else super().free_start(obs, eta)
        )
        return np.append(robust, np.log(4.0))

    def parameters(self, free: Array) -> Parameters:
        return {**super().parameters(free), "nu": 1 + np.exp(free[:, -1:])}

    def free_prior(self, free: Array) -> tuple[Any, Any]:
        value, gradient = super().free_prior(free)
        nu = 1 + np.exp(free[:, -1])
        value = value + (_NU_SHAPE - 1) * np.log(nu) - _NU_RATE * nu + free[:, -1]
        by_nu = ((_NU_SHAPE - 1) / nu - _NU_RATE) * (nu - 1) + 1
        return value, np.column_stack([gradient, by_nu])

    def noise_precision(self, parameters: Parameters) -> Array:
        nu = parameters["nu"]
        return (nu + 1) / (nu + 3) / parameters["sigma"] ** 2

    def noise_gradient(self, parameters: Parameters, by_log_precision: Array) -> Any:
        nu = parameters["nu"]
        by_nu = by_log_precision.sum(axis=1, keepdims=True) * 2 * (nu - 1) / ((nu + 1) * (nu + 3))
        return np.hstack([super().noise_gradient(parameters, by_log_precision), by_nu])
