"""The scale-dependent prior of Klein and Kneib."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from pcgam.design.spectrum import Spectrum
from pcgam.errors import check_number
from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior, Prior

# The number of equally spaced points, along each covariate, at which a smooth's size is measured.
POINTS = 20
# A point whose prior sd is at most this share of the largest cannot exceed c, and is left out.
_NEGLIGIBLE_SD = 1e-12
# The values of log |z|, for a standard normal z, that the quadrature sums over.
_LOG_Z_GRID = np.linspace(-12, 3.5, num=400)
# The lower end of the search for log(rate * c / largest sd).
_LOWEST_LOG_BOUND = -30
# The upper end of that search.
_HIGHEST_LOG_BOUND = 15


@dataclass(frozen=True)
class ScaleDependent(Prior):
    """An exponential prior on ``tau ** -0.5`` that keeps the curve within ``c`` of its base model.

    The rate makes the sum of ``P(|f(x)| > c)`` over 20 equally spaced points equal to `alpha`.

    Parameters
    ----------
    c : float
        A size that the curve is unlikely to exceed, in the units of the linear predictor.
    alpha : float
        The probability of a larger one.

    Examples
    --------
    >>> model = pcgam.Model("log(no3) ~ s(stream, prior=scale_dependent(2))", river)
    """

    c: float
    alpha: float = 0.01

    saved_as: ClassVar[dict[str, str]] = {"c": "size", "alpha": "alpha"}

    def __post_init__(self) -> None:
        check_number("c of scale_dependent()", self.c)
        check_number("alpha", self.alpha, low=0, high=1)

    def __str__(self) -> str:
        return f"P(|f| > {self.c:g}) = {self.alpha:g}"

    def hyperprior(self, spectrum: Spectrum, prior_sds: Callable[[], Array]) -> Hyperprior:
        sds = prior_sds()
        largest_sd = sds.max()
        sds = sds[sds > _NEGLIGIBLE_SD * largest_sd]
        # f = sd * z * Exponential(rate), so P(|f| > c) is the mean of exp(-rate c / (sd |z|)).
        z = np.exp(_LOG_Z_GRID)
        weights = z * np.exp(-(z**2) / 2)  # the density of log |z|, up to a constant
        weights /= weights.sum()
        relative_sizes = (sds / largest_sd)[:, None] * z  # (points, values of z)

        def excess_probability(log_bound: float) -> float:
            """Return the summed probability less `alpha`, at ``bound = rate * c / largest_sd``."""
            probabilities = np.exp(-np.exp(log_bound) / relative_sizes) @ weights
            # A surface or a map has another number of points, so the sum is scaled to `POINTS` of
            # them.
            return POINTS * np.mean(probabilities) - self.alpha

        log_bound = scipy.optimize.brentq(excess_probability, _LOWEST_LOG_BOUND, _HIGHEST_LOG_BOUND)
        rate = np.exp(log_bound) * largest_sd / self.c
        return Hyperprior.exponential(float(rate), relative=False)
