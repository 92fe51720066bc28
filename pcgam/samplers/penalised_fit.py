"""Newton's method for the coefficients under a normal prior, and a search for the free values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, compact, solve_positive

# A step is halved until it gains. After this many halvings it is below rounding.
_MOST_HALVINGS = 40
# The coefficients are held while the free values move, so those move at most this far at a time.
_FREE_REACH = 2.0
_DIFFERENCE_STEP = 1e-3


@dataclass(frozen=True)
class PenalisedFit:
    """The log likelihood of ``transform @ theta``, plus ``theta' (shift - precision theta / 2)``.

    The likelihood reads the free values from `first_free` on.
    """

    likelihood: Likelihood
    transform: Matrix
    precision: Matrix
    shift: Array
    first_free: int = 0

    def objective(self, theta: Array, free: Array) -> float:
        value = self.likelihood.value(
            (self.transform @ theta)[None], free[None, self.first_free :]
        )[0]
        return value + theta @ (self.shift - self.precision @ theta / 2)

    def newton_step(self, theta: Array, free: Array) -> tuple[Array, Matrix]:
        """Take one damped Newton step; also return the likelihood's curvature where it began."""
        point = (self.transform @ theta)[None], free[None, self.first_free :]
        curvature = self.likelihood.curvature(*point, self.transform)
        gradient = self.likelihood.gradient(*point, False)[1][0] @ self.transform
        gradient += self.shift - self.precision @ theta
        step = solve_positive(compact(curvature + self.precision), gradient)
        before = self.objective(theta, free)
        for _ in range(_MOST_HALVINGS):
            if self.objective(theta + step, free) >= before - 1e-12 * abs(before):
                return theta + step, curvature
            step /= 2
        return theta, curvature

    def best_free(
        self, theta: Array, free: Array, prior: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Improve the free values; also return their rough posterior sds, of at most one.

        `prior` gives their log prior density and its gradient. Latent values stay as they are.
        """
        free, latent = np.split(free, [len(free) - self.likelihood.n_latent])
        if not len(free):
            return latent, np.ones(len(latent))
        likelihood = self.likelihood.given((self.transform @ theta)[None])

        def loss(own: Array) -> tuple[float, Array]:
            point = np.r_[own, latent][None]
            gradient = np.zeros(point.shape)
            value, gradient[:, self.first_free :] = likelihood(point[:, self.first_free :])
            density, slope = prior(point)
            return -(value + density)[0], -(gradient + slope)[0, : len(own)]

        bounds = np.column_stack([free - _FREE_REACH, free + _FREE_REACH])
        best = optimize.minimize(loss, free, jac=True, method="L-BFGS-B", bounds=bounds).x
        curvature = [
            (loss(best + step)[1][i] - loss(best - step)[1][i]) / (2 * _DIFFERENCE_STEP)
            for i, step in enumerate(_DIFFERENCE_STEP * np.eye(len(best)))
        ]
        return np.r_[best, latent], np.r_[np.fmax(curvature, 1.0) ** -0.5, np.ones(len(latent))]
