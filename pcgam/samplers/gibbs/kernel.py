"""The default sampler for Gaussian data, which needs nothing but cross-products.

One sweep draws, each from its exact conditional:

1. for every block, its scales with its coefficients integrated out, then those coefficients;
2. the noise precision, with the largest block's coefficients integrated out;
3. the fixed effects;
4. a joint move along the directions in which terms trade off against each other;
5. if warm-up found two modes that both matter, a jump between them.

Arrays have the walkers along their last axis.
"""

import numpy as np

from pcgam.linalg import Array, compact
from pcgam.samplers.draws import Draws
from pcgam.samplers.gibbs import jumps as modes
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.subspace import Subspace, slow_subspaces
from pcgam.samplers.latent import LatentBlock
from pcgam.samplers.scale_grid import ScaleGrid, flexible_scale, starting_scale


class GibbsKernel:
    """Blocked Gibbs sampling for `per_response` walkers on each response of the problem."""

    # The first window holds the scales at their starts. The next three only look for the
    # posterior, and skip the Metropolis test that would hold them back.
    windows: tuple[int, ...] = (3, 2, 2, 2, 8, 12)
    most_thinning = 16
    slowest = 3.2

    def __init__(
        self, problem: GaussianProblem, per_response: int, rng: np.random.Generator
    ) -> None:
        self.problem, self.rng, self.blocks = problem, rng, problem.layout.blocks
        self.moment = np.repeat(problem.moment, per_response, axis=1)
        self.sum_squares = np.repeat(problem.sum_squares, per_response)
        self.fixed_shift = np.repeat(problem.fixed_shift, per_response, axis=1)
        self.fixed = problem.layout.slices[0]
        self.couplings = [compact(problem.coupling[rows]) for rows in problem.layout.slices]
        self.largest = max(self.blocks, key=lambda block: block.count * block.size, default=None)
        self.relative = problem.layout.relative

        self.theta = np.zeros(self.moment.shape)
        variance = (self.sum_squares + 2 * problem.noise_rate) / problem.n_rows
        self.noise = 1 / (
            variance if problem.sigma is None else np.full_like(variance, problem.sigma**2)
        )
        self.log_scale = np.zeros((len(problem.layout.sizes), len(self.noise)))
        self.log_bayes_factor = np.zeros_like(self.log_scale)
        self.moved = np.ones_like(self.log_scale)
        self.grids = []
        for block in self.blocks:
            information = problem.information[block.columns].reshape(block.count, block.size)
            start = starting_scale(information, block.hyperprior, -np.log(self.noise).mean() / 2)
            grid = ScaleGrid(
                information[:, :, None],
                block.hyperprior,
                32 if len(problem.sum_squares) == 1 else 48,
            )
            grid.place(start, np.full(block.count, 3.0))
            self.grids.append(grid)
            self.log_scale[block.smooths] = start[:, None]
            self.log_scale[block.smooths, 1::2] = np.maximum(start, flexible_scale(information))[
                :, None
            ]
        self.split: modes.Split | None = None
        self.subspaces: list[Subspace] = []
        self.windows_done = 0

    def step(self) -> Draws:
        for block, grid, coupling in zip(self.blocks, self.grids, self.couplings[1:], strict=True):
            self._update_block(block, grid, self.moment[block.columns] - coupling @ self.theta)
        if self.problem.sigma is None and not (self.largest and self.largest.hyperprior.relative):
            self._set_noise(self._conjugate_noise(*self._noise_conditional()))
        self._update_fixed()
        for subspace in self.subspaces:
            self.theta += subspace.move(self.theta, self.log_scale, self.noise, self.rng)
        if self.split:
            self._jump(self.split)
        log_sigma = -0.5 * np.log(self.noise)
        acceptance = self.moved.mean(axis=0) if self.blocks else np.ones(len(log_sigma))
        return Draws(
            self.theta.T.copy(),
            (self.log_scale + log_sigma).T,
            log_sigma[:, None][:, : self.problem.sigma is None],
            {"log_bayes_factor": self.log_bayes_factor.T.copy(), "acceptance_rate": acceptance},
        )

    def adapt(self, recent: list[Draws], last: bool) -> None:
        self.windows_done += 1
        if not self.blocks:
            return
        history = np.array([self._points(state) for state in recent[len(recent) // 3 :]])
        if (
            self.windows_done >= 5
            and not (last or self.split)
            and len(self.problem.sum_squares) == 1
        ):
            history = self._settle_modes(history)
        low, centre, high = np.quantile(history[:, :, :-1], [0.1, 0.5, 0.9], axis=(0, 1))
        for block, grid in zip(self.blocks, self.grids, strict=True):
            # A grid narrows step by step, and widens at once if the walkers have left it behind.
            moved = np.abs(centre[block.smooths] - grid.centre.ravel()) / 2
            least = np.maximum(grid.width.ravel() / 4, moved * (not last))
            grid.place(centre[block.smooths], np.maximum(0.7 * (high - low)[block.smooths], least))
        if self.windows_done in (2, 5) or self.windows_done > len(self.windows):
            self.subspaces = slow_subspaces(
                self.problem, self.moment, self.fixed_shift, high, self.noise.mean(), self.rng
            )

    def lengthen(self, slowness: float) -> float:
        return slowness

    def _points(self, state: Draws) -> Array:
        known = self.problem.sigma
        log_sigma = state.free if known is None else np.full((len(state.free), 1), np.log(known))
        return np.hstack([state.log_sd - log_sigma, log_sigma])

    def _settle_modes(self, history: Array) -> Array:
        """Move walkers out of any mode that has no mass; return the history of those that stay."""
        for moves in range(4):
            if not (split := modes.find_split(history)):
                break
            log_ratio = modes.log_mass_ratio(self.problem, split)
            if not abs(log_ratio) > modes.NEGLIGIBLE:
                # Without a jump, walkers that really are apart stay so, and the ESS gives a warning.
                if not moves and self.problem.layout.width <= modes.WIDEST_JUMP:
                    self.split = split
                break
            kept = np.resize(np.flatnonzero(split.in_second == (log_ratio > 0)), len(self.noise))
            self.theta, self.log_scale = self.theta[:, kept], self.log_scale[:, kept]
            self.noise, history = self.noise[kept], history[:, kept]
        return history

    def _jump(self, split: modes.Split) -> None:
        points = np.vstack([self.log_scale, -0.5 * np.log(self.noise)]).T
        moved, points, theta = modes.jump(self.problem, split, points, self.rng)
        self.theta[:, moved], self.log_scale[:, moved] = theta.T, points[:, :-1].T
        if self.problem.sigma is None:
            self.noise[moved] = np.exp(-2 * points[:, -1])

    def _update_scales(self, block: LatentBlock, grid: ScaleGrid, squares: Array) -> None:
        log_scale, log_bayes_factor = grid.draw(
            self.log_scale[block.smooths, None],
            squares * self.noise,
            -0.5 * np.log(self.noise),
            self.rng,
            exact=self.windows_done >= 4,
        )
        self.moved[block.smooths] = self.log_scale[block.smooths] != log_scale[:, 0]
        self.log_scale[block.smooths] = log_scale[:, 0]
        self.log_bayes_factor[block.smooths] = log_bayes_factor[:, 0]

    def _update_block(self, block: LatentBlock, grid: ScaleGrid, products: Array) -> None:
        products = products.reshape(block.count, block.size, -1)
        squares = products * products
        if self.windows_done:
            self._update_scales(block, grid, squares)
        if block is self.largest and self.problem.sigma is None:
            self.theta[block.columns] = 0
            shape, rate = self._noise_conditional(without=block)
            if block.hyperprior.relative:
                rate -= (squares * self._variances(block, grid)).sum(axis=(0, 1)) / 2
                self._set_noise(self._conjugate_noise(shape, rate))
            else:
                self._jump_noise(block, grid, squares, shape, rate)
        variances = self._variances(block, grid)
        noise = self.rng.standard_normal(products.shape) * np.sqrt(variances / self.noise)
        self.theta[block.columns] = (products * variances + noise).reshape(-1, len(self.noise))

    def _variances(self, block: LatentBlock, grid: ScaleGrid) -> Array:
        return 1 / (grid.information + np.exp(-2 * self.log_scale[block.smooths, None]))

    def _update_fixed(self) -> None:
        products = self.moment[self.fixed] - self.couplings[0] @ self.theta
        precision = self.noise * self.problem.information[self.fixed, None]
        precision += self.problem.fixed_precision[:, None]
        mean = (self.noise * products + self.fixed_shift) / precision
        self.theta[self.fixed] = mean + self.rng.standard_normal(mean.shape) / np.sqrt(precision)

    def _noise_conditional(self, without: LatentBlock | None = None) -> tuple[float, Array]:
        """Return the Gamma conditional of the noise precision.

        It holds fixed the scale of each smooth whose prior is relative to the noise, and the
        precision of every other smooth.
        """
        problem, theta = self.problem, self.theta
        layout, counted = problem.layout, self.relative.copy()
        counted[without.smooths if without else slice(0)] = False
        shrinkage = np.where(counted[:, None], np.exp(-2 * self.log_scale), 0)
        pushed = problem.coupling @ theta + problem.information[:, None] * theta - 2 * self.moment
        pushed[layout.n_fixed :] += (
            np.repeat(shrinkage, layout.sizes, axis=0) * theta[layout.n_fixed :]
        )
        squares = self.sum_squares + np.einsum("ij,ij->j", theta, pushed)
        count = problem.n_rows + layout.sizes @ counted
        return problem.noise_shape + count / 2, problem.noise_rate + squares / 2

    def _conjugate_noise(self, shape: float, rate: Array) -> Array:
        rounding = 1e-16 * self.sum_squares + 1e-300
        return self.rng.standard_gamma(shape, len(rate)) / np.maximum(rate, rounding)

    def _set_noise(self, noise: Array) -> None:
        if not self.relative.all():
            self.log_scale[~self.relative] += 0.5 * np.log(noise / self.noise)
        self.noise = noise

    def _jump_noise(
        self, block: LatentBlock, grid: ScaleGrid, squares: Array, shape: float, rate: Array
    ) -> None:
        """Take a Metropolis step for the noise, with a block of fixed precision integrated out.

        A block that can nearly interpolate ties the noise to its coefficients, and leaves its
        posterior far wider than the conjugate step. Steps of many sizes cover that.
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
