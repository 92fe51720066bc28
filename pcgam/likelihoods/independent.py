"""The likelihood of rows that are independent given their predictors."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.families.base import Family, Parameters
from pcgam.families.censored import as_observed
from pcgam.likelihoods.base import Likelihood, RowLikelihood
from pcgam.likelihoods.chunk import Arguments, Chunk, sum_by_level
from pcgam.linalg import Array, Matrix, added, congruent, scale_rows

# With fewer columns than this, it is quicker to transform a chunk's rows than its cross-products.
_NARROW = 30


@dataclass
class IndependentRows(Likelihood, RowLikelihood):
    """A sum over rows. The `chunks` may be held, or be made anew each time that they are read."""

    chunks: Iterable[Chunk]
    family: Family
    n_rows: int

    def rows(
        self, coefficients: Array, parameters: Parameters
    ) -> Iterator[tuple[Chunk, Any, Arguments]]:
        """Yield each chunk, what gives its likelihood, and the arguments for that."""
        for chunk in self.chunks:
            yield (
                chunk,
                as_observed(self.family, chunk.obs),
                chunk.arguments(coefficients, parameters),
            )

    def value(self, coefficients: Array, free: Array) -> Array:
        rows = self.rows(coefficients, self.parameters(free))
        return np.sum([density.log_kernel(*arguments) for _, density, arguments in rows], axis=0)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        value: Any = 0.0
        by_coefficients, by_free = np.zeros(coefficients.shape), np.zeros(free.shape)
        for chunk, density, arguments in self.rows(coefficients, self.parameters(free)):
            by_eta, by_own = density.score(*arguments)
            by_coefficients += chunk.pull_back(by_eta, by_own)
            if free.size:
                by_free += sum_by_level(self.family, by_own, chunk.obs)
            if with_value:
                value = value + density.log_kernel(*arguments)
        return value, by_coefficients, by_free

    def given(self, coefficients: Array) -> Callable[[Array], tuple[Array, Array]]:
        fitted = [(density, arguments) for _, density, arguments in self.rows(coefficients, {})]

        def of_free(free: Array) -> tuple[Array, Array]:
            value, by_free = np.zeros(len(free)), np.zeros(free.shape)
            for density, (obs, eta, predicted) in fitted:
                arguments = obs, eta, obs.on_rows(self.parameters(free)) | predicted
                value += density.log_kernel(*arguments)
                if free.size:
                    by_free += sum_by_level(self.family, density.score(*arguments)[1], obs)
            return value, by_free

        return of_free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        rows = self.rows(coefficients, self.parameters(free))
        weights = np.concatenate(
            [density.curvature(*each).mean(axis=0) for _, density, each in rows]
        )
        if not self.family.predicted:
            return self.gram(weights, transform)
        middle = coefficients.mean(axis=0)[None], self.parameters(free.mean(axis=0)[None])

        def gram_of(chunk: Chunk) -> Matrix:
            arguments, own = chunk.arguments(*middle), scale_rows(weights[chunk.rows], chunk.basis)
            return chunk.with_others(
                chunk.basis.T @ own, lambda name: self.family.own_information(*arguments, name)[0]
            )

        return congruent(added(map(gram_of, self.chunks)), transform)

    def row_weights(self, of_rows: Callable[..., Array], coefficients: Array, free: Array) -> Array:
        """Return a method of the family for every row, averaged over the walkers."""
        rows = self.rows(coefficients, self.parameters(free))
        return np.concatenate([of_rows(*arguments).mean(axis=0) for *_, arguments in rows])

    def gram(self, weights: Array, transform: Matrix) -> Matrix:
        """Return the weighted cross-products of ``basis @ transform``."""
        narrow = not sparse.issparse(transform) and transform.shape[1] < min(
            _NARROW, transform.shape[0] / 2
        )
        each = (
            scale_rows(np.sqrt(weights[c.rows]), c.basis @ transform if narrow else c.basis)
            for c in self.chunks
        )
        total = added(weighted.T @ weighted for weighted in each)
        return total if narrow else congruent(total, transform)

    def pointwise(
        self, coefficients: Array, parameters: Parameters
    ) -> Iterator[tuple[slice, Array]]:
        for chunk, density, arguments in self.rows(coefficients, parameters):
            yield chunk.rows, density.log_density(*arguments)

    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Array]]:
        for chunk, _, arguments in self.rows(coefficients, parameters):
            yield chunk.rows, self.family.simulate(*arguments, rng)
