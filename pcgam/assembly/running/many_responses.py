"""Fit one design to many responses, as a simulation does."""

import math
from collections.abc import Iterator

import numpy as np

from pcgam.assembly.arguments.other_responses import with_response
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.stages import make_plan
from pcgam.assembly.running.fitting import fit_plan, to_fitted
from pcgam.assembly.running.sampler import Run, hidden_bar
from pcgam.assembly.running.with_gibbs import GIBBS, sample_with_gibbs
from pcgam.formula.variable import Values
from pcgam.linalg import Array, one_thread
from pcgam.progress import progress_bar
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.samplers.draws import Draws
from pcgam.terms.base import Term

# A batch of responses is sampled together, and holds about this many numbers.
_BATCH_ENTRIES = 8_000_000
# The most responses in a batch, however small each one's draws are.
_LARGEST_BATCH = 128
# A response is sampled again, by itself, if its acceptance rate in the batch was below this.
_LOWEST_ACCEPTANCE = 0.8
# The same if its autocorrelation time was above this.
_LONGEST_AUTOCORRELATION_TIME = 15


def fit_responses(
    plan: Plan,
    responses: Array,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Iterator[Fitted]:
    """Yield a fit for each response, sampling many at once where the priors do not depend on it.

    `responses` has the shape (responses, rows).
    """
    terms = plan.inputs.design.terms
    priors_follow_response = any(_prior_follows_response(term) for term in terms)
    can_sample_together = not GIBBS.obstacle(plan) and not priors_follow_response
    n_responses = len(responses)
    n_batches = _batch_count(n_responses, entries_each=chains * draws * plan.inputs.design.width)
    with progress_bar(
        total=n_responses, description="Fitting", progress=progress, unit="fit"
    ) as bar:
        for batch in np.array_split(responses, n_batches):
            batch_inputs = [with_response(plan.inputs, y) for y in batch]
            if can_sample_together and len(batch):
                samples = _sample_together(plan, batch, chains, draws, rng)
                fits = (
                    to_fitted(plan, inputs, GIBBS.name, sample, rng)
                    for inputs, sample in zip(batch_inputs, samples, strict=True)
                )
            else:
                fits = (
                    _fit_alone(inputs, plan.values, chains, draws, rng) for inputs in batch_inputs
                )
            for fitted in fits:
                yield fitted
                bar.update()


def _prior_follows_response(term: Term) -> bool:
    """Tell whether a term is a random curve, or a random effect whose prior has its default size.

    Their default priors are scaled to the response's spread, so each response needs its own plan.
    """
    if not term.exchangeable:
        return False
    # `term.prior` holds the options that the formula states, and alpha alone sets no size.
    has_default_size = set(term.prior) <= {"alpha"}
    return bool(term.knots()) or has_default_size


def _batch_count(n_responses: int, entries_each: int) -> int:
    """Return how many batches to make, if each response's draws hold `entries_each` numbers."""
    batch_size = int(np.clip(_BATCH_ENTRIES // entries_each, 1, _LARGEST_BATCH))
    return max(1, math.ceil(n_responses / batch_size))


def _fit_alone(
    inputs: Inputs, values: Values, chains: int, draws: int, rng: np.random.Generator
) -> Fitted:
    """Plan and fit one response by itself."""
    plan = make_plan(inputs, values)
    return fit_plan(plan, draws=draws, chains=chains, seed=rng, sampler="auto", progress=False)


def _sample_together(
    plan: Plan, batch: Array, chains: int, draws: int, rng: np.random.Generator
) -> list[Draws]:
    """Return draws for each response of a `batch`, which has the shape (responses, rows)."""
    offset = plan.inputs.observations.offset
    less_offset = batch if offset is None else batch - offset
    with one_thread(), hidden_bar() as bar:
        run = Run(chains=chains, draws=draws, rng=rng, bar=bar)
        residuals = plan.residuals_of(less_offset.T)
        samples = sample_with_gibbs(plan, run, residuals)
        for number, sample in enumerate(samples):
            # A response unlike the others, or with two modes, is ill served by tuning that they share.
            if _mixed_badly(sample):
                samples[number] = sample_with_gibbs(plan, run, residuals.of_response(number))[0]
    return samples


def _mixed_badly(sample: Draws) -> bool:
    if sample.settings["rival_mode"]:
        return True
    if sample.statistics["acceptance_rate"].mean() < _LOWEST_ACCEPTANCE:
        return True
    return sample.settings["autocorrelation_time"] > _LONGEST_AUTOCORRELATION_TIME
