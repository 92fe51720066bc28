"""The default sampler for Gaussian data, which needs nothing but cross-products.

One sweep draws, each from its exact conditional:

1. for every block, its scales with its coefficients integrated out, then those coefficients;
2. the noise precision, with the largest block's coefficients integrated out;
3. the fixed effects;
4. a joint move along the directions in which terms trade off against each other.

Arrays have the walkers along their last axis.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, compact
from pcgam.samplers.directions import eigen_directions, unit_coupling
from pcgam.samplers.layout import Block, GaussianProblem, State
from pcgam.samplers.scale_grid import ScaleGrid, starting_scale

_DIRECTIONS_AT_ONCE = 24


class _Subspace(NamedTuple):
    """Directions ``V``, with ``G V``, ``V'b``, ``V'G V`` and each smooth's rows' ``V'V``."""

    vectors: Array
    pushed: Array
    moment: Array
    gram: Array
    overlaps: Array
    fixed_gram: Array


class GibbsKernel:
    """Blocked Gibbs sampling for `per_response` walkers on each response of the problem."""

    windows: tuple[int, ...] = (2, 2, 2, 8, 12)
    most_thinning = 16

    def __init__(
        self, problem: GaussianProblem, per_response: int, rng: np.random.Generator
    ) -> None:
        self.problem, self.rng, self.blocks = problem, rng, problem.layout.blocks
        self.moment = np.repeat(problem.moment, per_response, axis=1)
        self.sum_squares = np.repeat(problem.sum_squares, per_response)
        self.fixed_shift = np.repeat(problem.fixed_shift, per_response, axis=1)
        self.fixed = problem.layout.slices[0]
        self.sizes = problem.layout.sizes
        self.couplings = [compact(problem.coupling[rows]) for rows in problem.layout.slices]
        self.largest = max(self.blocks, key=lambda block: block.count * block.size, default=None)
        self.relative = np.array(
            [b.law.relative for b in self.blocks for _ in range(b.count)], bool
        )

        self.theta = np.zeros(self.moment.shape)
        variance = (self.sum_squares + 2 * problem.noise_rate) / problem.n_rows
        self.noise = 1 / (
            variance if problem.sigma is None else np.full_like(variance, problem.sigma**2)
        )
        self.log_scale = np.zeros((len(self.sizes), len(self.noise)))
        self.log_bayes_factor = np.zeros_like(self.log_scale)
        self.moved = np.ones_like(self.log_scale)
        self.grids = []
        for block in self.blocks:
            information = problem.information[block.columns].reshape(block.count, block.size)
            start = starting_scale(information, block.law, -np.log(self.noise).mean() / 2)
            grid = ScaleGrid(
                information[:, :, None], block.law, 32 if len(problem.sum_squares) == 1 else 48
            )
            grid.place(start, np.full(block.count, 3.0))
            self.grids.append(grid)
            self.log_scale[block.smooths] = start[:, None]
        self.subspaces: list[_Subspace] = []
        self.windows_done = 0

    def step(self) -> State:
        for block, grid, coupling in zip(self.blocks, self.grids, self.couplings[1:], strict=True):
            self._update_block(block, grid, self.moment[block.columns] - coupling @ self.theta)
        if self.problem.sigma is None and not (self.largest and self.largest.law.relative):
            self._set_noise(self._conjugate_noise(*self._noise_conditional()))
        self._update_fixed()
        for subspace in self.subspaces:
            self._move_along(subspace)
        log_sigma = -0.5 * np.log(self.noise)
        acceptance = self.moved.mean(axis=0) if self.blocks else np.ones(len(log_sigma))
        return State(
            self.theta.T.copy(),
            (self.log_scale + log_sigma).T,
            log_sigma[:, None][:, : self.problem.sigma is None],
            {"log_bayes_factor": self.log_bayes_factor.T.copy(), "acceptance_rate": acceptance},
        )

    def adapt(self, recent: list[State], last: bool) -> None:
        self.windows_done += 1
        log_sd = np.concatenate([state.log_sd for state in recent[len(recent) // 2 :]])
        free = np.concatenate([state.free for state in recent[len(recent) // 2 :]])
        scales = log_sd - (free if self.problem.sigma is None else np.log(self.problem.sigma))
        low, centre, high = np.quantile(scales, [0.1, 0.5, 0.9], axis=0)
        for block, grid in zip(self.blocks, self.grids, strict=True):
            # A grid narrows step by step, and widens at once if the walkers have left it behind.
            moved = np.abs(centre[block.smooths] - grid.centre.ravel()) / 2
            least = np.maximum(grid.width.ravel() / 4, moved * (not last))
            grid.place(centre[block.smooths], np.maximum(0.7 * (high - low)[block.smooths], least))
        if self.windows_done in (2, 4) or self.windows_done > len(self.windows):
            self.subspaces = self._slow_subspaces(high)

    def lengthen(self, slowness: float) -> float:
        return slowness

    def _update_block(self, block: Block, grid: ScaleGrid, products: Array) -> None:
        products = products.reshape(block.count, block.size, -1)
        squares = products * products
        # The first sweeps only look for the posterior, and would be held back by rejections.
        log_scale, log_bayes_factor = grid.draw(
            self.log_scale[block.smooths, None],
            squares * self.noise,
            -0.5 * np.log(self.noise),
            self.rng,
            exact=self.windows_done >= 3,
        )
        self.moved[block.smooths] = self.log_scale[block.smooths] != log_scale[:, 0]
        self.log_scale[block.smooths] = log_scale[:, 0]
        self.log_bayes_factor[block.smooths] = log_bayes_factor[:, 0]
        if block is self.largest and self.problem.sigma is None:
            self.theta[block.columns] = 0
            shape, rate = self._noise_conditional(without=block)
            if block.law.relative:
                rate -= (squares * self._variances(block, grid)).sum(axis=(0, 1)) / 2
                self._set_noise(self._conjugate_noise(shape, rate))
            else:
                self._jump_noise(block, grid, squares, shape, rate)
        variances = self._variances(block, grid)
        noise = self.rng.standard_normal(products.shape) * np.sqrt(variances / self.noise)
        self.theta[block.columns] = (products * variances + noise).reshape(-1, len(self.noise))

    def _variances(self, block: Block, grid: ScaleGrid) -> Array:
        return 1 / (grid.information + np.exp(-2 * self.log_scale[block.smooths, None]))

    def _update_fixed(self) -> None:
        products = self.moment[self.fixed] - self.couplings[0] @ self.theta
        precision = self.noise * self.problem.information[self.fixed, None]
        precision += self.problem.fixed_precision[:, None]
        mean = (self.noise * products + self.fixed_shift) / precision
        self.theta[self.fixed] = mean + self.rng.standard_normal(mean.shape) / np.sqrt(precision)

    def _noise_conditional(self, without: Block | None = None) -> tuple[float, Array]:
        """Return the Gamma conditional of the noise precision.

        It holds fixed the scale of each smooth whose prior is relative to the noise, and the
        precision of every other smooth.
        """
        problem, theta = self.problem, self.theta
        fitted = problem.coupling @ theta + problem.information[:, None] * theta
        squares = self.sum_squares + np.einsum("ij,ij->j", theta, fitted - 2 * self.moment)
        count = problem.n_rows
        for block in self.blocks:
            if block.law.relative and block is not without:
                own = theta[block.columns].reshape(block.count, block.size, -1)
                lengths = np.einsum("ijk,ijk->ik", own, own)
                squares += (lengths * np.exp(-2 * self.log_scale[block.smooths])).sum(axis=0)
                count += block.count * block.size
        return problem.noise_shape + count / 2, problem.noise_rate + squares / 2

    def _conjugate_noise(self, shape: float, rate: Array) -> Array:
        rounding = 1e-16 * self.sum_squares + 1e-300
        return self.rng.standard_gamma(shape, len(rate)) / np.maximum(rate, rounding)

    def _set_noise(self, noise: Array) -> None:
        if not self.relative.all():
            self.log_scale[~self.relative] += 0.5 * np.log(noise / self.noise)
        self.noise = noise

    def _jump_noise(
        self, block: Block, grid: ScaleGrid, squares: Array, shape: float, rate: Array
    ) -> None:
        """Take a Metropolis step for the noise, with a block of fixed precision integrated out.

        A block that can nearly interpolate ties the noise to its coefficients, and can give the
        posterior a second mode at very little noise. Steps of many sizes cross between them.
        """

        def log_target(step: Array) -> Array:
            noise = self.noise * np.exp(step)
            log_scale = self.log_scale[block.smooths, None] + step / 2
            marginal = grid.log_likelihood(log_scale, squares * noise).sum(axis=(0, 1))
            return shape * np.log(noise) - rate * noise + marginal

        count = len(self.noise)
        step = self.rng.standard_normal(count) * self.rng.choice([2, 6, 20], count) / np.sqrt(shape)
        accepted = -self.rng.standard_exponential(count) < log_target(step) - log_target(0 * step)
        self._set_noise(self.noise * np.exp(step * accepted))

    def _slow_subspaces(self, log_scale: Array) -> list[_Subspace]:
        problem = self.problem
        shrinkage = np.repeat(np.exp(-2 * log_scale), self.sizes)
        diagonal = (
            problem.information + np.r_[problem.fixed_precision / self.noise.mean(), shrinkage]
        )
        coupling = unit_coupling(problem.coupling, diagonal)
        values, vectors = eigen_directions(coupling, problem.layout.slices, self.rng)
        directions = vectors / np.sqrt(diagonal[:, None] * values)
        subspaces = []
        for start in range(0, len(values), _DIRECTIONS_AT_ONCE):
            some = np.ascontiguousarray(directions[:, start : start + _DIRECTIONS_AT_ONCE])
            pushed = problem.coupling @ some + problem.information[:, None] * some
            parts = np.split(some[self.fixed.stop :], np.cumsum(self.sizes)[:-1])
            overlaps = np.array([(part.T @ part).ravel() for part in parts])
            fixed_gram = some[self.fixed].T * problem.fixed_precision @ some[self.fixed]
            subspaces.append(
                _Subspace(some, pushed, some.T @ self.moment, some.T @ pushed, overlaps, fixed_gram)
            )
        return subspaces

    def _move_along(self, subspace: _Subspace) -> None:
        """Draw the coefficients' position within a subspace from its Gaussian conditional."""
        count = len(subspace.gram)
        shrinkage = np.exp(-2 * self.log_scale)
        precision = (shrinkage.T @ subspace.overlaps).reshape(-1, count, count) + subspace.gram
        precision += subspace.fixed_gram / self.noise[:, None, None]
        # A walker whose scale is nearly zero sits this move out, which keeps the factorisation
        # sound. That choice does not depend on the coefficients, so the move stays exact.
        resting = np.einsum("wii->w", precision) > 1e9
        precision[resting] = np.eye(count)
        try:
            factor = np.linalg.cholesky(precision)
        except np.linalg.LinAlgError:
            return
        fixed_pull = (
            self.problem.fixed_precision[:, None] * self.theta[self.fixed] - self.fixed_shift
        )
        smooth_pull = np.repeat(shrinkage, self.sizes, axis=0) * self.theta[self.fixed.stop :]
        pull = np.vstack([fixed_pull / self.noise, smooth_pull])
        gradient = subspace.moment - subspace.pushed.T @ self.theta - subspace.vectors.T @ pull
        noise = self.rng.standard_normal(gradient.shape) / np.sqrt(self.noise)
        steps = np.linalg.solve(precision, gradient.T[:, :, None] + factor @ noise.T[:, :, None])
        self.theta += subspace.vectors @ (steps[:, :, 0].T * ~resting)
