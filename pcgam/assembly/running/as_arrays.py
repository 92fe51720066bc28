"""A plan's posterior as arrays, with the quickest likelihood that suits it and a place to start."""

import numpy as np

from pcgam.assembly.planning.base_model import fit_base_model
from pcgam.assembly.planning.plan import Plan
from pcgam.design.products import cross_products
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.cross_products import CrossProducts
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior

_STARTING_SWEEPS = 3
_FEW_LEVELS, _ENTRIES_PER_ROW = 24, 4


def posterior_of(plan: Plan) -> Posterior:
    """Return a plan's posterior as arrays."""
    root, target = plan.fixed_prior
    likelihood: Likelihood = plan.dependence.likelihood or _cross_products(plan) or plan.rows()
    by_rows = isinstance(likelihood, IndependentRows)
    start, free_start = _start(plan) if by_rows else _gaussian_start(plan, likelihood)
    free_start = np.r_[np.zeros(plan.sampled.layout.n_prior_values), free_start]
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
    if (
        not is_plain_gaussian(inputs.family)
        or inputs.family.predicted
        or not obs.all_exact
        or too_many
    ):
        return None
    centre, products = plan.centre[:, None], []
    for rows in np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1]):
        own, values = obs.take(rows), {key: column[rows] for key, column in plan.values.items()}
        products.append(
            cross_products(design, values, own.less_offset[:, None], own.weights, subtract=centre)
        )
    return CrossProducts(products, counts, inputs.family, centre[:, 0])


def _gaussian_start(plan: Plan, likelihood: Likelihood) -> tuple[Array, Array]:
    """Start from least squares, with the noise that suits its residuals."""
    assert plan.residuals
    residuals, (root, target) = plan.residuals, plan.fixed_prior
    theta = plan.whitened.to_columns @ residuals.fitted[:, 0]
    theta = plan.base_mode.coefficients if plan.base_mode else theta
    log_sd = np.log(residuals.sum_squares[0] / likelihood.n_rows or 1.0) / 2
    n_own = sum(own.stop - own.start for _, own in likelihood.family.estimated)
    free = np.r_[np.full(n_own, log_sd), np.zeros(plan.dependence.n_free)]
    fit = PenalisedFit(likelihood, plan.fixed.transform, root.T @ root, target @ root)
    for _ in range(_STARTING_SWEEPS):
        free, _ = fit.best_free(theta, free, likelihood.free_prior)
        theta, _ = fit.newton_step(theta, free)
    return theta, free
