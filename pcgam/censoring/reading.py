"""Read ``censored(...)`` or ``interval(...)`` left of the ``~`` as two bounds for each row."""

from collections.abc import Collection

from pcgam.censoring.flags import SIDES
from pcgam.censoring.intervals import read_interval
from pcgam.censoring.one_sided import read_censored
from pcgam.censoring.reporting import Reporting
from pcgam.errors import FormulaError, listing
from pcgam.families import FAMILIES
from pcgam.families.base import Family
from pcgam.families.censored import Censorable
from pcgam.families.observations import Observations
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


def censoring_call(text: str, user_functions: Collection[str]) -> Call | None:
    """Return the call that a censored response is, with its arguments checked.

    `user_functions` names the user's functions, which take the place of any with the same name.

    It is None if the left side, `text`, is not a call of ``censored`` or ``interval``.
    """
    tokens = tokenize(text)
    if not is_call(tokens):
        return None
    function = tokens[0].text
    if function not in ("censored", "interval") or function in user_functions:
        return None
    call = read_call(tokens)
    if call.name == "censored":
        is_well_formed = len(call.args) == 1 and set(call.options) <= set(SIDES)
    else:
        is_well_formed = len(call.args) == 2 and not call.options
    if not is_well_formed:
        raise FormulaError(
            f"{text}: write censored(y, left=condition, right=condition), with either condition or "
            "both; censored(y) for text such as '<0.01'; or interval(low, high)."
        )
    return call


def read_response(
    call: Call, family: Family, learner: Learner, weights: Array | None
) -> tuple[Variable, Observations, Reporting]:
    """Return the response, its bounds in each row, and how it was reported."""
    if not isinstance(family, Censorable):
        censorable = [name for name, kind in FAMILIES.items() if issubclass(kind, Censorable)]
        raise FormulaError(
            f"{call.text}: family={family.name!r} cannot be censored. Use one of "
            f"{listing(censorable)}; for counts, on their logarithm or square root."
        )
    if call.name == "censored":
        censoring, observations = read_censored(call, learner, weights)
    else:
        censoring, observations = read_interval(call, learner, weights)
    checked = family.checked_bounds(censoring.response.text, observations, learner.table)
    return censoring.response, checked, censoring
