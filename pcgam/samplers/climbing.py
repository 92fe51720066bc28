"""Climb from one start to the mode above it. `modes` chooses the starts, and weighs the ends."""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import DENSE_WIDTH, Array, Matrix, add_diagonal, place
from pcgam.samplers.competition import competing_blocks, joint_step, on_equal_terms, within_priors
from pcgam.samplers.latent import LatentBlock
from pcgam.samplers.log_sd_updates import update_log_sds
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.unformed_curvature import formed, outline

# Two points are in different modes if a hyperparameter differs by this many times both spreads.
_SPREADS_APART = 2.0
# A climb ends after this many sweeps, whether or not it has settled.
_MOST_SWEEPS = 25
# A start's degrees of freedom are held for this many sweeps, while the noise adjusts to them.
_HELD_SWEEPS = 2
# Each update moves a free value only so far. This many let a noise sd fall 3000-fold.
_FREE_UPDATES = 4
# A wide model's curvature is kept while its coefficients move by this many of the likelihood's sds.
_SLIGHT_MOVE = 0.15
# Its free values, which are logs or logits, may move by this much.
_SLIGHT_FREE_MOVE = 0.05


class Start(NamedTuple):
    """Where a climb begins, and whether its scales are `held` at first.

    `theta` is the coefficients, `log_sd` each smooth's log prior sd, and `free` the free values.
    A climb that `revives` puts competing blocks on equal terms, however unlikely their priors make that.
    """

    theta: Array
    log_sd: Array
    free: Array
    held: bool = True
    revives: bool = False


class Mode(NamedTuple):
    """A mode, with the rough sd of each hyperparameter, and the likelihood's curvature there."""

    theta: Array
    log_sd: Array
    free: Array
    spread: Array
    curvature: Matrix

    @property
    def hyper(self) -> Array:
        """The hyperparameters, in a new array: the log sds, then the free values."""
        return np.concatenate([self.log_sd, self.free])

    @property
    def log_sd_spread(self) -> Array:
        return self.spread[: len(self.log_sd)]

    def differs_from(self, other: "Mode") -> Array:
        """Tell, for each hyperparameter, whether it sets the two modes apart."""
        return np.abs(self.hyper - other.hyper) > _SPREADS_APART * (self.spread + other.spread)


class _Curvatures:
    """The likelihood's curvature along a climb. A wide model's is dear, and is kept a while."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.theta = np.zeros(0)
        self.free = np.zeros(0)
        self.curvature: Matrix | None = None

    def near(self, theta: Array, free: Array) -> Matrix:
        """Return the curvature at this point, or at one that is as good."""
        if not self._serves(theta, free):
            self.theta = theta
            self.free = free
            self.curvature = self.posterior.curvature_for_climbing(theta, free)
        return self.curvature

    def _serves(self, theta: Array, free: Array) -> bool:
        if self.curvature is None:
            return False
        if len(theta) <= DENSE_WIDTH:
            return np.array_equal(theta, self.theta) and np.array_equal(free, self.free)
        move = theta - self.theta
        mean_square = move @ (self.curvature @ move) / len(move)
        free_move = np.abs(free - self.free).max(initial=0)
        return bool(mean_square < _SLIGHT_MOVE**2 and free_move < _SLIGHT_FREE_MOVE)


def climb(posterior: Posterior, start: Start) -> Mode:
    """Return the mode above a start. Blocks that compete there are then fitted together."""
    curvatures = _Curvatures(posterior)
    mode = _sweeps(posterior, start, curvatures, competing=[])
    competing = competing_blocks(posterior, mode.curvature, mode.log_sd)
    if not competing:
        return mode
    log_sd = on_equal_terms(competing, mode.curvature, mode.log_sd)
    if not start.revives:
        log_sd = np.maximum(mode.log_sd, within_priors(posterior, competing, log_sd, mode.free))
    again = Start(theta=mode.theta, log_sd=log_sd, free=mode.free, held=False)
    return _sweeps(posterior, again, curvatures, competing)


def _sweeps(
    posterior: Posterior, start: Start, curvatures: _Curvatures, competing: list[LatentBlock]
) -> Mode:
    """Alternate penalised Newton steps with updates of the hyperparameters, much as REML would."""
    theta = start.theta
    log_sd = start.log_sd
    free = start.free
    free_spread = np.zeros(0)
    competing_edf = None
    for sweep in range(_MOST_SWEEPS):
        theta_before = theta
        hyper_before = np.concatenate([log_sd, free])

        fit = penalised_fit(posterior, log_sd)
        theta, curvature = fit.newton_step(theta, free, curvatures.near(theta, free))
        step = theta - theta_before
        squared_step = step @ (curvature @ step)  # in units of the likelihood's sds

        if len(free):
            log_sd, free, free_spread = _update_free(
                posterior, fit, theta, log_sd, free, competing_edf
            )
            curvature = curvatures.near(theta, free)
        if start.held and sweep < _HELD_SWEEPS:
            continue
        log_sd_before = log_sd
        log_sd, log_sd_spread = update_log_sds(posterior, outline(curvature), theta, log_sd, free)
        if competing:
            smooths = [block.first for block in competing]
            joint = joint_step(posterior, competing, formed(curvature), theta, log_sd_before, free)
            log_sd[smooths] = joint.log_sd
            log_sd_spread[smooths] = joint.spread
            competing_edf = np.zeros(len(log_sd))
            competing_edf[smooths] = joint.edf

        spread = np.concatenate([log_sd_spread, free_spread])
        hyper_change = np.abs(np.concatenate([log_sd, free]) - hyper_before)
        # The climb has settled once a sweep moves everything by less than its uncertainty.
        has_settled = squared_step < 1 and np.all(hyper_change < spread / 2)
        # In the first sweep the free values did not yet know the competing blocks' edf.
        if has_settled and not (competing and len(free) and sweep == 0):
            break
    return Mode(theta=theta, log_sd=log_sd, free=free, spread=spread, curvature=formed(curvature))


def try_climb(posterior: Posterior, start: Start) -> Mode | None:
    """Return the mode above a start, or None if there is none to be found."""
    try:
        return climb(posterior, start)
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None  # With almost no penalty, weak data can send the search off to infinity.


def fit_free_values(posterior: Posterior, start: Start) -> Start:
    """Return a start whose free values suit its coefficients, so that a climb stays near those."""
    log_sd = start.log_sd
    free = start.free
    for _ in range(_FREE_UPDATES):
        free_before = free
        fit = penalised_fit(posterior, log_sd)
        log_sd, free, spread = _update_free(posterior, fit, start.theta, log_sd, free)
        # A start need only be rough: to within a posterior sd, or a factor of e if that is more.
        if np.all(np.abs(free - free_before) < np.maximum(spread, 1)):
            break
    return start._replace(log_sd=log_sd, free=free)


def penalised_fit(posterior: Posterior, log_sd: Array) -> PenalisedFit:
    """Return the problem of fitting the coefficients with the smooths' sds held."""
    layout = posterior.layout
    fixed_precision = place([(0, 0, posterior.fixed_precision)], (layout.width, layout.width))
    n_penalised = layout.width - layout.n_fixed
    return PenalisedFit(
        likelihood=posterior.likelihood,
        transform=posterior.transform,
        precision=add_diagonal(fixed_precision, layout.precision(log_sd[None])[0]),
        shift=np.concatenate([posterior.fixed_shift, np.zeros(n_penalised)]),
        first_free=layout.n_prior_values,
    )


