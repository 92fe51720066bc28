"""How the block samplers propose: a precision by a random factor, coefficients from a normal.

All chains move together, along the first axis of each array.
"""

import numpy as np

from pcgam.linalg import Array

# The paper's value of T, from which tuning starts.
_FIRST_T = 1.5
# T is tuned towards this acceptance rate. It lies between the best rates of a random walk in one
# dimension and in many (Roberts and Rosenthal, 2001).
_TARGET_ACCEPTANCE = 0.3
# At each step of warm-up, log(T) changes by this share of the error in the rate.
_TUNING_GAIN = 0.05
# Tuning never takes T past this.
_LARGEST_T = 1e3


class Proposal:
    """``tau* = t tau`` with ``p(t)`` proportional to ``1 + 1/t`` on ``[1/T, T]``.

    It is symmetric in ``tau``, so the acceptance ratio needs no Hastings term. Without a given
    ``T``, it is `tuning` until told to stop.
    """

    def __init__(self, T: float | None, rng: np.random.Generator) -> None:
        self.T = T or _FIRST_T
        self.tuning = T is None
        self.rng = rng

    def __call__(self, tau: Array) -> Array:
        """Return a proposal for each chain's precision."""
        # p(t) is a mixture: a uniform part with mass T - 1/T, and a log-uniform one with 2 log(T).
        T = self.T
        uniform_mass = T - 1 / T
        uniform_share = uniform_mass / (uniform_mass + 2 * np.log(T))
        for_part, u = self.rng.random((2, len(tau)))
        uniform_t = 1 / T + u * uniform_mass
        log_uniform_t = T ** (2 * u - 1)
        return tau * np.where(for_part < uniform_share, uniform_t, log_uniform_t)

    def accept(self, log_ratio: Array) -> Array:
        """Decide with a uniform draw of its own (the paper reuses one), and tune ``T`` in warm-up."""
        log_uniform = np.log1p(-self.rng.random(len(log_ratio)))
        accepted = log_uniform < log_ratio
        if self.tuning:
            rate_error = accepted.mean() - _TARGET_ACCEPTANCE
            self.T = min(self.T ** np.exp(_TUNING_GAIN * rate_error), _LARGEST_T)
        return accepted


def constrained_normal(
    b: Array, Q: Array, A: Array | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw from ``N_C(b, Q)`` given ``A x = 0``, with the log density there up to a constant.

    These are algorithm 2.6 and formula 2.31 of Rue and Held (2005). ``b`` is (chains, size), ``Q``
    is (chains, size, size), and ``A`` is (constraints, size).

    ``N_C(b, Q)`` is the normal with precision ``Q`` and mean ``Q^-1 b``. ``A`` is None if there are
    no constraints.
    """
    n_chains, size = b.shape
    if A is None:
        A = np.zeros((0, size))
    L = np.linalg.cholesky(Q)
    z = rng.standard_normal(b.shape)

    # One solve gives the mean Q^-1 b, the deviation Q^-1 L z, and V = Q^-1 A'.
    A_transposed = np.broadcast_to(A.T, (n_chains, size, len(A)))
    right_sides = np.concatenate([b[:, :, None], L @ z[:, :, None], A_transposed], axis=2)
    solved = np.linalg.solve(Q, right_sides)
    mean = solved[:, :, :1]
    x = mean + solved[:, :, 1:2]
    V = solved[:, :, 2:]
    log_density = np.log(np.einsum("cii->ci", L)).sum(axis=1)  # log|Q| / 2

    if len(A):
        # A x has the covariance W = A V, and x - V W^-1 A x meets the constraints.
        W = A @ V
        A_mean = A @ mean
        multipliers = np.linalg.solve(W, np.concatenate([A @ x, A_mean], axis=2))
        x = x - V @ multipliers[:, :, :1]
        # Divide by the density of A x at zero.
        _, log_determinant = np.linalg.slogdet(W)
        squared_distance = (A_mean * multipliers[:, :, 1:]).sum(axis=(1, 2))
        log_density += (log_determinant + squared_distance) / 2

    deviation = x - mean
    squares = (deviation * (Q @ deviation)).sum(axis=(1, 2))
    return x[:, :, 0], log_density - squares / 2
