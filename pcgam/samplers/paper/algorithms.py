"""The two block samplers of Ventrucci and Rue, in their notation and with their line numbers.

``Q`` and ``b`` are a Gaussian's canonical parameters, ``R`` a structure matrix and ``A`` the linear
constraints. All chains move together, along the first axis of each array. The places where this
departs from the printed algorithms are marked, and explained in ``docs/paper.md``.

``beta`` is a spline's coefficients and ``tau_beta`` their precision, ``gamma`` is the fixed
effects, and ``tau_eps`` the noise precision. ``N_C(b, Q)`` is the normal with precision ``Q`` and
mean ``Q^-1 b``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from pcgam.linalg import Array
from pcgam.progress import count_warm_up_step, show_share_done
from pcgam.samplers.draws import Draws
from pcgam.samplers.paper.problem import (
    BlockProblem,
    Spline,
    log_beta_prior,
    log_gamma_prior,
    log_likelihood,
    log_tau_beta_prior,
    log_tau_eps_prior,
)
from pcgam.samplers.paper.proposals import Proposal, constrained_normal

# The iterations that tune the proposals, and are then thrown away.
WARM_UP = 1000
# The chains' log precisions start scattered with this sd.
_STARTING_SCATTER = 0.5
# In Algorithm 1, log(T) for the noise precision is this many posterior sds of its log.
_NOISE_STEP_SDS = 1.8


@dataclass
class _State:
    """Each chain's coefficients, its noise precision, and its precision for each spline."""

    theta: Array
    tau_eps: Array
    tau_betas: list[Array]


class _Candidate(NamedTuple):
    """Coefficients of which one block is newly drawn, and the log posterior of its precisions.

    That is the joint density over the block's full conditional, whatever value the block takes.
    """

    theta: Array
    log_posterior: Array


def sample_blocks(
    problem: BlockProblem,
    chains: int,
    draws: int,
    T: float | None,
    rng: np.random.Generator,
    bar: tqdm,
) -> Draws:
    """Run Algorithm 1 for a lone smooth, and Algorithm 2 otherwise.

    A proposal multiplies a precision by a factor between ``1 / T`` and `T`. If `T` is None, it is
    tuned in warm-up.
    """
    # Any fixed effects come first, so a spline that starts at column zero has none beside it.
    is_lone_smooth = len(problem.splines) == 1 and problem.splines[0].columns.start == 0
    if is_lone_smooth:
        algorithm = 1.0
        proposals = [Proposal(T, rng)]
        iterations = algorithm_1(problem, proposals[0], chains, rng)
    else:
        algorithm = 2.0
        proposals = [Proposal(T, rng) for _ in range(1 + len(problem.splines))]
        iterations = algorithm_2(problem, proposals, chains, rng)

    for _ in range(WARM_UP):
        next(iterations)
        count_warm_up_step(bar)
    for proposal in proposals:
        proposal.tuning = False
    kept = []
    for count in range(1, draws + 1):
        kept.append(next(iterations))
        show_share_done(bar, count / draws)

    accepted = np.stack([draw.statistics["accepted"] for draw in kept], axis=1)
    final_steps = [proposal.T for proposal in proposals]
    return Draws(
        coefficients=np.stack([draw.coefficients for draw in kept], axis=1),
        log_sd=np.stack([draw.log_sd for draw in kept], axis=1),
        free=np.stack([draw.free for draw in kept], axis=1),
        statistics={
            "acceptance_rate": accepted.mean(axis=2),
            "accepted": accepted,
            "T": np.broadcast_to(final_steps, accepted.shape).copy(),
        },
        settings={"algorithm": algorithm},
    )


def algorithm_1(
    problem: BlockProblem, proposal: Proposal, chains: int, rng: np.random.Generator
) -> Iterator[Draws]:
    """Update ``(tau_eps, tau_beta, beta)`` in one block."""
    noise_proposal = proposal
    if proposal.tuning:
        # The log noise precision is known to about sqrt(2 / n). If it shared an adapted T, that T
        # would be far too small for tau_beta.
        noise_proposal = Proposal(np.exp(_NOISE_STEP_SDS * np.sqrt(2 / problem.n_rows)), rng)

    state = _initial_state(problem, chains, rng)  # line 1
    (tau_beta,) = state.tau_betas
    state.theta, log_posterior = _lone_candidate(problem, state.tau_eps, tau_beta, rng)
    while True:
        new_tau_eps = _proposed_tau_eps(problem, state, noise_proposal)  # line 3
        new_tau_beta = proposal(tau_beta)  # line 4
        new = _lone_candidate(problem, new_tau_eps, new_tau_beta, rng)  # lines 5 and 6
        accepted = proposal.accept(new.log_posterior - log_posterior)  # lines 7 and 8
        state.tau_eps[accepted] = new_tau_eps[accepted]
        tau_beta[accepted] = new_tau_beta[accepted]
        state.theta[accepted] = new.theta[accepted]
        log_posterior[accepted] = new.log_posterior[accepted]
        yield _as_draws(problem, state, [accepted])