def _update_free(
    posterior: Posterior,
    fit: PenalisedFit,
    theta: Array,
    log_sd: Array,
    free: Array,
    competing_edf: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Fit the free values with the degrees of freedom held, so that log sds follow the noise.

    Returns the new log sds, the new free values, and the spreads of those.

    A smooth whose prior is *relative* has its sd stated in units of the noise sd. It keeps its
    degrees of freedom by keeping that ratio. ``tau_eps`` is the noise precision.

    The data fix the sds of competing blocks whatever the noise, so those are held as they are. They
    are the ones with a `competing_edf` above zero.
    """
    layout = posterior.layout
    n_smooths = len(log_sd)
    owners = np.repeat(np.arange(n_smooths), layout.sizes)
    squares = np.bincount(owners, weights=theta[layout.n_fixed :] ** 2, minlength=n_smooths)
    penalties = squares * np.exp(-2 * log_sd)
    log_noise_before = posterior.log_noise_precision(free[None])
    follows = layout.relative
    if competing_edf is not None:
        follows = layout.relative & (competing_edf == 0)

    def log_prior(point: Array) -> tuple[Array, Array]:
        """Return the free values' log prior, less the penalties that follow the noise."""
        value, gradient = posterior.free_prior(point)
        log_noise = posterior.log_noise_precision(point)
        # Where the prior is relative, -tau |theta|^2 / 2 is proportional to tau_eps. So it is also
        # its own derivative by log(tau_eps).
        by_log_noise = follows * -penalties * np.exp(log_noise - log_noise_before) / 2
        value = value + by_log_noise.sum(axis=1)
        if competing_edf is not None:
            # Held blocks take their edf from the rows that tell the noise sd. If their prior is
            # relative, it also eases as that sd grows.
            as_stated = np.where(follows, log_noise_before, log_noise)
            hyperprior, by_log_sd = layout.log_hyperprior(log_sd[None], as_stated)
            value += hyperprior.sum(axis=1) - log_noise @ competing_edf / 2
            by_log_noise += (layout.relative * ~follows * by_log_sd - competing_edf) / 2
        return value, gradient + posterior.noise_gradient(point, by_log_noise)

    best_free, spread = fit.best_free(theta, free, log_prior)
    log_noise_change = (posterior.log_noise_precision(best_free[None]) - log_noise_before)[0]
    return log_sd - follows * log_noise_change / 2, best_free, spread
