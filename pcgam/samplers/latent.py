"""The coefficients that a sampler sees: the fixed effects, then latent blocks with normal priors."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import sparse, special

from pcgam.linalg import Array, Matrix, compact
from pcgam.priors.base import Hyperprior


@dataclass(frozen=True)
class LatentBlock:
    """`count` smooths that share no row, each with `size` coefficients that are N(0, sd^2) a priori.

    Its hyperparameters are the smooths' log sds. `start` is the position of its first coefficient among
    all, and `first` that of its first hyperparameter. Each smooth is made of so many equal `levels`,
    which share no row either.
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


class ConditionalMeans(Protocol):
    """For each walker, the prior mean of a block given the blocks before it in a `JointPrior`."""

    def mean(self, place: int, theta: Array) -> Array:
        """Return the prior mean of the block at this place, with shape (walkers, its size)."""

    def pull_back(self, place: int, by_mean: Array, theta: Array, by_theta: Array) -> None:
        """Pass a gradient by `mean` on to the earlier blocks, and keep the hyperparameters' share."""

    def add_gradients(self, by_log_sd: Array, by_free: Array) -> None:
        """Add what `pull_back` kept to the hyperparameters' gradients."""


@dataclass(frozen=True)
class JointPrior(ABC):
    """A prior that ties neighbouring `blocks` together, with its `columns` among the free values.

    It is a chain: given those before it, each block is normal with its own sd. A block's hyperprior is
    on its marginal sd, which is larger.
    """

    blocks: list[LatentBlock]
    columns: slice

    @property
    def smooths(self) -> slice:
        return slice(self.blocks[0].first, self.blocks[-1].first + 1)

    @abstractmethod
    def log_prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior density of its free values, and the gradient by those."""

    @abstractmethod
    def log_sd_ratios(self, free: Array) -> Array:
        """Return the log of each block's marginal sd over its sd given the earlier blocks."""

    @abstractmethod
    def carry_back(self, free: Array, by_log_ratios: Array | float) -> Array:
        """Turn a gradient by `log_sd_ratios` into one by its free values."""

    @abstractmethod
    def conditional_means(self, log_sd: Array, free: Array) -> ConditionalMeans:
        """Return the means of the chain, for each walker."""

    @abstractmethod
    def guess(self, theta: Array, log_sd: Array) -> tuple[Array, Array]:
        """Return its free values and its blocks' log sds, from a fit that left the blocks untied."""


@dataclass(frozen=True)
class Layout:
    """The order of the coefficients.

    Attributes
    ----------
    curves : list of list of LatentBlock
        Neighbouring blocks with the same levels, which are the parts of random curves.
    joint_priors : list of JointPrior
        Their free values come before the likelihood's.
    """

    n_fixed: int
    blocks: list[LatentBlock]
    curves: list[list[LatentBlock]] = field(default_factory=list)
    joint_priors: list[JointPrior] = field(default_factory=list)

    @property
    def n_prior_values(self) -> int:
        """How many of the free values belong to the `joint_priors`."""
        return self.joint_priors[-1].columns.stop if self.joint_priors else 0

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

    @functools.cached_property
    def owners(self) -> Array:
        """Each coefficient's smooth, counted from one, with zero for the fixed effects."""
        return np.repeat(np.arange(len(self.sizes) + 1), [self.n_fixed, *self.sizes])

    @functools.cached_property
    def membership(self) -> Matrix:
        """The matrix that sums over each smooth's coefficients."""
        return compact(sparse.eye_array(len(self.sizes) + 1).tocsr()[self.owners][:, 1:])

    def precision(self, log_sd: Array) -> Array:
        """Return each walker's prior precision of every coefficient, with zero for fixed effects."""
        by_smooth = np.zeros((len(log_sd), len(self.sizes) + 1))
        by_smooth[:, 1:] = np.exp(-2 * log_sd[:, : len(self.sizes)])
        return by_smooth.take(self.owners, axis=1)

    @functools.cached_property
    def _hyperpriors(self) -> Array:
        """Each smooth's shape, log rate, power and log normaliser."""
        each = [(b.hyperprior, i) for b in self.blocks for i in range(b.count)]
        shape, rate, power = np.reshape(
            [(h.shape[i], h.rate[i], h.power) for h, i in each], (-1, 3)
        ).T
        return np.array(
            [shape, np.log(rate), power, np.log(np.abs(power)) - special.gammaln(shape)]
        )

    def log_hyperprior(self, log_sd: Array, log_noise_precision: Any) -> tuple[Array, Array]:
        """Return the log prior density of each log sd given its ``log(tau_eps)``, and the slope of that.

        Where the prior is `relative`, the slope by ``log(tau_eps)`` is half of it.
        """
        shape, log_rate, power, constant = self._hyperpriors
        log_gamma = np.minimum(log_rate + power * self._as_stated(log_sd, log_noise_precision), 600)
        gamma = np.exp(log_gamma)
        return shape * log_gamma - gamma + constant, power * (shape - gamma)

    def _as_stated(self, log_sd: Array, log_noise_precision: Any) -> Array:
        return log_sd + self.relative * log_noise_precision / 2
