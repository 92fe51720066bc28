"""``s(x, shape="increasing")``: a curve that never falls, or with ``"decreasing"`` never rises.

A latent curve has the prior of ``s(x)``. The fitted curve's coefficients take its steps, with those of
the wrong sign set to zero (after Neelon and Dunson, 2004). The sampler does the cutting, and a fit
holds the curve that results, so to all results this is a P-spline like any other.
"""

from dataclasses import dataclass, fields, replace
from typing import ClassVar

from pcgam.errors import FormulaError, check_choice
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner
from pcgam.terms.pspline import PSpline

# The sign of the steps that each shape allows.
_SIGNS = {"increasing": 1, "decreasing": -1}


@dataclass(kw_only=True)
class Monotone(PSpline):
    """A P-spline with a `shape`."""

    shape: str

    saved_as: ClassVar[dict[str, str]] = {"shape": "shape"}

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "Monotone":
        options = dict(call.options)
        shape = learner.constant(options.pop("shape", "None"))
        check_choice("shape", shape, _SIGNS)
        curve = PSpline.from_call(replace(call, options=options), learner)
        if curve.splines.cyclic:
            raise FormulaError(
                f"a cycle ends where it starts, so it cannot be {shape}. Remove shape= or period=."
            )
        if curve.splines.order > 2:
            raise FormulaError(
                "shape= takes order=1 or order=2. Lower the order, or remove shape=."
            )
        return cls(
            shape=shape, **{field.name: getattr(curve, field.name) for field in fields(curve)}
        )

    @property
    def direction(self) -> int:
        return _SIGNS[self.shape]

    def reversed(self) -> "Monotone":
        """Return the same curve with the other shape."""
        (other,) = set(_SIGNS) - {self.shape}
        return replace(self, shape=other)

    def notes(self) -> list[str]:
        return [
            f"{self.label} is {self.shape} or flat in every draw. Its edf and Bayes factor are those "
            "of the latent curve, before steps the wrong way are cut."
        ]

    def check_loaded(self) -> None:
        if self.shape not in _SIGNS:
            raise ValueError(f"{self.label} has the shape {self.shape!r:.40}")
