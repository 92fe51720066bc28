"""Sample any model by Hamiltonian Monte Carlo."""

import numpy as np

from pcgam.assembly.base_model import fit_base_model
from pcgam.assembly.plan import Plan
from pcgam.assembly.run import Run, Sampler
from pcgam.errors import DataError
from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.hamiltonian.warm_up import sample_hamiltonian
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior

# With few rows a step costs mostly overhead, which more walkers share.
_FEW_ROWS, _WALKERS_IF_FEW, _WALKERS = 500, 32, 16
_STARTING_SWEEPS = 3


def posterior_of(plan: Plan) -> Posterior:
    """Return a plan's posterior as arrays."""
    root, target = plan.fixed_prior
    likelihood = plan.serial.likelihood if plan.serial else plan.rows()
    start, free_start = _serial_start(plan) if plan.serial else _start(plan)
    transform = plan.transform(plan.fixed.transform)
    return Posterior(
        plan.sampled.layout,
        likelihood,
        transform,
        root.T @ root,
        target @ root,
        plan.noise,
        start,
        free_start,
    )


def _start(plan: Plan) -> tuple[Array, Array]:
    mode = plan.base_mode or fit_base_model(
        plan.rows(), plan.inputs.observations, plan.fixed, lambda _: plan.fixed_prior
    )
    return mode.coefficients, mode.free


def _serial_start(plan: Plan) -> tuple[Array, Array]:
    """Start from least squares, with the noise that suits its residuals."""
    assert plan.serial and plan.residuals
    likelihood, residuals, (root, target) = plan.serial.likelihood, plan.residuals, plan.fixed_prior
    theta = plan.whitened.to_columns @ residuals.fitted[:, 0]
    log_sd = np.log(residuals.sum_squares[0] / likelihood.n_rows or 1.0) / 2
    free = np.r_[np.full(plan.serial.own.n_own, log_sd), np.zeros(1 + likelihood.n_latent)]
    fit = PenalisedFit(likelihood, plan.fixed.transform, root.T @ root, target @ root)
    for _ in range(_STARTING_SWEEPS):
        free, _ = fit.best_free(theta, free, likelihood.free_prior)
        theta, _ = fit.newton_step(theta, free)
    return theta, free


def _sample(plan: Plan, run: Run) -> Draws:
    try:
        # A trajectory that overflows is rejected like any other bad proposal.
        with np.errstate(all="ignore"):
            posterior = posterior_of(plan)
            likelihood, n_fixed = posterior.likelihood, posterior.layout.n_fixed
            wanted = _WALKERS if likelihood.rows_visited > _FEW_ROWS else _WALKERS_IF_FEW
            runs = runs_per_chain(wanted, run.chains, run.draws)
            ensemble = Ensemble(
                1, run.chains, runs, run.draws, n_fixed, run.rng, run.bar, likelihood.n_latent
            )
            draws = sample_hamiltonian(posterior, ensemble)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The sampler found no finite posterior for {plan.inputs.formula!r}. Look for a wild "
            "value in the response, weights or offset, and rescale columns of an extreme size."
        ) from None
    draws.settings["base_information"] = float(plan.mean.weighted[0, 0])
    return draws


HAMILTONIAN = Sampler("hamiltonian", lambda plan: "", _sample)
