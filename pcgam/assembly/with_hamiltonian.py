"""Sample any model by Hamiltonian Monte Carlo."""

import numpy as np

from pcgam.assembly.base_model import fit_base_model
from pcgam.assembly.plan import Plan
from pcgam.assembly.run import Run, Sampler
from pcgam.errors import DataError
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.hamiltonian.warm_up import sample_hamiltonian
from pcgam.samplers.posterior import Posterior

# With few rows a step costs mostly overhead, which more walkers share.
_FEW_ROWS, _WALKERS_IF_FEW, _WALKERS = 500, 32, 16


def posterior_of(plan: Plan) -> Posterior:
    """Return a plan's posterior as arrays."""
    root, target = plan.fixed_prior
    mode = plan.base_mode or fit_base_model(
        plan.rows(), plan.inputs.observations, plan.fixed, lambda _: plan.fixed_prior
    )
    return Posterior(
        plan.sampled.layout,
        plan.rows(),
        plan.transform(plan.fixed.transform),
        root.T @ root,
        target @ root,
        plan.noise,
        mode.coefficients,
        mode.free,
    )


def _sample(plan: Plan, run: Run) -> Draws:
    wanted = _WALKERS if len(plan.inputs.table) > _FEW_ROWS else _WALKERS_IF_FEW
    runs, n_fixed = runs_per_chain(wanted, run.chains, run.draws), plan.sampled.layout.n_fixed
    ensemble = Ensemble(1, run.chains, runs, run.draws, n_fixed, run.rng, run.bar)
    try:
        # A trajectory that overflows is rejected like any other bad proposal.
        with np.errstate(all="ignore"):
            draws = sample_hamiltonian(posterior_of(plan), ensemble)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The sampler found no finite posterior for {plan.inputs.formula!r}. Look for a wild "
            "value in the response, weights or offset, and rescale columns of an extreme size."
        ) from None
    draws.settings["base_information"] = float(plan.mean.weighted[0, 0])
    return draws


HAMILTONIAN = Sampler("hamiltonian", lambda plan: "", _sample)
