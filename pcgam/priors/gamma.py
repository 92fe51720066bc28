"""The conjugate Gamma prior on a precision."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from pcgam.design.spectrum import Spectrum
from pcgam.errors import check_number
from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior, Prior


@dataclass(frozen=True)
class Gamma(Prior):
    """A Gamma prior on a precision: a smooth's (``prior=``) or the noise's (``noise_prior=``).

    Parameters
    ----------
    a : float
        The shape.
    b : float
        The rate.

    Examples
    --------
    >>> model = pcgam.Model("no3 ~ s(stream)", river, noise_prior=pcgam.gamma(1, 0.01))
    """

    a: float
    b: float

    saved_as: ClassVar[dict[str, str]] = {"a": "shape", "b": "rate"}

    def __post_init__(self) -> None:
        check_number("The shape a of gamma()", self.a)
        check_number("The rate b of gamma()", self.b)

    def __str__(self) -> str:
        return f"gamma({self.a:g}, {self.b:g})"

    def hyperprior(self, spectrum: Spectrum, prior_sds: Callable[[], Array]) -> Hyperprior:
        # The precision is sd ** -2.
        return Hyperprior(shape=self.a, rate=self.b, power=-2.0, relative=False)
