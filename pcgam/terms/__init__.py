"""The kinds of term. Each penalised kind is one file, listed here under its name in a formula."""

from pcgam.terms.base import Term
from pcgam.terms.interaction import Interaction
from pcgam.terms.lagged import Lagged
from pcgam.terms.lagged_surface import LaggedSurface
from pcgam.terms.markov_field import MarkovField
from pcgam.terms.monotone import Monotone
from pcgam.terms.pspline import PSpline
from pcgam.terms.random_curves import RandomCurves
from pcgam.terms.random_effect import RandomEffect
from pcgam.terms.signal import Signal
from pcgam.terms.tensor import Tensor
from pcgam.terms.thin_plate import ThinPlate

PENALISED_TERMS: dict[str, type[Term]] = {
    "s": PSpline,
    "te": Tensor,
    "ti": Interaction,
    "re": RandomEffect,
    "mrf": MarkovField,
    "lagged": Lagged,
    "signal": Signal,
    # Users write these as s(x, z), (s(x) | g), lagged(s(x), ...) and s(x, shape=).
    "tp": ThinPlate,
    "fs": RandomCurves,
    "lagged_surface": LaggedSurface,
    "monotone": Monotone,
}
