"""The likelihood of rows that are independent given their predictors."""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcgam.families.base import Family, Parameters
from pcgam.families.censored import Censored, as_observed
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import Likelihood, RowLikelihood
from pcgam.likelihoods.chunk import Chunk, sum_by_level
from pcgam.likelihoods.neighbourhoods import used_columns
from pcgam.linalg import DENSE_WIDTH, Array, Matrix, added, congruent, dense, scale_rows
from pcgam.threads import in_order

# With fewer columns than this, it is quicker to transform a chunk's rows than its cross-products.
_NARROW_WIDTH = 30
# Up to this width of basis, the dense cross-product is the quicker.
_DENSE_GRAM_WIDTH = 160
# The cross-products of a basis cost about as much as evaluating this many walkers.
_GRAM_COST = 50
# This many rows fit in one chunk, which leaves nothing to share among threads.
ROWS_IN_ONE_CHUNK = 2560


class _Evaluated(NamedTuple):
    """A chunk at the walkers' positions: its `eta`, its `parameters`, and what gives its `density`."""

    chunk: Chunk
    density: Family | Censored
    eta: Array
    parameters: Parameters

    def log_kernel(self) -> Array:
        kernel = self.density.log_kernel(self.chunk.obs, self.eta, self.parameters)
        # Chunks are added up in double precision, whatever each was worked out in.
        return kernel.astype(float, copy=False)

    def total_score(self) -> tuple[Array, Parameters]:
        return self.density.total_score(self.chunk.obs, self.eta, self.parameters)

    def curvature(self) -> Array:
        return self.density.curvature(self.chunk.obs, self.eta, self.parameters)


