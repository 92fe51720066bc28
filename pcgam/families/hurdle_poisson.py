"""Zeros, and Poisson counts from 1 up."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.data.table import Table
from pcgam.families.base import Family, Parameters, Support
from pcgam.families.hurdle import Hurdle
from pcgam.families.observations import Observations
from pcgam.families.poisson import Poisson, draw_counts
from pcgam.families.positive_counts import PositiveCounts, advice_without_zeros
from pcgam.families.responses import whole_counts
from pcgam.linalg import Array


@dataclass
class PositivePoisson(PositiveCounts):
    """Poisson counts with the rate ``exp(eta)``, given that they are not zero."""

    counts: ClassVar[Family] = Poisson("poisson")

    def log_chance_of_zero(self, eta: Array, parameters: Parameters) -> Array:
        return -np.exp(eta)

    def score_of_zero(self, eta: Array, parameters: Parameters) -> tuple[Array, Parameters]:
        return -np.exp(eta), {}

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return 1 + draw_counts(np.exp(eta) * self.time_left(eta, parameters, rng), rng)


@dataclass
class HurdlePoisson(Hurdle):
    """Zero with the chance ``zero``, and otherwise a Poisson count that is cut off below 1."""

    amounts: ClassVar[Family] = PositivePoisson("poisson")
    without_zeros: ClassVar[str] = "poisson"

    support: ClassVar[Support] = Support.COUNTS
    with_formula: ClassVar[tuple[str, ...]] = ("zero",)
    overdispersion_remedy: ClassVar[str] = "Try family='hurdle_negative_binomial'."

    def advice_without_zeros(self, text: str) -> str:
        return f"{super().advice_without_zeros(text)} {advice_without_zeros(text)}"

    def checked(self, text: str, y: Array, table: Table) -> Array:
        advice = (
            f"family={self.name!r} needs counts. For a rate, model the count and add "
            "offset(log(exposure)). For amounts with zeros use family='hurdle_gamma', and for "
            "any numbers family='gaussian'."
        )
        return super().checked(text, whole_counts(text, y, table, advice), table)
