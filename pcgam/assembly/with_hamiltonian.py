"""Sample any other likelihood, row by row."""

import numpy as np

from pcgam.assembly.base_model import fit_base_model
from pcgam.assembly.plan import Plan
from pcgam.assembly.run import Run, Sampler
from pcgam.errors import DataError
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import run_ensemble, walkers_per_chain
from pcgam.samplers.evidence import average_conditionals
from pcgam.samplers.hamiltonian.conditionals import chart_conditionals
from pcgam.samplers.hamiltonian.kernel import HamiltonianKernel
from pcgam.samplers.posterior import Posterior


def row_problem(plan: Plan) -> Posterior:
    """Return the plan as the Hamiltonian sampler sees it."""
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


def sample_with_hamiltonian(plan: Plan, run: Run) -> Draws:
    """Run Hamiltonian Monte Carlo."""
    problem = row_problem(plan)
    runs = walkers_per_chain(16 if len(plan.inputs.table) > 500 else 32, run.chains, run.draws)
    # A trajectory that overflows is rejected like any other bad proposal.
    with np.errstate(all="ignore"):
        try:
            kernel = HamiltonianKernel(problem, run.chains * runs, run.rng)
            (draws,) = run_ensemble(kernel, (1, run.chains, runs), run.draws, run.bar)
            found = np.isfinite(draws.coefficients).all() and np.isfinite(kernel.value).all()
        except np.linalg.LinAlgError:
            found = False
        if not found:
            raise DataError(
                f"The sampler found no finite posterior for {plan.inputs.formula!r}. Look for a wild "
                "value in the response, weights or offset, and rescale columns of an extreme size."
            )
        conditionals = chart_conditionals(kernel.chart, draws)
    draws.settings |= {
        "step_size": kernel.step_size,
        "duration": kernel.duration,
        "rival_mode": int(kernel.has_rival_mode),
        "base_information": float(plan.mean.weighted[0, 0]),
    }
    draws.bayes_factors = average_conditionals(conditionals)
    return draws


HAMILTONIAN = Sampler("hamiltonian", lambda plan: "", sample_with_hamiltonian)
