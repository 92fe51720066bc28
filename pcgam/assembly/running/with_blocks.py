"""Set a model out as the paper's block samplers see it: B-splines, ``R`` and constraints ``A``."""

from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.sampler import Run, Sampler
from pcgam.assembly.running.with_gibbs import GIBBS, sample_with_gibbs
from pcgam.families.gaussian import Gaussian
from pcgam.linalg import Array, congruent, dense
from pcgam.progress import progress_bar
from pcgam.samplers.draws import Draws
from pcgam.samplers.paper.algorithms import BlockProblem, Spline, sample_blocks
from pcgam.samplers.scale_grid import starting_scale

_WIDEST = 1500


def _obstacle(plan: Plan) -> str:
    width = plan.sampled.layout.width
    if any(term.shared for term in plan.inputs.design.terms):
        return "has a precision for each curve, and cannot apply to curves that share one"
    if width <= _WIDEST:
        return GIBBS.obstacle(plan)
    return f"is limited to {_WIDEST:,} coefficients, but this model has {width:,}"


def sample_with_blocks(plan: Plan, run: Run) -> Draws:
    """Run the paper's Algorithm 1 if the model is one smooth and nothing else, or Algorithm 2."""
    family, whitened, residuals = plan.inputs.family, plan.whitened, plan.residuals
    assert isinstance(family, Gaussian) and residuals is not None
    n_fixed, fitted = plan.sampled.layout.n_fixed, residuals.fitted[:, 0]
    splines, bases = _splines(plan)
    alone = len(splines) == 1 and len(splines[0].A) == n_fixed and not len(plan.fixed_prior.root)
    start = n_fixed * (not alone)
    fixed = dense(whitened.transform)
    transform = np.hstack([fixed[:, :start], *bases])
    for number, basis in enumerate(bases):
        splines[number] = splines[number]._replace(columns=slice(start, start + basis.shape[1]))
        start += basis.shape[1]
    problem = BlockProblem(
        dense(congruent(plan.mean.weighted, transform)),
        residuals.moment[:, 0] @ transform,
        residuals.sum_squares[0],
        len(plan.inputs.table),
        splines,
        whitened.prior_precision,
        whitened.prior_shift - whitened.prior_precision * fitted,
        family.sigma,
        family.noise_shape,
        family.noise_rate,
    )
    draws = sample_blocks(problem, run.chains, run.draws, run.T, run.rng, run.bar)

    if alone:
        # Algorithm 1 leaves the base model inside the spline, so take it out afterwards.
        base_part = np.linalg.solve(
            fixed.T @ (plan.mean.gram @ fixed), fixed.T @ (plan.mean.gram @ transform)
        )
        constraints = splines[0].A
        own_base = np.linalg.pinv(transform) @ _base(plan, 0)
        remainder = transform - transform @ own_base @ np.linalg.solve(
            constraints @ own_base, constraints
        )
    else:
        base_part, remainder = np.eye(n_fixed, start), transform * (np.arange(start) >= n_fixed)
    # The Bayes factors need the default sampler's conditionals, which take a moment to get.
    with progress_bar(0, "", False) as hidden:
        (default,) = sample_with_gibbs(plan, replace(run, chains=4, draws=1000, bar=hidden))
    # Each remainder lies in the span of its smooth's coordinates, so this loses nothing.
    to_coordinates = np.linalg.lstsq(dense(plan.sampled.transform), remainder)[0]
    fixed_draws = (draws.coefficients @ base_part.T + fitted) @ whitened.to_columns.T
    coefficients = np.dstack([fixed_draws, draws.coefficients @ to_coordinates.T])
    return replace(draws, coefficients=coefficients, bayes_factors=default.bayes_factors)


def _base(plan: Plan, sampled: int) -> Array:
    """Return the basis coefficients of a sampled smooth's base model."""
    design = plan.inputs.design
    smooth = plan.smooth_priors[plan.sampled.positions[sampled]].smooth
    term = design.terms[smooth.term]
    start = design.slices[smooth.term].start + smooth.level * term.size
    return np.eye(design.width, term.size, -start) @ term.base().matrix


def _splines(plan: Plan) -> tuple[list[Spline], list[Array]]:
    """Return each sampled smooth, and the map from its coefficients to the basis's."""
    assert plan.residuals is not None
    design = plan.inputs.design
    variance = max(plan.residuals.sum_squares[0] / len(plan.inputs.table), 1e-100)
    splines: list[Spline] = []
    bases = []
    for each, priors in zip(plan.mean.sets, plan.mean.priors, strict=True):
        term = design.terms[each.smooths[0].term]
        root = np.eye(term.size) if each.part.root is None else each.part.root
        spanned = np.hstack([term.base().matrix, root])
        differences = np.eye(spanned.shape[1])[-root.shape[1] :]
        if spanned.shape[0] == spanned.shape[1]:
            # The part fills its basis, so work on the B-spline coefficients themselves.
            spanned, differences = np.eye(term.size), differences @ np.linalg.inv(spanned)
        for chosen, coordinates in zip(priors, each.coordinates, strict=True):
            if chosen.hyperprior.pinned:
                continue
            basis = np.eye(design.width, term.size, -coordinates.start) @ spanned
            constraints = _base(plan, len(splines)).T @ (plan.mean.gram @ basis)
            constraints /= np.abs(constraints).max(axis=1, keepdims=True, initial=0)
            log_scale = starting_scale(
                coordinates.information[None], chosen.hyperprior, np.log(variance) / 2
            )
            tau = float(np.exp(-2 * log_scale[0]) / variance)
            structure = differences.T @ differences
            splines.append(
                Spline(slice(0), structure, root.shape[1], constraints, chosen.hyperprior, tau)
            )
            bases.append(basis)
    return splines, bases


BLOCK = Sampler("block", _obstacle, sample_with_blocks)
