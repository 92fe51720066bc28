"""The Gibbs kernel: a sweep, a joint move along slow directions, and any jump between modes."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, Pace
from pcgam.samplers.gibbs.jumps import Jump
from pcgam.samplers.gibbs.subspace import Subspace, slow_subspaces
from pcgam.samplers.gibbs.sweep import Scales, State, Sweep
from pcgam.samplers.scale_grid import ScaleGrid

# A grid's width, as a share of the span of the middle 80% of the walkers: 1.8 sds of a normal.
_WIDTH_PER_SPAN = 0.7
_MOST_NARROWING = 4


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
            state.theta += subspace.move(state.theta, state.log_scale, state.noise, rng)
        return self.jump(state, rng) if self.jump else state

    def draws(self, state: State) -> Draws:
        log_sigma = -0.5 * np.log(state.noise)
        free = np.zeros((len(log_sigma), 0)) if self.sweep.noise_is_known else log_sigma[:, None]
        return Draws(state.theta.T, (state.log_scale + log_sigma).T, free, state.statistics)

    def retuned(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        points = self.points(recent)
        return self.with_grids(points).with_subspaces(points, ensemble.rng), state

    def sped_up(
        self, state: State, recent: list[Draws], time: float, ensemble: Ensemble
    ) -> tuple[Self, State]:
        return self, state

    def finished(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        return self, state

    def points(self, recent: list[Draws]) -> Array:
        """Return the later draws' log scales and, last, log noise sd, as (steps, walkers, those)."""
        later, known = recent[len(recent) // 3 :], self.sweep.problem.family.sigma
        log_sd, log_sigma = (
            np.array([getattr(d, name) for d in later]) for name in ("log_sd", "free")
        )
        if known is not None:
            log_sigma = np.full((*log_sd.shape[:2], 1), np.log(known))
        return np.dstack([log_sd - log_sigma, log_sigma])

    def with_grids(self, points: Array) -> Self:
        """Move each grid to where the walkers are."""
        low, centre, high = np.quantile(points, [0.1, 0.5, 0.9], axis=(0, 1))
        grids = []
        for block, grid in zip(self.sweep.blocks, self.grids, strict=True):
            own = block.smooths
            # A grid narrows step by step, and widens at once if the walkers have left it behind.
            left_behind = np.abs(centre[own] - grid.centre.ravel()) / 2
            least = np.maximum(grid.width.ravel() / _MOST_NARROWING, left_behind)
            grids.append(
                grid.moved(centre[own], np.maximum(_WIDTH_PER_SPAN * (high - low)[own], least))
            )
        return replace(self, grids=grids)

    def with_subspaces(self, points: Array, rng: np.random.Generator) -> Self:
        """Find the slow directions at generous scales, where terms trade off the most."""
        sweep = self.sweep
        if not sweep.blocks:
            return self
        log_scale, noise = (
            np.quantile(points[..., :-1], 0.9, axis=(0, 1)),
            np.exp(-2 * points[..., -1]),
        )
        found = slow_subspaces(sweep, log_scale, noise.mean(), rng)
        return replace(self, subspaces=tuple(found))
