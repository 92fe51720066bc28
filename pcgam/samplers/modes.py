"""Find the separate modes of a posterior, and weigh them.

A signal much wigglier than the prior expects can be read as all noise or as all signal, with
nothing likely in between, and no sampler gets across by small moves. Each smooth can be read either
way. So the search climbs from two starts, and if they end apart, tries the smooths in which they
differ one at a time.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, add_diagonal, compact, place
from pcgam.samplers.block_cholesky import block_cholesky, diagonalise
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import ScaleGrid, flexible_scale, starting_scale

# A mode within this much log mass of the main one would hold about 1% of the draws or more.
COMPARABLE = 5.0
# Two points are in different modes if a hyperparameter differs by this many times both spreads.
_APART = 2.0
# Each smooth that differs costs a climb. Past this many, the search says that it is not done.
_MOST_SWITCHES = 40
_MOST_SWEEPS = 25
# A start's degrees of freedom are held for this many sweeps, while the noise adjusts to them.
_HELD_SWEEPS = 2
# Each update moves a free value only so far. This many let a noise sd fall 3000-fold.
_FREE_UPDATES = 4
# A scale's grid starts wide enough for any posterior, and narrows by at most 8 times in each round.
_GRID_CELLS, _GRID_WIDTH, _GRID_ROUNDS, _MOST_NARROWING = 64, 3.0, 3, 8
_WIDEST_SPREAD = 2.0


class Start(NamedTuple):
    """Where a climb begins, and whether its scales are `held` at first."""

    theta: Array
    log_sd: Array
    free: Array
    held: bool = True


class Mode(NamedTuple):
    """A mode, with the rough sd of each hyperparameter, and the likelihood's curvature there."""

    theta: Array
    log_sd: Array
    free: Array
    spread: Array
    curvature: Matrix

    @property
    def hyper(self) -> Array:
        return np.r_[self.log_sd, self.free]

    def differs_from(self, other: "Mode") -> Array:
        return np.abs(self.hyper - other.hyper) > _APART * (self.spread + other.spread)


class Modes(NamedTuple):
    """Modes, the heaviest first, with their log masses less its own; and if the search was `done`."""

    found: list[Mode]
    log_masses: Array
    done: bool = True

    def count_within(self, margin: float) -> int:
        return int(np.sum(self.log_masses > -margin))


def extreme_starts(posterior: Posterior) -> list[Start]:
    """Return a start with stiff smooths, and if there are any, one with hardly penalised ones."""
    layout, free = posterior.layout, posterior.free_start
    theta = np.r_[posterior.start, np.zeros(layout.width - layout.n_fixed)]
    curvature = _curvature(posterior, theta, free)
    stiff = _scales(posterior, curvature, None, free)[0]
    flexible = np.empty(len(stiff))
    for block in layout.blocks:
        _, information = diagonalise(curvature[block.columns, block.columns], block.n_pieces)
        information[information < 1e-12 * information.max()] = 0
        flexible[block.smooths] = flexible_scale(information.reshape(block.count, block.size))
    return [
        Start(theta, stiff, free, held=False),
        *[Start(theta, flexible, free)] * bool(len(stiff)),
    ]


def find_modes(posterior: Posterior, starts: list[Start]) -> Modes:
    """Climb from one or two starts, and from mixtures of where they end."""
    first = climb(posterior, starts[0])
    second = try_climb(posterior, starts[1]) if starts[1:] else None
    if second is None or not first.differs_from(second).any():
        return Modes([first], np.zeros(1))
    found, masses = [first, second], [log_mass(posterior, first), log_mass(posterior, second)]
    other = found[int(np.argmin(masses))]
    switches = np.flatnonzero(first.differs_from(second)[: len(first.log_sd)])
    for smooth in switches[:_MOST_SWITCHES] if len(switches) > 1 else []:
        mixed = try_climb(
            posterior, _switched(posterior, found[int(np.argmax(masses))], other, smooth)
        )
        if mixed and all(mixed.differs_from(known).any() for known in found):
            found.append(mixed)
            masses.append(log_mass(posterior, mixed))
    order = np.argsort(masses)[::-1]
    return Modes(
        [found[i] for i in order],
        np.take(masses, order) - max(masses),
        len(switches) <= _MOST_SWITCHES,
    )


def _switched(posterior: Posterior, best: Mode, other: Mode, smooth: int) -> Start:
    """Start from the best mode, with one smooth given the degrees of freedom that it has in another."""
    noise = posterior.log_noise(other.free[None]) - posterior.log_noise(best.free[None])
    log_sd = best.log_sd.copy()
    log_sd[smooth] = other.log_sd[smooth] + posterior.layout.relative[smooth] * noise[0, smooth] / 2
    return Start(best.theta, log_sd, best.free)


def try_climb(posterior: Posterior, start: Start) -> Mode | None:
    """Return the mode above a start, or None if there is none to be found."""
    try:
        return climb(posterior, start)
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None  # With almost no penalty, weak data can send the search off to infinity.


