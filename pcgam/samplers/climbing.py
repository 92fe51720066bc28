"""Climb from one start to the mode above it. `modes` chooses the starts, and weighs the ends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcgam.linalg import DENSE_WIDTH, Array, Matrix, add_diagonal, place
from pcgam.samplers.block_cholesky import block_cholesky, diagonalise, ties_if_loose
from pcgam.samplers.competition import competing_blocks, joint_step, on_equal_terms, within_priors
from pcgam.samplers.latent import LatentBlock, Layout
from pcgam.samplers.nesting import outer_blocks
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import ScaleGrid, starting_scale
from pcgam.samplers.unformed_curvature import formed, outline

# Two points are in different modes if a hyperparameter differs by this many times both spreads.
_SPREADS_APART = 2.0
# A climb ends after this many sweeps, whether or not it has settled.
_MOST_SWEEPS = 25
# A start's degrees of freedom are held for this many sweeps, while the noise adjusts to them.
_HELD_SWEEPS = 2
# Each update moves a free value only so far. This many let a noise sd fall 3000-fold.
_FREE_UPDATES = 4
# The cells in the grid that gives the mean and sd of a log scale.
_GRID_CELLS = 64
# That grid's first width, which is wide enough for any posterior.
_FIRST_GRID_WIDTH = 3.0
# The grid is laid this many times, each time around what the last one found.
_GRID_ROUNDS = 3
# In each round it narrows by at most this factor.
_MOST_NARROWING = 8
# The spread of a log sd is cut off here.
_WIDEST_SPREAD = 2.0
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
    for sweep in range(_MOST_SWEEPS):
        theta_before = theta
        hyper_before = np.concatenate([log_sd, free])

        fit = penalised_fit(posterior, log_sd)
        theta, curvature = fit.newton_step(theta, free, curvatures.near(theta, free))
        step = theta - theta_before
        squared_step = step @ (curvature @ step)  # in units of the likelihood's sds

        if len(free):
            log_sd, free, free_spread = _update_free(posterior, fit, theta, log_sd, free)
            curvature = curvatures.near(theta, free)
        if start.held and sweep < _HELD_SWEEPS:
            continue
        log_sd_before = log_sd
        log_sd, log_sd_spread = _update_log_sds(posterior, outline(curvature), theta, log_sd, free)
        if competing:
            smooths = [block.first for block in competing]
            log_sd[smooths], log_sd_spread[smooths] = joint_step(
                posterior, competing, formed(curvature), theta, log_sd_before, free
            )

        spread = np.concatenate([log_sd_spread, free_spread])
        hyper_change = np.abs(np.concatenate([log_sd, free]) - hyper_before)
        # The climb has settled once a sweep moves everything by less than its uncertainty.
        if squared_step < 1 and np.all(hyper_change < spread / 2):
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
    posterior: Posterior, fit: PenalisedFit, theta: Array, log_sd: Array, free: Array
) -> tuple[Array, Array, Array]:
    """Fit the free values with the degrees of freedom held, so that log sds follow the noise.

    Returns the new log sds, the new free values, and the spreads of those.

    A smooth whose prior is *relative* has its sd stated in units of the noise sd. It keeps its
    degrees of freedom by keeping that ratio. ``tau_eps`` is the noise precision.
    """
    layout = posterior.layout
    n_smooths = len(log_sd)
    owners = np.repeat(np.arange(n_smooths), layout.sizes)
    squares = np.bincount(owners, weights=theta[layout.n_fixed :] ** 2, minlength=n_smooths)
    penalties = squares * np.exp(-2 * log_sd)
    log_noise_before = posterior.log_noise_precision(free[None])

    def log_prior(point: Array) -> tuple[Array, Array]:
        """Return the free values' log prior, less the penalties that follow the noise."""
        value, gradient = posterior.free_prior(point)
        # Where the prior is relative, -tau |theta|^2 / 2 is proportional to tau_eps. So it is also
        # its own derivative by log(tau_eps).
        noise_ratio = np.exp(posterior.log_noise_precision(point) - log_noise_before)
        terms = layout.relative * -penalties * noise_ratio / 2
        return value + terms.sum(axis=1), gradient + posterior.noise_gradient(point, terms)

    best_free, spread = fit.best_free(theta, free, log_prior)
    log_noise_change = (posterior.log_noise_precision(best_free[None]) - log_noise_before)[0]
    return log_sd - layout.relative * log_noise_change / 2, best_free, spread


