"""``ti(x, z)``: the part of a surface that its main effects leave, as in mgcv."""

from dataclasses import dataclass

from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner
from pcgam.terms.base import Term
from pcgam.terms.pspline import PSpline
from pcgam.terms.tensor import Tensor


@dataclass(kw_only=True)
class Interaction(Tensor):
    """A tensor product with only the effect of all its margins together."""

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> Term:
        """Build ``te()``, and leave out all but its highest interaction. ``ti(x)`` is just ``s(x)``."""
        if len(call.args) == 1:
            return PSpline.from_call(call, learner)
        term = super().from_call(call, learner)
        assert isinstance(term, Tensor)
        term.centre_margins(learner.values)
        # The last set is that of all the margins.
        term.left_out = term.margin_sets()[:-1]
        return term
