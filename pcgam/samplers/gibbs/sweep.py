"""One sweep of the Gibbs sampler.

It draws, each from its exact conditional:

1. for every block, its scales with its coefficients integrated out, then those coefficients;
2. the noise precision, with the largest block's coefficients integrated out;
3. the fixed effects;
4. for random curves, all the parts of each level together.

Arrays have the walkers along their last axis.
"""

import enum
from dataclasses import dataclass

import numpy as np

from pcgam.linalg import Array, compact
from pcgam.samplers.gibbs.levels import LevelMove
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.latent import LatentBlock
from pcgam.samplers.scale_grid import ScaleGrid

# A block that can nearly interpolate leaves the noise's posterior far wider than its conditional.
# Metropolis steps of these many conditional sds cover that.
_NOISE_STEPS = (2, 6, 20)


class Scales(enum.Enum):
    """What a sweep does with the scales. Only the last keeps the posterior, and so gives draws."""

    HELD = enum.auto()
    # Without the Metropolis test, which would hold back walkers that are still far from the grid.
    SEARCHED = enum.auto()
    EXACT = enum.auto()


@dataclass
class State:
    """Each walker's coefficients, log scales and noise precision, and what its last sweep found."""

    theta: Array
    log_scale: Array
    noise: Array
    log_bayes_factor: Array
    moved: Array

    def copy(self) -> "State":
        return State(*(values.copy() for values in vars(self).values()))

    @property
    def statistics(self) -> dict[str, Array]:
        acceptance = self.moved.mean(axis=0) if len(self.moved) else np.ones(len(self.noise))
        return {"log_bayes_factor": self.log_bayes_factor.T, "acceptance_rate": acceptance}


class Sweep:
    """The problem's arrays, repeated for `per_response` walkers on each response."""

    def __init__(self, problem: GaussianProblem, per_response: int) -> None:
        self.problem, self.blocks = problem, problem.layout.blocks
        self.moment = np.repeat(problem.moment, per_response, axis=1)
        self.sum_squares = np.repeat(problem.sum_squares, per_response)
        self.fixed_shift = np.repeat(problem.fixed_shift, per_response, axis=1)
        self.couplings = [compact(problem.coupling[rows]) for rows in problem.layout.slices]
        self.largest = max(self.blocks, key=lambda block: block.count * block.size, default=None)
        self.noise_is_known = problem.family.sigma is not None
        self.level_moves = [LevelMove(problem, own, self.moment) for own in problem.layout.curves]

    def __call__(
        self, before: State, grids: list[ScaleGrid], scales: Scales, rng: np.random.Generator
    ) -> State:
        state = before.copy()
        for block, grid, coupling in zip(self.blocks, grids, self.couplings[1:], strict=True):
            products = self.moment[block.columns] - coupling @ state.theta
            products = products.reshape(block.count, block.size, -1)
            squares = products * products
            if scales is not Scales.HELD:
                _draw_scales(state, block, grid, squares, scales is Scales.EXACT, rng)
            if block is self.largest and not self.noise_is_known:
                self._draw_noise_without(block, state, grid, squares, rng)
            variances = _variances(state, block, grid)
            shocks = rng.standard_normal(products.shape) * np.sqrt(variances / state.noise)
            state.theta[block.columns] = (products * variances + shocks).reshape(
                -1, len(state.noise)
            )
        if not self.noise_is_known and not (self.largest and self.largest.hyperprior.relative):
            self._draw_conjugate_noise(state, *self._noise_conditional(state), rng)
        self._draw_fixed(state, rng)
        for move in self.level_moves:
            move(state.theta, state.log_scale, state.noise, rng)
        return state

    def _draw_fixed(self, state: State, rng: np.random.Generator) -> None:
        problem, fixed = self.problem, self.problem.layout.slices[0]
        products = self.moment[fixed] - self.couplings[0] @ state.theta
        precision = (
            state.noise * problem.information[fixed, None] + problem.fixed_precision[:, None]
        )
        mean = (state.noise * products + self.fixed_shift) / precision
        state.theta[fixed] = mean + rng.standard_normal(mean.shape) / np.sqrt(precision)

    def _noise_conditional(
        self, state: State, without: LatentBlock | None = None
    ) -> tuple[float, Array]:
        """Return the shape and rate of the noise precision's Gamma conditional.

        It holds fixed the scale of each smooth whose prior is relative to the noise, and the
        precision of every other smooth. The first kind add ``|theta|^2 / scale^2`` to the squares.
        """
        problem, theta, layout = self.problem, state.theta, self.problem.layout
        counted = layout.relative.copy()
        if without:
            counted[without.smooths] = False
        shrinkage = np.where(counted[:, None], np.exp(-2 * state.log_scale), 0)
        pushed = problem.coupling @ theta + problem.information[:, None] * theta - 2 * self.moment
        pushed[layout.n_fixed :] += (
            np.repeat(shrinkage, layout.sizes, axis=0) * theta[layout.n_fixed :]
        )
        squares = self.sum_squares + np.einsum("ij,ij->j", theta, pushed)
        count = problem.n_rows + layout.sizes @ counted
        return problem.family.noise_shape + count / 2, problem.family.noise_rate + squares / 2

    def _draw_noise_without(
        self,
        block: LatentBlock,
        state: State,
        grid: ScaleGrid,
        squares: Array,
        rng: np.random.Generator,
    ) -> None:
        """Draw the noise precision with one block integrated out, which must be drawn next."""
        state.theta[block.columns] = 0
        shape, rate = self._noise_conditional(state, without=block)
        if block.hyperprior.relative:
            rate -= (squares * _variances(state, block, grid)).sum(axis=(0, 1)) / 2
            self._draw_conjugate_noise(state, shape, rate, rng)
            return

        def log_target(step: Array) -> Array:
            noise = state.noise * np.exp(step)
            log_scale = state.log_scale[block.smooths, None] + step / 2
            marginal = grid.log_likelihood(log_scale, squares * noise).sum(axis=(0, 1))
            return shape * np.log(noise) - rate * noise + marginal

        count = len(state.noise)
        step = rng.standard_normal(count) * rng.choice(_NOISE_STEPS, count) / np.sqrt(shape)
        accepted = -rng.standard_exponential(count) < log_target(step) - log_target(0 * step)
        self._set_noise(state, state.noise * np.exp(step * accepted))

    def _draw_conjugate_noise(
        self, state: State, shape: float, rate: Array, rng: np.random.Generator
    ) -> None:
        rounding = 1e-16 * self.sum_squares + 1e-300
        self._set_noise(state, rng.standard_gamma(shape, len(rate)) / np.maximum(rate, rounding))

    def _set_noise(self, state: State, noise: Array) -> None:
        relative = self.problem.layout.relative
        if not relative.all():
            state.log_scale[~relative] += 0.5 * np.log(noise / state.noise)
        state.noise = noise


def _draw_scales(
    state: State,
    block: LatentBlock,
    grid: ScaleGrid,
    squares: Array,
    exact: bool,
    rng: np.random.Generator,
) -> None:
    own, log_sigma = block.smooths, -0.5 * np.log(state.noise)
    log_scale, log_bayes_factor = grid.draw(
        state.log_scale[own, None], squares * state.noise, log_sigma, rng, exact
    )
    state.moved[own] = state.log_scale[own] != log_scale[:, 0]
    state.log_scale[own], state.log_bayes_factor[own] = log_scale[:, 0], log_bayes_factor[:, 0]


def _variances(state: State, block: LatentBlock, grid: ScaleGrid) -> Array:
    return 1 / (grid.information + np.exp(-2 * state.log_scale[block.smooths, None]))
