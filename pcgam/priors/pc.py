"""The penalised complexity (PC) prior on degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.design.spectrum import Spectrum
from pcgam.errors import FormulaError, check_number
from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior, Prior


@dataclass(frozen=True)
class PCDegreesOfFreedom(Prior):
    """More than `U` degrees of freedom has probability `alpha`.

    The scale ``sqrt(tau_eps / tau)`` alone fixes the degrees of freedom, so an exponential prior on
    it keeps that promise whatever the noise. This is the paper's Gumbel prior on ``tau`` given
    ``tau_eps``, with its rescaling done once and in closed form.

    ``tau`` is the smooth's precision, and ``tau_eps`` the noise's.
    """

    U: float
    alpha: float = 0.01

    saved_as: ClassVar[dict[str, str]] = {"U": "U", "alpha": "alpha"}

    def __post_init__(self) -> None:
        check_number("U", self.U, low=-np.inf)
        check_number("alpha", self.alpha, low=0, high=1)

    def __str__(self) -> str:
        return f"P(d > {self.U:g}) = {self.alpha:g}"

    def hyperprior(self, spectrum: Spectrum, prior_sds: Callable[[], Array]) -> Hyperprior:
        if not spectrum.lowest <= self.U < spectrum.highest:
            raise FormulaError(
                f"U={self.U:g} is out of range. For these data U must be at least "
                f"{spectrum.lowest:.4g} (the base model) and below {spectrum.highest:.4g} (the most "
                "that the basis and the distinct values allow). Choose such a U, leave it out, or "
                "raise k."
            )
        # P(d > U) = P(scale > scale at U) = exp(-rate * scale at U) = alpha
        rate = -np.log(self.alpha) * np.exp(-spectrum.log_scale(self.U))
        return Hyperprior.exponential(float(rate), relative=True)
