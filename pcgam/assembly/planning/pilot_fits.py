"""Fit a dependence's plan to the data, in turn with searches for the posterior's mode."""

from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.predictor import plan_predictor
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.dependence.base import PilotedPlan
from pcgam.errors import DataError
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.samplers.modes import extreme_starts, find_modes

# The search stops once no free value has moved by more than this share of its rough sd.
_SETTLED = 0.5
# It stops after this many fits in any case.
_MOST_PILOT_FITS = 6


def with_pilot_fits(independent: Plan, inputs: Inputs, dependence: PilotedPlan) -> Plan:
    """Return the plan of `inputs`, given that of the same model for independent rows."""
    try:
        with np.errstate(all="ignore"):
            return _with_pilot_fits(independent, inputs, dependence)
    except np.linalg.LinAlgError:
        raise DataError(
            f"No finite fit was found for {inputs.formula!r}. Look for a wild value in the response, "
            "weights or offset, and rescale columns of an extreme size."
        ) from None


def _with_pilot_fits(independent: Plan, inputs: Inputs, dependence: PilotedPlan) -> Plan:
    base = posterior_of(independent)
    dependence = dependence.started(
        coefficients=independent.fixed.transform @ base.start,
        family_free=base.free_start[base.likelihood_columns],
    )
    plan = _under(independent, inputs, dependence, start=base.start)
    for _ in range(_MOST_PILOT_FITS):
        posterior = posterior_of(plan)
        mode = find_modes(posterior, extreme_starts(posterior)).found[0]
        free = mode.free[posterior.likelihood_columns]
        spread = mode.spread[len(mode.log_sd) :][posterior.likelihood_columns]
        has_settled = np.all(np.abs(free - dependence.free_start) < _SETTLED * spread)
        dependence = dependence.after_pilot(posterior.transform @ mode.theta, free)
        plan = _under(independent, inputs, dependence, start=mode.theta[: posterior.layout.n_fixed])
        if has_settled:
            break
    return plan


def _under(independent: Plan, inputs: Inputs, dependence: PilotedPlan, start: Array) -> Plan:
    """Return the plan with the mean's priors calibrated under the dependence's weights."""
    mean = independent.mean
    reweighted = plan_predictor(
        mean.design, independent.values, mean.gram, dependence.gram, mean.fixed, mean.sizes
    )
    return replace(
        independent,
        inputs=inputs,
        predictors=[reweighted, *independent.predictors[1:]],
        piloted=dependence,
        pilot_start=start,
    )
