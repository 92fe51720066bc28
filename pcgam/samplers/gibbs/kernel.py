"""The Gibbs kernel: a sweep, a joint move along slow directions, and any jump between modes."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, later_steps
from pcgam.samplers.gibbs.jumps import Jump
from pcgam.samplers.gibbs.subspace import Subspace, slow_subspaces
from pcgam.samplers.gibbs.sweep import Scales, State, Sweep
from pcgam.samplers.scale_grid import ScaleGrid
from pcgam.samplers.thinning import Pace

# A grid's width, as a share of the span of the middle 80% of the walkers: 1.8 sds of a normal.
_WIDTH_PER_SPAN = 0.7
# A grid narrows by at most this factor at a time.
_MOST_NARROWING = 4
# Slow directions are found with each scale at this quantile of the walkers'.
_GENEROUS_QUANTILE = 0.9


@dataclass(frozen=True)
class GibbsKernel:
    """A sweep and its tuning: a proposal for each block's scales, and the extra moves."""

    sweep: Sweep
    grids: list[ScaleGrid]
    scales: Scales = Scales.EXACT
    subspaces: tuple[Subspace, ...] = ()
    jump: Jump | None = None

    # At 3.2 steps to an effective draw, 4000 draws have an ESS of 1250.
    pace: ClassVar[Pace] = Pace(window=12, slowest=3.2, most_thinning=16)

    def step(self, state: State, rng: np.random.Generator) -> State:
        state = self.sweep(state, self.grids, self.scales, rng)
        for subspace in self.subspaces:
            state.theta += subspace.move(state.theta, state.log_scale, state.noise_precision, rng)
        if self.jump is not None:
            state = self.jump(state, rng)
        return state

    def draws(self, state: State) -> Draws:
        log_sigma = state.log_sigma
        free = np.zeros((state.n_walkers, 0)) if self.sweep.noise_is_known else log_sigma[:, None]
        return Draws(
            coefficients=state.theta.T,
            log_sd=(state.log_scale + log_sigma).T,
            free=free,
            statistics=state.statistics,
        )

    def retuned(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        points = self.points(recent)
        return self.with_grids(points).with_subspaces(points, ensemble.rng), state

    def sped_up(
        self, state: State, recent: list[Draws], time: float, ensemble: Ensemble
    ) -> tuple[Self, State]:
        """Return this kernel, which has no faster form. If it is slow, its draws are thinned."""
        return self, state

    def finished(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        """Return this kernel, whose sweeps are exact already."""
        return self, state

    def points(self, recent: list[Draws]) -> Array:
        """Return recent log scales and log noise sds, as (steps, walkers, smooths + 1)."""
        later = later_steps(recent)
        log_sd = np.array([draws.log_sd for draws in later])
        known_sigma = self.sweep.problem.family.sigma
        if known_sigma is None:
            log_sigma = np.array([draws.free for draws in later])
        else:
            n_steps, n_walkers, _ = log_sd.shape
            log_sigma = np.full((n_steps, n_walkers, 1), np.log(known_sigma))
        return np.dstack([log_sd - log_sigma, log_sigma])

    def with_grids(self, points: Array) -> Self:
        """Move each grid to where the walkers are, given their `points` as that method returns them."""
        low, centre, high = np.quantile(points, [0.1, 0.5, 0.9], axis=(0, 1))
        wanted_width = _WIDTH_PER_SPAN * (high - low)
        grids = []
        for block, grid in zip(self.sweep.blocks, self.grids, strict=True):
            smooths = block.smooths
            # A grid narrows step by step, and widens at once if the walkers have left it behind.
            distance_moved = np.abs(centre[smooths] - grid.centre.ravel())
            least_width = np.maximum(grid.width.ravel() / _MOST_NARROWING, distance_moved / 2)
            width = np.maximum(wanted_width[smooths], least_width)
            grids.append(grid.moved(centre[smooths], width))
        return replace(self, grids=grids)

    def with_subspaces(self, points: Array, rng: np.random.Generator) -> Self:
        """Find the slow directions at the walkers' larger scales, where terms trade off the most."""
        if not self.sweep.blocks:
            return self
        log_scale = np.quantile(points[..., :-1], _GENEROUS_QUANTILE, axis=(0, 1))
        noise_precision = np.exp(-2 * points[..., -1]).mean()
        subspaces = slow_subspaces(self.sweep, log_scale, noise_precision, rng)
        return replace(self, subspaces=tuple(subspaces))
