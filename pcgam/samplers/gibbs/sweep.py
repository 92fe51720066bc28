"""One sweep of the Gibbs sampler.

It draws, each from its exact conditional:

1. for every block, its scales with its coefficients integrated out, then those coefficients;
2. the noise precision, with the largest block's coefficients integrated out;
3. the fixed effects;
4. for random curves, all the parts of each level together.

In the equations, ``tau_eps`` is the noise precision and ``s`` a smooth's scale. A coefficient has the
information ``e``, and the product ``c`` of its column with the residuals that the other blocks leave.
Arrays have the walkers along their last axis.

A smooth's prior is *relative* if it is on the scale, and not on the smooth's sd itself.
"""

import enum
from dataclasses import dataclass

import numpy as np

from pcgam.linalg import Array, Matrix, compact
from pcgam.samplers.gibbs.levels import LevelMove
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.latent import LatentBlock
from pcgam.samplers.scale_grid import ScaleGrid

# A block that can nearly interpolate leaves the noise's posterior far wider than its conditional.
# Metropolis steps of these many conditional sds cover that.
_NOISE_STEPS = (2, 6, 20)
# Rounding can leave a sum of squares at or below zero, so the noise's rate is kept above this share
# of the response's sum of squares.
_ROUNDING = 1e-16
# If that is zero too, this keeps the rate positive.
_LEAST_RATE = 1e-300


class Scales(enum.Enum):
    """What a sweep does with the scales. Only the last keeps the posterior, and so gives draws."""

    # They stay where they are, while the coefficients and the noise adjust to them.
    HELD = enum.auto()
    # Without the Metropolis test, which would hold back walkers that are still far from the grid.
    SEARCHED = enum.auto()
    EXACT = enum.auto()


@dataclass
class State:
    """Where the walkers are, and what their last sweep found.

    Attributes
    ----------
    theta : ndarray, shape (coefficients, walkers)
    log_scale : ndarray, shape (smooths, walkers)
    noise_precision : ndarray, shape (walkers,)
    log_bayes_factor : ndarray, shape (smooths, walkers)
        Each smooth's, conditional on everything outside it.
    moved : ndarray, shape (smooths, walkers)
        One where a new scale was accepted, and zero where not.
    """

    theta: Array
    log_scale: Array
    noise_precision: Array
    log_bayes_factor: Array
    moved: Array

    def copy(self) -> "State":
        return State(
            theta=self.theta.copy(),
            log_scale=self.log_scale.copy(),
            noise_precision=self.noise_precision.copy(),
            log_bayes_factor=self.log_bayes_factor.copy(),
            moved=self.moved.copy(),
        )

    @property
    def n_walkers(self) -> int:
        return len(self.noise_precision)

    @property
    def log_sigma(self) -> Array:
        """The log of the noise sd."""
        return -0.5 * np.log(self.noise_precision)

    @property
    def statistics(self) -> dict[str, Array]:
        """What is recorded with each draw. With no smooths, nothing is rejected and the rate is one."""
        has_smooths = len(self.moved) > 0
        acceptance = self.moved.mean(axis=0) if has_smooths else np.ones(self.n_walkers)
        return {"log_bayes_factor": self.log_bayes_factor.T, "acceptance_rate": acceptance}


