"""The calls in a formula that tie the rows together."""

from pcgam.dependence.base import INDEPENDENT, Dependence
from pcgam.dependence.serial.series import Series
from pcgam.errors import FormulaError
from pcgam.families.base import Family
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner

DEPENDENCE_CALLS = ("ar1",)


def read_dependence(calls: list[Call], family: Family, learner: Learner) -> Dependence:
    """Return what a formula's `DEPENDENCE_CALLS` ask for."""
    if len(calls) > 1:
        raise FormulaError(
            f"{calls[0].text} and {calls[1].text}: the noise has one ar1(). Keep one."
        )
    if calls and not is_plain_gaussian(family):
        time = ":".join([*filter(None, [calls[0].options.get("by")]), *calls[0].args[:1]]) or "time"
        raise FormulaError(
            f"{calls[0].text} is for Gaussian noise with the identity link, not family={family.name!r} "
            f"with link={family.link!r}. In its place, give "
            f"each time an effect of its own with (1 | {time}), beside a curve of time; or use "
            "family='gaussian' on a transformed response."
        )
    return Series.from_call(calls[0], learner) if calls else INDEPENDENT
