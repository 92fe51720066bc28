"""Find the separate modes of a posterior, and weigh them.

A signal much wigglier than the prior expects can be read as all noise or as all signal, with
nothing likely in between, and no sampler gets across by small moves. Each smooth can be read either
way. So the search climbs from two starts, and if they end apart, tries the smooths in which they
differ one at a time.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, compact, place
from pcgam.samplers.block_cholesky import block_cholesky, diagonalise
from pcgam.samplers.climbing import (
    Mode,
    Start,
    climb,
    penalised_fit,
    try_climb,
)
from pcgam.samplers.latent import Layout
from pcgam.samplers.log_sd_updates import generous_log_sds
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import flexible_scale
from pcgam.samplers.unformed_curvature import outline

# A mode within this much log mass of the main one would hold about 1% of the draws or more.
COMPARABLE = 5.0
# Each smooth that differs costs a climb. Past this many, the search says that it is not done.
_MOST_SWITCHES = 40
# A direction with under this share of its block's largest information counts as having none.
_NO_INFORMATION = 1e-12


class Modes(NamedTuple):
    """The result of a search.

    Attributes
    ----------
    found : list of Mode
        The heaviest comes first.
    log_masses : ndarray
        Each one's log mass, less that of the heaviest.
    done : bool
        Whether the search tried all that it meant to.
    """

    found: list[Mode]
    log_masses: Array
    done: bool = True

    @property
    def main(self) -> Mode:
        """The heaviest mode."""
        return self.found[0]

    def count_within(self, margin: float) -> int:
        """Count the modes whose log mass is within a margin of the main one's, that one included."""
        return int(np.sum(self.log_masses > -margin))


def extreme_starts(posterior: Posterior) -> list[Start]:
    """Return a start with stiff smooths, and if there are smooths, one that hardly penalises them.

    The *stiff* start has each sd at an upper quantile of its hyperprior, so it is only as wiggly as
    the prior allows. It comes first. Both starts have the coefficients of the base model.
    """
    layout = posterior.layout
    free = posterior.free_start
    theta = np.concatenate([posterior.start, np.zeros(layout.width - layout.n_fixed)])
    curvature = outline(posterior.curvature_for_climbing(theta, free))
    stiff = generous_log_sds(posterior, curvature, free)
    starts = [Start(theta=theta, log_sd=stiff, free=free, held=False)]
    if len(stiff):
        flexible = _flexible_log_sds(layout, curvature)
        starts.append(Start(theta=theta, log_sd=flexible, free=free, held=True, revives=True))
    return starts


def _flexible_log_sds(layout: Layout, curvature: Matrix) -> Array:
    """Return a log sd for each smooth at which it is hardly penalised."""
    log_sd = np.empty(len(layout.sizes))
    for block in layout.blocks:
        _, information = diagonalise(curvature[block.columns, block.columns], block.n_pieces)
        information[information < _NO_INFORMATION * information.max()] = 0
        log_sd[block.smooths] = flexible_scale(information.reshape(block.count, block.size))
    return log_sd


def find_modes(posterior: Posterior, starts: list[Start]) -> Modes:
    """Climb from one or two starts, and from mixtures of where they end."""
    first = climb(posterior, starts[0])
    second = try_climb(posterior, starts[1]) if len(starts) > 1 else None
    if second is None or not first.differs_from(second).any():
        return Modes(found=[first], log_masses=np.zeros(1))

    modes = [first, second]
    log_masses = [log_mass(posterior, first), log_mass(posterior, second)]
    lighter = modes[int(np.argmin(log_masses))]
    n_smooths = len(first.log_sd)
    differing_smooths = np.flatnonzero(first.differs_from(second)[:n_smooths])
    # If only one smooth differs, to switch it would give the other mode again.
    if len(differing_smooths) > 1:
        for smooth in differing_smooths[:_MOST_SWITCHES]:
            heaviest = modes[int(np.argmax(log_masses))]
            mixed = try_climb(posterior, _switched_start(posterior, heaviest, lighter, smooth))
            if mixed is not None and all(mixed.differs_from(known).any() for known in modes):
                modes.append(mixed)
                log_masses.append(log_mass(posterior, mixed))

    heaviest_first = np.argsort(log_masses)[::-1]
    return Modes(
        found=[modes[index] for index in heaviest_first],
        log_masses=np.take(log_masses, heaviest_first) - max(log_masses),
        done=len(differing_smooths) <= _MOST_SWITCHES,
    )


def _switched_start(posterior: Posterior, best: Mode, other: Mode, smooth: int) -> Start:
    """Start from the best mode, with one smooth given the degrees of freedom that it has in another."""
    log_sd = best.log_sd.copy()
    log_sd[smooth] = other.log_sd[smooth]
    if posterior.layout.relative[smooth]:
        # The degrees of freedom follow the sd over the noise sd, so that ratio is carried over.
        other_log_noise = posterior.log_noise_precision(other.free[None])[0, smooth]
        best_log_noise = posterior.log_noise_precision(best.free[None])[0, smooth]
        log_sd[smooth] += (other_log_noise - best_log_noise) / 2
    return Start(theta=best.theta, log_sd=log_sd, free=best.free)


def log_mass(posterior: Posterior, mode: Mode) -> float:
    """Return Laplace's approximation: the log density at the mode, plus the log of its volume."""
    layout = posterior.layout
    fit = penalised_fit(posterior, mode.log_sd)
    theta, curvature = fit.newton_step(mode.theta, mode.free)
    # The objective leaves out the factor 1 / sd in each penalised coefficient's normal prior.
    log_density = fit.objective(theta, mode.free) - layout.sizes @ mode.log_sd
    log_density += posterior.log_hyperprior(mode.log_sd[None], mode.free[None])[0]

    # The volume is the product of the hyperparameters' spreads and the coefficients' conditional sds.
    precision = layout.precision(mode.log_sd[None])[0]
    fixed_precision = place([(0, 0, posterior.fixed_precision)], curvature.shape)
    factors = block_cholesky(
        layout,
        gram=compact(curvature + fixed_precision),
        moment=np.zeros(layout.width),
        shrinkage=precision,
    )
    log_volume = np.log(mode.spread).sum() - np.log(factors.information + precision).sum() / 2
    # A mode whose mass cannot be worked out ranks below every other.
    return float(np.nan_to_num(log_density + log_volume, nan=-1e300))