class Sweep:
    """The problem's arrays, repeated for `per_response` walkers on each response."""

    def __init__(self, problem: GaussianProblem, per_response: int) -> None:
        layout = problem.layout
        self.problem = problem
        self.blocks = layout.blocks
        self.moment = np.repeat(problem.moment, per_response, axis=1)
        self.sum_squares = np.repeat(problem.sum_squares, per_response)
        self.fixed_shift = np.repeat(problem.fixed_shift, per_response, axis=1)
        self.fixed = slice(0, layout.n_fixed)
        self.fixed_coupling = compact(problem.coupling[self.fixed])
        self.block_couplings = [compact(problem.coupling[block.columns]) for block in self.blocks]
        self.level_moves = [LevelMove(problem, blocks, self.moment) for blocks in layout.curves]

        self.largest = max(self.blocks, key=lambda block: block.count * block.size, default=None)
        self.noise_is_known = problem.family.sigma is not None
        # If the largest block's prior is relative, the noise gets a conjugate draw along with it.
        # Otherwise it gets at most a Metropolis step there, and a conjugate draw after all blocks.
        largest_is_relative = self.largest is not None and self.largest.hyperprior.relative
        self.draws_noise_after_blocks = not self.noise_is_known and not largest_is_relative

    def __call__(
        self, before: State, grids: list[ScaleGrid], scales: Scales, rng: np.random.Generator
    ) -> State:
        """Return the state after one sweep. Each piece changes it in place."""
        state = before.copy()
        for block, grid, coupling in zip(self.blocks, grids, self.block_couplings, strict=True):
            products = self._residual_products(state, block, coupling)
            squares = products * products
            if scales is not Scales.HELD:
                _draw_scales(state, block, grid, squares, rng, exact=scales is Scales.EXACT)
            if block is self.largest and not self.noise_is_known:
                self._draw_noise_without(block, state, grid, squares, rng)
            _draw_coefficients(state, block, grid, products, rng)
        if self.draws_noise_after_blocks:
            shape, rate = self._noise_conditional(state)
            self._draw_conjugate_noise(state, shape, rate, rng)
        self._draw_fixed(state, rng)
        for move in self.level_moves:
            move(state.theta, state.log_scale, state.noise_precision, rng)
        return state

    def _residual_products(self, state: State, block: LatentBlock, coupling: Matrix) -> Array:
        """Return ``c = moment - coupling @ theta``, with shape (smooths, coefficients, walkers)."""
        products = self.moment[block.columns] - coupling @ state.theta
        return products.reshape(block.count, block.size, -1)

    def _draw_fixed(self, state: State, rng: np.random.Generator) -> None:
        """Draw the fixed effects, which are independent normals.

        Each has the precision ``q = tau_eps e + prior precision``, and the mean
        ``(tau_eps c + prior shift) / q``.
        """
        information = self.problem.information[self.fixed, None]
        products = self.moment[self.fixed] - self.fixed_coupling @ state.theta
        precision = state.noise_precision * information + self.problem.fixed_precision[:, None]
        mean = (state.noise_precision * products + self.fixed_shift) / precision
        state.theta[self.fixed] = mean + rng.standard_normal(mean.shape) / np.sqrt(precision)

    def _noise_conditional(
        self, state: State, without: LatentBlock | None = None
    ) -> tuple[float, Array]:
        """Return the shape and rate of the noise precision's Gamma conditional.

        It holds fixed the scale of each smooth whose prior is relative to the noise, and the
        precision of every other smooth. So the first kind, less any block it is `without`, count::

            shape = prior shape + (rows + their coefficients) / 2
            rate = prior rate + (residual sum of squares + their |theta|^2 / s^2) / 2
        """
        problem = self.problem
        layout = problem.layout
        theta = state.theta
        counted = layout.relative.copy()
        if without is not None:
            counted[without.smooths] = False
        shrinkage = np.where(counted[:, None], np.exp(-2 * state.log_scale), 0)

        # The squares are y'y + theta' factor, where factor = (gram + 1 / s^2) theta - 2 moment.
        penalised = slice(layout.n_fixed, None)
        factor = problem.coupling @ theta + problem.information[:, None] * theta - 2 * self.moment
        factor[penalised] += np.repeat(shrinkage, layout.sizes, axis=0) * theta[penalised]
        squares = self.sum_squares + np.einsum("ij,ij->j", theta, factor)
        n_squares = problem.n_rows + layout.sizes @ counted

        shape = problem.family.noise_shape + n_squares / 2
        rate = problem.family.noise_rate + squares / 2
        return shape, rate

    def _draw_noise_without(
        self,
        block: LatentBlock,
        state: State,
        grid: ScaleGrid,
        squares: Array,
        rng: np.random.Generator,
    ) -> None:
        """Draw the noise precision with one block integrated out, which must be drawn next.

        `squares` holds the block's ``c^2``. Under a relative prior the conditional is still a
        Gamma, whose rate is less by ``sum(c^2 / (e + 1 / s^2)) / 2``.
        """
        # With the block at zero, the sum of squares is that of the residuals that the others leave.
        state.theta[block.columns] = 0
        shape, rate = self._noise_conditional(state, without=block)
        if block.hyperprior.relative:
            rate -= (squares * _variances(state, block, grid)).sum(axis=(0, 1)) / 2
            self._draw_conjugate_noise(state, shape, rate, rng)
        else:
            log_step = _metropolis_noise_step(state, block, grid, squares, shape, rate, rng)
            self._set_noise(state, state.noise_precision * np.exp(log_step))

    def _draw_conjugate_noise(
        self, state: State, shape: float, rate: Array, rng: np.random.Generator
    ) -> None:
        """Draw ``tau_eps ~ Gamma(shape, rate)``."""
        rate = np.maximum(rate, _ROUNDING * self.sum_squares + _LEAST_RATE)
        self._set_noise(state, rng.standard_gamma(shape, len(rate)) / rate)

    def _set_noise(self, state: State, noise_precision: Array) -> None:
        """Change the noise. A smooth whose prior is not relative keeps its sd, so its scale moves."""
        relative = self.problem.layout.relative
        if not relative.all():
            state.log_scale[~relative] += 0.5 * np.log(noise_precision / state.noise_precision)
        state.noise_precision = noise_precision


