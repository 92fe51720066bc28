"""Zeros, and Gamma amounts: the delta-gamma model of fisheries surveys."""

from dataclasses import dataclass
from typing import ClassVar

from pcgam.families.base import Family, Support
from pcgam.families.gamma import Gamma
from pcgam.families.hurdle import Hurdle


@dataclass
class HurdleGamma(Hurdle):
    """Zero with the chance ``zero``, and otherwise Gamma with the mean ``exp(eta)``."""

    amounts: ClassVar[Family] = Gamma("gamma")
    without_zeros: ClassVar[str] = "gamma"

    support: ClassVar[Support] = Support.NON_NEGATIVE
    with_formula: ClassVar[tuple[str, ...]] = ("shape", "zero")
    spread: ClassVar[str] = "shape"
