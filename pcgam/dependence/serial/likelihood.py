"""The likelihood of serial noise, as the product of its pieces."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.dependence.serial.bridges import Bridges
from pcgam.dependence.serial.parameters import Piece, Point, SerialParameters, Slopes
from pcgam.families.base import Parameters
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, added, congruent
from pcgam.progress import row_chunks

# A latent value costs about as much to evaluate as this many rows.
_ROWS_PER_LATENT_VALUE = 10
# The censored rows' values are worked out for this many draws at a time.
_DRAWS_AT_ONCE = 100


@dataclass
class SerialLikelihood(Likelihood):
    """The product of some `pieces`. If any rows are censored, the last of them is the `bridges`."""

    parameterisation: SerialParameters
    pieces: list[Piece]
    bridges: Bridges | None
    n_rows: int

    def __post_init__(self) -> None:
        self.family = self.parameterisation.family
        self.n_latent = self.parameterisation.n_latent
        # The curvature changes much with rho, so a sampler's coordinates must follow its free
        # value.
        self.steering = (self.parameterisation.columns.rho.start,)

    @property
    def rows_visited(self) -> int:
        rows_read = sum(piece.rows_visited for piece in self.pieces)
        return rows_read + _ROWS_PER_LATENT_VALUE * self.n_latent

    def value(self, coefficients: Array, free: Array) -> Array:
        value, _, _ = self.gradient(coefficients, free, with_value=True)
        return value

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        point = self.parameterisation.point(coefficients, free)
        total = Slopes.total([piece.slopes(point) for piece in self.pieces])
        by_free = self.parameterisation.carry_back(
            free, total.by_family, total.by_log_decay, total.by_latent
        )
        return total.value, total.by_coefficients, by_free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        mean_coefficients = coefficients.mean(axis=0, keepdims=True)
        mean_free = free.mean(axis=0, keepdims=True)
        point = self.parameterisation.point(mean_coefficients, mean_free)
        return congruent(self.gram(point), transform)

    def gram(self, point: Point) -> Matrix:
        """Return minus the Hessian by the coefficients, or a guide to it, for a single walker."""
        return added(piece.gram(point) for piece in self.pieces)

    def parameters(self, free: Array) -> Parameters:
        of_family = self.family.parameters(self.parameterisation.marginal(free))
        rho = np.exp(-self.parameterisation.decay(free))
        return of_family | {"rho": rho}

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        return self.parameterisation.prior(free)

    def imputed(self, theta: Array, free: Array, transform: Matrix) -> Array:
        """Return each draw's values of the censored rows.

        `theta` and `free` have the draws along their first axis, and `transform` takes `theta` to
        the basis's coefficients. The result is (draws, censored rows), in the order of the table.
        """
        assert self.bridges
        values = []
        for draws in row_chunks(len(theta), _DRAWS_AT_ONCE):
            point = self.parameterisation.point(theta[draws] @ transform.T, free[draws])
            values.append(self.bridges.imputed(point))
        return np.vstack(values)
