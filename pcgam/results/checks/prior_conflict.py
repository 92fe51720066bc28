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
# The note names up to this many coefficients.
_MOST_NAMED = 3
# The second fit has this many chains.
_REFIT_CHAINS = 4
# Each of them has this many draws.
_REFIT_DRAWS = 50
# No second fit is needed if every posterior mean lies within this many prior sds of the prior's mean.
_CENTRAL_SDS = 2
# The prior's sd must then also be this many times every posterior sd.
_TIMES_WIDER = 3
# With fewer draws than this, those means and sds are not relied on.
_FEWEST_DRAWS = 100


def prior_conflict(plan: Plan, fitted: Fitted) -> str:
    """Return a sentence on the coefficients that the data put far out in their prior, if any."""
    prior = plan.inputs.coef_prior
    draws = flat(fitted, "coef")
    if not isinstance(prior, Normal) or _data_outweigh_and_agree(draws, prior):
        return ""
    refit_draws = _without_the_prior(plan, fitted.seed)
    if refit_draws is None:
        return ""
    means = refit_draws.mean(axis=0)
    sds = refit_draws.std(axis=0)
    # If a coefficient comes from the prior, its estimate has the variance prior sd^2 + sd^2.
    z_scores = np.abs(means - prior.mean) / np.hypot(prior.sd, sds)
    z_scores[np.isin(fitted.fixed.names, fitted.fixed.unidentified)] = 0
    # The test is two-sided, and the chance of a false alarm is shared among the coefficients.
    limit = -special.ndtri(_FALSE_ALARMS / 2 / max(len(means), 1))
    conflicts = []
    for i in np.argsort(-z_scores)[:_MOST_NAMED]:
        if z_scores[i] > limit:
            conflicts.append(
                f"{fitted.fixed.names[i]} is {means[i]:.3g} (sd {sds[i]:.2g}) without it and "
                f"{draws[:, i].mean():.3g} with it"
            )
    if not conflicts:
        return ""
    return (
        f"The prior coef_prior={prior} conflicts with the data: {'; '.join(conflicts)}. It applies to "
        "every fixed effect, the intercept too, in the units of the data. Remove it, widen it, or "
        "centre and scale the columns."
    )


def _data_outweigh_and_agree(draws: Array, prior: Normal) -> bool:
    """Tell whether every coefficient's posterior is narrow, and well inside the prior."""
    if len(draws) < _FEWEST_DRAWS:
        return False
    is_central = np.abs(draws.mean(axis=0) - prior.mean) < _CENTRAL_SDS * prior.sd
    is_narrow = draws.std(axis=0) < prior.sd / _TIMES_WIDER
    return bool(np.all(is_central & is_narrow))


def _without_the_prior(plan: Plan, seed: int) -> Array | None:
    """Return draws of the fixed effects under the default, or a wide prior if that is improper.

    The shape is (draws, fixed effects). Return None if the model is refused under both.
    """
    for prior in (None, wide_prior(plan.inputs, plan.mean.fixed, plan.mean.gram)):
        with contextlib.suppress(DataError), silenced(silent=True):
            other_plan = make_plan(replace(plan.inputs, coef_prior=prior), plan.values)
            # The data then give no estimates for a prior to be in conflict with.
            if other_plan.has_wide_separation:
                return None
            refit = fit_plan(
                other_plan,
                draws=_REFIT_DRAWS,
                chains=_REFIT_CHAINS,
                seed=seed,
                sampler="auto",
                progress=False,
            )
            return flat(refit, "coef")
    return None
