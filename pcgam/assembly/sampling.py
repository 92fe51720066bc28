"""Choose a sampler, run it, and put its draws in the user's terms."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pcgam.assembly.inputs import Inputs
from pcgam.assembly.plan import Plan
from pcgam.assembly.run import Run, Sample
from pcgam.assembly.with_blocks import sample_with_blocks
from pcgam.assembly.with_gibbs import is_plain_gaussian, sample_with_gibbs
from pcgam.assembly.with_hamiltonian import sample_with_hamiltonian
from pcgam.design.fixed import FixedEffects
from pcgam.errors import FormulaError, check_choice, check_integer, check_number
from pcgam.linalg import Array, one_thread
from pcgam.priors.choose import SmoothPrior
from pcgam.progress import progress_bar


def _sample_automatically(plan: Plan, run: Run) -> Sample:
    if is_plain_gaussian(plan):
        return sample_with_gibbs(plan, run)[0]
    return sample_with_hamiltonian(plan, run)


SAMPLERS: dict[str, Callable[[Plan, Run], Sample]] = {
    "auto": _sample_automatically,
    "block": sample_with_blocks,
}
TOTAL_DRAWS = 4000


@dataclass(frozen=True)
class Fitted:
    """A fitted model as plain data. Every result is computed from this, and it is what is saved.

    Attributes
    ----------
    draws, statistics : dict of ndarray
        The posterior, and what the sampler recorded, with shape (chain, draw, ...).
    bayes_factors, is_bound : ndarray
        For each smooth; NaN where there is none.
    seed : int
        For whatever is simulated from the fit later, so that it is the same every time.
    notes : dict
        What fitting found that the summary should say, by topic.
    """

    inputs: Inputs
    fixed: FixedEffects
    priors: list[SmoothPrior]
    draws: dict[str, Array]
    statistics: dict[str, Array]
    bayes_factors: Array
    is_bound: Array
    sampler: str
    settings: dict[str, float]
    seed: int
    notes: dict[str, str] = field(default_factory=dict)


def run_size(draws: int | None, chains: int) -> tuple[int, int]:
    """Check the number of chains and of draws in each."""
    chains = check_integer("chains", chains, 1, 10_000)
    return chains, -(-TOTAL_DRAWS // chains) if draws is None else check_integer("draws", draws, 1)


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
    size, rng = run_size(draws, chains), generator(seed)
    with one_thread(), progress_bar(1, "Sampling", progress) as bar:
        return to_fitted(plan, plan.inputs, SAMPLERS[sampler](plan, Run(*size, rng, bar, T)), rng)


def to_fitted(plan: Plan, inputs: Inputs, sample: Sample, rng: np.random.Generator) -> Fitted:
    """Name a sample's parameters, and work out each draw's degrees of freedom."""
    priors, family, shape = plan.smooth_priors, inputs.family, sample.fixed.shape[:2]
    total, sampled = shape[0] * shape[1], plan.sampled.positions
    parameters = family.parameters(sample.free.reshape(total, -1))
    log_sd = np.full((total, len(priors)), -np.inf)
    log_sd[:, sampled] = sample.log_sd.reshape(total, -1)
    log_scale = log_sd + np.log(family.noise_precision(parameters) @ plan.noise_shares.T) / 2
    edf = np.empty(log_sd.shape)
    for column, chosen in enumerate(priors):
        edf[:, column] = chosen.smooth.spectrum.edf(log_scale[:, column])

    per_level = {"sigma"} if inputs.noise_by else set()
    flat = {name: value if name in per_level else value[:, 0] for name, value in parameters.items()}
    flat |= {"edf": edf, "tau": np.exp(-2 * log_sd)}
    draws = {name: value.reshape(*shape, *value.shape[1:]) for name, value in flat.items()}
    draws["coef"] = sample.fixed @ plan.fixed.to_user.T
    draws["spline_coef"] = sample.remainders[:, :, inputs.design.n_parametric :]

    bayes_factors, is_bound = np.full(len(priors), np.nan), np.zeros(len(priors), dtype=bool)
    bayes_factors[sampled], is_bound[sampled] = sample.bayes_factors
    has_one = np.array([chosen.law.reaches_base for chosen in priors], dtype=bool)
    bayes_factors[~has_one] = np.nan
    return Fitted(
        inputs, plan.fixed.effects, priors, draws, sample.statistics, bayes_factors,
        is_bound & has_one, sample.sampler, sample.settings, int(rng.integers(2**53)),
        dict(plan.notes),
    )  # fmt: skip
