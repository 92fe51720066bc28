"""The free values of serial noise, and what each piece of its likelihood is given and gives back."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcgam.families.base import Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.linalg import Array, Matrix
from pcgam.unknowns import consecutive_slices

# Rows this many correlation times apart are independent to every digit, as the ends of a series are.
_FAR = 300.0
# A draw of rho is raised to at least this, so that the decay is finite.
_LOWEST_RHO = 1e-300
# It is lowered to at most this, so that the decay is above zero.
_HIGHEST_RHO = 1 - 1e-16


class Point(NamedTuple):
    """Where the walkers are. `decay` has the shape (walkers, 1).

    `parameters` are the family's, on their natural scales, and `latent` has a column for each
    censored row.
    """

    coefficients: Array
    parameters: Parameters
    decay: Array
    latent: Array


class Slopes(NamedTuple):
    """A log likelihood, and its gradients. `by_family` is by the log of each marginal sd."""

    value: Array
    by_coefficients: Array
    by_family: Array
    by_log_decay: Array
    by_latent: Any = 0.0

    @classmethod
    def total(cls, of_pieces: list["Slopes"]) -> "Slopes":
        """Add up those of several factors of the likelihood."""
        totals: dict[str, Any] = {
            name: sum(getattr(slopes, name) for slopes in of_pieces) for name in cls._fields
        }
        return cls(**totals)


class Piece(ABC):
    """A factor of the likelihood."""

    rows_visited: int

    @abstractmethod
    def slopes(self, point: Point) -> Slopes:
        """Evaluate it for every walker."""

    @abstractmethod
    def gram(self, point: Point) -> Matrix:
        """Return minus the Hessian by the coefficients, or a guide to it, for a single walker."""


def decay_of(parameters: Parameters) -> Array:
    """Return ``-log(rho)``."""
    return -np.log(np.clip(parameters["rho"], _LOWEST_RHO, _HIGHEST_RHO))


def distances(decay: Array, gaps: Array) -> Array:
    """Return ``x = -log(phi)`` for rows that are these gaps apart.

    ``phi`` is their correlation. The cap keeps the infinite gap at the start of a series finite.
    """
    return np.minimum(decay * gaps, _FAR)


class FreeColumns(NamedTuple):
    """Where each kind of free value lies among all of them."""

    family: slice
    rho: slice
    latent: slice


@dataclass(frozen=True)
class SerialParameters:
    """How the free values stand for the parameters of serial noise.

    In order, they are:

    - the family's: the log of each innovation sd, ``sigma sqrt(1 - rho^2)``. That is what the data pin
      down. The marginal sd, ``sigma``, rises and falls with rho, which would slow a sampler;
    - rho's: the log of the correlation time, ``-log(decay)``;
    - a latent value for each censored row, from which its hidden value follows.

    Attributes
    ----------
    rate : float
        That of the exponential prior on ``-log(1 - rho)``.
    """

    family: Gaussian
    rate: float
    n_latent: int

    @functools.cached_property
    def columns(self) -> FreeColumns:
        n_family = sum(columns.stop - columns.start for _, columns in self.family.estimated)
        family, rho, latent = consecutive_slices([n_family, 1, self.n_latent])
        return FreeColumns(family=family, rho=rho, latent=latent)

    def log_time(self, free: Array) -> Array:
        """Return the log of the correlation time, with shape (walkers,)."""
        return free[:, self.columns.rho.start]

    def decay(self, free: Array) -> Array:
        """Return ``-log(rho)``, with shape (walkers, 1)."""
        return np.exp(-free[:, self.columns.rho])

    def marginal(self, free: Array) -> Array:
        """Return the free values as the family takes them: the log of each marginal sd."""
        innovation_share = -np.expm1(-2 * self.decay(free))  # 1 - rho^2
        return free[:, self.columns.family] - np.log(innovation_share) / 2

    def point(self, coefficients: Array, free: Array) -> Point:
        """Return the walkers' position in the form that a `Piece` takes."""
        return Point(
            coefficients=coefficients,
            parameters=self.family.parameters(self.marginal(free)),
            decay=self.decay(free),
            latent=free[:, self.columns.latent],
        )

    def carry_back(self, free: Array, by_family: Array, by_log_decay: Any, by_latent: Any) -> Array:
        """Turn gradients by the `marginal` values, the log decay and the latent into one by `free`."""
        decay = self.decay(free)[:, 0]
        # At a fixed innovation sd, d log(sigma) / d log(time) = decay / (exp(2 decay) - 1).
        through_sigma = by_family.sum(axis=1) * decay / np.expm1(2 * decay)
        by_log_time = through_sigma - by_log_decay

        by_free = np.empty(free.shape)
        by_free[:, self.columns.family] = by_family
        by_free[:, self.columns.rho] = by_log_time[:, None]
        by_free[:, self.columns.latent] = by_latent
        return by_free

    def prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior density of the free values, and its gradient."""
        value, by_family = self.family.free_prior(self.marginal(free))

        # rho has the density (1 - rho)^(rate - 1), and the Jacobian is rho * decay.
        decay = self.decay(free)[:, 0]
        value += (self.rate - 1) * np.log(-np.expm1(-decay)) - decay + np.log(decay)
        by_log_decay = (self.rate - 1) * decay / np.expm1(decay) - decay + 1

        # The latent values are standard normal.
        latent = free[:, self.columns.latent]
        value -= (latent**2).sum(axis=1) / 2
        return value, self.carry_back(free, by_family, by_log_decay, by_latent=-latent)
