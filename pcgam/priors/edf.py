"""The distribution that a prior gives to a smooth's degrees of freedom."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcgam.errors import FormulaError, check_number
from pcgam.linalg import Array
from pcgam.priors.choose import SmoothPrior

# The mean is the average of this many quantiles, at evenly spaced probabilities.
_QUADRATURE_POINTS = 20_000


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

    Examples
    --------
    >>> prior = fit.edf_prior("stream[summer]")
    """

    def __init__(self, chosen: SmoothPrior, sigma: float | None) -> None:
        self.label = chosen.smooth.label
        self.statement = chosen.statement
        self.U = chosen.U
        self.alpha = chosen.alpha
        self.sigma = None if sigma is None else check_number("sigma", sigma)
        self._spectrum = chosen.smooth.spectrum
        self._hyperprior = chosen.hyperprior
        # The hyperprior is of the log sd = log scale + shift. A relative sd is the scale itself.
        self._shift = 0.0 if self._hyperprior.relative else self._log_sigma(sigma=None)

    def __repr__(self) -> str:
        low, high = self.interval(confidence=0.95)
        return (
            f"Prior on the degrees of freedom of {self.label}: {self.statement}, "
            f"median {self.median():.2f}, 95% from {low:.2f} to {high:.2f}"
        )

    def support(self) -> tuple[float, float]:
        """Return the least and the most degrees of freedom that the smooth can have.

        Examples
        --------
        >>> least, most = prior.support()
        """
        return float(self._spectrum.lowest), float(self._spectrum.highest)

    def pdf(self, d: ArrayLike) -> Any:
        """Return the density, from the exact derivative of `d` by the log scale.

        Examples
        --------
        >>> densities = prior.pdf([3, 5, 8])
        """
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(d))

    def logpdf(self, d: ArrayLike) -> Any:
        """Return the log of the density.

        Examples
        --------
        >>> log_densities = prior.logpdf([3, 5, 8])
        """
        points = np.asarray(d, dtype=float)
        result = np.where(np.isnan(points), np.nan, -np.inf)
        if self._hyperprior.power > 0:
            # Such a hyperprior gives d an infinite density at the base model.
            result[points == self._spectrum.lowest] = np.inf
        if not self._hyperprior.pinned:
            log_scale = self._spectrum.log_scale(points)
            inside = np.isfinite(log_scale)
            # p(d) = p(log scale) / (the slope of d by the log scale)
            log_density = self._hyperprior.log_density(log_scale[inside] + self._shift)
            result[inside] = log_density - np.log(self._spectrum.slope(log_scale[inside]))
        return _scalar_or_array(result)

    def cdf(self, d: ArrayLike) -> Any:
        """Return the probability of at most `d` degrees of freedom.

        Examples
        --------
        >>> round(float(prior.cdf(8)), 2)
        0.99
        """
        return self._tail(d, upper=False)

    def sf(self, d: ArrayLike) -> Any:
        """Return the probability of more than `d` degrees of freedom.

        Examples
        --------
        >>> round(float(prior.sf(8)), 2)
        0.01
        """
        return self._tail(d, upper=True)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantiles, the inverse of `cdf`.

        Examples
        --------
        >>> round(float(prior.ppf(0.99)), 2)
        8.0
        """
        return self._quantile(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """Return the inverse of `sf`.

        Examples
        --------
        >>> round(float(prior.isf(0.01)), 2)
        8.0
        """
        return self._quantile(q, upper=True)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Draw degrees of freedom; `random_state` is a seed or a NumPy generator.

        Examples
        --------
        >>> draws = prior.rvs(100, random_state=1)
        """
        is_generator = hasattr(random_state, "uniform")
        rng = random_state if is_generator else np.random.default_rng(random_state)
        return self.ppf(rng.uniform(size=size))

    def median(self) -> float:
        """Return the median.

        Examples
        --------
        >>> typical_edf = prior.median()
        """
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """Return the mean, by quadrature over the quantiles.

        Examples
        --------
        >>> expected_edf = prior.mean()
        """
        midpoints = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
        return float(np.mean(self.ppf(midpoints)))

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return the interval with equal tails that holds this probability.

        Examples
        --------
        >>> lower, upper = prior.interval(0.9)
        """
        tail = (1 - confidence) / 2
        return float(self.ppf(tail)), float(self.isf(tail))

    def edf(self, tau: ArrayLike, sigma: float | None = None) -> Any:
        """Map the smooth's precision `tau` to degrees of freedom, at the noise sd `sigma`.

        Examples
        --------
        >>> edf = fit.edf_prior("stream[summer]", sigma=0.2).edf(tau=100)
        """
        with np.errstate(divide="ignore"):
            # scale = 1 / (sqrt(tau) sigma)
            log_scale = -np.log(tau) / 2 - self._log_sigma(sigma)
            return _scalar_or_array(self._spectrum.edf(log_scale))

    def tau(self, d: ArrayLike, sigma: float | None = None) -> Any:
        """Map degrees of freedom to the smooth's precision, at the noise sd `sigma`.

        Examples
        --------
        >>> tau = fit.edf_prior("stream[summer]", sigma=0.2).tau(d=8)
        """
        log_scale = self._spectrum.log_scale(np.asarray(d))
        log_sd = log_scale + self._log_sigma(sigma)
        return _scalar_or_array(np.exp(-2 * log_sd))

    def _log_sigma(self, sigma: float | None) -> float:
        """Return the log of the noise sd given, or else of the one that the prior was made with."""
        sigma = self.sigma if sigma is None else check_number("sigma", sigma)
        if sigma is None:
            raise FormulaError(
                f"{self.label}: what a precision means in degrees of freedom depends on the noise. "
                "Give its sd, as in model.edf_prior(smooth, sigma=1)."
            )
        return float(np.log(sigma))

    def _tail(self, d: ArrayLike, upper: bool) -> Any:
        """Return the probability above each `d`, or at and below it."""
        points = np.asarray(d, dtype=float)
        if self._hyperprior.pinned:
            # All the probability is at the base model.
            lowest = self._spectrum.lowest
            holds_base = points < lowest if upper else points >= lowest
            probability = np.where(np.isnan(points), np.nan, holds_base)
        else:
            log_sd = self._spectrum.log_scale(points) + self._shift
            probability = self._hyperprior.tail(log_sd, upper=upper)
        return _scalar_or_array(probability)

    def _quantile(self, q: ArrayLike, upper: bool) -> Array:
        """Invert `_tail`."""
        if self._hyperprior.pinned:
            probability = np.asarray(q, dtype=float)
            is_valid = (probability >= 0) & (probability <= 1)
            edf = np.where(is_valid, self._spectrum.lowest, np.nan)
        else:
            log_scale = self._hyperprior.quantile(q, upper=upper) - self._shift
            edf = self._spectrum.edf(log_scale)
        return _scalar_or_array(edf)


def _scalar_or_array(values: Array) -> Any:
    """Turn an array with no dimensions into a number, as SciPy's distributions do."""
    return values[()]
