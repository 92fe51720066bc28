"""Newton's method for the coefficients under a normal prior, and a search for the free values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, compact, solve_positive
from pcgam.samplers.unformed_curvature import UnformedCurvature

# A step is halved until it gains. After this many halvings it is below rounding.
_MOST_HALVINGS = 40
# A step counts as a gain if it loses less than this share of the objective, which is rounding.
_ROUNDING = 1e-12
# The coefficients are held while the free values move, so those move at most this far at a time.
_FREE_REACH = 2.0
# The step of the central differences that give the curvature in each free value.
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class PenalisedFit:
    """The log likelihood of ``transform @ theta``, plus ``theta' (shift - precision theta / 2)``.

    The likelihood reads the free values from `first_free` on.

    The second term is the log of a normal prior, whose `shift` is its `precision` times its mean.
    """

    likelihood: Likelihood
    transform: Matrix
    precision: Matrix
    shift: Array
    first_free: int = 0

    def _likelihood_arguments(self, theta: Array, free: Array) -> tuple[Array, Array]:
        """Return the basis's coefficients and the likelihood's free values, as for one walker."""
        return (self.transform @ theta)[None], free[None, self.first_free :]

    def objective(self, theta: Array, free: Array) -> float:
        """Return the penalised log likelihood."""
        coefficients, likelihood_free = self._likelihood_arguments(theta, free)
        log_likelihood = self.likelihood.value(coefficients, likelihood_free)[0]
        return log_likelihood + self._log_prior(theta)

    def _log_prior(self, theta: Array) -> float:
        return theta @ (self.shift - self.precision @ theta / 2)

    def newton_step(
        self, theta: Array, free: Array, curvature: Matrix | None = None
    ) -> tuple[Array, Matrix]:
        """Take one damped Newton step; also return the likelihood's curvature where it began.

        That `curvature` can be given, if it is known already.
        """
        coefficients, likelihood_free = self._likelihood_arguments(theta, free)
        if curvature is None:
            curvature = self.likelihood.curvature(coefficients, likelihood_free, self.transform)
        log_likelihood, by_coefficients, _ = self.likelihood.gradient(
            coefficients, likelihood_free, with_value=True
        )
        gradient = by_coefficients[0] @ self.transform
        gradient += self.shift - self.precision @ theta
        if isinstance(curvature, UnformedCurvature):
            step = curvature.solve(self.precision, gradient)
        else:
            step = solve_positive(compact(curvature + self.precision), gradient)

        before = log_likelihood[0] + self._log_prior(theta)
        for _ in range(_MOST_HALVINGS):
            if self.objective(theta + step, free) >= before - _ROUNDING * abs(before):
                return theta + step, curvature
            step /= 2
        return theta, curvature

    def best_free(
        self, theta: Array, free: Array, prior: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Improve the free values; also return their rough posterior sds, of at most one.

        `prior` gives their log prior density and its gradient. The latent values, which are the last
        ones and stand for missing data, stay as they are. Their sd is their standard normal prior's.
        """
        n_moving = len(free) - self.likelihood.n_latent
        start = free[:n_moving]
        latent = free[n_moving:]
        latent_sds = np.ones(len(latent))
        if n_moving == 0:
            return latent, latent_sds
        log_likelihood = self.likelihood.given((self.transform @ theta)[None])

        def loss(moving: Array) -> tuple[float, Array]:
            """Return minus the log posterior, and its gradient by the values that move."""
            point = np.concatenate([moving, latent])[None]
            value, by_likelihood_values = log_likelihood(point[:, self.first_free :])
            gradient = np.zeros(point.shape)
            gradient[:, self.first_free :] = by_likelihood_values
            prior_value, prior_gradient = prior(point)
            return -(value + prior_value)[0], -(gradient + prior_gradient)[0, :n_moving]

        bounds = np.column_stack([start - _FREE_REACH, start + _FREE_REACH])
        best = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
        sds = np.fmax(_second_derivatives(loss, best), 1.0) ** -0.5
        return np.concatenate([best, latent]), np.concatenate([sds, latent_sds])


def _second_derivatives(loss: Callable[[Array], tuple[float, Array]], point: Array) -> Array:
    """Return the diagonal of the Hessian, by central differences of the gradient."""
    diagonal = np.empty(len(point))
    for index, step in enumerate(_DIFFERENCE_STEP * np.eye(len(point))):
        _, gradient_above = loss(point + step)
        _, gradient_below = loss(point - step)
        diagonal[index] = (gradient_above[index] - gradient_below[index]) / (2 * _DIFFERENCE_STEP)
    return diagonal