def _draw_scales(
    state: State,
    block: LatentBlock,
    grid: ScaleGrid,
    squares: Array,
    rng: np.random.Generator,
    *,
    exact: bool,
) -> None:
    """Draw a block's scales given ``tau_eps c^2``, under the likelihood that `scale_grid` states."""
    smooths = block.smooths
    log_scale, log_bayes_factor = grid.draw(
        log_scale=state.log_scale[smooths, None],
        evidence=squares * state.noise_precision,
        log_sigma=state.log_sigma,
        rng=rng,
        exact=exact,
    )
    state.moved[smooths] = state.log_scale[smooths] != log_scale[:, 0]
    state.log_scale[smooths] = log_scale[:, 0]
    state.log_bayes_factor[smooths] = log_bayes_factor[:, 0]


def _draw_coefficients(
    state: State, block: LatentBlock, grid: ScaleGrid, products: Array, rng: np.random.Generator
) -> None:
    """Draw a block's coefficients: ``theta ~ N(v c, v / tau_eps)``, with ``v = 1 / (e + 1 / s^2)``."""
    variances = _variances(state, block, grid)
    shocks = rng.standard_normal(products.shape) * np.sqrt(variances / state.noise_precision)
    state.theta[block.columns] = (products * variances + shocks).reshape(-1, state.n_walkers)


def _metropolis_noise_step(
    state: State,
    block: LatentBlock,
    grid: ScaleGrid,
    squares: Array,
    shape: float,
    rate: Array,
    rng: np.random.Generator,
) -> Array:
    """Return a random-walk step in ``log(tau_eps)``, which is zero where it was rejected.

    The block keeps its sds, so its log scales move by half the step. The log target is
    ``shape log(tau_eps) - rate tau_eps``, plus the block's log likelihood at those scales.
    """

    def log_target(step: Array) -> Array:
        precision = state.noise_precision * np.exp(step)
        log_scale = state.log_scale[block.smooths, None] + step / 2
        marginal = grid.log_likelihood(log_scale, squares * precision).sum(axis=(0, 1))
        return shape * np.log(precision) - rate * precision + marginal

    n_walkers = state.n_walkers
    # The conditional sd of log(tau_eps) is about 1 / sqrt(shape).
    step = rng.standard_normal(n_walkers) * rng.choice(_NOISE_STEPS, n_walkers) / np.sqrt(shape)
    no_step = np.zeros(n_walkers)
    log_uniform = -rng.standard_exponential(n_walkers)
    accepted = log_uniform < log_target(step) - log_target(no_step)
    return np.where(accepted, step, no_step)


def _variances(state: State, block: LatentBlock, grid: ScaleGrid) -> Array:
    """Return ``1 / (e + 1 / s^2)``: each coefficient's conditional variance, over the noise's."""
    return 1 / (grid.information + np.exp(-2 * state.log_scale[block.smooths, None]))
