"""Poisson counts with extra zeros."""

from dataclasses import dataclass
from typing import ClassVar

from pcgam.families.base import Family
from pcgam.families.poisson import Poisson
from pcgam.families.zero_inflated import ZeroInflated


@dataclass
class ZeroInflatedPoisson(ZeroInflated):
    """Poisson counts, each made zero with the chance ``zero``."""

    counts: ClassVar[Family] = Poisson("poisson")
    with_formula: ClassVar[tuple[str, ...]] = ("zero",)
    overdispersion_remedy: ClassVar[str] = "Try family='zero_inflated_negative_binomial'."
