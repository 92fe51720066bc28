"""Choose the reference of a `Reparameterisation`, and with it the gradient that trajectories follow."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.rounded_rows import RoundedRows
from pcgam.likelihoods.single_precision import MANY_ROWS
from pcgam.linalg import Array, Matrix, added
from pcgam.samplers.climbing import Mode
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import later_steps
from pcgam.samplers.hamiltonian.bijector import MOST_SKEW, Bijector
from pcgam.samplers.hamiltonian.position_map import STEERING_STEP, Reference
from pcgam.samplers.hamiltonian.quadratic import Quadratic, best_acceptance, split_rows
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.posterior import Posterior

# A new reference averages over at most this many draws.
_MOST_DRAWS = 128
# With many rows it takes fewer, so that the rows times the draws stay within this.
_MOST_ROW_VISITS = 400_000
# But it never takes fewer than this.
_FEWEST_DRAWS = 16
# With a remainder under this, the quadratic's posterior serves for warm-up, and it is never
# expanded again.
CLOSE_REMAINDER = 0.16
# With a remainder past this, the true posterior's tails might be out of the quadratic's reach.
LARGEST_REMAINDER = 0.3
# A row is hard if its eta has a posterior sd above the first of these, which is that of a level with
# three events in all. If the remainder is then not close, the second, for six events, is tried.
_HARD_SDS = (0.56, 0.4)
# A joint prior's free values start with at most this many times the widest spread of its log sds.
_MOST_JOINT_SPREAD = 1.5


@dataclass(frozen=True)
class _Costs:
    """What a trajectory costs, counted in visits to one row. The gradient's costs were profiled.

    Attributes
    ----------
    overhead : float
        The cost of a gradient without any row.
    per_coefficient : float
        What each coefficient adds to that.
    hard_overhead : float
        What having any hard rows adds, beside the visits to them.
    distributional_row : float
        The cost of a row in a family with distributional parameters.
    gradients : float
        A trajectory takes about this many gradients.
    value : float
        It also takes one value, which costs about this share of a gradient.
    least_speed_up : float
        A quadratic must promise to be this many times as fast.
    """

    overhead: float = 120
    per_coefficient: float = 2.0
    hard_overhead: float = 60
    distributional_row: float = 2.5
    gradients: float = 3
    value: float = 0.5
    least_speed_up: float = 1.3


_COSTS = _Costs()


class Expansion(NamedTuple):
    """A quadratic, and the draws that it was fitted to. `free` has the likelihood's values only."""

    quadratic: Quadratic
    theta: Array
    free: Array


def at_mode(posterior: Posterior, mode: Mode) -> Reparameterisation:
    """Return coordinates around a mode."""
    coefficients = (posterior.transform @ mode.theta)[None]
    free = mode.free[None]
    _, by_coefficients, _ = posterior.likelihood_gradient(coefficients, free, with_value=False)
    reference = Reference(
        theta=mode.theta,
        score=by_coefficients[0] @ posterior.transform,
        curvature=mode.curvature,
        steered=_steered_curvatures(posterior, coefficients, free),
    )
    return Reparameterisation(posterior, reference, _bijector_at(posterior, mode))


def _bijector_at(posterior: Posterior, mode: Mode) -> Bijector:
    """Return a bijector around a mode's hyperparameters.

    The search for modes leaves the blocks of a joint prior, such as correlated random effects,
    independent. So that prior's free values and log sds are guessed from the fitted coefficients.
    """
    n_smooths = len(mode.log_sd)
    centre = mode.hyper
    spread = mode.spread.copy()
    for prior in posterior.layout.joint_priors:
        columns = slice(n_smooths + prior.columns.start, n_smooths + prior.columns.stop)
        centre[columns], centre[prior.smooths] = prior.guess(mode.theta, mode.log_sd)
        widest = _MOST_JOINT_SPREAD * spread[prior.smooths].max()
        spread[columns] = np.minimum(spread[columns], widest)

    # A log sd that is poorly known has its long tail towards the base model.
    skew = np.zeros(len(centre))
    skew[:n_smooths] = -MOST_SKEW * np.minimum(mode.log_sd_spread, 1)
    is_log_sd = np.arange(len(centre)) < n_smooths
    return Bijector(
        centre=centre,
        spread=spread,
        skew=skew,
        is_log_sd=is_log_sd,
        n_standard=posterior.likelihood.n_standard,
    )


