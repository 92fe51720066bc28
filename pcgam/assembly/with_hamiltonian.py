"""Sample any model by Hamiltonian Monte Carlo."""

import numpy as np

from pcgam.assembly.base_model import fit_base_model
from pcgam.assembly.plan import Plan
from pcgam.assembly.run import Run, Sampler
from pcgam.design.products import cross_products
from pcgam.errors import DataError
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.cross_products import CrossProducts
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array
from pcgam.samplers.correlation import WithCorrelations, correlations_of
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.hamiltonian.warm_up import sample_hamiltonian
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior

# With few rows a step costs mostly overhead, which more walkers share.
_FEW_ROWS, _WALKERS_IF_FEW, _WALKERS = 500, 32, 16
_STARTING_SWEEPS = 3
_FEW_LEVELS, _ENTRIES_PER_ROW = 24, 4


def posterior_of(plan: Plan) -> Posterior:
    """Return a plan's posterior as arrays."""
    root, target = plan.fixed_prior
    likelihood: Likelihood = (
        plan.serial.likelihood if plan.serial else _cross_products(plan) or plan.rows()
    )
    by_rows = isinstance(likelihood, IndependentRows)
    start, free_start = _start(plan) if by_rows else _least_squares_start(plan, likelihood)
    if correlations := correlations_of(plan.sampled.layout):
        likelihood = WithCorrelations(likelihood, correlations)
        free_start = np.r_[np.zeros(correlations[-1].own.stop), free_start]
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


def _cross_products(plan: Plan) -> CrossProducts | None:
    """Return the likelihood of exact Gaussian rows, unless its levels cost more than the rows would."""
    inputs, obs, design = plan.inputs, plan.inputs.observations, plan.inputs.design
    codes = obs.levels.get("sigma", np.zeros(len(obs.y), dtype=int))
    counts = np.bincount(codes)
    too_many = len(counts) > _FEW_LEVELS and len(counts) * design.width > _ENTRIES_PER_ROW * len(
        codes
    )
    if type(inputs.family) is not Gaussian or obs.censored.any() or too_many:
        return None
    assert plan.residuals
    centre, products = plan.whitened.transform @ plan.residuals.fitted, []
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1]):
        own, values = obs.take(rows), {key: column[rows] for key, column in plan.values.items()}
        products.append(
            cross_products(design, values, own.less_offset[:, None], own.weights, subtract=centre)
        )
    return CrossProducts(products, counts, inputs.family, centre[:, 0])


def _least_squares_start(plan: Plan, likelihood: Likelihood) -> tuple[Array, Array]:
    """Start from least squares, with the noise that suits its residuals."""
    assert plan.residuals
    residuals, (root, target) = plan.residuals, plan.fixed_prior
    theta = plan.whitened.to_columns @ residuals.fitted[:, 0]
    log_sd = np.log(residuals.sum_squares[0] / likelihood.n_rows or 1.0) / 2
    n_own = sum(own.stop - own.start for _, own in likelihood.family.estimated)
    free = np.r_[np.full(n_own, log_sd), np.zeros(bool(plan.serial) + likelihood.n_latent)]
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
