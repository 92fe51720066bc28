"""What a prior on a smooth must provide, and the numbers that it comes down to."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pcgam.design.spectrum import Spectrum
from pcgam.linalg import Array
from pcgam.saveable import Saveable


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
        return cls(1.0, rate, 1.0, relative)

    @classmethod
    def stack(cls, hyperpriors: Sequence["Hyperprior"]) -> "Hyperprior":
        shapes, rates = np.array(
            [[hyperprior.shape, hyperprior.rate] for hyperprior in hyperpriors]
        ).T
        return cls(shapes, rates, hyperpriors[0].power, hyperpriors[0].relative)

    @property
    def pinned(self) -> bool:
        return bool(np.isinf(self.rate).all())

    @property
    def reaches_base(self) -> bool:
        """Whether the sd has a finite, positive density at zero, as a Bayes factor needs."""
        return self.power > 0 and not self.pinned

    def log_density(self, log_sd: Array) -> Array:
        """Return the log density of the log sd."""
        shape, log_gamma, constant = self._standardise(log_sd)
        return shape * log_gamma - np.exp(log_gamma) + constant

    def tail(self, log_sd: Array, upper: bool) -> Array:
        """Return the probability above, or below, each log sd."""
        shape, log_gamma, _ = self._standardise(log_sd)
        incomplete = special.gammaincc if upper == (self.power > 0) else special.gammainc
        return incomplete(shape, np.exp(log_gamma))

    def quantile(self, probability: Any, upper: bool = False) -> Array:
        """Invert `tail`."""
        inverse = special.gammainccinv if upper == (self.power > 0) else special.gammaincinv
        with np.errstate(divide="ignore"):
            return (np.log(inverse(self.shape, probability)) - np.log(self.rate)) / self.power

    @functools.cached_property
    def _constants(self) -> list[tuple[Any, ...]]:
        """The shape, log rate and log normaliser, ready for arrays of 0 to 3 dimensions."""
        values = (
            self.shape,
            np.log(self.rate),
            np.log(abs(self.power)) - special.gammaln(self.shape),
        )
        shapes = [(-1,), (-1, 1), (-1, 1, 1)]
        return [values, *(tuple(np.reshape(v, shape) for v in values) for shape in shapes)]

    def _standardise(self, log_sd: Array) -> tuple[Any, Array, Any]:
        shape, log_rate, constant = self._constants[
            log_sd.ndim if isinstance(self.shape, np.ndarray) else 0
        ]
        return shape, np.minimum(log_rate + self.power * log_sd, 600), constant


# The name that the first release's manual imports.
ScaleLaw = Hyperprior


class Prior(Saveable):
    """A prior on one smooth's precision, as a user states it."""

    def hyperprior(self, spectrum: Spectrum, spread: Callable[[], Array]) -> Hyperprior:
        """Calibrate the prior to a smooth.

        `spread` gives the smooth's prior sd at ``tau = 1``, at evenly spread points.
        """
        # The first release's manual has a subclass define this method as `law`.
        return self.law(spectrum, spread)  # type: ignore[attr-defined]