@dataclass
class IndependentRows(Likelihood, RowLikelihood):
    """A sum over rows. The `chunks` may be held, or be made anew each time that they are read.

    They need not follow the table's order, so what they give for each row is joined by
    `in_table_order`.
    """

    chunks: Iterable[Chunk]
    family: Family
    n_rows: int

    def in_table_order(self, by_chunk: list[Matrix]) -> Matrix:
        """Join a vector or a matrix for each chunk, whose rows are that chunk's."""
        is_sparse = sparse.issparse(by_chunk[0])
        stacked = sparse.vstack(by_chunk, format="csr") if is_sparse else np.concatenate(by_chunk)
        every_row = np.arange(self.n_rows)
        place_in_stack = np.empty(self.n_rows, dtype=int)
        place_in_stack[np.concatenate([every_row[chunk.rows] for chunk in self.chunks])] = every_row
        return stacked[place_in_stack]

    def on_columns(self, transform: Matrix) -> tuple["IndependentRows", Matrix]:
        """Return a likelihood and a transform that together give the same as this one and `transform`.

        If that leaves few columns, they are worked out once, and a pass over them is far quicker.
        """
        if self.n_rows <= ROWS_IN_ONE_CHUNK or self.family.predicted or not _is_narrow(transform):
            return self, transform
        narrow = [replace(chunk, basis=chunk.basis @ transform) for chunk in self.chunks]
        return replace(self, chunks=narrow), np.eye(transform.shape[1])

    def _evaluate(self, chunk: Chunk, coefficients: Array, parameters: Parameters) -> _Evaluated:
        obs, eta, on_rows = chunk.arguments(coefficients, parameters)
        # This is the family itself, or its censored form if some rows are known only within bounds.
        density = as_observed(self.family, obs)
        return _Evaluated(chunk=chunk, density=density, eta=eta, parameters=on_rows)

    def _map_chunks(
        self,
        function: Callable[[_Evaluated], Any],
        coefficients: Array,
        free: Array,
        extra_cost: int = 0,
    ) -> Iterator[Any]:
        """Apply a function to each chunk, in threads if that pays. `extra_cost` is in walkers."""
        parameters = self.parameters(free)

        def of_chunk(chunk: Chunk) -> Any:
            return function(self._evaluate(chunk, coefficients, parameters))

        # With no work declared, the chunks stay in this thread.
        work = 0
        if self.n_rows > ROWS_IN_ONE_CHUNK:
            work = self.n_rows * (extra_cost + len(coefficients))
        return in_order(of_chunk, self.chunks, work)

    def value(self, coefficients: Array, free: Array) -> Array:
        values = self._map_chunks(_Evaluated.log_kernel, coefficients, free)
        return functools.reduce(np.add, values)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        def of_chunk(rows: _Evaluated) -> tuple[Any, Array, Array]:
            by_eta, by_parameters = rows.total_score()
            value = rows.log_kernel() if with_value else 0.0
            by_coefficients = rows.chunk.pull_back(by_eta, by_parameters)
            # With no free values, the gradient by them is as empty as `free`.
            if not free.size:
                return value, by_coefficients, free
            return value, by_coefficients, sum_by_level(self.family, by_parameters, rows.chunk.obs)

        return functools.reduce(_add_entries, self._map_chunks(of_chunk, coefficients, free))

    def given(self, coefficients: Array) -> Callable[[Array], tuple[Array, Array]]:
        # The predictors do not depend on the free values, so they are worked out once.
        predicted = [self._evaluate(chunk, coefficients, parameters={}) for chunk in self.chunks]

        def of_free(free: Array) -> tuple[Array, Array]:
            parameters = self.parameters(free)
            value = np.zeros(len(free))
            by_free = np.zeros(free.shape)
            for fixed in predicted:
                obs = fixed.chunk.obs
                rows = fixed._replace(parameters=obs.on_rows(parameters) | fixed.parameters)
                value += rows.log_kernel()
                if free.size:
                    _, by_parameters = rows.total_score()
                    by_free += sum_by_level(self.family, by_parameters, obs)
            return value, by_free

        return of_free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        # The other predictors' information is taken at the walkers' mean position.
        mean_coefficients = coefficients.mean(axis=0)[None]
        mean_parameters = self.parameters(free.mean(axis=0)[None])
        # The transform spans every predictor's columns, so it fits the mean's basis by itself only
        # if there is no other predictor.
        transform_first = _is_narrow(transform) and not self.family.predicted

        def of_chunk(rows: _Evaluated) -> Matrix:
            chunk = rows.chunk
            basis = chunk.basis @ transform if transform_first else chunk.basis
            information = {"": rows.curvature().mean(axis=0)}
            gram = _weighted_gram(basis, information[""])
            if not chunk.others:
                return gram

            obs, eta, on_rows = chunk.arguments(mean_coefficients, mean_parameters)
            for name in self.family.predicted:
                information[name] = self.family.own_information(obs, eta, on_rows, name)[0]
            correlation = functools.partial(self.family.score_correlation, on_rows)
            return chunk.with_others(gram, information, correlation)

        cost = self._gram_cost(transform)
        total = added(self._map_chunks(of_chunk, coefficients, free, extra_cost=cost))
        return total if transform_first else congruent(total, transform)

    @staticmethod
    def _gram_cost(transform: Matrix) -> int:
        """Return what the cross-products cost, in walkers."""
        return 1 if transform.shape[1] < _NARROW_WIDTH else _GRAM_COST

    def row_weights(self, of_rows: Callable[..., Array], coefficients: Array, free: Array) -> Array:
        """Return a method of the family for every row, averaged over the walkers.

        `of_rows` is a method such as `working_weights`. Planning uses this to fix the rows' weights
        at a mode.
        """
        parameters = self.parameters(free)
        by_chunk = []
        for chunk in self.chunks:
            obs, eta, on_rows = chunk.arguments(coefficients, parameters)
            by_chunk.append(of_rows(obs, eta, on_rows).mean(axis=0))
        return self.in_table_order(by_chunk)

    def gram(self, weights: Array, transform: Matrix) -> Matrix:
        """Return the weighted cross-products of ``basis @ transform``.

        `weights` has an entry for every row, and the basis is the mean's. Fitting the base model
        uses this.
        """
        transform_first = _is_narrow(transform)

        def of_chunk(chunk: Chunk) -> Matrix:
            basis = chunk.basis @ transform if transform_first else chunk.basis
            return _weighted_gram(basis, weights[chunk.rows])

        cost = self._gram_cost(transform)
        total = added(in_order(of_chunk, self.chunks, work=self.n_rows * cost))
        return total if transform_first else congruent(total, transform)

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
        for chunk in self.chunks:
            obs, eta, on_rows = chunk.arguments(coefficients, parameters)
            yield chunk.rows, self.family.simulate(obs, eta, on_rows, rng)


def _add_entries(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    """Add two tuples of arrays, entry by entry."""
    return tuple(map(np.add, first, second))


def _is_narrow(transform: Matrix) -> bool:
    """Tell whether a transform is dense and leaves few columns: under half of those that it takes."""
    if sparse.issparse(transform):
        return False
    basis_width, width = transform.shape
    return width < min(_NARROW_WIDTH, basis_width / 2)


def _weighted_gram(basis: Matrix, weights: Array) -> Matrix:
    """Return ``B' diag(weights) B``."""
    width = basis.shape[1]
    used = used_columns(basis) if width <= DENSE_WIDTH else None
    if used is not None:
        used.block *= np.sqrt(weights)[:, None]
        gram = np.zeros((width, width))
        gram[np.ix_(used.columns, used.columns)] = used.block.T @ used.block
        return gram
    if width <= _DENSE_GRAM_WIDTH:
        basis = dense(basis)
    weighted = scale_rows(np.sqrt(weights), basis)
    return weighted.T @ weighted
