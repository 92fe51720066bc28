"""A likelihood that must visit every row, and the search for its penalised mode."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse

from pcgam.families.base import Family, Observations
from pcgam.linalg import Array, Matrix, compact, congruent, scale_rows, solve_positive


@dataclass(frozen=True)
class Likelihood:
    """Chunks of basis rows with their observations. Coefficients are (walkers, basis width)."""

    chunks: list[tuple[Matrix, Observations]]
    family: Family

    @property
    def n_rows(self) -> int:
        return sum(len(obs.y) for _, obs in self.chunks)

    def split(self, values: Array) -> list[Array]:
        """Cut an array with an entry for every row into the chunks."""
        return np.split(values, np.cumsum([len(obs.y) for _, obs in self.chunks])[:-1])

    def predictors(self, coefficients: Array) -> Iterator[tuple[Matrix, Observations, Array]]:
        for basis, obs in self.chunks:
            eta = np.ascontiguousarray(coefficients @ basis.T)
            yield basis, obs, eta if obs.offset is None else eta + obs.offset

    def value(self, coefficients: Array, free: Array) -> Array:
        parameters = self.family.parameters(free)
        kernels = [
            self.family.log_kernel(o, eta, parameters)
            for _, o, eta in self.predictors(coefficients)
        ]
        return np.sum(kernels, axis=0)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        """Return the log likelihood if asked, and its gradients by coefficients and free values."""
        parameters = self.family.parameters(free)
        value: Any = 0.0
        by_coefficients, by_free = np.zeros(coefficients.shape), np.zeros(free.shape)
        for basis, obs, eta in self.predictors(coefficients):
            by_eta, own = self.family.score(obs, eta, parameters)
            by_coefficients += by_eta @ basis
            by_free += own
            if with_value:
                value = value + self.family.log_kernel(obs, eta, parameters)
        return value, by_coefficients, by_free

    def weights(self, coefficients: Array, free: Array, expected: bool = False) -> list[Array]:
        """Return each chunk's curvature, or `expected` its working weights, averaged over walkers."""
        of_rows = self.family.working_weights if expected else self.family.curvature
        parameters = self.family.parameters(free)
        return [
            of_rows(obs, eta, parameters).mean(axis=0)
            for _, obs, eta in self.predictors(coefficients)
        ]

    def gram(self, weights: list[Array], transform: Matrix) -> Matrix:
        """Return the weighted cross-products of ``basis @ transform``."""
        narrow = not sparse.issparse(transform) and transform.shape[1] < min(
            30, transform.shape[0] / 2
        )
        total: Matrix = None
        for (basis, _), chunk_weights in zip(self.chunks, weights, strict=True):
            rows = scale_rows(np.sqrt(chunk_weights), basis @ transform if narrow else basis)
            total = rows.T @ rows if total is None else total + rows.T @ rows
        return total if narrow else congruent(total, transform)


@dataclass(frozen=True)
class PenalisedFit:
    """The log likelihood of ``transform @ theta``, plus a normal log prior on ``theta``."""

    likelihood: Likelihood
    transform: Matrix
    precision: Matrix
    shift: Array

    def least_squares(self, targets: list[Array], weights: list[Array]) -> Array:
        """Fit a guess at the linear predictor, given chunk by chunk."""
        moment = sum(
            (w * (target if obs.offset is None else target - obs.offset)) @ basis
            for (basis, obs), target, w in zip(
                self.likelihood.chunks, targets, weights, strict=True
            )
        )
        gram = self.likelihood.gram(weights, self.transform)
        return solve_positive(compact(gram + self.precision), moment @ self.transform + self.shift)

    def newton_step(self, theta: Array, free: Array) -> tuple[Array, Matrix]:
        """Take one damped Newton step; also return the cross-products that it used."""

        def objective(point: Array) -> float:
            value = self.likelihood.value((self.transform @ point)[None], free[None])[0]
            return value + point @ (self.shift - self.precision @ point / 2)

        coefficients = (self.transform @ theta)[None]
        gram = self.likelihood.gram(
            self.likelihood.weights(coefficients, free[None]), self.transform
        )
        gradient = self.likelihood.gradient(coefficients, free[None], False)[1][0] @ self.transform
        gradient += self.shift - self.precision @ theta
        step = solve_positive(compact(gram + self.precision), gradient)
        before = objective(theta)
        for _ in range(40):
            if objective(theta + step) >= before - 1e-12 * abs(before):
                return theta + step, gram
            step /= 2
        return theta, gram

    def best_free(
        self, theta: Array, free: Array, prior: Callable[[Array], tuple[Any, Any]]
    ) -> tuple[Array, Array]:
        """Improve the family's own parameters; also return their rough posterior sds.

        `prior` gives their log prior density and its gradient.
        """
        if not len(free):
            return free, free
        family = self.likelihood.family
        fitted = [
            (obs, eta) for _, obs, eta in self.likelihood.predictors((self.transform @ theta)[None])
        ]

        def loss(point: Array) -> tuple[float, Array]:
            value, gradient = prior(point[None])
            parameters = family.parameters(point[None])
            for obs, eta in fitted:
                value = value + family.log_kernel(obs, eta, parameters)
                gradient = gradient + family.score(obs, eta, parameters)[1]
            return -value[0], -gradient[0]

        bounds = np.column_stack([free - 2, free + 2])
        best = optimize.minimize(loss, free, jac=True, method="L-BFGS-B", bounds=bounds).x
        curvature = [
            (loss(best + 1e-3 * unit)[1] - loss(best - 1e-3 * unit)[1]) @ unit / 2e-3
            for unit in np.eye(len(best))
        ]
        return best, np.maximum(curvature, 1.0) ** -0.5
