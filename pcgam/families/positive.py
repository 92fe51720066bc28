"""Checks on a response that must be above zero, whether it is exact or censored."""

import numpy as np

from pcgam.data.table import Table
from pcgam.families.non_detects import as_non_detects
from pcgam.families.observations import Observations, between
from pcgam.families.responses import refuse_rows


def positive_bounds(family: str, text: str, obs: Observations, table: Table) -> Observations:
    """Refuse rows that cannot be positive, and open any lower bound that excludes nothing."""
    lower, upper = obs.bounds
    remedies = {
        "negative": (
            upper < 0,
            "If they are true readings, use family='gaussian' or 'sinh_arcsinh'.",
        ),
        "zero": (upper == 0, f"For true zeros use family='hurdle_{family}' or 'tweedie'."),
    }
    for fault, (wrong, remedy) in remedies.items():
        if wrong.any():
            if_non_detects = as_non_detects(text, table, wrong)
            advice = f"family={family!r} needs positive values. {remedy} {if_non_detects}"
            refuse_rows(text, upper, table, wrong=wrong, fault=fault, advice=advice)

    open_below = lower <= 0
    refuse_rows(
        text,
        lower,
        table,
        wrong=open_below & (upper == np.inf),
        fault="only known to be positive",
        advice="Drop those rows.",
    )
    return between(np.where(open_below, -np.inf, lower), upper, obs.weights)
