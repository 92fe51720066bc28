"""The distribution that a prior gives to a smooth's degrees of freedom."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcgam.errors import FormulaError, check_number
from pcgam.linalg import Array
from pcgam.priors.choose import SmoothPrior


class EdfPrior:
    """The prior on one smooth's degrees of freedom, with the methods of a SciPy distribution.

    Get one from `Model.edf_prior` or `Fit.edf_prior`.

    Attributes
    ----------
    label : str
        The smooth.
    statement : str
        The prior, as the summary shows it.
    U, alpha : float
        The PC prior's bound and tail probability; NaN for other priors.
    sigma : float or None
        The noise sd that the distribution is conditional on.
    """

    def __init__(self, chosen: SmoothPrior, sigma: float | None) -> None:
        self.label, self.statement = chosen.smooth.label, chosen.statement
        self.U, self.alpha = chosen.U, chosen.alpha
        self.sigma = None if sigma is None else check_number("sigma", sigma)
        self._spectrum, self._hyperprior = chosen.smooth.spectrum, chosen.hyperprior
        self._shift = 0.0 if self._hyperprior.relative else self._log_sigma(None)

    def __repr__(self) -> str:
        low, high = self.interval(0.95)
        return (
            f"Prior on the degrees of freedom of {self.label}: {self.statement}, "
            f"median {self.median():.2f}, 95% from {low:.2f} to {high:.2f}"
        )

    def support(self) -> tuple[float, float]:
        """Return the least and the most degrees of freedom that the smooth can have."""
        return float(self._spectrum.lowest), float(self._spectrum.highest)

    def pdf(self, d: ArrayLike) -> Any:
        """Return the density, from the exact derivative of the mapping."""
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(d))

    def logpdf(self, d: ArrayLike) -> Any:
        """Return the log of the density."""
        points = np.asarray(d, dtype=float)
        at_base = (points == self._spectrum.lowest) & (self._hyperprior.power > 0)
        result = np.where(at_base, np.inf, np.where(np.isnan(points), np.nan, -np.inf))
        if not self._hyperprior.pinned:
            log_scale = self._spectrum.log_scale(points)
            inside = np.isfinite(log_scale)
            density = self._hyperprior.log_density(log_scale[inside] + self._shift)
            result[inside] = density - np.log(self._spectrum.slope(log_scale[inside]))
        return result[()]

    def cdf(self, d: ArrayLike) -> Any:
        """Return the probability of at most `d` degrees of freedom."""
        return self._tail(d, upper=False)

    def sf(self, d: ArrayLike) -> Any:
        """Return the probability of more than `d` degrees of freedom."""
        return self._tail(d, upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles, the inverse of `cdf`."""
        return self._quantile(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """Return the inverse of `sf`."""
        return self._quantile(q, upper=True)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw degrees of freedom; `random_state` is a seed or a NumPy generator."""
        has_state = hasattr(random_state, "uniform")
        rng = random_state if has_state else np.random.default_rng(random_state)
        return self.ppf(rng.uniform(size=size))

    def median(self) -> float:
        """Return the median."""
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """Return the mean, by quadrature over the quantiles."""
        return float(np.mean(self.ppf((np.arange(20_000) + 0.5) / 20_000)))

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return the interval with equal tails that holds this probability."""
        return float(self.ppf((1 - confidence) / 2)), float(self.isf((1 - confidence) / 2))

    def edf(self, tau: ArrayLike, sigma: float | None = None) -> Any:
        """Map the smooth's precision `tau` to degrees of freedom, at the noise sd `sigma`."""
        with np.errstate(divide="ignore"):
            return self._spectrum.edf(-np.log(tau) / 2 - self._log_sigma(sigma))[()]

    def tau(self, d: ArrayLike, sigma: float | None = None) -> Any:
        """Map degrees of freedom to the smooth's precision, at the noise sd `sigma`."""
        log_scale = self._spectrum.log_scale(np.asarray(d))
        return np.exp(-2 * (log_scale + self._log_sigma(sigma)))[()]

    def _log_sigma(self, sigma: float | None) -> float:
        sigma = self.sigma if sigma is None else check_number("sigma", sigma)
        if sigma is None:
            raise FormulaError(
                f"{self.label}: what a precision means in degrees of freedom depends on the noise. "
                "Give its sd, as in model.edf_prior(smooth, sigma=1)."
            )
        return float(np.log(sigma))

    def _tail(self, d: ArrayLike, upper: bool) -> Any:
        points = np.asarray(d, dtype=float)
        if self._hyperprior.pinned:
            below = points < self._spectrum.lowest
            return np.where(np.isnan(points), np.nan, below == upper)[()]
        return self._hyperprior.tail(self._spectrum.log_scale(points) + self._shift, upper)[()]

    def _quantile(self, q: ArrayLike, upper: bool) -> Array:
        if self._hyperprior.pinned:
            shares = np.asarray(q, dtype=float)
            return np.where((shares >= 0) & (shares <= 1), self._spectrum.lowest, np.nan)[()]
        return self._spectrum.edf(self._hyperprior.quantile(q, upper) - self._shift)[()]