def with_quadratic(coordinates: Reparameterisation, rng: np.random.Generator) -> Reparameterisation:
    """Change to a quadratic's gradient, if draws from the Gaussian approximation say that it pays."""
    posterior = coordinates.posterior
    # If even a perfect quadratic would not pay, none is fitted.
    if not quadratic_pays(posterior, remainder=0.0, n_hard=0):
        return coordinates
    # Half of these draws fit the quadratic, and the other half judge it.
    positions = rng.standard_normal((2 * n_draws_to_average(posterior), coordinates.dimension))
    theta, _, free = coordinates.parameters(positions)
    expansion = expanded(posterior, theta, free)
    if expansion is None:
        return coordinates
    return _around_expansion(posterior, expansion, coordinates.bijector)


def with_rounding(coordinates: Reparameterisation) -> Reparameterisation:
    """Change to single precision, if draws from the Gaussian approximation say that it serves."""
    posterior = coordinates.posterior
    rows = posterior.independent_rows
    if rows is None or rows.n_rows < MANY_ROWS:
        return coordinates
    # These only test the arithmetic, so any generator will do.
    positions = np.random.default_rng(0).standard_normal((_FEWEST_DRAWS, coordinates.dimension))
    theta, _, free = coordinates.parameters(positions)
    rounded = RoundedRows(
        rows, theta @ posterior.transform.T, free[:, posterior.likelihood_columns]
    )
    if not rounded.has_gradient:
        return coordinates
    return coordinates.for_posterior(replace(posterior, rounded=rounded))


def refitted(
    coordinates: Reparameterisation, recent: list[Draws], mixes_slowly: bool
) -> Reparameterisation:
    """Take the reference from draws. Their mean curvature allows for skew that a mode's misses.

    If the sampler `mixes_slowly`, a quadratic that is not close may be the cause, and is given up.
    """
    posterior = coordinates.posterior
    draws = newest_first(recent)
    bijector = coordinates.bijector.refitted(np.hstack([draws.log_sd, draws.free]))
    # Warm-up is on a close quadratic, which is kept, so only the bijector changes.
    if not coordinates.exact:
        same_reference = Reparameterisation(posterior, coordinates.reference, bijector)
        return same_reference.with_exact(exact=False)

    # Every second draw is averaged over. The others are for judging a quadratic.
    n_draws = 2 * n_draws_to_average(posterior)
    theta = draws.coefficients[:n_draws]
    free = draws.free[:n_draws]
    if _keeps_quadratic(coordinates.quadratic, mixes_slowly):
        expansion = expanded(posterior, theta, free)
        if expansion is not None:
            return _around_expansion(posterior, expansion, bijector)
    reference = _averaged_reference(posterior, theta[::2], free[::2])
    return Reparameterisation(posterior, reference, bijector)


def newest_first(recent: list[Draws]) -> Draws:
    """Stack the later steps of warm-up along one axis, so that the first draws are the newest."""
    steps = later_steps(recent)[::-1]
    return Draws(
        coefficients=np.vstack([draws.coefficients for draws in steps]),
        log_sd=np.vstack([draws.log_sd for draws in steps]),
        free=np.vstack([draws.free for draws in steps]),
    )


def _keeps_quadratic(quadratic: Quadratic | None, mixes_slowly: bool) -> bool:
    """Tell whether there is a quadratic, and no reason to blame it for slow mixing."""
    if quadratic is None:
        return False
    is_suspect = mixes_slowly and quadratic.remainder > CLOSE_REMAINDER
    return not is_suspect


def quadratic_pays(posterior: Posterior, remainder: float, n_hard: int) -> bool:
    """Weigh the visits to the rows that a quadratic saves against the rejections that it adds."""
    rows = posterior.independent_rows
    if rows is None or remainder > LARGEST_REMAINDER:
        return False
    costs = _COSTS
    per_row = costs.distributional_row if rows.family.own_parameters() else 1.0
    overhead = costs.overhead + costs.per_coefficient * posterior.layout.width
    true_cost = costs.gradients * overhead + (costs.gradients + costs.value) * per_row * rows.n_rows

    # With a quadratic, a gradient visits only the hard rows, but the value still visits all.
    gradient_cost = overhead + per_row * n_hard
    if n_hard:
        gradient_cost += costs.hard_overhead
    quadratic_cost = costs.gradients * gradient_cost + costs.value * per_row * rows.n_rows

    # At an acceptance rate a, an effective draw takes (2 - a) / a trajectories.
    acceptance = best_acceptance(remainder)
    return bool(costs.least_speed_up * quadratic_cost * (2 - acceptance) / acceptance < true_cost)


