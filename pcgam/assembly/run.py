"""What every way of sampling is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from pcgam.linalg import Array, Matrix
from pcgam.samplers.evidence import BayesFactors


@dataclass(frozen=True)
class Run:
    """The size of a run, its randomness, its progress bar, and the block sampler's ``T``."""

    chains: int
    draws: int
    rng: np.random.Generator
    bar: tqdm
    T: float | None = None


class Sample(NamedTuple):
    """Draws with shape (chain, draw, ...), of the sampled smooths only.

    Attributes
    ----------
    fixed : ndarray
        Coefficients of the plan's fixed columns.
    remainders : ndarray
        Basis coefficients of the smooths, without their base models.
    """

    sampler: str
    fixed: Array
    remainders: Array
    log_sd: Array
    free: Array
    bayes_factors: BayesFactors
    statistics: dict[str, Array]
    settings: dict[str, float]


def mapped(matrix: Matrix, draws: Array) -> Array:
    """Apply a matrix along the last axis of (chain, draw, ...), a few draws at a time."""
    result = np.empty((*draws.shape[:2], matrix.shape[0]))
    for chain in range(len(draws)):
        for start in range(0, draws.shape[1], 250):
            result[chain, start : start + 250] = draws[chain, start : start + 250] @ matrix.T
    return result
