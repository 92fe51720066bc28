"""The two block samplers of Ventrucci and Rue, in their notation and with their line numbers.

``Q`` and ``b`` are a Gaussian's canonical parameters, ``R`` a structure matrix and ``A`` the linear
constraints. All chains move together, along the first axis of each array. The places where this
departs from the printed algorithms are marked, and explained in ``docs/paper.md``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior
from pcgam.samplers.draws import Draws

WARM_UP = 1000
# Between the best rates of a random walk in one dimension and in many (Roberts and Rosenthal, 2001).
_ACCEPTANCE = 0.3
# log(T) changes by this share of the error in the rate at each step, and T stays below this bound.
_GAIN, _LARGEST_T = 0.05, 1e3


class Spline(NamedTuple):
    """One smooth: its columns in the cross-products, ``R``, its rank, ``A``, and its prior."""

    columns: slice
    R: Array
    rank: int
    A: Array
    hyperprior: Hyperprior
    tau_start: float


@dataclass(frozen=True)
class BlockProblem:
    """Cross-products of ``[X, B_1, ..., B_J]`` and ``y``. With no ``X``, one unconstrained smooth."""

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


class Proposal:
    """``tau* = t tau`` with ``p(t)`` proportional to ``1 + 1/t`` on ``[1/T, T]``.

    It is symmetric in ``tau``, so the acceptance ratio needs no Hastings term.
    """

    def __init__(self, T: float | None, rng: np.random.Generator) -> None:
        self.T, self.tuning, self.rng = T or 1.5, T is None, rng

    def __call__(self, tau: Array) -> Array:
        T, (pick, u) = self.T, self.rng.random((2, len(tau)))
        flat_share = (T - 1 / T) / (T - 1 / T + 2 * np.log(T))
        return tau * np.where(pick < flat_share, 1 / T + u * (T - 1 / T), T ** (2 * u - 1))

    def accept(self, log_ratio: Array) -> Array:
        """Decide with a uniform draw of its own (the paper reuses one), and tune ``T`` in warm-up."""
        accepted = np.log1p(-self.rng.random(len(log_ratio))) < log_ratio
        if self.tuning:
            self.T = min(self.T ** np.exp(_GAIN * (accepted.mean() - _ACCEPTANCE)), _LARGEST_T)
        return accepted


def sample_blocks(
    problem: BlockProblem,
    chains: int,
    draws: int,
    T: float | None,
    rng: np.random.Generator,
    bar: tqdm,
) -> Draws:
    """Run Algorithm 1 for a lone smooth, and Algorithm 2 otherwise."""
    single = len(problem.splines) == 1 and problem.splines[0].columns.start == 0
    proposals = [Proposal(T, rng) for _ in range(1 if single else 1 + len(problem.splines))]
    chain = (algorithm_1 if single else algorithm_2)(problem, proposals, chains, rng)
    bar.total = WARM_UP + draws
    kept = []
    for iteration in range(-WARM_UP, draws):
        for proposal in proposals:
            proposal.tuning &= iteration < 0
        state = next(chain)
        kept += [state] * (iteration >= 0)
        bar.update()
    stacked = [np.stack(field, axis=1) for field in zip(*(s.unknowns for s in kept), strict=True)]
    accepted = np.stack([state.statistics["accepted"] for state in kept], axis=1)
    steps = np.broadcast_to([proposal.T for proposal in proposals], accepted.shape).copy()
    settings = {"algorithm": 1.0 if single else 2.0}
    statistics = {"acceptance_rate": accepted.mean(axis=2), "accepted": accepted, "T": steps}
    return Draws(stacked[0], stacked[1], stacked[2], statistics, settings)


def algorithm_1(
    problem: BlockProblem, proposals: list[Proposal], chains: int, rng: np.random.Generator
) -> Iterator[Draws]:
    """Update ``(tau_eps, tau_beta, beta)`` in one block."""
    (spline,), (q,) = problem.splines, proposals
    # The noise precision is known to about sqrt(2 / n). If it shared an adapted T, that T would be
    # far too small for tau_beta.
    q_eps = Proposal(np.exp(1.8 * np.sqrt(2 / problem.n_rows)), rng) if q.tuning else q

    def draw(tau_eps: Array, tau_beta: Array) -> tuple[Array, Array]:
        Q = _times(tau_eps, problem.gram) + _times(tau_beta, spline.R)
        beta, log_conditional = _constrained_normal(_times(tau_eps, problem.moment), Q, None, rng)
        # p(tau_eps, tau_beta | y): the joint density over the full conditional of beta
        log_joint = _log_likelihood(problem, beta, tau_eps) + _log_igmrf(spline, beta, tau_beta)
        log_joint += _log_prior(spline.hyperprior, tau_beta, tau_eps) + _log_noise_prior(
            problem, tau_eps
        )
        return beta, log_joint - log_conditional

    tau_eps, (tau_beta,) = _initial(problem, chains, rng)  # line 1
    beta, log_posterior = draw(tau_eps, tau_beta)
    while True:
        tau_eps_new = q_eps(tau_eps) if problem.sigma is None else tau_eps  # line 3
        tau_beta_new = q(tau_beta)  # line 4
        beta_new, log_posterior_new = draw(tau_eps_new, tau_beta_new)  # lines 5 and 6
        ok = q.accept(log_posterior_new - log_posterior)  # lines 7 and 8
        tau_eps[ok], tau_beta[ok], beta[ok] = tau_eps_new[ok], tau_beta_new[ok], beta_new[ok]
        log_posterior[ok] = log_posterior_new[ok]
        yield _state(problem, beta, tau_eps, [tau_beta], [ok])


def algorithm_2(
    problem: BlockProblem, proposals: list[Proposal], chains: int, rng: np.random.Generator
) -> Iterator[Draws]:
    """Update ``(tau_eps, gamma)``, then each ``(tau_beta, beta)`` under ``A beta = 0``."""
    fixed = slice(0, len(problem.fixed_precision))
    theta = np.zeros((chains, len(problem.moment)))
    tau_eps, tau_betas = _initial(problem, chains, rng)  # line 2
    proposals[0].tuning &= problem.sigma is None

    def redraw(
        columns: slice, tau_eps: Array, Q_prior: Array, b_prior: Any, A: Any
    ) -> tuple[Array, Array]:
        """Draw one block from its full conditional; return log(likelihood / that conditional)."""
        new = theta.copy()
        new[:, columns] = 0
        # Uses the newest values of all other blocks, where the paper prints the previous gamma.
        b = tau_eps[:, None] * (problem.moment[columns] - new @ problem.gram[:, columns]) + b_prior
        Q = _times(tau_eps, problem.gram[columns, columns]) + Q_prior
        new[:, columns], log_conditional = _constrained_normal(b, Q, A, rng)
        return new, _log_likelihood(problem, new, tau_eps) - log_conditional

    def noise_block(tau_eps: Array) -> tuple[Array, Array]:
        new, log_ratio = redraw(
            fixed, tau_eps, np.diag(problem.fixed_precision), problem.fixed_shift, None
        )
        gamma = new[:, fixed]
        log_ratio += gamma @ problem.fixed_shift - gamma**2 @ problem.fixed_precision / 2
        # Every p(tau_beta | tau_eps) belongs in this ratio; the paper leaves them out.
        for spline, tau_beta in zip(problem.splines, tau_betas, strict=True):
            log_ratio += _log_prior(spline.hyperprior, tau_beta, tau_eps)
        return new, log_ratio + _log_noise_prior(problem, tau_eps)

    def spline_block(spline: Spline, tau_beta: Array) -> tuple[Array, Array]:
        new, log_ratio = redraw(spline.columns, tau_eps, _times(tau_beta, spline.R), 0, spline.A)
        log_ratio += _log_igmrf(spline, new[:, spline.columns], tau_beta)
        return new, log_ratio + _log_prior(spline.hyperprior, tau_beta, tau_eps)

    while True:
        # A block's ratio is the same at any value of its coefficients, so for the current
        # precision it is evaluated at a fresh draw, which is then discarded.
        tau_eps_new = proposals[0](tau_eps) if problem.sigma is None else tau_eps  # line 4
        new, log_posterior = noise_block(tau_eps_new)  # line 5
        ok = proposals[0].accept(log_posterior - noise_block(tau_eps)[1])  # lines 6 and 7
        tau_eps[ok], theta[ok] = tau_eps_new[ok], new[ok]  # lines 8 to 10
        accepted = [ok]
        for spline, tau_beta, q in zip(problem.splines, tau_betas, proposals[1:], strict=True):
            tau_beta_new = q(tau_beta)  # line 12
            new, log_posterior = spline_block(spline, tau_beta_new)  # line 13
            ok = q.accept(log_posterior - spline_block(spline, tau_beta)[1])  # line 14
            tau_beta[ok], theta[ok] = tau_beta_new[ok], new[ok]  # lines 15 and 16
            accepted.append(ok)
        yield _state(problem, theta, tau_eps, tau_betas, accepted)


def _constrained_normal(
    b: Array, Q: Array, A: Array | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw from ``N_C(b, Q)`` given ``A x = 0``, with the log density there up to a constant.

    These are algorithm 2.6 and formula 2.31 of Rue and Held (2005).
    """
    L = np.linalg.cholesky(Q)
    z = rng.standard_normal(b.shape)
    A = np.zeros((0, b.shape[1])) if A is None else A
    right = [b[:, :, None], L @ z[:, :, None], np.broadcast_to(A.T, (len(b), *A.T.shape))]
    solved = np.linalg.solve(Q, np.concatenate(right, axis=2))
    mean, x, V = solved[:, :, :1], solved[:, :, :1] + solved[:, :, 1:2], solved[:, :, 2:]
    log_density = np.log(np.einsum("cii->ci", L)).sum(axis=1)
    if len(A):
        covariance = A @ V
        pulls = np.linalg.solve(covariance, np.concatenate([A @ x, A @ mean], axis=2))
        x = x - V @ pulls[:, :, :1]
        # Divide by the density of A x at zero.
        log_density += (
            np.linalg.slogdet(covariance)[1] + (A @ mean * pulls[:, :, 1:]).sum(axis=(1, 2))
        ) / 2
    return x[:, :, 0], log_density - ((x - mean) * (Q @ (x - mean))).sum(axis=(1, 2)) / 2


