"""A plan's posterior as arrays, with the quickest likelihood that suits it and a place to start."""

import numpy as np

from pcgam.assembly.planning.base_model import fit_with_prior
from pcgam.assembly.planning.plan import Plan
from pcgam.design.products import cross_products
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.cross_products import CrossProducts
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array
from pcgam.samplers.posterior import Posterior

# How many times the start from least squares is improved: the free values, then the coefficients.
_STARTING_SWEEPS = 3
# Each level of the noise has its own cross-products. Up to this many levels, they are always used.
_FEW_LEVELS = 24
# With more levels they cost more than the rows would, once levels x basis width passes this many
# for each row.
_ENTRIES_PER_ROW = 4


def posterior_of(plan: Plan) -> Posterior:
    """Return a plan's posterior as arrays."""
    likelihood = _quickest_likelihood(plan)
    if plan.piloted and plan.pilot_start is not None:
        start = plan.pilot_start
        likelihood_start = plan.piloted.free_start
    elif isinstance(likelihood, IndependentRows):
        mode = plan.find_base_mode()
        start = mode.coefficients
        likelihood_start = mode.free
    else:
        start, likelihood_start = _gaussian_start(plan, likelihood)
    layout = plan.sampled.layout
    prior = plan.fixed_prior
    return Posterior(
        layout=layout,
        likelihood=likelihood,
        transform=plan.transform(plan.fixed.transform),
        fixed_precision=prior.root.T @ prior.root,
        fixed_shift=prior.target @ prior.root,
        noise=plan.noise,
        start=start,
        # The free values of joint priors, such as correlations, come before the likelihood's.
        free_start=np.concatenate([np.zeros(layout.n_prior_values), likelihood_start]),
    )


def _quickest_likelihood(plan: Plan) -> Likelihood:
    """Return the dependence's own likelihood if it has one, or else cross-products, or the rows.

    Cross-products need no further pass over the rows, but suit only exact values with normal noise,
    an identity link and no predictor for ``sigma``.
    """
    if plan.dependence.likelihood:
        return plan.dependence.likelihood
    inputs = plan.inputs
    obs = inputs.observations
    if not is_plain_gaussian(inputs.family) or inputs.family.predicted or not obs.all_exact:
        return plan.rows()
    codes = obs.levels.get("sigma", np.zeros(len(obs.y), dtype=int))
    counts = np.bincount(codes)
    n_levels = len(counts)
    if n_levels > _FEW_LEVELS and n_levels * inputs.design.width > _ENTRIES_PER_ROW * len(codes):
        return plan.rows()
    return _cross_product_likelihood(plan, codes, counts)


def _cross_product_likelihood(plan: Plan, codes: Array, counts: Array) -> CrossProducts:
    """Sum exact Gaussian rows, given each one's level of the noise and each level's row count."""
    inputs = plan.inputs
    # The sums are of residuals from this rough fit, so that they keep their digits.
    centre = plan.centre
    rows_by_level = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    products = []
    for rows in rows_by_level:
        obs = inputs.observations.take(rows)
        values = {key: column[rows] for key, column in plan.values.items()}
        y = obs.less_offset[:, None]
        products.append(
            cross_products(inputs.design, values, y, obs.weights, subtract=centre[:, None])
        )
    return CrossProducts(products=products, counts=counts, family=inputs.family, centre=centre)


def _gaussian_start(plan: Plan, likelihood: Likelihood) -> tuple[Array, Array]:
    """Start from least squares, with the noise that suits its residuals.

    It returns the coefficients of the fixed columns, and the likelihood's free values.
    """
    residuals = plan.residuals
    assert residuals
    if plan.base_mode:
        theta = plan.base_mode.coefficients
    else:
        theta = plan.whitened.to_columns @ residuals.fitted[:, 0]

    variance = residuals.sum_squares[0] / likelihood.n_rows
    if variance == 0:
        variance = 1.0
    log_sd = np.log(variance) / 2
    n_family_values = sum(
        columns.stop - columns.start for _, columns in likelihood.family.estimated
    )
    free = np.concatenate([np.full(n_family_values, log_sd), np.zeros(plan.dependence.n_free)])

    fit = fit_with_prior(likelihood, plan.fixed.transform, plan.fixed_prior)
    for _ in range(_STARTING_SWEEPS):
        free, _ = fit.best_free(theta, free, likelihood.free_prior)
        theta, _ = fit.newton_step(theta, free)
    return theta, free
