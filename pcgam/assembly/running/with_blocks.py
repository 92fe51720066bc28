"""Set a model out as the paper's block samplers see it: B-splines, ``R`` and constraints ``A``.

The paper is Ventrucci and Rue (2016). A smooth's coefficients ``beta`` have the prior precision ``tau
R``, and satisfy ``A beta = 0``.
"""

from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.predictor import term_position
from pcgam.assembly.running.sampler import Run, Sampler, hidden_bar
from pcgam.assembly.running.with_gibbs import GIBBS, sample_with_gibbs
from pcgam.families.gaussian import Gaussian
from pcgam.linalg import Array, congruent, dense
from pcgam.priors.base import Hyperprior
from pcgam.samplers.draws import BayesFactors, Draws
from pcgam.samplers.paper.algorithms import sample_blocks
from pcgam.samplers.paper.problem import BlockProblem, Spline
from pcgam.samplers.scale_grid import starting_scale
from pcgam.terms.base import Part, Term

# The most coefficients that the block samplers, whose matrices are dense, are used for.
_MOST_COEFFICIENTS = 1500
# The number of chains in the Gibbs run that gives the Bayes factors.
_BAYES_FACTOR_CHAINS = 4
# The number of draws in each of them.
_BAYES_FACTOR_DRAWS = 1000
# A floor on the starting noise variance, whose logarithm is taken.
_SMALLEST_VARIANCE = 1e-100


def _obstacle(plan: Plan) -> str:
    """Say why the block samplers cannot sample a plan, if they cannot."""
    width = plan.sampled.layout.width
    if any(term.shared for term in plan.inputs.design.terms):
        return "has a precision for each curve, and cannot apply to curves that share one"
    if width > _MOST_COEFFICIENTS:
        return f"is limited to {_MOST_COEFFICIENTS:,} coefficients, but this model has {width:,}"
    return GIBBS.obstacle(plan)


def sample_with_blocks(plan: Plan, run: Run) -> Draws:
    """Run the paper's Algorithm 1 if the model is one smooth and nothing else, or Algorithm 2."""
    assert plan.residuals is not None
    n_fixed = plan.sampled.layout.n_fixed
    splines, bases = _splines(plan)
    has_flat_prior = not len(plan.fixed_prior.root)
    # `A` has a row for each column of the smooth's base model, so these are all the fixed effects.
    is_lone_smooth = len(splines) == 1 and len(splines[0].A) == n_fixed and has_flat_prior

    # Algorithm 1 has no fixed columns: it leaves the base model inside the spline.
    n_fixed_columns = 0 if is_lone_smooth else n_fixed
    fixed = dense(plan.whitened.transform)
    transform = np.hstack([fixed[:, :n_fixed_columns], *bases])
    splines = _with_columns(splines, bases, first_column=n_fixed_columns)
    problem = _problem(plan, transform, splines)
    draws = sample_blocks(problem, run.chains, run.draws, run.T, run.rng, run.bar)

    # From the sampler's coefficients, `to_fixed` gives the whitened fixed effects, and `to_remainder`
    # the basis coefficients of all the rest.
    if is_lone_smooth:
        to_fixed, to_remainder = _take_out_base_model(plan, fixed, transform, splines[0].A)
    else:
        n_columns = transform.shape[1]
        to_fixed = np.eye(n_fixed, n_columns)
        is_spline_column = np.arange(n_columns) >= n_fixed
        to_remainder = transform * is_spline_column
    bayes_factors = _bayes_factors(plan, run)

    # Each remainder lies in the span of its smooth's coordinates, so this loses nothing.
    to_coordinates = np.linalg.lstsq(dense(plan.sampled.transform), to_remainder)[0]
    # The sampler saw the residuals of least squares, so add that fit back.
    whitened_draws = draws.coefficients @ to_fixed.T + plan.residuals.fitted[:, 0]
    fixed_draws = whitened_draws @ plan.whitened.to_columns.T
    smooth_draws = draws.coefficients @ to_coordinates.T
    coefficients = np.dstack([fixed_draws, smooth_draws])
    return replace(draws, coefficients=coefficients, bayes_factors=bayes_factors)


def _with_columns(splines: list[Spline], bases: list[Array], first_column: int) -> list[Spline]:
    """Give each spline its columns in the cross-products, one after another."""
    placed = []
    start = first_column
    for spline, basis in zip(splines, bases, strict=True):
        stop = start + basis.shape[1]
        placed.append(spline._replace(columns=slice(start, stop)))
        start = stop
    return placed


def _problem(plan: Plan, transform: Array, splines: list[Spline]) -> BlockProblem:
    """Return the cross-products of ``basis @ transform`` and the residuals of least squares."""
    family = plan.inputs.family
    whitened = plan.whitened
    residuals = plan.residuals
    assert isinstance(family, Gaussian) and residuals is not None
    return BlockProblem(
        gram=dense(congruent(plan.mean.weighted, transform)),
        moment=residuals.moment[:, 0] @ transform,
        sum_squares=residuals.sum_squares[0],
        n_rows=len(plan.inputs.table),
        splines=splines,
        fixed_precision=whitened.prior_precision,
        # The fixed effects are measured from their least-squares fit, and so is their prior's mean.
        fixed_shift=whitened.prior_shift - whitened.prior_precision * residuals.fitted[:, 0],
        sigma=family.sigma,
        noise_shape=family.noise_shape,
        noise_rate=family.noise_rate,
    )


