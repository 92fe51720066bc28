"""Noise that can be skewed, and have heavier or lighter tails than the normal's."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.errors import DataError, plural
from pcgam.families import sinh_arcsinh_shape as standard
from pcgam.families.base import Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.linalg import Array

# The prior sd of a constant skew.
_SKEW_SD = 1.0
# The prior sd of the log of a constant tail.
_LOG_TAIL_SD = 0.5
# With a formula, either predictor's fixed effects have this prior sd about the best constant. At two
# of these the shape is near its limit, where the likelihood no longer holds it.
_FORMULA_SD = 1.0
# The shape can become a spike on a value that many rows share, and its likelihood then has no bound.
# That takes this share of the rows at the lowest or the highest value, and this share at any other.
_SPIKE_SHARE_AT_AN_END = 0.1
_SPIKE_SHARE = 0.4
# Fewer ties than this are taken for chance.
_FEWEST_TIES = 8


@dataclass
class SinhArcsinh(Gaussian):
    """``sinh(tail * asinh((y - eta) / (scale * tail)) - skew)`` is standard normal.

    A row's scale is ``sigma / sqrt(weight)``. With a skew of 0 and a tail of 1 this is the Gaussian.
    A positive skew stretches the upper side, and a tail below 1 makes both sides heavier.
    """

    links: ClassVar[tuple[str, ...]] = ("identity",)
    with_formula: ClassVar[tuple[str, ...]] = ("sigma", "skew", "tail")
    in_mean: ClassVar[tuple[str, ...]] = ("sigma", "skew", "tail")
    centre_name: ClassVar[str] = "location"

    def own_parameters(self) -> list[Parameter]:
        skew = Parameter(
            name="skew", link="identity", log_prior=_skew_prior, formula_sd=_FORMULA_SD
        )
        tail = Parameter(name="tail", link="log", log_prior=_tail_prior, formula_sd=_FORMULA_SD)
        return [*super().own_parameters(), skew, tail]

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        if self.parameter("sigma").known is None:
            _refuse_piles(text, obs)
        return super().checked_bounds(text, obs, table)

    def _in_scales(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return (obs.y - eta) / self.row_sd(obs, parameters)

    def _standardised(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        with np.errstate(over="ignore"):
            return np.sinh(
                standard.angle(self._in_scales(obs, eta, parameters), *_shape(parameters))
            )

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        of_standard = standard.log_density(
            self._in_scales(obs, eta, parameters), *_shape(parameters)
        )
        return of_standard - np.log(self.row_sd(obs, parameters))

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by ``log(sigma)``, ``skew`` and ``log(tail)``."""
        scores = standard.scores(self._in_scales(obs, eta, parameters), *_shape(parameters))
        by_eta = scores.location / self.row_sd(obs, parameters)
        return by_eta, {"sigma": scores.sigma, "skew": scores.skew, "tail": scores.tail}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        information = standard.information("location", *_shape(parameters))
        return information * super().working_weights(obs, eta, parameters)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # A guide need not follow each walker's shape, which is slow to look up.
        skew, tail = (values.mean(axis=0, keepdims=True) for values in _shape(parameters))
        return self.working_weights(obs, eta, parameters | {"skew": skew, "tail": tail})

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        return np.broadcast_to(standard.information(name, *_shape(parameters)), eta.shape)

    def score_correlation(self, parameters: Parameters, first: str, second: str) -> Array | None:
        return standard.correlation(first or "location", second, *_shape(parameters))

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """They are measured from the median, so that half lie on each side of a curve."""
        return obs.y - self.median(eta, self.at_weights(obs, parameters))

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        return eta + parameters["sigma"] * standard.mean(*_shape(parameters))

    def median(self, eta: Array, parameters: Parameters) -> Array:
        return eta + parameters["sigma"] * standard.from_normal(np.zeros(1), *_shape(parameters))

    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        # The cdf depends on all through the angle, so each ratio is a slope of that over its slope
        # by the response.
        by_eta, by_parameters = super().cdf_slopes(obs, eta, parameters)
        tail = parameters["tail"]
        v = self._in_scales(obs, eta, parameters) / tail
        per_angle = self.row_sd(obs, parameters) * np.sqrt(1 + v * v)
        by_log_tail = per_angle * tail * np.arcsinh(v) + by_parameters["sigma"]
        return by_eta, by_parameters | {"skew": -per_angle, "tail": by_log_tail}

    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        u = standard.from_normal(special.ndtri(p), *_shape(parameters))
        return eta + self.row_sd(obs, parameters) * u

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        u = standard.from_normal(rng.standard_normal(eta.shape), *_shape(parameters))
        return eta + self.row_sd(obs, parameters) * u

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        """It is the Fisher information for location."""
        precision = standard.information("location", *_shape(parameters)) / parameters["sigma"] ** 2
        by_skew, by_log_tail = standard.log_information_slopes("location", *_shape(parameters))
        return precision, {"sigma": -2.0, "skew": by_skew, "tail": by_log_tail}


def _refuse_piles(text: str, obs: Observations) -> None:
    """Refuse exact responses that are tied so often that the noise would shrink onto one value."""
    values, counts = np.unique(obs.y[obs.exact], return_counts=True)
    if len(values) < 2:
        return
    least_shares = np.full(len(values), _SPIKE_SHARE)
    least_shares[[0, -1]] = _SPIKE_SHARE_AT_AN_END
    is_pile = counts >= np.maximum(least_shares * len(obs.y), _FEWEST_TIES)
    if not is_pile.any():
        return
    worst = np.argmax(counts * is_pile)
    raise DataError(
        f"{text} is exactly {values[worst]:g} in {counts[worst]:,} of its "
        f"{plural(len(obs.y), 'row')}, so family='sinh_arcsinh' would shrink its noise to a spike "
        "there. For a scale of a few steps use family='ordinal', and for amounts that are often "
        "zero 'hurdle_gamma'. If that value is a floor or a ceiling, mark its rows with censored()."
    )


def _shape(parameters: Parameters) -> tuple[Array, Array]:
    return parameters["skew"], parameters["tail"]


def _skew_prior(skew: Array) -> tuple[Array, Array]:
    return -((skew / _SKEW_SD) ** 2) / 2, -skew / _SKEW_SD**2


def _tail_prior(log_tail: Array) -> tuple[Array, Array]:
    return -((log_tail / _LOG_TAIL_SD) ** 2) / 2, -log_tail / _LOG_TAIL_SD**2
