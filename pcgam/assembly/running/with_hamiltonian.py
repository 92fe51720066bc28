"""Sample any model by Hamiltonian Monte Carlo."""

import math
from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.as_arrays import posterior_of
from pcgam.assembly.running.contradicted_shapes import contradiction_note
from pcgam.assembly.running.sampler import Run, Sampler, WalkerLimit, walkers_for
from pcgam.assembly.running.shapes import with_shapes
from pcgam.errors import DataError
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, most_runs, runs_per_chain
from pcgam.samplers.hamiltonian.warm_up import sample_hamiltonian, search_modes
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
# With monotone curves, and a likelihood that visits no row, there are this many times the walkers.
_MORE_WALKERS = 3
# Thin by this further factor if a distributional parameter has a formula. With one for the spread,
# the mean has heavy tails, whose excursions last longer than any pilot run can see.
_THINNING_FOR_TAILS = 2


def _sample(plan: Plan, run: Run) -> Draws:
    try:
        # A trajectory that overflows is rejected like any other bad proposal.
        with np.errstate(all="ignore"):
            posterior = posterior_of(plan)
            ensemble = _ensemble(plan, posterior, run)
            if plan.shaped_curves:
                return _sample_with_shapes(plan, posterior, ensemble)
            return sample_hamiltonian(posterior, ensemble)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The sampler found no finite posterior for {plan.inputs.formula!r}. Look for a wild "
            "value in the response, weights or offset, and rescale columns of an extreme size."
        ) from None


def _sample_with_shapes(plan: Plan, posterior: Posterior, ensemble: Ensemble) -> Draws:
    """Sample monotone curves, and say if the same curves would go the other way when left free."""
    shaped = with_shapes(plan, posterior)
    # These draws are thinned, so warm-up is a small part of the cost, and more walkers pay.
    if not posterior.likelihood.rows_visited:
        runs = min(_MORE_WALKERS * ensemble.runs, most_runs(ensemble.draws))
        ensemble = ensemble._replace(runs=max(ensemble.runs, runs))
    uncut = search_modes(replace(shaped, likelihood=posterior.likelihood), ensemble.rng)
    draws = sample_hamiltonian(shaped, ensemble, uncut)
    note = contradiction_note(plan, uncut.posterior, uncut.modes.main)
    if note:
        draws.notes["shape"] = note
    return draws


def _ensemble(plan: Plan, posterior: Posterior, run: Run) -> Ensemble:
    """Choose how many walkers to run, and any further thinning."""
    size: float = posterior.layout.width
    # Rows count as well, unless they are independent: then a quadratic is likely to stand in for them.
    if not posterior.independent_rows:
        size += posterior.likelihood.rows_visited / _ROWS_PER_COEFFICIENT
    walkers = walkers_for(size, _WALKERS)
    family = plan.inputs.family
    # The chance of a hurdle's zero is a model of its own, and gives the mean no tails.
    has_heavy_tails = bool(set(family.predicted) - set(family.following_mean()))
    return Ensemble(
        n_responses=1,
        chains=run.chains,
        runs=runs_per_chain(walkers, run.chains, run.draws),
        draws=run.draws,
        n_fixed=posterior.layout.n_fixed,
        rng=run.rng,
        bar=run.bar,
        n_latent=posterior.likelihood.n_latent,
        extra_thinning=_THINNING_FOR_TAILS if has_heavy_tails else 1,
    )


HAMILTONIAN = Sampler(name="hamiltonian", obstacle=lambda plan: "", sample=_sample)
