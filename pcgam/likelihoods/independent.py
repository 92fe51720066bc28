"""The likelihood of rows that are independent given their predictors."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcgam.families.base import Family, Parameters
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import RowLikelihood
from pcgam.linalg import Array, Matrix, congruent, scale_rows

# With fewer columns than this, it is quicker to transform a chunk's rows than its cross-products.
_NARROW = 30


class Chunk(NamedTuple):
    """Consecutive rows: their place among all rows, their basis and their observations."""

    rows: slice
    basis: Matrix
    obs: Observations

    def eta(self, coefficients: Array) -> Array:
        eta = np.ascontiguousarray(coefficients @ self.basis.T)
        return eta if self.obs.offset is None else eta + self.obs.offset


@dataclass
class IndependentRows(RowLikelihood):
    """A sum over rows. The `chunks` may be held, or be made anew each time that they are read."""

    chunks: Iterable[Chunk]
    family: Family
    n_rows: int

    def rows(
        self, coefficients: Array, parameters: Parameters
    ) -> Iterator[tuple[Chunk, tuple[Observations, Array, Parameters]]]:
        """Yield each chunk, with the arguments that the family's methods take for it."""
        for chunk in self.chunks:
            yield chunk, (chunk.obs, chunk.eta(coefficients), chunk.obs.on_rows(parameters))

    def value(self, coefficients: Array, free: Array) -> Array:
        rows = self.rows(coefficients, self.parameters(free))
        return np.sum([self.family.log_kernel(*arguments) for _, arguments in rows], axis=0)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        value: Any = 0.0
        by_coefficients, by_free = np.zeros(coefficients.shape), np.zeros(free.shape)
        for chunk, arguments in self.rows(coefficients, self.parameters(free)):
            by_eta, by_own = self.family.score(*arguments)
            by_coefficients += by_eta @ chunk.basis
            self._add_to_free(by_free, by_own, chunk.obs)
            if with_value:
                value = value + self.family.log_kernel(*arguments)
        return value, by_coefficients, by_free

    def given(self, coefficients: Array) -> Callable[[Array], tuple[Array, Array]]:
        fitted = [(chunk.obs, chunk.eta(coefficients)) for chunk in self.chunks]

        def of_free(free: Array) -> tuple[Array, Array]:
            value, by_free, parameters = (
                np.zeros(len(free)),
                np.zeros(free.shape),
                self.parameters(free),
            )
            for obs, eta in fitted:
                arguments = obs, eta, obs.on_rows(parameters)
                value += self.family.log_kernel(*arguments)
                self._add_to_free(by_free, self.family.score(*arguments)[1], obs)
            return value, by_free

        return of_free

    def _add_to_free(self, by_free: Array, by_own: Parameters, obs: Observations) -> None:
        """Sum each own parameter's scores over the rows that share a free value."""
        for parameter, columns in self.family.estimated if by_free.size else []:
            scores, codes = by_own[parameter.name], obs.levels.get(parameter.name)
            if codes is None:
                by_free[:, columns] += scores.sum(axis=1, keepdims=True)
            else:
                count = columns.stop - columns.start
                by_free[:, columns] += [np.bincount(codes, walker, count) for walker in scores]

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        return self.gram(self.row_weights(self.family.curvature, coefficients, free), transform)

    def row_weights(self, of_rows: Callable[..., Array], coefficients: Array, free: Array) -> Array:
        """Return a method of the family for every row, averaged over the walkers."""
        rows = self.rows(coefficients, self.parameters(free))
        return np.concatenate([of_rows(*arguments).mean(axis=0) for _, arguments in rows])

    def gram(self, weights: Array, transform: Matrix) -> Matrix:
        """Return the weighted cross-products of ``basis @ transform``."""
        narrow = not sparse.issparse(transform) and transform.shape[1] < min(
            _NARROW, transform.shape[0] / 2
        )
        total: Matrix = None
        for rows, basis, _ in self.chunks:
            weighted = scale_rows(np.sqrt(weights[rows]), basis @ transform if narrow else basis)
            total = weighted.T @ weighted if total is None else total + weighted.T @ weighted
        return total if narrow else congruent(total, transform)

    def pointwise(
        self, coefficients: Array, parameters: Parameters
    ) -> Iterator[tuple[slice, Array]]:
        for chunk, arguments in self.rows(coefficients, parameters):
            yield chunk.rows, self.family.log_density(*arguments)

    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Array]]:
        for chunk, arguments in self.rows(coefficients, parameters):
            yield chunk.rows, self.family.simulate(*arguments, rng)
