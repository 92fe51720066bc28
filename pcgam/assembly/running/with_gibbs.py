"""Sample a plain Gaussian model from its cross-products."""

import math

import numpy as np

from pcgam.assembly.planning.least_squares import ResidualProducts
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.sampler import Run, Sampler, WalkerLimit, walkers_for
from pcgam.families.gaussian import Gaussian, is_plain_gaussian
from pcgam.linalg import compact, congruent, scale_rows
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.evidence import average_conditionals
from pcgam.samplers.gibbs.directions import without_blocks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.warm_up import sample_gibbs

# The walkers wanted, by the number of coefficients. Wide models gain nothing from many walkers, and
# each walker has its own warm-up to pay for.
_WALKERS = [
    WalkerLimit(below=400, walkers=64),
    WalkerLimit(below=1000, walkers=32),
    WalkerLimit(below=math.inf, walkers=16),
]
# This many responses, or more, make a large ensemble between them.
_MANY_RESPONSES = 16
# Each of them then needs only this many walkers.
_WALKERS_PER_RESPONSE = 4


def _obstacle(plan: Plan) -> str:
    """Say why the Gibbs sampler cannot sample a plan, if it cannot."""
    inputs = plan.inputs
    if plan.dependence.likelihood or not inputs.observations.all_exact:
        return (
            "is for independent rows with exact values, and cannot apply to ar1() or to censoring"
        )
    if plan.shaped_curves:
        return "cannot apply to a curve with a shape"
    if plan.sampled.layout.joint_priors:
        return "cannot apply to correlated random effects"
    if is_plain_gaussian(inputs.family) and not (inputs.factors or inputs.family.predicted):
        return ""
    return "is for Gaussian noise with one sd, and cannot apply to another family or noise model"


def sample_with_gibbs(
    plan: Plan, run: Run, residuals: ResidualProducts | None = None, may_give_way: bool = False
) -> list[Draws]:
    """Return draws for each response in `residuals`, by default the plan's own."""
    if residuals is None:
        residuals = plan.residuals
    assert residuals is not None
    problem = _problem(plan, residuals)
    n_fixed = problem.layout.n_fixed
    n_responses = len(residuals.sum_squares)
    # `runs` is the number of walkers whose draws are laid end to end to make each chain.
    if n_responses >= _MANY_RESPONSES:
        runs = math.ceil(_WALKERS_PER_RESPONSE / run.chains)
    else:
        walkers = walkers_for(problem.layout.width, _WALKERS)
        runs = runs_per_chain(walkers, run.chains, run.draws)
    ensemble = Ensemble(
        n_responses=n_responses,
        chains=run.chains,
        runs=runs,
        draws=run.draws,
        n_fixed=n_fixed,
        rng=run.rng,
        bar=run.bar,
    )
    all_draws = sample_gibbs(problem, ensemble, may_give_way)
    for draws, fitted in zip(all_draws, residuals.fitted.T, strict=True):
        # Each draw has a Bayes factor given the other unknowns, from which the overall one follows.
        conditionals = draws.statistics.pop("log_bayes_factor")
        draws.bayes_factors = average_conditionals(conditionals.reshape(run.chains * run.draws, -1))
        # The sampler saw the residuals of least squares, so add that fit back, and undo the whitening.
        whitened_draws = draws.coefficients[:, :, :n_fixed] + fitted
        draws.coefficients[:, :, :n_fixed] = whitened_draws @ plan.whitened.to_columns.T
    return all_draws


def _problem(plan: Plan, residuals: ResidualProducts) -> GaussianProblem:
    """Return the cross-products of the sampler's columns and the `residuals` of least squares."""
    family = plan.inputs.family
    assert isinstance(family, Gaussian)
    whitened = plan.whitened
    layout = plan.sampled.layout
    # The whitened fixed effects are orthonormal, so each has an information of one.
    information = np.concatenate([np.ones(layout.n_fixed), plan.sampled.information])
    # Directions that no row sees would otherwise pick up rounding error as if it were data.
    is_seen = information > 0
    to_basis = plan.transform(whitened.transform)
    from_basis = scale_rows(is_seen.astype(float), to_basis.T)  # (coefficients, basis)
    gram = congruent(plan.mean.weighted, from_basis.T)
    # The fixed effects are measured from their least-squares fit, and so is their prior's mean.
    shift = whitened.prior_shift[:, None] - whitened.prior_precision[:, None] * residuals.fitted
    return GaussianProblem(
        layout=layout,
        # This is the gram without each block's products with itself, whose diagonal is `information`.
        coupling=compact(without_blocks(gram, layout.slices)),
        information=information,
        moment=from_basis @ residuals.moment,
        sum_squares=residuals.sum_squares,
        n_rows=len(plan.inputs.table),
        fixed_precision=whitened.prior_precision,
        fixed_shift=shift,
        family=family,
    )


def _sample_one_response(plan: Plan, run: Run) -> Draws:
    return sample_with_gibbs(plan, run, may_give_way=True)[0]


GIBBS = Sampler(name="gibbs", obstacle=_obstacle, sample=_sample_one_response)
