"""``s(x)``: a P-spline, open or cyclic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.basis import CurveBasis, period_of
from pcgam.terms.bspline import Splines
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.uneven_splines import UnevenSplines

# The options of a curve's splines, as they would be written in a formula.
DEFAULTS = {"k": "30", "degree": "3", "order": "2", "period": "None", "knots": "None"}
# Points whose share of a cycle agrees to this many decimals count as the same point.
_PHASE_DECIMALS = 8


# The kinds of splines that a term may hold, and that a file can.
AnySplines = Splines | UnevenSplines


def read_splines(
    call: Call, x: Variable, learner: Learner, values: Array | None = None
) -> AnySplines:
    """Return the splines of a covariate that a call's options, or else the `DEFAULTS`, ask for.

    Its `values` are by default those of the fitted rows.
    """
    options = {}
    for name, default in DEFAULTS.items():
        options[name] = learner.constant(call.options.get(name, default))
    if values is None:
        values = learner.values[x.key]
    return make_splines(x, values, options, k_is_stated="k" in call.options)


def make_splines(
    x: Variable, values: Array, options: dict[str, Any], k_is_stated: bool
) -> AnySplines:
    """Return splines, given a value for each of the options in `DEFAULTS`."""
    even = Splines.checked(x, options["k"], options["degree"], options["order"], options["period"])
    if options["knots"] is None:
        return even
    return UnevenSplines.checked(even, options["knots"], x, values, k_is_stated)


@dataclass(kw_only=True)
class PSpline(Term):
    """A curve: B-splines whose coefficients have a random-walk prior."""

    splines: AnySplines

    saved_as: ClassVar[dict[str, str]] = {"splines": "splines"}

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "PSpline":
        call.check_options([*DEFAULTS, "by", "shared", *PRIOR_OPTIONS], ADVICE)
        if len(call.args) != 1:
            covariates = ", ".join(call.args) or "x, z"
            raise FormulaError(
                "s() takes one covariate or two, and its other arguments by name, as in s(x, k=20). "
                f"For a surface in several, write te({covariates})."
            )
        x = learner.variable(call.args[0], "number")
        splines = read_splines(call, x, learner)
        return cls(arguments=[x], splines=splines, **shared_fields(call, learner))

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
        # A tensor product gives its main effect of this covariate the same identity.
        identity = frozenset({(self.arguments[0].text, "curve", period_of(self.splines))})
        base_edf = len(self.base().names)
        return [Part(name="", root=self.splines.root(), base_edf=base_edf, identity=identity)]

    def positions(self, points: Sequence[Array]) -> Sequence[Array]:
        """Return the points, or on a cycle their phases: the share of a period, from 0 up to 1."""
        if not self.splines.cyclic:
            return points
        phase = points[0] / self.splines.high % 1
        # A phase that rounds up to one is the start of the next cycle.
        return [phase.round(_PHASE_DECIMALS) % 1]

    def span(self, argument: int) -> tuple[float, float]:
        return self.splines.span(self.arguments[0])

    def knots(self) -> list[CurveBasis]:
        return [self.splines]

    def tuning(self) -> str:
        return f"period={self.splines.high:g}" if self.splines.cyclic else ""
