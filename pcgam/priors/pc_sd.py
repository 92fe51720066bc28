"""The penalised complexity (PC) prior on a standard deviation, of Simpson and others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.design.spectrum import Spectrum
from pcgam.errors import check_number
from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior, Prior


@dataclass(frozen=True)
class PCStandardDeviation(Prior):
    """An exponential prior on the sd ``tau ** -0.5``, with ``P(sd > U) = alpha``.

    Parameters
    ----------
    U : float
        An sd that is unlikely to be exceeded, in the units of the linear predictor.
    alpha : float
        The probability of a larger one.

    Examples
    --------
    >>> model = pcgam.Model("log(no3) ~ re(station, prior=pc_sd(0.5))", river)
    """

    U: float
    alpha: float = 0.01

    saved_as: ClassVar[dict[str, str]] = {"U": "U", "alpha": "alpha"}

    def __post_init__(self) -> None:
        check_number("U of pc_sd()", self.U)
        check_number("alpha", self.alpha, low=0, high=1)

    def __str__(self) -> str:
        return f"P(sd > {self.U:.3g}) = {self.alpha:g}"

    def hyperprior(self, spectrum: Spectrum, prior_sds: Callable[[], Array]) -> Hyperprior:
        # P(sd > U) = exp(-rate * U) = alpha
        rate = -np.log(self.alpha) / self.U
        return Hyperprior.exponential(float(rate), relative=False)
