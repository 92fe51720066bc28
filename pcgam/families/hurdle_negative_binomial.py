"""Zeros, and negative binomial counts from 1 up."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.families.base import Family, Parameters
from pcgam.families.hurdle_poisson import HurdlePoisson
from pcgam.families.links import sigmoid, softplus
from pcgam.families.negative_binomial import NegativeBinomial
from pcgam.families.observations import Observations
from pcgam.families.poisson import draw_counts
from pcgam.families.positive_counts import PositiveCounts
from pcgam.linalg import Array

# NumPy's logarithmic series needs a parameter below one.
_LARGEST_SERIES_PARAMETER = 1 - 1e-15


@dataclass
class PositiveNegativeBinomial(PositiveCounts):
    """Negative binomial counts with the mean ``exp(eta)``, given that they are not zero."""

    counts: ClassVar[Family] = NegativeBinomial("negative_binomial")
    with_formula: ClassVar[tuple[str, ...]] = ("shape",)
    spread: ClassVar[str] = "shape"

    def log_chance_of_zero(self, eta: Array, parameters: Parameters) -> Array:
        shape = parameters["shape"]
        return -shape * softplus(eta - np.log(shape))

    def score_of_zero(self, eta: Array, parameters: Parameters) -> tuple[Array, Parameters]:
        shape = parameters["shape"]
        by_eta = -shape * sigmoid(eta - np.log(shape))
        return by_eta, {"shape": self.log_chance_of_zero(eta, parameters) - by_eta}

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        # Each arrival is a cluster, whose size follows the logarithmic series.
        shape = parameters["shape"]
        log_odds = eta - np.log(shape)
        first = rng.logseries(np.minimum(sigmoid(log_odds), _LARGEST_SERIES_PARAMETER))
        later_means = rng.gamma(shape * self.time_left(eta, parameters, rng), np.exp(log_odds))
        return first + draw_counts(later_means, rng)


@dataclass
class HurdleNegativeBinomial(HurdlePoisson):
    """Zero with the chance ``zero``, and otherwise a negative binomial count cut off below 1."""

    amounts: ClassVar[Family] = PositiveNegativeBinomial("negative_binomial")
    without_zeros: ClassVar[str] = "negative_binomial"

    with_formula: ClassVar[tuple[str, ...]] = ("shape", "zero")
    spread: ClassVar[str] = "shape"
    in_mean: ClassVar[tuple[str, ...]] = ("shape", "zero")
    overdispersion_remedy: ClassVar[str] = ""
