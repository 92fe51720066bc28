"""The scale-dependent prior of Klein and Kneib."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize

from pcgam.design.spectrum import Spectrum
from pcgam.errors import check_number
from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior, Prior

POINTS = 20


@dataclass(frozen=True)
class ScaleDependent(Prior):
    """An exponential prior on ``tau ** -0.5`` that keeps the curve within ``c`` of its base model.

    The rate makes the sum of ``P(|f(x)| > c)`` over 20 equally spaced points equal to `alpha`.

    Parameters
    ----------
    c : float
        A generous size for the curve, in the units of the linear predictor.
    alpha : float
        The probability of a larger one.
    """

    c: float
    alpha: float = 0.01

    saved_as: ClassVar[dict[str, str]] = {"c": "size", "alpha": "alpha"}

    def __post_init__(self) -> None:
        check_number("c of scale_dependent()", self.c)
        check_number("alpha", self.alpha, 0, 1)

    def __str__(self) -> str:
        return f"P(|f| > {self.c:g}) = {self.alpha:g}"

    def hyperprior(self, spectrum: Spectrum, spread: Callable[[], Array]) -> Hyperprior:
        sds = spread()
        sds = sds[sds > 1e-12 * sds.max()]
        # f = sd * z * Exponential(rate), so P(|f| > c) is the mean of exp(-rate c / (sd |z|)).
        z = np.exp(np.linspace(-12, 3.5, 400))
        weights = z * np.exp(-(z**2) / 2)
        weights /= weights.sum()
        reach = (sds / sds.max())[:, None] * z

        def excess(log_bound: float) -> float:
            return POINTS * np.mean(np.exp(-np.exp(log_bound) / reach) @ weights) - self.alpha

        rate = np.exp(optimize.brentq(excess, -30, 15)) * sds.max() / self.c
        return Hyperprior.exponential(float(rate), relative=False)
