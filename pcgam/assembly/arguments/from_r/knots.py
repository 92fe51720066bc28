"""mgcv's argument ``knots=``, which names covariates and their knots."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcgam.errors import FormulaError
from pcgam.formula.calls import is_call, read_call
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.tokens import tokenize
from pcgam.linalg import Array

_ADVICE = "Give the two ends of a cycle, as in knots={'hour': [0, 24]}."


def read_knots(knots: Any, context: Mapping[str, Any]) -> dict[str, Array]:
    """Return each covariate's knots, from a dict or from R's text ``list(x=c(0, 24))``."""
    if knots is None:
        return {}
    if isinstance(knots, str):
        tokens = tokenize(knots)
        if is_call(tokens) and tokens[0].text == "list" and not read_call(tokens).args:
            options = read_call(tokens).options
            knots = {name: constant(text, context) for name, text in options.items()}
    if not isinstance(knots, Mapping):
        raise FormulaError(
            f"knots= must name its covariates, but is {knots!r:.60}. {_ADVICE} Other knots go "
            "inside their term, as in s(x, knots='quantile')."
        )
    return {str(name): checked_knots(str(name), values) for name, values in knots.items()}


def checked_knots(name: str, values: Any) -> Array:
    """Return some knots as numbers, of which at least two differ."""
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim != 1 or not np.isfinite(numbers).all() or len(set(numbers)) < 2:
        raise FormulaError(f"The knots of {name} are {values!r:.60}. {_ADVICE}")
    return numbers


def constant(text: str, context: Mapping[str, Any]) -> Any:
    """Evaluate an option, in which names come from the context alone."""
    return evaluate(expression(text), columns={}, context=context)