def climb(posterior: Posterior, start: Start) -> Mode:
    """Alternate penalised Newton steps with updates of the hyperparameters, much as REML would."""
    theta, log_sd, free, held = start
    for sweep in range(_MOST_SWEEPS):
        fit, previous, before = _penalised(posterior, log_sd), theta, np.r_[log_sd, free]
        theta, curvature = fit.newton_step(theta, free)
        moved, free_spread = (theta - previous) @ (curvature @ (theta - previous)), free
        if len(free):
            log_sd, free, free_spread = _update_free(posterior, fit, theta, log_sd, free)
            curvature = _curvature(posterior, theta, free)
        if held and sweep < _HELD_SWEEPS:
            continue
        precision = posterior.layout.precision(log_sd[None])[0]
        log_sd, log_sd_spread = _scales(posterior, curvature, (theta, precision), free)
        spread = np.r_[log_sd_spread, free_spread]
        if moved < 1 and np.all(np.abs(np.r_[log_sd, free] - before) < spread / 2):
            break
    return Mode(theta, log_sd, free, spread, curvature)


def fit_free_values(posterior: Posterior, start: Start) -> Start:
    """Return a start whose free values suit its coefficients, so that a climb stays near those."""
    theta, log_sd, free, _ = start
    for _ in range(_FREE_UPDATES):
        before = free
        fit = _penalised(posterior, log_sd)
        log_sd, free, spread = _update_free(posterior, fit, theta, log_sd, free)
        if np.all(np.abs(free - before) < np.maximum(spread, 1)):
            break
    return start._replace(log_sd=log_sd, free=free)


def log_mass(posterior: Posterior, mode: Mode) -> float:
    """Return Laplace's approximation: the log density at the mode, plus the log of its volume."""
    layout, fit = posterior.layout, _penalised(posterior, mode.log_sd)
    theta, curvature = fit.newton_step(mode.theta, mode.free)
    precision = layout.precision(mode.log_sd[None])[0]
    with_fixed = compact(curvature + place([(0, 0, posterior.fixed_precision)], curvature.shape))
    information = block_cholesky(layout, with_fixed, np.zeros(layout.width), precision).information
    density = fit.objective(theta, mode.free) - layout.sizes @ mode.log_sd
    density += posterior.log_hyperprior(mode.log_sd[None], mode.free[None])[0]
    volume = np.log(mode.spread).sum() - np.log(information + precision).sum() / 2
    return float(np.nan_to_num(density + volume, nan=-1e300))


def _curvature(posterior: Posterior, theta: Array, free: Array) -> Matrix:
    coefficients = (posterior.transform @ theta)[None]
    return posterior.curvature(coefficients, free[None])


def _penalised(posterior: Posterior, log_sd: Array) -> PenalisedFit:
    layout = posterior.layout
    fixed = place([(0, 0, posterior.fixed_precision)], (layout.width, layout.width))
    precision = add_diagonal(fixed, layout.precision(log_sd[None])[0])
    shift = np.r_[posterior.fixed_shift, np.zeros(layout.width - layout.n_fixed)]
    return PenalisedFit(
        likelihood=posterior.likelihood,
        transform=posterior.transform,
        precision=precision,
        shift=shift,
        first_free=layout.n_prior_values,
    )


def _update_free(
    posterior: Posterior, fit: PenalisedFit, theta: Array, log_sd: Array, free: Array
) -> tuple[Array, Array, Array]:
    """Fit the free values with the degrees of freedom held, so that log sds follow the noise."""
    layout = posterior.layout
    owners = np.repeat(np.arange(len(log_sd)), layout.sizes)
    penalties = np.bincount(owners, theta[layout.n_fixed :] ** 2, len(log_sd)) * np.exp(-2 * log_sd)
    before = posterior.log_noise(free[None])

    def prior(point: Array) -> tuple[Array, Array]:
        value, gradient = posterior.free_prior(point)
        terms = layout.relative * -penalties * np.exp(posterior.log_noise(point) - before) / 2
        return value + terms.sum(axis=1), gradient + posterior.noise_gradient(point, terms)

    best, spread = fit.best_free(theta, free, prior)
    return (
        log_sd - layout.relative * (posterior.log_noise(best[None]) - before)[0] / 2,
        best,
        spread,
    )


def _scales(
    posterior: Posterior, curvature: Matrix, fit: tuple[Array, Array] | None, free: Array
) -> tuple[Array, Array]:
    """Return the mean and sd of each log sd under the Gaussian approximation to the likelihood.

    `fit` holds the coefficients and the prior precisions that they were fitted under. Without it,
    the scales are merely generous.
    """
    log_noise_sd = -posterior.log_noise(free[None])[0] / 2
    means, spreads = np.zeros((2, len(log_noise_sd)))
    for block in posterior.layout.blocks:
        columns = block.columns
        rotation, information = diagonalise(curvature[columns, columns], block.n_pieces)
        # Work in the units that the hyperprior is stated in.
        unit = log_noise_sd[block.smooths] * block.hyperprior.relative
        own = information.reshape(block.count, block.size) * np.exp(2 * unit)[:, None]
        centre, width = (
            starting_scale(own, block.hyperprior, 0.0),
            np.full(block.count, _GRID_WIDTH),
        )
        if fit is not None:
            products = (information + fit[1][columns]) * (fit[0][columns] @ rotation)
            evidence = (products.reshape(own.shape) * np.exp(unit)[:, None]) ** 2
            for _ in range(_GRID_ROUNDS):
                grid = ScaleGrid(own[:, :, None], block.hyperprior, _GRID_CELLS, centre, width)
                centre, spread = grid.moments(evidence[:, :, None])
                width = np.maximum(spread, width / _MOST_NARROWING)
        means[block.smooths], spreads[block.smooths] = (
            centre + unit,
            np.minimum(width, _WIDEST_SPREAD),
        )
    return means, spreads
