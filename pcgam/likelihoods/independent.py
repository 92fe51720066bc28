"""The likelihood of rows that are independent given their predictors."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.families.base import Family, Parameters
from pcgam.families.censored import as_observed
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import Likelihood, RowLikelihood
from pcgam.likelihoods.chunk import Arguments, Chunk, sum_by_level
from pcgam.linalg import Array, Matrix, added, congruent, dense, scale_rows
from pcgam.threads import in_order

# With fewer columns than this, it is quicker to transform a chunk's rows than its cross-products.
_NARROW = 30
# Up to this width the dense product is the quicker, and it costs about as much as so many walkers do.
_DENSE_GRAM, _GRAM_COST = 160, 50
_ONE_CHUNK = 2048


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

    def _each(
        self,
        function: Callable[[Chunk, Any, Arguments], Any],
        coefficients: Array,
        parameters: Parameters,
        cost: int = 0,
    ) -> Iterator[Any]:
        """Apply a function to what `rows` yields."""

        def of_chunk(chunk: Chunk) -> Any:
            return function(
                chunk,
                as_observed(self.family, chunk.obs),
                chunk.arguments(coefficients, parameters),
            )

        worth_threads = self.n_rows > _ONE_CHUNK
        return in_order(
            of_chunk, self.chunks, worth_threads * self.n_rows * (cost + len(coefficients))
        )

    def value(self, coefficients: Array, free: Array) -> Array:
        each = self._each(
            lambda _, density, own: density.log_kernel(*own), coefficients, self.parameters(free)
        )
        return functools.reduce(np.add, each)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        def of_chunk(chunk: Chunk, density: Any, arguments: Arguments) -> tuple[Any, Array, Array]:
            by_eta, by_own = density.score(*arguments)
            by_free = sum_by_level(self.family, by_own, chunk.obs) if free.size else free
            return (
                density.log_kernel(*arguments) if with_value else 0.0,
                chunk.pull_back(by_eta, by_own),
                by_free,
            )

        each = self._each(of_chunk, coefficients, self.parameters(free))
        return functools.reduce(lambda total, part: tuple(map(np.add, total, part)), each)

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
        middle = coefficients.mean(axis=0)[None], self.parameters(free.mean(axis=0)[None])
        narrow = _is_narrow(transform) and not self.family.predicted

        def of_chunk(chunk: Chunk, density: Any, arguments: Arguments) -> Matrix:
            gram = _gram(
                chunk.basis @ transform if narrow else chunk.basis,
                density.curvature(*arguments).mean(axis=0),
            )
            return chunk.with_others(
                gram, lambda name: self.family.own_information(*chunk.arguments(*middle), name)[0]
            )

        total = added(
            self._each(of_chunk, coefficients, self.parameters(free), 1 if narrow else _GRAM_COST)
        )
        return total if narrow else congruent(total, transform)

    def row_weights(self, of_rows: Callable[..., Array], coefficients: Array, free: Array) -> Array:
        """Return a method of the family for every row, averaged over the walkers."""
        rows = self.rows(coefficients, self.parameters(free))
        return np.concatenate([of_rows(*arguments).mean(axis=0) for *_, arguments in rows])

    def gram(self, weights: Array, transform: Matrix) -> Matrix:
        """Return the weighted cross-products of ``basis @ transform``."""
        narrow = _is_narrow(transform)

        def of_chunk(chunk: Chunk) -> Matrix:
            return _gram(chunk.basis @ transform if narrow else chunk.basis, weights[chunk.rows])

        total = added(in_order(of_chunk, self.chunks, self.n_rows * (1 if narrow else _GRAM_COST)))
        return total if narrow else congruent(total, transform)

    def pointwise(
        self, coefficients: Array, parameters: Parameters, scored: Observations | None = None
    ) -> Iterator[tuple[slice, Array]]:
        for chunk in self.chunks:
            obs, eta, on_rows = chunk.arguments(coefficients, parameters)
            if scored is not None:
                obs = scored.take(chunk.rows)
            yield chunk.rows, as_observed(self.family, obs).log_density(obs, eta, on_rows)

    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Array]]:
        for chunk, _, arguments in self.rows(coefficients, parameters):
            yield chunk.rows, self.family.simulate(*arguments, rng)


def _is_narrow(transform: Matrix) -> bool:
    return not sparse.issparse(transform) and transform.shape[1] < min(
        _NARROW, transform.shape[0] / 2
    )


def _gram(basis: Matrix, weights: Array) -> Matrix:
    weighted = scale_rows(
        np.sqrt(weights), dense(basis) if basis.shape[1] <= _DENSE_GRAM else basis
    )
    return weighted.T @ weighted
