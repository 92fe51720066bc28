"""``s(x)``: a P-spline, open or cyclic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.basis import CurveBasis
from pcgam.terms.bspline import Splines
from pcgam.terms.mgcv_syntax import ADVICE

DEFAULTS = {"k": "30", "degree": "3", "order": "2", "period": "None"}


@dataclass(kw_only=True)
class PSpline(Term):
    """A curve: B-splines whose coefficients have a random-walk prior."""

    splines: Splines

    saved_as: ClassVar[dict[str, str]] = {"splines": "splines"}

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "PSpline":
        call.check_options([*DEFAULTS, "by", "shared", *PRIOR_OPTIONS], ADVICE)
        if len(call.args) != 1:
            raise FormulaError(
                "s() takes one covariate or two, and its other arguments by name, as in s(x, k=20). "
                f"For a surface in several, write te({', '.join(call.args) or 'x, z'})."
            )
        x = learner.variable(call.args[0], "number")
        options = {key: learner.constant(call.options.get(key, v)) for key, v in DEFAULTS.items()}
        return cls(
            arguments=[x], splines=Splines.checked(x, **options), **shared_fields(call, learner)
        )

    @property
    def size(self) -> int:
        return self.splines.k

    def basis(self, points: Sequence[Array]) -> Rows:
        return self.splines.evaluate(points[0])

    def slope_basis(self, points: Sequence[Array]) -> Rows:
        return self.splines.evaluate(points[0], slope=True)

    def base(self) -> Base:
        return self.splines.base(self.arguments[0].name)

    def parts(self) -> list[Part]:
        identity = frozenset(
            {(self.arguments[0].text, "curve", self.splines.cyclic and self.splines.high)}
        )
        return [Part("", self.splines.root(), len(self.base().names), identity)]

    def positions(self, points: Sequence[Array]) -> Sequence[Array]:
        if not self.splines.cyclic:
            return points
        return [(points[0] / self.splines.high % 1).round(8) % 1]

    def span(self, argument: int) -> tuple[float, float]:
        return self.splines.span(self.arguments[0])

    def knots(self) -> list[CurveBasis]:
        return [self.splines]

    def tuning(self) -> str:
        return f"period={self.splines.high:g}" if self.splines.cyclic else ""
