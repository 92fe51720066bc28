"""The free values of serial noise, and what each part of its likelihood is given and gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcgam.families.base import Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.linalg import Array, Matrix

# Rows this many correlation times apart are independent to every digit, as the ends of a series are.
_FAR = 300.0


class Point(NamedTuple):
    """Where the walkers are. `decay` has the shape (walkers, 1)."""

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


class Piece(ABC):
    """A factor of the likelihood."""

    rows_visited: int

    @abstractmethod
    def slopes(self, point: Point) -> Slopes:
        """Evaluate it for every walker."""

    @abstractmethod
    def gram(self, point: Point) -> Matrix:
        """Return minus the Hessian by the coefficients, or a guide to it, for a single walker."""


def distances(decay: Array, gaps: Array) -> Array:
    """Return ``-log(phi)``."""
    return np.minimum(decay * gaps, _FAR)


@dataclass(frozen=True)
class SerialParameters:
    """The free values are each log innovation sd, then ``-log(decay)``, then any latent values.

    The innovation sd, ``sigma sqrt(1 - rho^2)``, is what the data pin down. The marginal sd rises and
    falls with rho, which would slow a sampler.
    """

    family: Gaussian
    rate: float

    @property
    def n_own(self) -> int:
        return sum(columns.stop - columns.start for _, columns in self.family.estimated)

    def decay(self, free: Array) -> Array:
        return np.exp(-free[:, self.n_own, None])

    def marginal(self, free: Array) -> Array:
        """Return the family's own free values."""
        return free[:, : self.n_own] - np.log(-np.expm1(-2 * self.decay(free))) / 2

    def point(self, coefficients: Array, free: Array) -> Point:
        parameters = self.family.parameters(self.marginal(free))
        return Point(coefficients, parameters, self.decay(free), free[:, self.n_own + 1 :])

    def carry_back(self, free: Array, by_family: Array, by_log_decay: Any, by_latent: Any) -> Array:
        """Turn gradients by the family's free values and the log decay into one by `free`."""
        decay, by_free = self.decay(free)[:, 0], np.empty(free.shape)
        by_free[:, : self.n_own], by_free[:, self.n_own + 1 :] = by_family, by_latent
        by_free[:, self.n_own] = by_family.sum(axis=1) * decay / np.expm1(2 * decay) - by_log_decay
        return by_free

    def prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior and its gradient. rho has the density ``(1 - rho)^(rate - 1)``."""
        value, by_family = self.family.free_prior(self.marginal(free))
        decay, latent = self.decay(free)[:, 0], free[:, self.n_own + 1 :]
        value += (self.rate - 1) * np.log(-np.expm1(-decay)) - decay + np.log(decay)
        by_log_decay = (self.rate - 1) * decay / np.expm1(decay) - decay + 1
        value -= (latent**2).sum(axis=1) / 2
        return value, self.carry_back(free, by_family, by_log_decay, -latent)
