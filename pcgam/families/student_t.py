"""Student-t noise, whose tails keep outliers from bending the curve."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Parameter, Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.linalg import Array

# Gamma(2, 0.1) on nu, as Juarez and Steel propose, cut off at 1 so that the mean exists.
_NU_SHAPE, _NU_RATE = 2.0, 0.1
_UNDERFLOW = 1e-290


@dataclass
class StudentT(Gaussian):
    """Noise with scale ``sigma`` and ``nu`` degrees of freedom."""

    links: ClassVar[tuple[str, ...]] = ("identity",)
    heavy_tails: ClassVar[bool] = True

    def own_parameters(self) -> list[Parameter]:
        return [*super().own_parameters(), Parameter("nu", "log above one", _nu_prior)]

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        nu, sd = parameters["nu"], self.row_sd(obs, parameters)
        constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
        return constant - np.log(sd) - (nu + 1) / 2 * np.log1p(((obs.y - eta) / sd) ** 2 / nu)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        nu, variance = parameters["nu"], self.row_sd(obs, parameters) ** 2
        residuals = obs.y - eta
        by_eta = (nu + 1) * residuals / (nu * variance + residuals**2)
        by_log_sd = residuals * by_eta - 1
        by_nu = by_log_sd / nu - np.log1p(residuals**2 / (nu * variance))
        by_nu += special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
        return by_eta, {"sigma": by_log_sd, "nu": (nu - 1) / 2 * by_nu}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        nu = parameters["nu"]
        return (nu + 1) / (nu + 3) * super().working_weights(obs, eta, parameters)

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        return np.broadcast_to(2 * parameters["nu"] / (parameters["nu"] + 3), eta.shape)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # The Fisher information, shared out so that an outlier gets little of it.
        nu, variance = parameters["nu"], self.row_sd(obs, parameters) ** 2
        return (nu + 1) ** 2 / (nu + 3) / (nu * variance + (obs.y - eta) ** 2)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return special.stdtr(parameters["nu"], (obs.y - eta) / self.row_sd(obs, parameters))

    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        nu, sd = parameters["nu"], self.row_sd(obs, parameters)
        t = (eta - obs.y if upper else obs.y - eta) / sd
        tail = special.stdtr(nu, t)
        if tail.min(initial=1) > _UNDERFLOW:
            return np.log(tail)
        # So far out, the tail is the density times Mills's ratio.
        far = self.log_density(obs, eta, parameters) + np.log(
            sd * (nu + t**2) / nu / np.fmax(-t, 1)
        )
        return np.where(tail > _UNDERFLOW, np.log(np.fmax(tail, _UNDERFLOW)), far)

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        return eta + self.row_sd(obs, parameters) * special.stdtrit(parameters["nu"], p)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return eta + self.row_sd(obs, parameters) * rng.standard_t(parameters["nu"], eta.shape)

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        typical = np.median(obs.weigh((obs.y - eta) ** 2))
        sigma = np.log(typical) / 2 if typical else super().guess(obs, eta)["sigma"]
        return {"sigma": sigma, "nu": np.log(4.0)}

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        nu = parameters["nu"]
        slopes = {"sigma": -2.0, "nu": 2 * (nu - 1) / ((nu + 1) * (nu + 3))}
        return (nu + 1) / (nu + 3) / parameters["sigma"] ** 2, slopes


def _nu_prior(free: Array) -> tuple[Array, Array]:
    nu = 1 + np.exp(free)
    value = (_NU_SHAPE - 1) * np.log(nu) - _NU_RATE * nu + free
    return value, ((_NU_SHAPE - 1) / nu - _NU_RATE) * (nu - 1) + 1