def _log_likelihood(problem: BlockProblem, theta: Array, tau_eps: Array) -> Array:
    squares = problem.sum_squares + (theta * (theta @ problem.gram - 2 * problem.moment)).sum(
        axis=1
    )
    return (problem.n_rows * np.log(tau_eps) - tau_eps * squares) / 2


def _log_igmrf(spline: Spline, beta: Array, tau_beta: Array) -> Array:
    return (spline.rank * np.log(tau_beta) - tau_beta * (beta @ spline.R * beta).sum(axis=1)) / 2


def _log_prior(hyperprior: Hyperprior, tau_beta: Array, tau_eps: Array) -> Array:
    """Return ``log p(tau_beta | tau_eps)``.

    For the PC prior this is the Gumbel density, rescaled in closed form: its ``theta`` is the
    hyperprior's rate times ``sqrt(tau_eps)``.
    """
    log_sd = np.log(tau_eps / tau_beta if hyperprior.relative else 1 / tau_beta) / 2
    return hyperprior.log_density(log_sd) - np.log(2 * tau_beta)


def _log_noise_prior(problem: BlockProblem, tau_eps: Array) -> Array:
    return (problem.noise_shape - 1) * np.log(tau_eps) - problem.noise_rate * tau_eps


def _initial(
    problem: BlockProblem, chains: int, rng: np.random.Generator
) -> tuple[Array, list[Array]]:
    scatter = np.exp(0.5 * rng.standard_normal((1 + len(problem.splines), chains)))
    tau_eps = scatter[0] * problem.n_rows / (problem.sum_squares + 2 * problem.noise_rate)
    if problem.sigma is not None:
        tau_eps = np.full(chains, problem.sigma**-2)
    return tau_eps, [s.tau_start * own for s, own in zip(problem.splines, scatter[1:], strict=True)]


def _state(
    problem: BlockProblem,
    theta: Array,
    tau_eps: Array,
    tau_betas: list[Array],
    accepted: list[Array],
) -> Draws:
    log_sd = -np.log(np.reshape(tau_betas, (-1, len(theta))).T) / 2
    free = -np.log(tau_eps)[:, None] / 2 if problem.sigma is None else np.zeros((len(theta), 0))
    return Draws(theta.copy(), log_sd, free, {"accepted": np.column_stack(accepted).astype(float)})


def _times(scalars: Array, array: Array) -> Array:
    return np.multiply.outer(scalars, array)
