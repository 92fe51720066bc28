"""Read the options that all penalised terms have in common: ``by=``, ``shared=`` and the prior."""

from typing import Any

from pcgam.errors import DataError, FormulaError
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Learner, Variable

# The arguments with which any penalised term states its prior.
PRIOR_OPTIONS = ("U", "alpha", "prior")


def shared_fields(call: Call, learner: Learner) -> dict[str, Any]:
    """Read what all penalised terms have in common: the label, ``by=`` and the prior."""
    prior = _read_prior(call, learner)
    by = _read_by(call, learner)
    shared = learner.constant(call.options.get("shared", "FALSE"))
    has_levels = by is not None and by.is_factor
    if not isinstance(shared, bool) or (shared and not has_levels):
        raise FormulaError(
            "shared=TRUE gives the levels of a factor one precision. Write s(x, by=g, shared=TRUE), "
            "with factor(g) if g is numeric."
        )
    return {"label": call.label, "by": by, "prior": prior, "shared": shared}


def _read_prior(call: Call, learner: Learner) -> dict[str, Any]:
    """Evaluate the `PRIOR_OPTIONS` that a call has.

    ``prior=gamma(1, 0.01)`` is kept as a "name", "args" and "options". Any other ``prior=`` is
    evaluated in the context, and kept as an "object".
    """
    prior: dict[str, Any] = {}
    for name in ("U", "alpha"):
        if name in call.options:
            prior[name] = learner.constant(call.options[name])
    if "prior" not in call.options:
        return prior
    tokens = tokenize(call.options["prior"])
    if is_call(tokens):
        prior_call = read_call(tokens)
        prior["name"] = prior_call.name.removeprefix("pcgam.")
        prior["args"] = [learner.constant(text) for text in prior_call.args]
        prior["options"] = {key: learner.constant(text) for key, text in prior_call.options.items()}
    else:
        prior["object"] = learner.constant(call.options["prior"])
    return prior


def _read_by(call: Call, learner: Learner) -> Variable | None:
    """Learn a call's ``by=``: a number, a factor, or the combinations of factors, as in ``a:b``."""
    text = call.options.get("by")
    if not text:
        return None
    joins_factors = any(token.text == ":" for token in tokenize(text))
    by = learner.grouping(text) if joins_factors else learner.variable(text)
    if not by.is_factor and by.low == by.high == 0:
        raise DataError(f"{by.name!r} is zero in every row, and so is the term. Remove it.")
    return by
