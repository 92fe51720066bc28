"""Fit one design to many responses, as a simulation does."""

from collections.abc import Iterator

import numpy as np

from pcgam.assembly.arguments.other_responses import with_response
from pcgam.assembly.planning.least_squares import ResidualProducts
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.planning.stages import make_plan
from pcgam.assembly.running.fitting import fit_plan, to_fitted
from pcgam.assembly.running.sampler import Run
from pcgam.assembly.running.with_gibbs import GIBBS, sample_with_gibbs
from pcgam.linalg import Array, one_thread
from pcgam.progress import progress_bar
from pcgam.record.fitted import Fitted
from pcgam.samplers.draws import Draws

# A batch of responses is sampled together, and holds about this many numbers.
_BATCH_ENTRIES = 8_000_000


def fit_responses(
    plan: Plan,
    responses: Array,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Iterator[Fitted]:
    """Yield a fit for each response, sampling many at once where the priors do not depend on it."""
    terms = plan.inputs.design.terms
    scaled_to_response = any(
        t.exchangeable and (t.knots() or set(t.prior) <= {"alpha"}) for t in terms
    )
    together = not GIBBS.obstacle(plan) and not scaled_to_response
    size = int(np.clip(_BATCH_ENTRIES // (chains * draws * plan.inputs.design.width), 1, 128))
    with progress_bar(len(responses), "Fitting", progress, "fit") as bar:
        for batch in np.array_split(responses, max(1, -(-len(responses) // size))):
            inputs = [with_response(plan.inputs, y) for y in batch]
            if together and len(batch):
                samples = _sample_together(plan, batch, chains, draws, rng)
                fits = (
                    to_fitted(plan, own, GIBBS.name, sample, rng)
                    for own, sample in zip(inputs, samples, strict=True)
                )
            else:
                fits = (
                    fit_plan(make_plan(each, plan.values), draws, chains, rng, "auto", False)
                    for each in inputs
                )
            for fitted in fits:
                yield fitted
                bar.update()


def _sample_together(
    plan: Plan, batch: Array, chains: int, draws: int, rng: np.random.Generator
) -> list[Draws]:
    offset = plan.inputs.observations.offset
    with one_thread(), progress_bar(1, "", False) as hidden:
        run = Run(chains, draws, rng, hidden)
        residuals = plan.residuals_of((batch if offset is None else batch - offset).T)
        samples = sample_with_gibbs(plan, run, residuals)
        for number, sample in enumerate(samples):
            # A response unlike the others, or with two modes, is ill served by tuning that they share.
            rejected = sample.statistics["acceptance_rate"].mean() < 0.8
            if rejected or sample.settings["autocorrelation_time"] > 15:
                own = ResidualProducts(*(values[..., [number]] for values in residuals))
                (samples[number],) = sample_with_gibbs(plan, run, own)
    return samples
