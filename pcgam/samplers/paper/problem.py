"""What the block samplers are given, and its log densities, in the paper's notation.

Each density is up to a constant, and has the chains along the first axis of its arrays.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior


class Spline(NamedTuple):
    """One smooth.

    Attributes
    ----------
    columns : slice
        Where its coefficients ``beta`` are in the cross-products.
    R, rank : ndarray, int
        Its structure matrix, under which ``beta' R beta`` is the roughness, and the rank of that.
    A : ndarray
        Its linear constraints, ``A beta = 0``.
    tau_start : float
        The chains start scattered around this precision.
    """

    columns: slice
    R: Array
    rank: int
    A: Array
    hyperprior: Hyperprior
    tau_start: float


@dataclass(frozen=True)
class BlockProblem:
    """Cross-products of ``[X, B_1, ..., B_J]`` and ``y``. With no ``X``, one unconstrained smooth.

    Attributes
    ----------
    fixed_precision, fixed_shift : ndarray
        The prior of the fixed effects ``gamma``: its diagonal precision, and that times its mean.
    sigma : float or None
        The noise sd, if it is known.
    noise_shape, noise_rate : float
        The Gamma prior on the noise precision ``tau_eps``.
    """

    gram: Array
    moment: Array
    sum_squares: float
    n_rows: int
    splines: list[Spline]
    fixed_precision: Array
    fixed_shift: Array
    sigma: float | None
    noise_shape: float
    noise_rate: float


def log_likelihood(problem: BlockProblem, theta: Array, tau_eps: Array) -> Array:
    """Return ``log p(y | theta, tau_eps) = (n log(tau_eps) - tau_eps |y - fitted|^2) / 2``."""
    fitted_terms = theta * (theta @ problem.gram - 2 * problem.moment)
    squares = problem.sum_squares + fitted_terms.sum(axis=1)
    return (problem.n_rows * np.log(tau_eps) - tau_eps * squares) / 2


def log_beta_prior(spline: Spline, beta: Array, tau_beta: Array) -> Array:
    """Return ``log p(beta | tau_beta) = (rank log(tau_beta) - tau_beta beta' R beta) / 2``.

    This is the paper's intrinsic Gaussian Markov random field.
    """
    roughness = (beta @ spline.R * beta).sum(axis=1)
    return (spline.rank * np.log(tau_beta) - tau_beta * roughness) / 2


def log_gamma_prior(problem: BlockProblem, gamma: Array) -> Array:
    """Return ``log p(gamma)``, the normal prior of the fixed effects."""
    return gamma @ problem.fixed_shift - gamma**2 @ problem.fixed_precision / 2


def log_tau_beta_prior(spline: Spline, tau_beta: Array, tau_eps: Array) -> Array:
    """Return ``log p(tau_beta | tau_eps)``.

    For the PC prior this is the Gumbel density, rescaled in closed form: its ``theta`` is the
    hyperprior's rate times ``sqrt(tau_eps)``.
    """
    variance = tau_eps / tau_beta if spline.hyperprior.relative else 1 / tau_beta
    log_sd = np.log(variance) / 2
    # The Jacobian is |d log(sd) / d tau_beta| = 1 / (2 tau_beta).
    return spline.hyperprior.log_density(log_sd) - np.log(2 * tau_beta)


def log_tau_eps_prior(problem: BlockProblem, tau_eps: Array) -> Array:
    """Return ``log p(tau_eps)``, a Gamma density."""
    return (problem.noise_shape - 1) * np.log(tau_eps) - problem.noise_rate * tau_eps
