"""Choose the reference of a `Reparameterisation`, and with it the gradient that trajectories follow."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, added
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.bijector import MOST_SKEW, Bijector
from pcgam.samplers.hamiltonian.quadratic import Quadratic, split_rows
from pcgam.samplers.hamiltonian.reparameterisation import (
    STEERING_STEP,
    Reference,
    Reparameterisation,
)
from pcgam.samplers.modes import Mode
from pcgam.samplers.posterior import Posterior

# A new reference averages over up to so many draws, and over fewer if there are many rows.
_MOST_DRAWS, _FEWEST_DRAWS, _ROW_DRAWS = 128, 16, 400_000
# With a remainder under the first, the quadratic's own posterior serves for warm-up, and it is never
# expanded again. Past the second, the true posterior's tails might be out of its reach.
CLOSE_REMAINDER, LARGEST_REMAINDER = 0.16, 0.3
# A row is hard if its eta has a posterior sd above that of a level with three events in all. If the
# remainder is then not close, that for six events is tried.
_HARD_SDS = (0.56, 0.4)
# The cost of a gradient, in rows visited: without any row, for each coefficient, and for any hard rows.
# These were profiled; a row costs more in a family with own parameters.
_FIXED_COST, _COST_PER_COEFFICIENT, _HARD_COST, _OWN_PARAMETER_COST = 120, 2.0, 60, 2.5


def at_mode(posterior: Posterior, mode: Mode) -> Reparameterisation:
    """Return coordinates around a mode."""
    point = (posterior.transform @ mode.theta)[None], mode.free[None]
    score = posterior.likelihood_gradient(*point, False)[1][0] @ posterior.transform
    # A log sd that is poorly known has its long tail towards the base model.
    skew = np.r_[-MOST_SKEW * np.minimum(mode.spread[: len(mode.log_sd)], 1), 0 * mode.free]
    reference = Reference(mode.theta, score, mode.curvature, _steered(posterior, *point))
    return Reparameterisation(
        posterior,
        reference,
        Bijector(
            *_with_joint_priors(posterior, mode), skew, np.arange(len(skew)) < len(mode.log_sd)
        ),
    )


def with_quadratic(coordinates: Reparameterisation, rng: np.random.Generator) -> Reparameterisation:
    """Change to a quadratic's gradient, if draws from the Gaussian approximation say that it pays."""
    posterior = coordinates.posterior
    if not quadratic_pays(posterior, 0.0, 0):
        return coordinates
    positions = rng.standard_normal(
        (2 * _count(posterior), coordinates.width + len(coordinates.bijector.centre))
    )
    theta, _, free = coordinates.parameters(positions)
    return (
        _following(posterior, _expanded(posterior, theta, free), coordinates.bijector)
        or coordinates
    )


