"""Negative binomial counts with extra zeros."""

from dataclasses import dataclass
from typing import ClassVar

from pcgam.families.base import Family
from pcgam.families.negative_binomial import NegativeBinomial
from pcgam.families.zero_inflated import ZeroInflated


@dataclass
class ZeroInflatedNegativeBinomial(ZeroInflated):
    """Negative binomial counts, each made zero with the chance ``zero``.

    ``P(0) = zero + (1 - zero) (1 + mean / shape)^-shape``, and any other count has ``1 - zero`` times
    its negative binomial probability.
    """

    counts: ClassVar[Family] = NegativeBinomial("negative_binomial")
    with_formula: ClassVar[tuple[str, ...]] = ("shape", "zero")
    spread: ClassVar[str] = "shape"
    overdispersion_remedy: ClassVar[str] = ""
