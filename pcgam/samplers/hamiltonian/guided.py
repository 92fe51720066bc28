"""Spare trajectories the rows in a model with monotone curves.

Its log likelihood has kinks as a function of the latent curves, but not as one of the cut curves. So a
`Quadratic` in those can give the gradient, as it does in other models.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.cut_steps import WithCutSteps
from pcgam.linalg import Array, Matrix, compact
from pcgam.samplers.hamiltonian.quadratic import Quadratic
from pcgam.samplers.hamiltonian.references import expanded, n_draws_to_average
from pcgam.samplers.posterior import Posterior


class Guided(Likelihood):
    """The true value of some `rows`, with the gradient of a `quadratic` in the basis's coefficients."""

    def __init__(self, rows: Likelihood, quadratic: Quadratic) -> None:
        self.rows = rows
        self.quadratic = quadratic
        self.family = rows.family
        self.n_rows = rows.n_rows

    def value(self, coefficients: Array, free: Array) -> Array:
        value, _, _ = self.gradient(coefficients, free, with_value=True)
        return np.asarray(value)

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        return self.quadratic.gradient(coefficients, free, with_value=with_value, exact=True)

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        return self.rows.curvature(coefficients, free, transform)


def guide_of(posterior: Posterior) -> Quadratic | None:
    """Return the quadratic that gives the gradient of a posterior with monotone curves, if one does."""
    assert isinstance(posterior.likelihood, WithCutSteps)
    inner = posterior.likelihood.inner
    return inner.quadratic if isinstance(inner, Guided) else None


def with_guide(posterior: Posterior, theta: Array, free: Array) -> Posterior:
    """Return the same posterior with a quadratic fitted to some draws, or with none if none pays."""
    assert isinstance(posterior.likelihood, WithCutSteps)
    steps = posterior.likelihood.steps
    rows = posterior.likelihood.inner
    if isinstance(rows, Guided):
        rows = rows.rows
    identity = compact(sparse.eye_array(posterior.transform.shape[0], format="csr"))
    of_cut_curves = replace(posterior, likelihood=rows, transform=identity)
    if of_cut_curves.independent_rows is None:
        return posterior

    # Half of these draws fit the quadratic, and the other half judge it.
    n_draws = 2 * n_draws_to_average(posterior)
    latent = theta[:n_draws] @ posterior.transform.T
    expansion = expanded(of_cut_curves, steps.cut(latent), free[:n_draws])
    inner = rows if expansion is None else Guided(rows, expansion.quadratic)
    return replace(posterior, likelihood=WithCutSteps(inner, steps))
