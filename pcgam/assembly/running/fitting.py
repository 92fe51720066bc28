"""Choose a sampler, run it, and put its draws in the user's terms."""

import math
import numbers
from typing import Any

import numpy as np

from pcgam import limits
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.correlated_draws import take_out_correlations
from pcgam.assembly.running.sampler import Run
from pcgam.assembly.running.with_blocks import BLOCK
from pcgam.assembly.running.with_gibbs import GIBBS
from pcgam.assembly.running.with_hamiltonian import HAMILTONIAN
from pcgam.errors import FormulaError, check_choice, check_integer, check_number, plural
from pcgam.linalg import Array, Matrix, one_thread
from pcgam.progress import progress_bar
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.samplers.draws import Draws

# For each choice of ``sampler=``, the first that can sample the model does.
SAMPLERS = {"auto": [GIBBS, HAMILTONIAN], "block": [BLOCK]}
TOTAL_DRAWS = 4000
_DRAWS_AT_ONCE = 250
# About so many numbers in each draw are the family's parameters and the sampler's record.
_NUMBERS_BESIDES = 8


def run_size(plan: Plan, draws: int | None, chains: int) -> tuple[int, int]:
    """Check the number of chains and of draws in each."""
    chains = check_integer("chains", chains, 1, 10_000)
    draws = math.ceil(TOTAL_DRAWS / chains) if draws is None else check_integer("draws", draws, 1)
    per_draw = plan.inputs.design.width + 2 * len(plan.smooth_priors) + _NUMBERS_BESIDES
    most = limits.DRAWN_NUMBERS // (chains * per_draw)
    if draws > most:
        raise FormulaError(
            f"draws={draws:,} in each of {plural(chains, 'chain')} would take "
            f"{8e-9 * chains * draws * per_draw:,.0f} GB; the limit for this model is {most:,}. The "
            "default is enough unless a warning asks for more."
        )
    return chains, draws


def generator(seed: Any) -> np.random.Generator:
    """Return a random generator, given a seed, a generator or None."""
    if isinstance(seed, numbers.Real | str):
        seed = check_integer("seed", seed, 0)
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
    """Sample a plan's posterior."""
    check_choice("sampler", sampler, SAMPLERS)
    if T is not None and sampler != "block":
        raise FormulaError(
            "T tunes the paper's proposal. Use it with sampler='block', or remove it."
        )
    T = None if T is None else check_number("T", T, 1)
    size, rng = run_size(plan, draws, chains), generator(seed)
    able = [each for each in SAMPLERS[sampler] if not each.obstacle(plan)]
    if not able:
        raise FormulaError(
            f"sampler={sampler!r} {SAMPLERS[sampler][0].obstacle(plan)}. Use sampler='auto'."
        )
    with one_thread(), progress_bar(0, "Sampling", progress) as bar:
        return to_fitted(
            plan, plan.inputs, able[0].name, able[0].sample(plan, Run(*size, rng, bar, T)), rng
        )


def to_fitted(
    plan: Plan, inputs: Inputs, sampler: str, draws: Draws, rng: np.random.Generator
) -> Fitted:
    """Make the record of a fit, whose `inputs` may have another response than the plan's."""
    priors, sampled = plan.smooth_priors, plan.sampled.positions
    assert draws.bayes_factors is not None
    bayes_factors, is_bound = np.full(len(priors), np.nan), np.zeros(len(priors), dtype=bool)
    bayes_factors[sampled], is_bound[sampled] = draws.bayes_factors
    has_one = np.array([chosen.hyperprior.reaches_base for chosen in priors], dtype=bool)
    return Fitted(
        inputs, plan.fixed.effects, priors, _named_draws(plan, draws), draws.statistics,
        np.where(has_one, bayes_factors, np.nan), is_bound & has_one, sampler, draws.settings,
        int(rng.integers(2**53)), dict(plan.notes),
    )  # fmt: skip


def _named_draws(plan: Plan, draws: Draws) -> dict[str, Array]:
    """Put draws in the user's terms, and work out each one's degrees of freedom."""
    inputs, shape, n_fixed = plan.inputs, draws.coefficients.shape[:2], plan.sampled.layout.n_fixed
    log_sd, free = (v.reshape(shape[0] * shape[1], -1) for v in (draws.log_sd, draws.free))
    log_sd, free, of_groups = take_out_correlations(plan, log_sd, free)
    parameters = plan.dependence.parameters(free)
    flat = {name: v if name in inputs.factors else v[:, 0] for name, v in parameters.items()}
    flat |= {
        "edf": plan.edf(log_sd, free),
        "tau": np.full((len(free), len(plan.smooth_priors)), np.inf),
    }
    flat["tau"][:, plan.sampled.positions] = np.exp(-2 * log_sd)
    theta = draws.coefficients.reshape(len(free), -1)
    flat |= plan.dependence.hidden_draws(theta, free, lambda: plan.transform(plan.fixed.transform))
    named = {name: v.reshape(*shape, *v.shape[1:]) for name, v in (flat | of_groups).items()}
    named["coef"] = draws.coefficients[:, :, :n_fixed] @ plan.fixed.to_user.T
    to_splines = plan.sampled.transform[inputs.design.penalised_columns]
    named["spline_coef"] = _mapped(to_splines, draws.coefficients[:, :, n_fixed:])
    return named


def _mapped(matrix: Matrix, draws: Array) -> Array:
    """Apply a matrix along the last axis of (chain, draw, ...), without a large copy on the way."""
    result = np.empty((*draws.shape[:2], matrix.shape[0]))
    for chain in range(len(draws)):
        for start in range(0, draws.shape[1], _DRAWS_AT_ONCE):
            some = slice(start, start + _DRAWS_AT_ONCE)
            result[chain, some] = draws[chain, some] @ matrix.T
    return result
