"""Choose a sampler, run it, and put its draws in the user's terms."""

import contextlib
import math
import numbers
from typing import Any

import numpy as np

from pcgam import limits
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.correlated_draws import take_out_correlations
from pcgam.assembly.running.sampler import Run, Sampler
from pcgam.assembly.running.shapes import cut_draws
from pcgam.assembly.running.thresholds import with_intercept_in_thresholds
from pcgam.assembly.running.with_blocks import BLOCK
from pcgam.assembly.running.with_gibbs import GIBBS
from pcgam.assembly.running.with_hamiltonian import HAMILTONIAN
from pcgam.errors import FormulaError, check_choice, check_integer, check_number, plural
from pcgam.linalg import Array, Matrix, one_thread
from pcgam.progress import progress_bar
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.samplers.draws import BayesFactors, Draws
from pcgam.samplers.gibbs.giving_way import GivesWay
from pcgam.samplers.tiles import for_products

# For each choice of ``sampler=``, the first that can sample the model does.
SAMPLERS = {"auto": [GIBBS, HAMILTONIAN], "block": [BLOCK]}
# The default number of draws, in all the chains together.
TOTAL_DRAWS = 4000
# The most chains that a user may ask for.
_MOST_CHAINS = 10_000
# Draws are mapped to spline coefficients this many at a time, to avoid a large copy.
_DRAWS_AT_ONCE = 250
# About this many numbers in each draw are the family's parameters and the sampler's statistics.
_OTHER_NUMBERS_PER_DRAW = 8
# A float64 takes 8 bytes.
_GIGABYTES_PER_NUMBER = 8e-9
# The seed that a fit keeps, for later simulation, is drawn from below this.
_SEED_LIMIT = 2**53


def run_size(plan: Plan, draws: int | None, chains: int) -> tuple[int, int]:
    """Check and return the number of chains, and of draws in each."""
    chains = check_integer("chains", chains, low=1, high=_MOST_CHAINS)
    if draws is None:
        draws = math.ceil(TOTAL_DRAWS / chains)
    draws = check_integer("draws", draws, low=1)
    n_smooth_numbers = 2 * len(plan.smooth_priors)  # an edf and a tau for each
    # A hidden value is held as the sampler has it, and as the user gets it.
    n_hidden = 2 * plan.dependence.likelihood.n_latent if plan.dependence.likelihood else 0
    numbers_per_draw = (
        plan.inputs.design.width + n_hidden + n_smooth_numbers + _OTHER_NUMBERS_PER_DRAW
    )
    most_draws = limits.DRAWN_NUMBERS // (chains * numbers_per_draw)
    if draws > most_draws:
        gigabytes = _GIGABYTES_PER_NUMBER * chains * draws * numbers_per_draw
        raise FormulaError(
            f"draws={draws:,} in each of {plural(chains, 'chain')} would take "
            f"{gigabytes:,.0f} GB; the limit for this model is {most_draws:,}. The "
            "default is enough unless a warning asks for more."
        )
    return chains, draws


def generator(seed: Any) -> np.random.Generator:
    """Return a random generator, given a seed, a generator or None."""
    if isinstance(seed, numbers.Real | str):
        seed = check_integer("seed", seed, low=0)
    return np.random.default_rng(seed)


def fit_plan(
    plan: Plan,
    draws: int | None,
    chains: int,
    seed: Any,
    sampler: str,
    progress: bool | None,
    T: float | None = None,
) -> Fitted:
    """Sample a plan's posterior.

    `T` tunes the proposal of the block samplers, which are those of Ventrucci and Rue's paper.
    """
    check_choice("sampler", sampler, SAMPLERS)
    if T is not None:
        if sampler != "block":
            raise FormulaError(
                "T tunes the paper's proposal. Use it with sampler='block', or remove it."
            )
        T = check_number("T", T, low=1)
    chains, draws = run_size(plan, draws, chains)
    rng = generator(seed)
    able = _able_samplers(plan, sampler)
    bar = progress_bar(chains * draws, "Sampling", progress, unit="draw")
    with one_thread(), bar:
        run = Run(chains=chains, draws=draws, rng=rng, bar=bar, T=T)
        chosen, sample = _sample_with_first_suited(able, plan, run)
        return to_fitted(plan, plan.inputs, chosen.name, sample, rng)


def _able_samplers(plan: Plan, choice: str) -> list[Sampler]:
    """Return the samplers of this `choice` that can sample the plan, or say why none can."""
    candidates = SAMPLERS[choice]
    able = [candidate for candidate in candidates if not candidate.obstacle(plan)]
    if not able:
        obstacle = candidates[0].obstacle(plan)
        raise FormulaError(f"sampler={choice!r} {obstacle}. Use sampler='auto'.")
    return able


def _sample_with_first_suited(able: list[Sampler], plan: Plan, run: Run) -> tuple[Sampler, Draws]:
    """Return the first sampler that does not give way, and its draws."""
    *earlier, last = able
    for sampler in earlier:
        with contextlib.suppress(GivesWay):
            return sampler, sampler.sample(plan, run)
    return last, last.sample(plan, run)


