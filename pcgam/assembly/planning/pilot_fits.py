"""Fit a dependence's plan to the data, in turn with searches for the posterior's mode."""

from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.predictor import plan_predictor
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.dependence.base import PilotedPlan
from pcgam.errors import DataError
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.record.inputs import Inputs
from pcgam.samplers.climbing import Mode, Start, climb
from pcgam.samplers.modes import extreme_starts, find_modes
from pcgam.samplers.posterior import Posterior

# The search stops once no free value has moved by more than this share of its rough sd.
_SETTLED = 0.5
# It stops after this many fits in any case.
_MOST_PILOT_FITS = 5
# Terms may share directions of the basis, and this ridge picks one way to split them.
_RIDGE = 1e-10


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
    last: tuple[Mode, Matrix] | None = None
    for _ in range(_MOST_PILOT_FITS):
        posterior = posterior_of(plan)
        if last is None:
            # A wiggly signal can be read as a curve or as a process, so both are tried.
            mode = find_modes(posterior, extreme_starts(posterior)).main
        else:
            mode = climb(posterior, _same_fit(*last, posterior))
        last = (mode, posterior.transform)
        free = mode.free[posterior.likelihood_columns]
        spread = mode.spread[len(mode.log_sd) :][posterior.likelihood_columns]
        has_settled = np.all(np.abs(free - dependence.free_start) < _SETTLED * spread)
        dependence = dependence.after_pilot(posterior.transform @ mode.theta, free)
        plan = _under(independent, inputs, dependence, start=mode.theta[: posterior.layout.n_fixed])
        if has_settled:
            break
    return plan


def _same_fit(mode: Mode, transform: Matrix, posterior: Posterior) -> Start:
    """Start from an earlier mode. New weights turn each smooth's coordinates, but keep its sd."""
    turned = posterior.transform
    theta = solve_positive(turned.T @ turned, (transform @ mode.theta) @ turned, ridge=_RIDGE)
    return Start(theta=theta, log_sd=mode.log_sd, free=mode.free, held=False)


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
