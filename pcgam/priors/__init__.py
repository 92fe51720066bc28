"""Priors. Each prior on a smooth is one file, listed here under its name in a formula."""

from pcgam.priors.base import Prior
from pcgam.priors.gamma import Gamma
from pcgam.priors.pc_sd import PCStandardDeviation
from pcgam.priors.scale_dependent import ScaleDependent

PRIORS: dict[str, type[Prior]] = {
    "gamma": Gamma,
    "pc_sd": PCStandardDeviation,
    "scale_dependent": ScaleDependent,
}