def to_fitted(
    plan: Plan, inputs: Inputs, sampler: str, draws: Draws, rng: np.random.Generator
) -> Fitted:
    """Make the record of a fit, whose `inputs` may have another response than the plan's."""
    assert draws.bayes_factors is not None
    bayes_factors = _bayes_factors_of_all_smooths(plan, draws.bayes_factors)
    notes = plan.notes | draws.notes
    if inputs.translation:
        notes["translation"] = inputs.translation
    fitted = Fitted(
        inputs=inputs,
        fixed=plan.fixed.effects,
        priors=plan.smooth_priors,
        draws=_named_draws(plan, draws),
        statistics=draws.statistics,
        bayes_factors=bayes_factors.values,
        is_bound=bayes_factors.is_bound,
        sampler=sampler,
        settings=draws.settings,
        seed=int(rng.integers(_SEED_LIMIT)),
        notes=notes,
    )
    return with_intercept_in_thresholds(fitted)


def _bayes_factors_of_all_smooths(plan: Plan, of_sampled: BayesFactors) -> BayesFactors:
    """Give NaN to a smooth that is pinned, or whose prior does not reach the base model.

    A prior reaches it if the sd has a finite, positive density at zero, as a Bayes factor needs.
    """
    priors = plan.smooth_priors
    values = np.full(len(priors), np.nan)
    values[plan.sampled.positions] = of_sampled.values
    is_bound = np.zeros(len(priors), dtype=bool)
    is_bound[plan.sampled.positions] = of_sampled.is_bound
    reaches_base = np.array([chosen.hyperprior.reaches_base for chosen in priors], dtype=bool)
    return BayesFactors(
        values=np.where(reaches_base, values, np.nan), is_bound=is_bound & reaches_base
    )


def _named_draws(plan: Plan, draws: Draws) -> dict[str, Array]:
    """Put draws in the user's terms, each with the shape (chain, draw, ...)."""
    n_chains, n_draws = draws.coefficients.shape[:2]
    named = {}
    for name, values in _flat_draws(plan, draws, n_total=n_chains * n_draws).items():
        named[name] = values.reshape(n_chains, n_draws, *values.shape[1:])
    n_fixed = plan.sampled.layout.n_fixed
    named["coef"] = draws.coefficients[:, :, :n_fixed] @ plan.fixed.to_user.T
    to_splines = plan.sampled.transform[plan.inputs.design.penalised_columns]
    blocks = [
        slice(columns.start - n_fixed, columns.stop - n_fixed)
        for columns in plan.sampled.layout.slices[1:]
    ]
    to_splines = for_products(to_splines, blocks)
    named["spline_coef"] = _map_in_batches(to_splines, draws.coefficients[:, :, n_fixed:])
    cut_draws(plan, named["coef"], named["spline_coef"])
    return named


def _flat_draws(plan: Plan, draws: Draws, n_total: int) -> dict[str, Array]:
    """Name all but the coefficients, with the chains laid end to end: (n_total, ...)."""
    log_sd = draws.log_sd.reshape(n_total, -1)
    free = draws.free.reshape(n_total, -1)
    # Correlated random effects, as in (x | g), are sampled each given the ones before it. This makes
    # their sds marginal, and turns their free values into `group_sd` and `group_cor`.
    log_sd, free, group_draws = take_out_correlations(plan, log_sd, free)

    flat = {}
    # These are the family's parameters too. One that all rows share loses its single column.
    for name, values in plan.dependence.parameters(free).items():
        is_vector = name in plan.inputs.factors or name == plan.inputs.family.in_place_of_intercept
        flat[name] = values if is_vector else values[:, 0]
    flat["edf"] = plan.edf(log_sd, free)
    # tau = 1 / sd^2, which is infinite for a pinned smooth.
    flat["tau"] = np.full((n_total, len(plan.smooth_priors)), np.inf)
    flat["tau"][:, plan.sampled.positions] = np.exp(-2 * log_sd)
    theta = draws.coefficients.reshape(n_total, -1)
    # A dependence may also have sampled values for single rows that were not observed.

    def theta_to_basis() -> Matrix:
        """A function, because most models have no hidden values and need not build this matrix."""
        return plan.transform(plan.fixed.transform)

    flat |= plan.dependence.hidden_draws(theta, free, theta_to_basis)
    return flat | group_draws


def _map_in_batches(matrix: Matrix, draws: Array) -> Array:
    """Apply a matrix along the last axis of (chain, draw, ...), without a large copy on the way."""
    n_chains, n_draws = draws.shape[:2]
    mapped = np.empty((n_chains, n_draws, matrix.shape[0]))
    for chain in range(n_chains):
        for start in range(0, n_draws, _DRAWS_AT_ONCE):
            batch = slice(start, start + _DRAWS_AT_ONCE)
            mapped[chain, batch] = draws[chain, batch] @ matrix.T
    return mapped
