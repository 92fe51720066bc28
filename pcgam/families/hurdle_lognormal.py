"""Zeros, and lognormal amounts."""

from dataclasses import dataclass
from typing import ClassVar

from pcgam.families.base import Family, Support
from pcgam.families.hurdle import Hurdle
from pcgam.families.lognormal import Lognormal


@dataclass
class HurdleLognormal(Hurdle):
    """Zero with the chance ``zero``, and otherwise lognormal with the median ``exp(eta)``."""

    amounts: ClassVar[Family] = Lognormal("lognormal")
    without_zeros: ClassVar[str] = "lognormal"

    support: ClassVar[Support] = Support.NON_NEGATIVE
    with_formula: ClassVar[tuple[str, ...]] = ("sigma", "zero")
    spread: ClassVar[str] = "sigma"
    in_mean: ClassVar[tuple[str, ...]] = ("sigma", "zero")
