"""Sample any model by Hamiltonian Monte Carlo."""

import math

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.assembly.running.sampler import Run, Sampler
from pcgam.errors import DataError
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.hamiltonian.warm_up import sample_hamiltonian

# A step costs mostly overhead, which more walkers share, until their arrays outgrow the cache. Each has
# its own warm-up to pay for. These are the walkers for up to so many coefficients.
_WALKERS = ((250, 64), (800, 32), (math.inf, 16))
# Where the spread has a formula, the mean has heavy tails, whose excursions outlast any pilot.
_THINNING_FOR_TAILS = 2


def _sample(plan: Plan, run: Run) -> Draws:
    try:
        # A trajectory that overflows is rejected like any other bad proposal.
        with np.errstate(all="ignore"):
            posterior = posterior_of(plan)
            likelihood, n_fixed = posterior.likelihood, posterior.layout.n_fixed
            # Rows count as well, unless a quadratic is likely to stand in for them.
            size = posterior.layout.width + likelihood.rows_visited / 4 * (
                not posterior.independent_rows
            )
            wanted = next(walkers for widest, walkers in _WALKERS if size < widest)
            runs = runs_per_chain(wanted, run.chains, run.draws)
            ensemble = Ensemble(
                1,
                run.chains,
                runs,
                run.draws,
                n_fixed,
                run.rng,
                run.bar,
                likelihood.n_latent,
                _THINNING_FOR_TAILS if plan.inputs.family.predicted else 1,
            )
            draws = sample_hamiltonian(posterior, ensemble)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The sampler found no finite posterior for {plan.inputs.formula!r}. Look for a wild "
            "value in the response, weights or offset, and rescale columns of an extreme size."
        ) from None
    return draws


HAMILTONIAN = Sampler("hamiltonian", lambda plan: "", _sample)
