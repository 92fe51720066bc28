"""What a sampler must declare, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from pcgam.assembly.planning.plan import Plan
from pcgam.progress import progress_bar
from pcgam.samplers.draws import Draws


@dataclass(frozen=True)
class Run:
    """The size of a run, its randomness, its progress bar, and the block sampler's ``T``."""

    chains: int
    draws: int
    rng: np.random.Generator
    bar: tqdm
    T: float | None = None


class Sampler(NamedTuple):
    """A way to sample a plan.

    Attributes
    ----------
    obstacle : callable
        Says why it cannot sample a plan, or gives an empty string if it can.
    sample : callable
        Gives draws of the plan's fixed columns and sampled smooths, with their Bayes factors. Unless
        it is the last of its choice, it may raise `GivesWay` during warm-up.
    """

    name: str
    obstacle: Callable[[Plan], str]
    sample: Callable[[Plan, Run], Draws]


class WalkerLimit(NamedTuple):
    """The number of `walkers` that suits a model whose size is `below` a limit."""

    below: float
    walkers: int


def walkers_for(size: float, limits: list[WalkerLimit]) -> int:
    """Return the walkers of the first limit that a model's size is below."""
    return next(limit.walkers for limit in limits if size < limit.below)


def hidden_bar() -> tqdm:
    """Return a progress bar that never shows, for a run that is only a step in another."""
    return progress_bar(total=0, description="", progress=False)
