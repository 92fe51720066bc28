"""What a likelihood must provide.

`coefficients` are those of the basis, with shape (walkers, basis width). `free` holds all other
unknowns of the likelihood on unbounded scales, with shape (walkers, n_free).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pcgam.families.base import Family, Parameters
from pcgam.families.observations import Observations
from pcgam.linalg import Array, Matrix


class Likelihood(ABC):
    """What samplers need: a value, its gradient and its curvature.

    Attributes
    ----------
    n_latent : int
        How many free values, at the end, stand for missing data. They are near a standard normal.
    n_standard : int
        The last so many of those are so near that a sampler need not fit their centres or spreads.
    steering : tuple of int
        The free values with which the curvature changes too much for a sampler to hold it fixed.
    """

    family: Family
    n_rows: int
    n_latent = 0
    n_standard = 0
    steering: tuple[int, ...] = ()

    @property
    def rows_visited(self) -> int:
        """How many rows an evaluation reads. Samplers take it as a measure of the cost."""
        return self.n_rows

    @abstractmethod
    def value(self, coefficients: Array, free: Array) -> Array:
        """Return each walker's log likelihood, up to a constant."""

    @abstractmethod
    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        """Return `value` if asked, and its gradients by the coefficients and by the free values."""

    @abstractmethod
    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        """Return a positive guide to minus the Hessian by ``theta``, averaged over the walkers.

        The coefficients are ``transform @ theta``.

        A *guide* need not be exact, as the Fisher information is not. It shapes a sampler's
        coordinates and the steps towards a mode.
        """

    def given(self, coefficients: Array) -> Callable[[Array], tuple[Array, Array]]:
        """Return `value` and its gradient as a function of the free values alone.

        A search over the free values calls that many times at the same coefficients, so a subclass
        may work out once what depends on those alone.
        """

        def of_free(free: Array) -> tuple[Array, Array]:
            value, _, by_free = self.gradient(coefficients, free, with_value=True)
            return value, by_free

        return of_free

    def parameters(self, free: Array) -> Parameters:
        """Name the free values, on their natural scales."""
        return self.family.parameters(free)

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior density of the free values, and its gradient."""
        return self.family.free_prior(free)


class RowLikelihood(ABC):
    """What results need. Each method yields some of the rows, and (draws, rows) for them."""

    @abstractmethod
    def pointwise(
        self, coefficients: Array, parameters: Parameters, scored: Observations | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Yield each row's log density given all the other rows: of itself, or of what is `scored`.

        `scored` stands in for the observations of all rows, as when a comparison of fits treats
        ties at an end of the response as censored.
        """

    @abstractmethod
    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[Any, Array]]:
        """Yield a new response for each row."""
