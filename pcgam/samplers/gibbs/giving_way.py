"""Tell when blocks compete so closely that a sampler with gradients would do far better.

Where the data pin the sum of a map and its regions' effects, a sweep can hardly move variance from one
to the other. On 576 regions that made the Gibbs sampler ten times as slow as the Hamiltonian.
"""

import itertools

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.competition import are_alike, wide_blocks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.stand_ins import can_stand_in
from pcgam.samplers.latent import LatentBlock

# The data pin a block once its typical coefficient has this ratio of signal to noise.
_PINNED = 1.5


class GivesWay(Exception):
    """Warm-up has found that the next sampler suits this posterior better."""


def has_pinned_competitors(problem: GaussianProblem, points: Array) -> bool:
    """Tell whether one block can stand in for another of like size, and the data pin either.

    `points` is (steps, walkers, smooths + 1): the log scales, and last the log noise sd.
    """
    log_scale = np.median(points, axis=(0, 1))

    def is_pinned(block: LatentBlock) -> bool:
        information = problem.information[block.columns]
        informed = information[information > 0]
        if not len(informed):
            return False
        return bool(np.median(informed) * np.exp(2 * log_scale[block.first]) > _PINNED)

    for one, other in itertools.permutations(wide_blocks(problem.layout), 2):
        may_compete = are_alike(one.size, other.size) and (is_pinned(one) or is_pinned(other))
        if may_compete and can_stand_in(problem, one, other):
            return True
    return False
