"""What goes into a sampler, and what comes out."""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix
from pcgam.priors.base import ScaleLaw


@dataclass(frozen=True)
class Block:
    """`count` smooths that share no row, each with `size` coefficients that are N(0, sd^2) a priori.

    `start` is the position of its first coefficient, and `first` that of its first smooth.
    """

    start: int
    first: int
    count: int
    size: int
    law: ScaleLaw

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.count * self.size)

    @property
    def smooths(self) -> slice:
        return slice(self.first, self.first + self.count)


@dataclass(frozen=True)
class Layout:
    """The order of the coefficients."""

    n_fixed: int
    blocks: list[Block]

    @functools.cached_property
    def relative(self) -> Array:
        """Whether each smooth's prior is relative to the noise."""
        return np.array([b.law.relative for b in self.blocks for _ in range(b.count)], dtype=bool)

    @functools.cached_property
    def sizes(self) -> Array:
        """The number of coefficients in each smooth."""
        return np.array(
            [block.size for block in self.blocks for _ in range(block.count)], dtype=int
        )

    @property
    def slices(self) -> list[slice]:
        return [slice(0, self.n_fixed), *(block.columns for block in self.blocks)]

    @property
    def width(self) -> int:
        return self.slices[-1].stop


@dataclass(frozen=True)
class GaussianProblem:
    """A Gaussian model as cross-products, for one response or for several at once.

    Attributes
    ----------
    coupling : matrix
        The weighted cross-products, less those within a block or within the fixed effects.
    information : ndarray
        Those left-out cross-products, which are diagonal.
    moment, sum_squares : ndarray, shapes (coefficients, responses) and (responses,)
    fixed_precision, fixed_shift : ndarray, shapes (fixed,) and (fixed, responses)
        The fixed effects' prior: its precision, and its precision times its mean.
    sigma : float or None
        The noise sd if known. If not, its precision is Gamma(`noise_shape`, `noise_rate`).
    """

    layout: Layout
    coupling: Matrix
    information: Array
    moment: Array
    sum_squares: Array
    n_rows: int
    fixed_precision: Array
    fixed_shift: Array
    sigma: float | None
    noise_shape: float
    noise_rate: float


class State(NamedTuple):
    """Where the walkers are, each array with the walkers along its first axis.

    Attributes
    ----------
    coefficients : ndarray
    log_sd : ndarray
        Each smooth's ``-log(tau) / 2``.
    free : ndarray
        The family's own parameters.
    statistics : dict
        Anything else worth keeping with each draw.
    """

    coefficients: Array
    log_sd: Array
    free: Array
    statistics: dict[str, Array]


@dataclass
class Draws:
    """The fields of `State`, each with shape (chain, draw, ...), and how the run was tuned."""

    coefficients: Array
    log_sd: Array
    free: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)