def expanded(posterior: Posterior, theta: Array, free: Array) -> Expansion | None:
    """Fit a quadratic to half of some draws, and judge it on the rest. None if it does not pay."""
    rows = posterior.independent_rows
    assert rows is not None
    free = free[:, posterior.likelihood_columns]
    eta_sds = _eta_sds(rows, theta @ posterior.transform.T)
    expansion = None
    n_hard_before = None
    for hard_sd in _HARD_SDS:
        hard_by_chunk = [sds > hard_sd for sds in eta_sds]
        n_hard = sum(int(is_hard.sum()) for is_hard in hard_by_chunk)
        # Stop if this threshold splits the rows as the last one did, or leaves no easy row.
        if n_hard in (n_hard_before, rows.n_rows):
            break
        if not quadratic_pays(posterior, remainder=0.0, n_hard=n_hard):
            break
        n_hard_before = n_hard

        easy, hard = split_rows(rows, hard_by_chunk)
        quadratic = Quadratic(easy, hard, posterior.transform, theta[::2], free[::2])
        quadratic.judge(theta[1::2], free[1::2])
        if quadratic_pays(posterior, remainder=quadratic.remainder, n_hard=n_hard):
            expansion = Expansion(quadratic=quadratic, theta=theta[::2], free=free[::2])
        if quadratic.remainder <= CLOSE_REMAINDER:
            break
    return expansion


def _eta_sds(rows: IndependentRows, coefficients: Array) -> list[Array]:
    """Return, for each chunk, the sd of each row's eta over some draws."""
    if rows.family.additive_noise:
        # Then eta has the response's units, and its sd says nothing. So no row counts as hard.
        return [np.zeros(len(chunk.obs.y)) for chunk in rows.chunks]
    return [chunk.eta(coefficients).std(axis=0) for chunk in rows.chunks]


def _around_expansion(
    posterior: Posterior, expansion: Expansion, bijector: Bijector
) -> Reparameterisation:
    """Return coordinates whose reference is a quadratic, together with its hard rows."""
    quadratic = expansion.quadratic
    score = quadratic.score
    curvature = quadratic.curvature
    if quadratic.hard is not None:
        hard_score, hard_curvature = _mean_score_and_curvature(
            quadratic.hard, posterior.transform, expansion.theta, expansion.free
        )
        score = score + hard_score
        curvature = added([curvature, hard_curvature])
    reference = Reference(
        theta=quadratic.theta, score=score, curvature=curvature, quadratic=quadratic
    )
    # Hard rows move far in warm-up, and the reference must follow them.
    exact = quadratic.remainder > CLOSE_REMAINDER or quadratic.hard is not None
    return Reparameterisation(posterior, reference, bijector).with_exact(exact)


def _averaged_reference(posterior: Posterior, theta: Array, free: Array) -> Reference:
    """Return the reference that averages the true likelihood over some draws."""
    score, curvature = _mean_score_and_curvature(
        posterior.likelihood, posterior.transform, theta, free[:, posterior.likelihood_columns]
    )
    steered = _steered_curvatures(posterior, theta @ posterior.transform.T, free)
    return Reference(theta=theta.mean(axis=0), score=score, curvature=curvature, steered=steered)


def n_draws_to_average(posterior: Posterior) -> int:
    """Return how many draws a reference averages over, which is fewer the more rows each visits."""
    affordable = _MOST_ROW_VISITS // max(posterior.likelihood.rows_visited, 1)
    return int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))


def _mean_score_and_curvature(
    likelihood: Likelihood, transform: Matrix, theta: Array, free: Array
) -> tuple[Array, Matrix]:
    """Return a likelihood's gradient and curvature by ``theta``, averaged over some draws."""
    coefficients = theta @ transform.T
    _, by_coefficients, _ = likelihood.gradient(coefficients, free, with_value=False)
    score = by_coefficients.mean(axis=0) @ transform
    return score, likelihood.curvature(coefficients, free, transform)


def _steered_curvatures(posterior: Posterior, coefficients: Array, free: Array) -> list[Matrix]:
    """Return the curvature a small step along each steering value."""
    curvatures = []
    for column in posterior.likelihood.steering:
        moved = free[:, posterior.likelihood_columns].copy()
        moved[:, column] += STEERING_STEP
        curvatures.append(posterior.likelihood.curvature(coefficients, moved, posterior.transform))
    return curvatures