def _lone_candidate(
    problem: BlockProblem, tau_eps: Array, tau_beta: Array, rng: np.random.Generator
) -> _Candidate:
    """Draw ``beta ~ N_C(tau_eps B'y, tau_eps B'B + tau_beta R)``, and weigh both precisions.

    ``p(tau_eps, tau_beta | y)`` is proportional to::

        p(y | beta, tau_eps) p(beta | tau_beta) p(tau_beta | tau_eps) p(tau_eps) / p(beta | the rest)
    """
    (spline,) = problem.splines
    b = _times(tau_eps, problem.moment)
    Q = _times(tau_eps, problem.gram) + _times(tau_beta, spline.R)
    beta, log_conditional = constrained_normal(b, Q, A=None, rng=rng)
    log_joint = log_likelihood(problem, beta, tau_eps) + log_beta_prior(spline, beta, tau_beta)
    log_joint += log_tau_beta_prior(spline, tau_beta, tau_eps) + log_tau_eps_prior(problem, tau_eps)
    return _Candidate(theta=beta, log_posterior=log_joint - log_conditional)


def algorithm_2(
    problem: BlockProblem, proposals: list[Proposal], chains: int, rng: np.random.Generator
) -> Iterator[Draws]:
    """Update ``(tau_eps, gamma)``, then each ``(tau_beta, beta)`` under ``A beta = 0``.

    A block's ratio is the same at any value of its coefficients, so for the current precision it
    is evaluated at a fresh draw, which is then discarded.
    """
    noise_proposal, *spline_proposals = proposals
    if problem.sigma is not None:
        # A known noise precision is never proposed, so there is no step to tune.
        noise_proposal.tuning = False
    state = _initial_state(problem, chains, rng)  # line 2
    while True:
        accepted = [_update_noise_block(problem, state, noise_proposal, rng)]
        for index, proposal in enumerate(spline_proposals):
            accepted.append(_update_spline_block(problem, state, index, proposal, rng))
        yield _as_draws(problem, state, accepted)


def _update_noise_block(
    problem: BlockProblem, state: _State, proposal: Proposal, rng: np.random.Generator
) -> Array:
    """Update ``(tau_eps, gamma)`` in place, and return which chains accepted."""
    new_tau_eps = _proposed_tau_eps(problem, state, proposal)  # line 4
    new = _noise_candidate(problem, state, new_tau_eps, rng)  # line 5
    current = _noise_candidate(problem, state, state.tau_eps, rng)
    accepted = proposal.accept(new.log_posterior - current.log_posterior)  # lines 6 and 7
    state.tau_eps[accepted] = new_tau_eps[accepted]  # lines 8 to 10
    state.theta[accepted] = new.theta[accepted]
    return accepted


def _update_spline_block(
    problem: BlockProblem, state: _State, index: int, proposal: Proposal, rng: np.random.Generator
) -> Array:
    """Update one spline's ``(tau_beta, beta)`` in place, and return which chains accepted."""
    spline = problem.splines[index]
    tau_beta = state.tau_betas[index]
    new_tau_beta = proposal(tau_beta)  # line 12
    new = _spline_candidate(problem, state, spline, new_tau_beta, rng)  # line 13
    current = _spline_candidate(problem, state, spline, tau_beta, rng)
    accepted = proposal.accept(new.log_posterior - current.log_posterior)  # line 14
    tau_beta[accepted] = new_tau_beta[accepted]  # lines 15 and 16
    state.theta[accepted] = new.theta[accepted]
    return accepted


