"""The calls in a formula that tie the rows together."""

from pcgam.dependence.base import INDEPENDENT, Dependence
from pcgam.dependence.serial.series import Series
from pcgam.errors import FormulaError
from pcgam.families.base import Family
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner

# The functions in a formula that describe the noise, and are not terms.
DEPENDENCE_CALLS = ("ar1",)


def read_dependence(calls: list[Call], family: Family, learner: Learner) -> Dependence:
    """Return what a formula's `DEPENDENCE_CALLS` ask for."""
    if len(calls) > 1:
        raise FormulaError(
            f"{calls[0].text} and {calls[1].text}: the noise has one ar1(). Keep one."
        )
    if not calls:
        return INDEPENDENT
    call = calls[0]
    if not is_plain_gaussian(family):
        raise FormulaError(
            f"{call.text} is for Gaussian noise with the identity link, not family={family.name!r} "
            f"with link={family.link!r}. In its place, give each time an effect of its own with "
            f"(1 | {_time_grouping(call)}), beside a curve of time; or use family='gaussian' on a "
            "transformed response."
        )
    return Series.from_call(call, learner)


def _time_grouping(call: Call) -> str:
    """Write the factor that has a level for each time in each series, such as ``site:day``."""
    factors = []
    if "by" in call.options:
        factors.append(call.options["by"])
    if call.args:
        factors.append(call.args[0])
    return ":".join(factors) if factors else "time"
