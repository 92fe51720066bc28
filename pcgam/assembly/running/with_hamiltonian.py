"""Sample any model by Hamiltonian Monte Carlo."""

import math

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.assembly.running.sampler import Run, Sampler, WalkerLimit, walkers_for
from pcgam.errors import DataError
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.hamiltonian.warm_up import sample_hamiltonian
from pcgam.samplers.posterior import Posterior

# The walkers wanted, by the number of coefficients. A step costs mostly overhead, which more walkers
# share, until their arrays outgrow the cache. But each walker has its own warm-up to pay for.
_WALKERS = [
    WalkerLimit(below=250, walkers=64),
    WalkerLimit(below=800, walkers=32),
    WalkerLimit(below=math.inf, walkers=16),
]
# In choosing the walkers, this many rows count as one coefficient.
_ROWS_PER_COEFFICIENT = 4
# Thin by this further factor if a distributional parameter has a formula. With one for the spread,
# the mean has heavy tails, whose excursions last longer than any pilot run can see.
_THINNING_FOR_TAILS = 2


def _sample(plan: Plan, run: Run) -> Draws:
    try:
        # A trajectory that overflows is rejected like any other bad proposal.
        with np.errstate(all="ignore"):
            posterior = posterior_of(plan)
            return sample_hamiltonian(posterior, _ensemble(plan, posterior, run))
    except np.linalg.LinAlgError:
        raise DataError(
            f"The sampler found no finite posterior for {plan.inputs.formula!r}. Look for a wild "
            "value in the response, weights or offset, and rescale columns of an extreme size."
        ) from None


def _ensemble(plan: Plan, posterior: Posterior, run: Run) -> Ensemble:
    """Choose how many walkers to run, and any further thinning."""
    size: float = posterior.layout.width
    # Rows count as well, unless they are independent: then a quadratic is likely to stand in for them.
    if not posterior.independent_rows:
        size += posterior.likelihood.rows_visited / _ROWS_PER_COEFFICIENT
    walkers = walkers_for(size, _WALKERS)
    return Ensemble(
        n_responses=1,
        chains=run.chains,
        runs=runs_per_chain(walkers, run.chains, run.draws),
        draws=run.draws,
        n_fixed=posterior.layout.n_fixed,
        rng=run.rng,
        bar=run.bar,
        n_latent=posterior.likelihood.n_latent,
        extra_thinning=_THINNING_FOR_TAILS if plan.inputs.family.predicted else 1,
    )


HAMILTONIAN = Sampler(name="hamiltonian", obstacle=lambda plan: "", sample=_sample)
