"""Poisson counts with extra zeros."""

from dataclasses import dataclass
from typing import ClassVar

from pcgam.families.base import Family
from pcgam.families.poisson import Poisson
from pcgam.families.zero_inflated import ZeroInflated


@dataclass
class ZeroInflatedPoisson(ZeroInflated):
    """Poisson counts, each made zero with the chance ``zero``.

    ``P(0) = zero + (1 - zero) exp(-mean)``, and any other count has ``1 - zero`` times its Poisson
    probability.
    """

    counts: ClassVar[Family] = Poisson("poisson")
    with_formula: ClassVar[tuple[str, ...]] = ("zero",)
    overdispersion_remedy: ClassVar[str] = "Try family='zero_inflated_negative_binomial'."
