"""Sample a plain Gaussian model from its cross-products."""

import math

import numpy as np

from pcgam.assembly.planning.least_squares import ResidualProducts
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.sampler import Run, Sampler
from pcgam.families.gaussian import Gaussian, is_plain_gaussian
from pcgam.linalg import compact, congruent, scale_rows
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, runs_per_chain
from pcgam.samplers.evidence import average_conditionals
from pcgam.samplers.gibbs.directions import without_blocks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.warm_up import sample_gibbs

# Wide models gain nothing from many walkers, and each walker has its own warm-up to pay for.
_WALKERS = ((400, 64), (1000, 32), (math.inf, 16))
# Many responses make a large ensemble between them, so each needs only a few walkers.
_MANY_RESPONSES, _WALKERS_EACH = 16, 4


def _obstacle(plan: Plan) -> str:
    inputs = plan.inputs
    if plan.dependence.likelihood or not inputs.observations.all_exact:
        return (
            "is for independent rows with exact values, and cannot apply to ar1() or to censoring"
        )
    if plan.sampled.layout.joint_priors:
        return "cannot apply to correlated random effects"
    if is_plain_gaussian(inputs.family) and not (inputs.factors or inputs.family.predicted):
        return ""
    return "is for Gaussian noise with one sd, and cannot apply to another family or noise model"


def sample_with_gibbs(
    plan: Plan, run: Run, residuals: ResidualProducts | None = None
) -> list[Draws]:
    """Return draws for each response in `residuals`, by default the plan's own."""
    residuals = residuals or plan.residuals
    assert residuals is not None
    problem, n_fixed = _problem(plan, residuals), plan.sampled.layout.n_fixed
    n_responses = len(problem.sum_squares)
    wanted = next(walkers for widest, walkers in _WALKERS if problem.layout.width < widest)
    runs = runs_per_chain(wanted, run.chains, run.draws)
    if n_responses >= _MANY_RESPONSES:
        runs = math.ceil(_WALKERS_EACH / run.chains)
    ensemble = Ensemble(n_responses, run.chains, runs, run.draws, n_fixed, run.rng, run.bar)
    all_draws = sample_gibbs(problem, ensemble)
    for draws, fitted in zip(all_draws, residuals.fitted.T, strict=True):
        conditionals = draws.statistics.pop("log_bayes_factor").reshape(run.chains * run.draws, -1)
        draws.bayes_factors = average_conditionals(conditionals)
        fixed = draws.coefficients[:, :, :n_fixed]
        fixed[:] = (fixed + fitted) @ plan.whitened.to_columns.T
    return all_draws


def _problem(plan: Plan, residuals: ResidualProducts) -> GaussianProblem:
    family, whitened, layout = plan.inputs.family, plan.whitened, plan.sampled.layout
    assert isinstance(family, Gaussian)
    information = np.r_[np.ones(layout.n_fixed), plan.sampled.information]
    # Directions that no row sees would otherwise pick up rounding error as if it were data.
    seen = scale_rows(1.0 * (information > 0), plan.transform(whitened.transform).T)
    return GaussianProblem(
        layout,
        compact(without_blocks(congruent(plan.mean.weighted, seen.T), layout.slices)),
        information,
        seen @ residuals.moment,
        residuals.sum_squares,
        len(plan.inputs.table),
        whitened.prior_precision,
        whitened.prior_shift[:, None] - whitened.prior_precision[:, None] * residuals.fitted,
        family,
    )


GIBBS = Sampler("gibbs", _obstacle, lambda plan, run: sample_with_gibbs(plan, run)[0])