def _noise_candidate(
    problem: BlockProblem, state: _State, tau_eps: Array, rng: np.random.Generator
) -> _Candidate:
    """Draw ``gamma`` from its full conditional, and weigh ``tau_eps`` given the splines.

    ``p(tau_eps | y, the splines)`` is proportional to::

        p(y | theta, tau_eps) p(gamma) prod p(tau_beta | tau_eps) p(tau_eps) / p(gamma | the rest)
    """
    fixed = slice(0, len(problem.fixed_precision))
    theta = _without_block(state.theta, fixed)
    b, Q = _likelihood_terms(problem, theta, fixed, tau_eps)
    b = b + problem.fixed_shift
    Q = Q + np.diag(problem.fixed_precision)
    theta[:, fixed], log_conditional = constrained_normal(b, Q, A=None, rng=rng)

    log_posterior = log_likelihood(problem, theta, tau_eps) - log_conditional
    log_posterior += log_gamma_prior(problem, theta[:, fixed])
    # Every p(tau_beta | tau_eps) belongs in this ratio; the paper leaves them out.
    for spline, tau_beta in zip(problem.splines, state.tau_betas, strict=True):
        log_posterior += log_tau_beta_prior(spline, tau_beta, tau_eps)
    log_posterior += log_tau_eps_prior(problem, tau_eps)
    return _Candidate(theta=theta, log_posterior=log_posterior)


def _spline_candidate(
    problem: BlockProblem, state: _State, spline: Spline, tau_beta: Array, rng: np.random.Generator
) -> _Candidate:
    """Draw ``beta`` from its full conditional under ``A beta = 0``, and weigh ``tau_beta``.

    ``p(tau_beta | y, the other blocks)`` is proportional to::

        p(y | theta, tau_eps) p(beta | tau_beta) p(tau_beta | tau_eps) / p(beta | the rest)
    """
    theta = _without_block(state.theta, spline.columns)
    b, Q = _likelihood_terms(problem, theta, spline.columns, state.tau_eps)
    Q = Q + _times(tau_beta, spline.R)
    theta[:, spline.columns], log_conditional = constrained_normal(b, Q, A=spline.A, rng=rng)

    log_posterior = log_likelihood(problem, theta, state.tau_eps) - log_conditional
    log_posterior += log_beta_prior(spline, theta[:, spline.columns], tau_beta)
    log_posterior += log_tau_beta_prior(spline, tau_beta, state.tau_eps)
    return _Candidate(theta=theta, log_posterior=log_posterior)


def _without_block(theta: Array, columns: slice) -> Array:
    """Return a copy of the coefficients with one block at zero."""
    others = theta.copy()
    others[:, columns] = 0
    return others


def _likelihood_terms(
    problem: BlockProblem, others: Array, columns: slice, tau_eps: Array
) -> tuple[Array, Array]:
    """Return the data's share of a block's ``b`` and ``Q``: ``tau_eps B'r`` and ``tau_eps B'B``.

    ``B`` is the block's columns, and ``r`` the residuals that the `others` leave.
    """
    # Uses the newest values of all other blocks, where the paper prints the previous gamma.
    b = tau_eps[:, None] * (problem.moment[columns] - others @ problem.gram[:, columns])
    Q = _times(tau_eps, problem.gram[columns, columns])
    return b, Q


def _proposed_tau_eps(problem: BlockProblem, state: _State, proposal: Proposal) -> Array:
    """Return a proposal for the noise precision, or its value if that is known."""
    return proposal(state.tau_eps) if problem.sigma is None else state.tau_eps


def _initial_state(problem: BlockProblem, chains: int, rng: np.random.Generator) -> _State:
    """Return zero coefficients, and precisions that are scattered around rough guesses."""
    shocks = rng.standard_normal((1 + len(problem.splines), chains))
    noise_factor, *spline_factors = np.exp(_STARTING_SCATTER * shocks)
    if problem.sigma is None:
        tau_eps = noise_factor * problem.n_rows / (problem.sum_squares + 2 * problem.noise_rate)
    else:
        tau_eps = np.full(chains, problem.sigma**-2)
    tau_betas = [
        spline.tau_start * factor
        for spline, factor in zip(problem.splines, spline_factors, strict=True)
    ]
    theta = np.zeros((chains, len(problem.moment)))
    return _State(theta=theta, tau_eps=tau_eps, tau_betas=tau_betas)


def _as_draws(problem: BlockProblem, state: _State, accepted: list[Array]) -> Draws:
    """Return a copy of where the chains are, with whether each block was `accepted`."""
    chains = len(state.theta)
    tau_betas = np.reshape(state.tau_betas, (-1, chains)).T
    log_sigma = -np.log(state.tau_eps)[:, None] / 2
    return Draws(
        coefficients=state.theta.copy(),
        log_sd=-np.log(tau_betas) / 2,
        free=log_sigma if problem.sigma is None else np.zeros((chains, 0)),
        statistics={"accepted": np.column_stack(accepted).astype(float)},
    )


def _times(scalars: Array, array: Array) -> Array:
    """Return the array times each chain's scalar, with the chains along a new first axis."""
    return np.multiply.outer(scalars, array)
