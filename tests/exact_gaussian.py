"""The exact posterior of a Gaussian model with known noise and one smooth, on a grid of its sd.

It shares no code with pcgam. The prior is the paper's: the sd is exponential, with P(d > U) = alpha.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special


class Exact(NamedTuple):
    edf: float
    edf_sd: float
    mean: np.ndarray
    covariance: np.ndarray


def one_smooth(y, sigma, fixed, basis, penalty, U, lowest=2, alpha=0.01):
    """Return the posterior of the coefficients of ``[fixed, basis]``, whose first are flat."""
    gram = basis.T @ basis

    def edf(scale):
        return np.trace(np.linalg.solve(gram + penalty / scale**2, gram))

    scale_at_bound = np.exp(optimize.brentq(lambda log: edf(np.exp(log)) - U, -12, 9))
    rate = -np.log(alpha) / scale_at_bound
    design = np.hstack([fixed, basis])
    n_fixed = fixed.shape[1]
    rank = len(penalty) - lowest
    scales = scale_at_bound * np.geomspace(1e-4, 20, 300)
    log_weights, means, covariances = [], [], []
    for scale in scales:
        precision = design.T @ design
        precision[n_fixed:, n_fixed:] += penalty / scale**2
        mean = np.linalg.solve(precision, design.T @ y)
        evidence = y @ design @ mean / (2 * sigma**2) - np.linalg.slogdet(precision)[1] / 2
        log_weights.append(evidence - (rank - 1) * np.log(scale) - rate * scale)
        means.append(mean)
        covariances.append(sigma**2 * np.linalg.inv(precision) + np.outer(mean, mean))
    weights = special.softmax(log_weights)
    edfs = np.array([edf(scale) for scale in scales])
    mean = weights @ np.array(means)
    return Exact(
        edf=weights @ edfs,
        edf_sd=np.sqrt(weights @ (edfs - weights @ edfs) ** 2),
        mean=mean,
        covariance=np.tensordot(weights, np.array(covariances), 1) - np.outer(mean, mean),
    )


def assert_matches(table, rows, exact):
    """Compare a table with ``rows @ coefficients``. 4000 draws have errors of about 0.025 sds."""
    sd = np.sqrt(np.einsum("ij,jk,ik->i", rows, exact.covariance, rows))
    assert np.abs((table["estimate"].to_numpy() - rows @ exact.mean) / sd).max() < 0.11
    assert np.abs(table["sd"].to_numpy() / sd - 1).max() < 0.08


def assert_same_edf(fit, exact):
    assert abs(fit.posterior["edf"].mean() - exact.edf) < 0.11 * exact.edf_sd