def _take_out_base_model(
    plan: Plan, fixed: Array, transform: Array, constraints: Array
) -> tuple[Array, Array]:
    """Return the maps from a lone spline's coefficients to the fixed effects, and to the remainder.

    `fixed` and `transform` take the whitened fixed effects, and the spline's coefficients, to the
    basis's. The remainder is the spline less its base model, and `constraints` is its ``A``.
    """
    # The fixed effects are the least-squares fit of their columns X to the spline B: (X'X)^-1 X'B.
    gram = plan.mean.gram
    to_fixed = np.linalg.solve(fixed.T @ (gram @ fixed), fixed.T @ (gram @ transform))
    # With N the base model in the spline's coefficients, I - N (A N)^-1 A leaves what satisfies A.
    base = np.linalg.pinv(transform) @ _base_model(plan, sampled_number=0)
    to_base = np.linalg.solve(constraints @ base, constraints)
    return to_fixed, transform - transform @ base @ to_base


def _bayes_factors(plan: Plan, run: Run) -> BayesFactors | None:
    """Get the Bayes factors from a short Gibbs run, since they need that sampler's conditionals."""
    with hidden_bar() as bar:
        gibbs_run = replace(run, chains=_BAYES_FACTOR_CHAINS, draws=_BAYES_FACTOR_DRAWS, bar=bar)
        return sample_with_gibbs(plan, gibbs_run)[0].bayes_factors


def _base_model(plan: Plan, sampled_number: int) -> Array:
    """Return the basis coefficients of a sampled smooth's base model.

    There is a column for each unpenalised function. `sampled_number` counts only the sampled smooths.
    """
    design = plan.inputs.design
    position = plan.sampled.positions[sampled_number]
    smooth = plan.smooth_priors[position].smooth
    term = design.terms[smooth.term]
    start = design.slices[smooth.term].start + smooth.level * term.size
    return _in_whole_basis(term.base().matrix, start, design.width)


def _in_whole_basis(matrix: Array, start: int, basis_width: int) -> Array:
    """Pad one level's coefficients with rows of zeros, so that they begin at row `start`."""
    return np.eye(basis_width, len(matrix), k=-start) @ matrix


def _splines(plan: Plan) -> tuple[list[Spline], list[Array]]:
    """Return each sampled smooth, as yet without columns, and its map to the basis's coefficients."""
    design = plan.inputs.design
    splines: list[Spline] = []
    bases = []
    for smooth_set, priors in zip(plan.mean.sets, plan.mean.priors, strict=True):
        term = design.terms[term_position(smooth_set)]
        to_term, differences = _spline_coefficients(term, smooth_set.part)
        for chosen, coordinates in zip(priors, smooth_set.coordinates, strict=True):
            if chosen.hyperprior.pinned:
                continue
            basis = _in_whole_basis(to_term, coordinates.start, design.width)
            # A = N'B'B keeps the smooth orthogonal, over the rows, to its base model N.
            base = _base_model(plan, sampled_number=len(splines))
            constraints = base.T @ (plan.mean.gram @ basis)
            # Each row is scaled to a largest entry of one, which leaves the constraint the same.
            constraints /= np.abs(constraints).max(axis=1, keepdims=True, initial=0)
            spline = Spline(
                columns=slice(0),
                R=differences.T @ differences,
                rank=len(differences),
                A=constraints,
                hyperprior=chosen.hyperprior,
                tau_start=_starting_tau(plan, coordinates.information, chosen.hyperprior),
            )
            splines.append(spline)
            bases.append(basis)
    return splines, bases


def _spline_coefficients(term: Term, part: Part) -> tuple[Array, Array]:
    """Return the map from a spline's coefficients to its term's, and ``D`` such that ``R = D'D``."""
    # The part's coefficients are root @ u, where the u are independent under the prior.
    root = np.eye(term.size) if part.root is None else part.dense_root
    # The coefficients are the base model's, followed by the penalised ones, which D picks out.
    to_term = np.hstack([term.base().matrix, root])
    n_term_coefficients, n_coefficients = to_term.shape
    n_penalised = root.shape[1]
    differences = np.eye(n_coefficients)[-n_penalised:]
    if n_coefficients == n_term_coefficients:
        # The part fills its basis, so work on the B-spline coefficients themselves.
        return np.eye(term.size), differences @ np.linalg.inv(to_term)
    return to_term, differences


def _starting_tau(plan: Plan, information: Array, hyperprior: Hyperprior) -> float:
    """Return ``1 / (scale^2 variance)``, with the noise variance that least squares leaves.

    `information` is the diagonal of the weighted cross-products of the smooth's coordinates.
    """
    assert plan.residuals is not None
    variance = max(plan.residuals.sum_squares[0] / len(plan.inputs.table), _SMALLEST_VARIANCE)
    log_sigma = np.log(variance) / 2
    log_scale = starting_scale(information[None], hyperprior, log_sigma)
    return float(np.exp(-2 * log_scale[0]) / variance)


BLOCK = Sampler(name="block", obstacle=_obstacle, sample=sample_with_blocks)
