"""Student-t noise, whose tails keep outliers from bending the curve."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.special import log1p, log_of_tail
from pcgam.families.student_t_table import t_cdf
from pcgam.linalg import Array

# The shape of the Gamma prior on nu, as Juarez and Steel propose.
_NU_PRIOR_SHAPE = 2.0
# The rate of that prior, also theirs.
_NU_PRIOR_RATE = 0.1
# The guess at nu. Its link is log(nu - 1).
_STARTING_NU = 5.0


@dataclass
class StudentT(Gaussian):
    """Noise with scale ``sigma`` and ``nu`` degrees of freedom.

    With a row's ``scale = sigma / sqrt(weight)`` and ``t = (y - eta) / scale``, the density is

        (1 + t^2 / nu)^(-(nu + 1) / 2) / (scale sqrt(nu) Beta(nu / 2, 1 / 2)).
    """

    links: ClassVar[tuple[str, ...]] = ("identity",)
    heavy_tails: ClassVar[bool] = True

    def own_parameters(self) -> list[Parameter]:
        nu = Parameter(name="nu", link="log above one", log_prior=_nu_prior)
        return [*super().own_parameters(), nu]

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        nu = parameters["nu"]
        scale = self.row_sd(obs, parameters)
        constant = -special.betaln(nu / 2, 0.5) - np.log(nu) / 2
        return constant - np.log(scale) - (nu + 1) / 2 * log1p(((obs.y - eta) / scale) ** 2 / nu)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by ``log(sigma)`` and ``log(nu - 1)``."""
        nu = parameters["nu"]
        squared_scale = self.row_sd(obs, parameters) ** 2
        residuals = obs.y - eta
        by_eta = (nu + 1) * residuals / (nu * squared_scale + residuals**2)
        by_log_sigma = residuals * by_eta - 1
        twice_by_nu = by_log_sigma / nu - log1p(residuals**2 / (nu * squared_scale))
        twice_by_nu += special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
        # The free value is log(nu - 1), so d nu / d free = nu - 1.
        by_free_nu = (nu - 1) / 2 * twice_by_nu
        return by_eta, {"sigma": by_log_sigma, "nu": by_free_nu}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        nu = parameters["nu"]
        # The information about location is this share of that of normal noise with the same scale.
        return (nu + 1) / (nu + 3) * super().working_weights(obs, eta, parameters)

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about ``log(sigma)``, which weighs its formula.

        No other parameter can have a formula, so `name` is not read.
        """
        nu = parameters["nu"]
        # This is the information about log(sigma), which tends to the normal's 2 as nu grows.
        return np.broadcast_to(2 * nu / (nu + 3), eta.shape)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # The Fisher information, shared out so that an outlier gets little of it.
        nu = parameters["nu"]
        squared_scale = self.row_sd(obs, parameters) ** 2
        return (nu + 1) ** 2 / (nu + 3) / (nu * squared_scale + (obs.y - eta) ** 2)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        t = (obs.y - eta) / self.row_sd(obs, parameters)
        return t_cdf(parameters["nu"], t)

    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        nu = parameters["nu"]
        scale = self.row_sd(obs, parameters)
        # By symmetry, an upper tail is the lower tail of minus the residual.
        residuals = eta - obs.y if upper else obs.y - eta
        t = residuals / scale

        def far_out() -> Array:
            # So far out, the tail over the density (Mills's ratio) is scale (nu + t^2) / (nu |t|).
            # The floor on -t keeps the log finite in the rows where it is not used.
            mills_ratio = scale * (nu + t**2) / nu / np.fmax(-t, 1)
            return self.log_density(obs, eta, parameters) + np.log(mills_ratio)

        return log_of_tail(special.stdtr(nu, t), far_out)

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        return eta + self.row_sd(obs, parameters) * special.stdtrit(parameters["nu"], p)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return eta + self.row_sd(obs, parameters) * rng.standard_t(parameters["nu"], eta.shape)

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        # A median is taken so that outliers do not inflate the guess at sigma.
        median_square = np.median(obs.weigh((obs.y - eta) ** 2))
        free_nu = np.log(_STARTING_NU - 1)
        if median_square == 0:  # Most rows are fitted exactly, so the mean square stands in.
            return super().guess(obs, eta) | {"nu": free_nu}
        return {"sigma": np.log(median_square) / 2, "nu": free_nu}

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        """It is the Fisher information for location, ``(nu + 1) / (nu + 3) / sigma^2``."""
        nu = parameters["nu"]
        precision = (nu + 1) / (nu + 3) / parameters["sigma"] ** 2
        log_slopes = {"sigma": -2.0, "nu": 2 * (nu - 1) / ((nu + 1) * (nu + 3))}
        return precision, log_slopes


def _nu_prior(free: Array) -> tuple[Array, Array]:
    """Return the log prior density of ``free = log(nu - 1)``, and its slope.

    nu has a Gamma prior, cut off at 1 so that the mean exists. The log Jacobian is `free` itself.
    """
    nu = 1 + np.exp(free)
    log_density = (_NU_PRIOR_SHAPE - 1) * np.log(nu) - _NU_PRIOR_RATE * nu + free
    slope = ((_NU_PRIOR_SHAPE - 1) / nu - _NU_PRIOR_RATE) * (nu - 1) + 1
    return log_density, slope
