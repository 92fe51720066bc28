"""Check whether a user's prior on the fixed effects contradicts the data.

The posterior alone cannot tell: under a prior that is far off, the noise or a group sd grows until
the two agree. So the model is fitted again, briefly, under the default prior.
"""

import contextlib
from dataclasses import replace

import numpy as np
from scipy import special

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.stages import make_plan
from pcgam.assembly.propriety.advised_priors import wide_prior
from pcgam.assembly.running.fitting import fit_plan
from pcgam.errors import DataError
from pcgam.linalg import Array
from pcgam.priors.coefficients import Normal
from pcgam.progress import silenced
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat

# The chance of the note when the coefficients really do come from the prior.
_FALSE_ALARMS = 0.001


def prior_conflict(plan: Plan, fitted: Fitted) -> str:
    """Return a sentence on the coefficients that the data put far out in their prior, if any."""
    prior, draws = plan.inputs.coef_prior, flat(fitted, "coef")
    if not isinstance(prior, Normal):
        return ""
    central = np.abs(draws.mean(axis=0) - prior.mean) < 2 * prior.sd
    if len(draws) >= 100 and np.all(central & (draws.std(axis=0) < prior.sd / 3)):
        return ""  # The data outweigh the prior, and agree with it.
    free = _without_the_prior(plan, fitted.seed)
    if free is None:
        return ""
    means, sds = free.mean(axis=0), free.std(axis=0)
    distances = np.abs(means - prior.mean) / np.hypot(prior.sd, sds)
    distances[np.isin(fitted.fixed.names, fitted.fixed.unidentified)] = 0
    limit = -special.ndtri(_FALSE_ALARMS / 2 / max(len(means), 1))
    found = [
        f"{fitted.fixed.names[i]} is {means[i]:.3g} (sd {sds[i]:.2g}) without it and "
        f"{draws[:, i].mean():.3g} with it"
        for i in np.argsort(-distances)[:3]
        if distances[i] > limit
    ]
    if not found:
        return ""
    return (
        f"The prior coef_prior={prior} conflicts with the data: {'; '.join(found)}. It applies to "
        "every fixed effect, the intercept too, in the units of the data. Remove it, widen it, or "
        "centre and scale the columns."
    )


def _without_the_prior(plan: Plan, seed: int) -> Array | None:
    """Return draws of the fixed effects under the default, or a wide prior if that is improper."""
    for prior in (None, wide_prior(plan.inputs, plan.mean.fixed, plan.mean.gram)):
        with contextlib.suppress(DataError), silenced(True):
            other = make_plan(replace(plan.inputs, coef_prior=prior), plan.values)
            return flat(fit_plan(other, 50, 4, seed, "auto", False), "coef")
    return None
