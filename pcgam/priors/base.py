"""What a prior on a smooth must provide, and the numbers that it comes down to."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pcgam.design.spectrum import Spectrum
from pcgam.linalg import Array
from pcgam.saveable import Saveable

# The log of a Gamma variate is capped here, so that its exponential cannot overflow.
_HIGHEST_LOG_VARIATE = 600


class _GammaConstants(NamedTuple):
    """The numbers in a hyperprior's log density that do not depend on the sd."""

    shape: Any
    log_rate: Any
    log_normaliser: Any

    def along_first_axis(self, ndim: int) -> "_GammaConstants":
        """Return them shaped to broadcast along the first axis of an array."""
        axes = (-1,) + (1,) * (ndim - 1)
        return _GammaConstants(
            shape=np.reshape(self.shape, axes),
            log_rate=np.reshape(self.log_rate, axes),
            log_normaliser=np.reshape(self.log_normaliser, axes),
        )


@dataclass(frozen=True)
class Hyperprior:
    """The distribution of a smooth's prior sd: ``sd ** power ~ Gamma(shape, rate)``.

    If `relative`, that sd is in units of the noise sd. An infinite rate pins the smooth to its base
    model. `stack` makes one for several smooths, whose methods take them along the first axis.
    """

    shape: Any
    rate: Any
    power: float
    relative: bool

    @classmethod
    def exponential(cls, rate: float, relative: bool) -> "Hyperprior":
        """Return an exponential distribution of the sd."""
        return cls(shape=1.0, rate=rate, power=1.0, relative=relative)

    @classmethod
    def stack(cls, hyperpriors: Sequence["Hyperprior"]) -> "Hyperprior":
        """Join hyperpriors that have the same `power` and `relative`."""
        shapes = np.array([hyperprior.shape for hyperprior in hyperpriors], dtype=float)
        rates = np.array([hyperprior.rate for hyperprior in hyperpriors], dtype=float)
        first = hyperpriors[0]
        return cls(shape=shapes, rate=rates, power=first.power, relative=first.relative)

    @property
    def pinned(self) -> bool:
        """Whether the sd is zero for certain."""
        return bool(np.isinf(self.rate).all())

    @property
    def reaches_base(self) -> bool:
        """Whether the sd has a finite, positive density at zero, as a Bayes factor needs."""
        return self.power > 0 and not self.pinned

    def log_density(self, log_sd: Array) -> Array:
        """Return the log density of the log sd."""
        # With g = rate sd^power, the density is g^shape exp(-g) |power| / Gamma(shape).
        constants, log_variate = self._standardise(log_sd)
        return constants.shape * log_variate - np.exp(log_variate) + constants.log_normaliser

    def tail(self, log_sd: Array, upper: bool) -> Array:
        """Return the probability above, or below, each log sd."""
        constants, log_variate = self._standardise(log_sd)
        incomplete = special.gammaincc if self._is_upper_gamma_tail(upper) else special.gammainc
        return incomplete(constants.shape, np.exp(log_variate))

    def quantile(self, probability: Any, upper: bool = False) -> Array:
        """Invert `tail`: return the log sd that has this probability below it, or above if `upper`."""
        inverse = special.gammainccinv if self._is_upper_gamma_tail(upper) else special.gammaincinv
        with np.errstate(divide="ignore"):
            log_variate = np.log(inverse(self.shape, probability))
            return (log_variate - np.log(self.rate)) / self.power

    def _is_upper_gamma_tail(self, upper: bool) -> bool:
        """Tell which tail of the Gamma a tail of the sd is. A negative power swaps them."""
        return upper if self.power > 0 else not upper

    @functools.cached_property
    def _constants_by_ndim(self) -> list[_GammaConstants]:
        """The constants, ready for arrays of 0 to 3 dimensions.

        Entry ``n`` broadcasts a stack's smooths along the first axis of an array with ``n``
        dimensions.
        """
        constants = _GammaConstants(
            shape=self.shape,
            log_rate=np.log(self.rate),
            log_normaliser=np.log(abs(self.power)) - special.gammaln(self.shape),
        )
        reshaped = [constants.along_first_axis(ndim) for ndim in (1, 2, 3)]
        return [constants, *reshaped]

    def _standardise(self, log_sd: Array) -> tuple[_GammaConstants, Array]:
        """Return the constants, and the log of ``rate * sd ** power``, which is Gamma(shape, 1)."""
        is_stacked = isinstance(self.shape, np.ndarray)
        constants = self._constants_by_ndim[log_sd.ndim if is_stacked else 0]
        log_variate = np.minimum(constants.log_rate + self.power * log_sd, _HIGHEST_LOG_VARIATE)
        return constants, log_variate


# The name that the first release's manual imports.
ScaleLaw = Hyperprior


class Prior(Saveable):
    """A prior on one smooth's precision, as a user states it."""

    def hyperprior(self, spectrum: Spectrum, prior_sds: Callable[[], Array]) -> Hyperprior:
        """Calibrate the prior to a smooth.

        `prior_sds` gives the smooth's prior sd at ``tau = 1``, at evenly spread points.
        """
        # The first release's manual has a subclass define this method as `law`.
        return self.law(spectrum, prior_sds)  # type: ignore[attr-defined]