class _RotatedBlock:
    """A block's diagonal `information`, and the same in the units that its hyperprior is stated in.

    The `rotation` makes the block's curvature diagonal. `log_unit` is the log of each smooth's
    unit: the noise sd if the hyperprior is relative to the noise, and otherwise one.
    """

    def __init__(
        self, block: LatentBlock, rotation: Matrix, information: Array, log_noise_sd: Array
    ) -> None:
        self.block = block
        self.rotation = rotation
        self.information = information
        if block.hyperprior.relative:
            self.log_unit = log_noise_sd[block.smooths]
        else:
            self.log_unit = np.zeros(block.count)
        by_smooth = self.information.reshape(block.count, block.size)
        self.stated_information = by_smooth * np.exp(2 * self.log_unit)[:, None]

    def generous_log_scale(self) -> Array:
        """Return each smooth's log sd at an upper quantile of its hyperprior, in that one's units."""
        return starting_scale(self.stated_information, self.block.hyperprior, log_sigma=0.0)

    def log_sd_moments(self, theta: Array, precision: Array) -> tuple[Array, Array]:
        """Return the mean and sd of each log sd, given coefficients fitted at a prior `precision`."""
        block = self.block
        # With information e and prior precision tau, the fit was theta = c / (e + tau). That gives
        # back c, the columns' products with the residuals that the other blocks leave.
        rotated_theta = theta[block.columns] @ self.rotation
        products = (self.information + precision[block.columns]) * rotated_theta
        products = products.reshape(block.count, block.size)
        evidence = (products * np.exp(self.log_unit)[:, None]) ** 2

        information = self.stated_information[:, :, None]
        centre = self.generous_log_scale()
        width = np.full(block.count, _FIRST_GRID_WIDTH)
        for _ in range(_GRID_ROUNDS):
            grid = ScaleGrid(information, block.hyperprior, _GRID_CELLS, centre, width)
            centre, spread = grid.moments(evidence[:, :, None])
            width = np.maximum(spread, width / _MOST_NARROWING)
        return centre + self.log_unit, np.minimum(width, _WIDEST_SPREAD)


def generous_log_sds(posterior: Posterior, curvature: Matrix, free: Array) -> Array:
    """Return log sds to start a climb from, each at an upper quantile of its hyperprior.

    The `curvature` keeps each within the range where it makes a difference to the fit.
    """
    log_noise_sd = -posterior.log_noise_precision(free[None])[0] / 2
    log_sd = np.zeros(len(log_noise_sd))
    for block in posterior.layout.blocks:
        rotation, information = diagonalise(curvature[block.columns, block.columns], block.n_pieces)
        rotated = _RotatedBlock(block, rotation, information, log_noise_sd)
        log_sd[block.smooths] = rotated.generous_log_scale() + rotated.log_unit
    return log_sd


def _update_log_sds(
    posterior: Posterior, curvature: Matrix, theta: Array, log_sd: Array, free: Array
) -> tuple[Array, Array]:
    """Return the mean and sd of each log sd under the Gaussian approximation to the likelihood."""
    precision = posterior.layout.precision(log_sd[None])[0]
    log_noise_sd = -posterior.log_noise_precision(free[None])[0] / 2
    means = np.zeros(len(log_noise_sd))
    spreads = np.zeros(len(log_noise_sd))
    for block, rotation, information in _diagonalised(posterior.layout, curvature, precision):
        rotated = _RotatedBlock(block, rotation, information, log_noise_sd)
        means[block.smooths], spreads[block.smooths] = rotated.log_sd_moments(theta, precision)
    return means, spreads


def _diagonalised(
    layout: Layout, curvature: Matrix, precision: Array
) -> Iterator[tuple[LatentBlock, Matrix, Array]]:
    """Yield each block with its rotation and its information, as a rule with the others held.

    But held inner groups would leave their outer groups nothing to explain, and those groups' sd
    would fall to zero. So there they are integrated out.
    """
    outer = [block.columns for block in outer_blocks(layout, curvature)]
    if outer:
        no_moment = np.zeros(layout.width)
        factors = block_cholesky(layout, curvature, no_moment, precision, always_rotate=False)
    for block in layout.blocks:
        columns = block.columns
        if columns in outer:
            yield block, factors.rotation[columns, columns], factors.information[columns]
            continue
        gram = curvature[columns, columns]
        is_loose = ties_if_loose(gram, block.n_pieces, precision[columns]) is not None
        yield block, *diagonalise(gram, block.n_pieces, rotate=not is_loose)