def refitted(
    coordinates: Reparameterisation, recent: list[Draws], mixes_slowly: bool
) -> Reparameterisation:
    """Take the reference from draws. Their mean curvature allows for skew that a mode's misses.

    If the sampler `mixes_slowly`, a quadratic that is not close may be the cause, and is given up.
    """
    posterior, later = coordinates.posterior, recent[len(recent) // 3 :]
    theta, log_sd, free = (
        np.vstack(each) for each in zip(*(d.unknowns for d in later[::-1]), strict=True)
    )
    bijector = coordinates.bijector.refitted(np.hstack([log_sd, free]))
    if not coordinates.exact:
        return Reparameterisation(posterior, coordinates.reference, bijector).with_exact(False)
    theta, free = theta[: 2 * _count(posterior)], free[: 2 * _count(posterior)]
    quadratic = coordinates.quadratic
    if (
        quadratic
        and not (mixes_slowly and quadratic.remainder > CLOSE_REMAINDER)
        and (found := _following(posterior, _expanded(posterior, theta, free), bijector))
    ):
        return found
    theta, free = theta[::2], free[::2]
    read = free[:, posterior.likelihood_columns]
    score, curvature = _averaged(posterior.likelihood, posterior.transform, theta, read)
    steered = _steered(posterior, theta @ posterior.transform.T, free)
    return Reparameterisation(
        posterior, Reference(theta.mean(axis=0), score, curvature, steered), bijector
    )


def quadratic_pays(posterior: Posterior, remainder: float, n_hard: int) -> bool:
    """Weigh the visits to the rows that a quadratic saves against the rejections that it adds."""
    rows = posterior.independent_rows
    if rows is None or remainder > LARGEST_REMAINDER:
        return False
    row = _OWN_PARAMETER_COST if rows.family.own_parameters() else 1.0
    others = _FIXED_COST + _COST_PER_COEFFICIENT * posterior.layout.width
    # A trajectory takes about three gradients, and a value costs about half of one.
    true = 3 * others + 3.5 * row * rows.n_rows
    guided = 3 * (others + row * n_hard + _HARD_COST * bool(n_hard)) + 0.5 * row * rows.n_rows
    acceptance = 2 * special.ndtr(-remainder / np.sqrt(2))
    return bool(1.3 * guided * (2 - acceptance) / acceptance < true)


class _Expansion(NamedTuple):
    quadratic: Quadratic
    theta: Array
    free: Array


def _expanded(posterior: Posterior, theta: Array, free: Array) -> _Expansion | None:
    """Fit a quadratic to half of some draws, and judge it on the rest."""
    rows, free = posterior.independent_rows, free[:, posterior.likelihood_columns]
    assert rows is not None
    coefficients, found, tried = theta @ posterior.transform.T, None, -1
    # With additive noise eta has the response's units, and its sd says nothing.
    sds = [
        np.zeros(len(chunk.obs.y))
        if rows.family.additive_noise
        else chunk.eta(coefficients).std(axis=0)
        for chunk in rows.chunks
    ]
    for limit in _HARD_SDS:
        n_hard = sum(int((own > limit).sum()) for own in sds)
        if n_hard in (tried, rows.n_rows) or not quadratic_pays(posterior, 0.0, n_hard):
            break
        easy, hard = split_rows(rows, [own > limit for own in sds])
        quadratic, tried = Quadratic(easy, hard, posterior.transform, theta[::2], free[::2]), n_hard
        quadratic.judge(theta[1::2], free[1::2])
        if quadratic_pays(posterior, quadratic.remainder, n_hard):
            found = _Expansion(quadratic, theta[::2], free[::2])
        if quadratic.remainder <= CLOSE_REMAINDER:
            break
    return found


def _following(
    posterior: Posterior, expansion: _Expansion | None, bijector: Bijector
) -> Reparameterisation | None:
    if expansion is None:
        return None
    quadratic, theta, free = expansion
    score, curvature = quadratic.score, quadratic.curvature
    if quadratic.hard:
        own_score, own_curvature = _averaged(quadratic.hard, posterior.transform, theta, free)
        score, curvature = score + own_score, added([curvature, own_curvature])
    coordinates = Reparameterisation(
        posterior, Reference(quadratic.theta, score, curvature, None, quadratic), bijector
    )
    # Hard rows move far in warm-up, and the reference must follow them.
    return coordinates.with_exact(quadratic.remainder > CLOSE_REMAINDER or bool(quadratic.hard))


def _count(posterior: Posterior) -> int:
    return int(
        np.clip(_ROW_DRAWS // max(posterior.likelihood.rows_visited, 1), _FEWEST_DRAWS, _MOST_DRAWS)
    )


def _averaged(
    likelihood: Likelihood, transform: Matrix, theta: Array, free: Array
) -> tuple[Array, Matrix]:
    point = theta @ transform.T, free
    return likelihood.gradient(*point, False)[1].mean(axis=0) @ transform, likelihood.curvature(
        *point, transform
    )


def _steered(posterior: Posterior, coefficients: Array, free: Array) -> Matrix:
    if posterior.likelihood.steering is None:
        return None
    moved = free[:, posterior.likelihood_columns].copy()
    moved[:, posterior.likelihood.steering] += STEERING_STEP
    return posterior.likelihood.curvature(coefficients, moved, posterior.transform)


def _with_joint_priors(posterior: Posterior, mode: Mode) -> tuple[Array, Array]:
    """Return a mode's hyperparameters and their spreads, with the ties that its coefficients show."""
    hyper = mode.hyper
    spread = mode.spread.copy()
    n_smooths = len(mode.log_sd)
    for prior in posterior.layout.joint_priors:
        columns = slice(n_smooths + prior.columns.start, n_smooths + prior.columns.stop)
        hyper[columns], hyper[prior.smooths] = prior.guess(mode.theta, mode.log_sd)
        spread[columns] = np.minimum(spread[columns], 1.5 * spread[prior.smooths].max())
    return hyper, spread
