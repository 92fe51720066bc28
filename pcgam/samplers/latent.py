"""The coefficients that a sampler sees: the fixed effects, then latent blocks with normal priors.

A hyperprior is *relative* if it is on a smooth's sd in units of the noise sd, and ``tau_eps`` is
the noise precision. Arrays of unknowns have any walkers along their first axis.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse, special

from pcgam.linalg import Array, Matrix, compact
from pcgam.priors.base import Hyperprior

# The log of a hyperprior's Gamma variable is cut off here, so that exp() does not overflow.
_LARGEST_LOG_GAMMA = 600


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
        """Where its coefficients are among all."""
        return slice(self.start, self.start + self.count * self.size)

    @property
    def smooths(self) -> slice:
        """Where its log sds are among all."""
        return slice(self.first, self.first + self.count)

    @property
    def n_pieces(self) -> int:
        """How many equal pieces, which share no row, its coefficients fall into."""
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
        """Where its blocks' log sds are among all. Each of its blocks is a single smooth."""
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


class _GammaParameters(NamedTuple):
    """Each smooth's hyperprior, under which ``rate * sd ** power`` is Gamma(shape, 1)."""

    shape: Array
    log_rate: Array
    power: Array
    log_normaliser: Array


@dataclass(frozen=True)
class Layout:
    """The order of the coefficients.

    Attributes
    ----------
    curves : list of list of LatentBlock
        Neighbouring blocks with the same levels, which are the parts of random curves: a group
        term that gives each level its own intercept, any slope, and a wiggly part.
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
        return self._for_each_smooth([block.hyperprior.relative for block in self.blocks], bool)

    @functools.cached_property
    def sizes(self) -> Array:
        """The number of coefficients in each smooth."""
        return self._for_each_smooth([block.size for block in self.blocks], int)

    def _for_each_smooth(self, by_block: list[Any], dtype: type) -> Array:
        """Repeat each block's value for each of its smooths."""
        counts = np.array([block.count for block in self.blocks], dtype=int)
        return np.repeat(np.array(by_block, dtype=dtype), counts)

    @property
    def slices(self) -> list[slice]:
        """The columns of the fixed effects, and then those of each block."""
        return [slice(0, self.n_fixed), *(block.columns for block in self.blocks)]

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return self.slices[-1].stop

    @functools.cached_property
    def owners(self) -> Array:
        """Each coefficient's smooth, counted from one, with zero for the fixed effects."""
        return np.repeat(np.arange(len(self.sizes) + 1), [self.n_fixed, *self.sizes])

    @functools.cached_property
    def membership(self) -> Matrix:
        """The matrix that sums over each smooth's coefficients."""
        identity = sparse.eye_array(len(self.sizes) + 1).tocsr()
        indicators = identity[self.owners]  # (coefficients, 1 + smooths)
        return compact(indicators[:, 1:])

    def precision(self, log_sd: Array) -> Array:
        """Return each walker's prior precision of every coefficient, with zero for fixed effects.

        Any columns after the smooths' log sds are ignored.
        """
        n_smooths = len(self.sizes)
        by_owner = np.zeros((len(log_sd), 1 + n_smooths))
        by_owner[:, 1:] = np.exp(-2 * log_sd[:, :n_smooths])
        return by_owner.take(self.owners, axis=1)

    @functools.cached_property
    def _gamma_parameters(self) -> _GammaParameters:
        shape = np.empty(len(self.sizes))
        rate = np.empty(len(self.sizes))
        power = np.empty(len(self.sizes))
        for block in self.blocks:
            shape[block.smooths] = block.hyperprior.shape
            rate[block.smooths] = block.hyperprior.rate
            power[block.smooths] = block.hyperprior.power
        return _GammaParameters(
            shape=shape,
            log_rate=np.log(rate),
            power=power,
            log_normaliser=np.log(np.abs(power)) - special.gammaln(shape),
        )

    def log_hyperprior(self, log_sd: Array, log_noise_precision: Any) -> tuple[Array, Array]:
        """Return the log prior density of each log sd given its ``log(tau_eps)``, and the slope of that.

        Where the prior is `relative`, the slope by ``log(tau_eps)`` is half of it.
        """
        # With g = rate * sd^power, the log density is shape log(g) - g, plus a constant.
        prior = self._gamma_parameters
        stated_log_sd = self._as_stated(log_sd, log_noise_precision)
        log_gamma = np.minimum(prior.log_rate + prior.power * stated_log_sd, _LARGEST_LOG_GAMMA)
        gamma = np.exp(log_gamma)
        log_density = prior.shape * log_gamma - gamma + prior.log_normaliser
        slope = prior.power * (prior.shape - gamma)
        return log_density, slope

    def _as_stated(self, log_sd: Array, log_noise_precision: Any) -> Array:
        """Return log sds in the units of their hyperpriors: of the noise sd, where `relative`."""
        return log_sd + self.relative * log_noise_precision / 2
