"""A likelihood in which some curves are monotone, because their steps the wrong way are cut to zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.families.base import Parameters
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, compact, dense


@dataclass(frozen=True)
class Steps:
    """The steps between neighbouring coefficients of all the monotone curves.

    Attributes
    ----------
    differences : matrix, shape (steps, basis)
        Gives each step, with the sign that makes it positive if it is allowed.
    effects : matrix, shape (basis, steps)
        What a unit of each step adds to the coefficients, which keeps its curve's mean over the rows.
    curves : list of slice
        Each curve's steps among all.
    """

    differences: Matrix
    effects: Matrix
    curves: list[slice]

    def of(self, coefficients: Array) -> Array:
        """Return the steps, as (walkers, steps)."""
        return coefficients @ self.differences.T

    def change(self, steps: Array) -> Array:
        """Return what cutting adds to the coefficients that have these `steps`."""
        return np.maximum(-steps, 0) @ self.effects.T

    def cut(self, coefficients: Array) -> Array:
        """Return the cut curves' coefficients, given the latent curves'."""
        return coefficients + self.change(self.of(coefficients))


class WithCutSteps(Likelihood):
    """The `inner` likelihood of the cut curves, as a function of the latent curves' coefficients."""

    def __init__(self, inner: Likelihood, steps: Steps) -> None:
        self.inner = inner
        self.steps = steps
        self.family = inner.family
        self.n_rows = inner.n_rows
        self.n_latent = inner.n_latent
        self.n_standard = inner.n_standard
        self.steering = inner.steering

    @property
    def rows_visited(self) -> int:
        return self.inner.rows_visited

    def parameters(self, free: Array) -> Parameters:
        return self.inner.parameters(free)

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        return self.inner.free_prior(free)

    def value(self, coefficients: Array, free: Array) -> Array:
        return self.inner.value(self.steps.cut(coefficients), free)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        steps = self.steps.of(coefficients)
        cut = coefficients + self.steps.change(steps)
        value, by_cut, by_free = self.inner.gradient(cut, free, with_value)
        # A step that is cut has no effect, so its share of the gradient is taken out.
        by_steps = (by_cut @ self.steps.effects) * (steps < 0)
        return value, by_cut - by_steps @ self.steps.differences, by_free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        """Average ``J'HJ`` over the walkers, each with its own Jacobian ``J`` of the cutting."""
        steps = self.steps.of(coefficients)
        cut = coefficients + self.steps.change(steps)
        is_cut = (steps < 0).astype(float)
        share_cut = is_cut.mean(axis=0)
        to_steps = dense(self.steps.differences @ transform)
        removed = self.steps.effects @ (share_cut[:, None] * to_steps)
        at_mean = self.inner.curvature(cut, free, compact(dense(transform) - removed))

        covariance = (is_cut - share_cut).T @ (is_cut - share_cut) / len(is_cut)
        of_steps = dense(self.inner.curvature(cut, free, self.steps.effects))
        return compact(dense(at_mean) + to_steps.T @ (covariance * of_steps) @ to_steps)
