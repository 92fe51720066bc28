"""The coefficients that a sampler sees: the fixed effects, then latent blocks with normal priors."""

import functools
from dataclasses import dataclass, field

import numpy as np

from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior


@dataclass(frozen=True)
class LatentBlock:
    """`count` smooths that share no row, each with `size` coefficients that are N(0, sd^2) a priori.

    A block answers for its own hyperparameters, which here are the smooths' log sds, with shape
    (walkers, count). `start` is the position of its first coefficient among all, and `first` that of
    its first hyperparameter. Each smooth is made of so many equal `levels`, which share no row either.
    """

    start: int
    first: int
    count: int
    size: int
    hyperprior: Hyperprior
    levels: int = 1

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.count * self.size)

    @property
    def smooths(self) -> slice:
        return slice(self.first, self.first + self.count)

    @property
    def n_pieces(self) -> int:
        return self.count * self.levels

    def precision(self, log_sd: Array) -> Array:
        """Return the prior precision of each coefficient."""
        return np.repeat(np.exp(-2 * log_sd), self.size, axis=1)

    def log_hyperprior(self, log_sd: Array, log_noise_precision: Array) -> Array:
        """Return the log prior density of each log sd, given each smooth's ``log(tau_eps)``."""
        return self.hyperprior.log_density(self._as_stated(log_sd, log_noise_precision)).T

    def hyperprior_slopes(self, log_sd: Array, log_noise_precision: Array) -> tuple[Array, Array]:
        """Return the derivatives of `log_hyperprior` by both its arguments."""
        slope = self.hyperprior.slope(self._as_stated(log_sd, log_noise_precision)).T
        return slope, self.hyperprior.relative * slope / 2

    def _as_stated(self, log_sd: Array, log_noise_precision: Array) -> Array:
        return (log_sd + log_noise_precision / 2 if self.hyperprior.relative else log_sd).T


@dataclass(frozen=True)
class Layout:
    """The order of the coefficients.

    Attributes
    ----------
    curves, correlated : list of list of LatentBlock
        Neighbouring blocks with the same levels: the parts of random curves, and correlated effects.
    """

    n_fixed: int
    blocks: list[LatentBlock]
    curves: list[list[LatentBlock]] = field(default_factory=list)
    correlated: list[list[LatentBlock]] = field(default_factory=list)

    @functools.cached_property
    def relative(self) -> Array:
        """Whether each smooth's prior is relative to the noise."""
        return np.array(
            [b.hyperprior.relative for b in self.blocks for _ in range(b.count)], dtype=bool
        )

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

    def precision(self, log_sd: Array) -> Array:
        """Return each walker's prior precision of every coefficient, with zero for fixed effects."""
        each = [block.precision(log_sd[:, block.smooths]) for block in self.blocks]
        return np.hstack([np.zeros((len(log_sd), self.n_fixed)), *each])
