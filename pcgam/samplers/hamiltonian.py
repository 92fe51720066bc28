"""The default sampler for every likelihood but the plain Gaussian: Hamiltonian Monte Carlo.

It runs in a `Chart` built from the weighted least-squares approximation, where a few long steps
cross the whole posterior. Every move ends in a Metropolis test on the exact density.
"""

import math

import numpy as np

from pcgam.linalg import Array, Matrix, add_diagonal, place
from pcgam.samplers.cascade import diagonalise
from pcgam.samplers.chart import Chart, RowProblem
from pcgam.samplers.layout import State
from pcgam.samplers.likelihood import PenalisedFit
from pcgam.samplers.scale_grid import ScaleGrid, starting_scale
from pcgam.samplers.warp import MOST_SKEW, Warp

_ACCEPTANCE = 0.8
_DURATION, _LONGEST = 2.0, 5.0
_MOST_STEPS = 64


class HamiltonianKernel:
    """Leapfrog trajectories of random length, for many walkers at once."""

    windows: tuple[int, ...] = (10, 20, 30)
    most_thinning = 4

    def __init__(self, problem: RowProblem, n_walkers: int, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.chart = Chart(problem, *_approximate_mode(problem))
        dimension = problem.layout.width + len(self.chart.warp.centre)
        self.position = rng.standard_normal((n_walkers, dimension))
        self._pull_in_outliers()
        self.step_size, self.duration = 1.2 * dimension**-0.25, _DURATION
        self.tuning = True
        self.recent_sizes: list[float] = []

    def step(self) -> State:
        rng, count = self.rng, len(self.position)
        steps = min(math.ceil(self.duration * rng.uniform(0.6, 1.3) / self.step_size), _MOST_STEPS)
        # An occasional short step frees a walker from a corner that is stiffer than the bulk.
        jitter = rng.uniform(0.8, 1.1, count) * np.where(rng.random(count) < 0.05, 0.25, 1)
        size = self.step_size * jitter[:, None]

        start = rng.standard_normal(self.position.shape)
        position, momentum = self.position, start + size / 2 * self.gradient
        for remaining in reversed(range(steps)):
            position = position + size * momentum
            value, gradient = self.chart.gradient(position, with_value=not remaining)
            momentum += size * gradient * (1 if remaining else 0.5)
        gain = value - self.value + ((start**2).sum(axis=1) - (momentum**2).sum(axis=1)) / 2
        acceptance = np.where(np.isfinite(gain), np.exp(np.minimum(gain, 0)), 0)
        accepted = rng.random(count) < acceptance
        self.position[accepted] = position[accepted]
        self.value[accepted], self.gradient[accepted] = value[accepted], gradient[accepted]

        if self.tuning:
            self.step_size = min(
                self.step_size * math.exp(0.6 * (acceptance.mean() - _ACCEPTANCE)), 1.2
            )
            self.recent_sizes.append(self.step_size)
        return State(*self.chart.parameters(self.position), {"acceptance_rate": acceptance})

    def adapt(self, recent: list[State], last: bool) -> None:
        settled = recent[len(recent) // 3 :]
        if last:
            self.tuning = False
            self.step_size = float(np.exp(np.log(self.recent_sizes[-len(settled) :]).mean()))
            return
        problem, now = self.problem, recent[-1]
        hyper = np.vstack([np.hstack([state.log_sd, state.free]) for state in settled])
        # Averaged over the posterior, the weights allow for skew that those at the mode would miss.
        some = recent[:: -(len(recent) // 5)][:4]
        theta = np.vstack([state.coefficients for state in some])
        point = theta @ problem.transform.T, np.vstack([state.free for state in some])
        gram = problem.likelihood.gram(problem.likelihood.weights(*point), problem.transform)
        score = problem.likelihood.gradient(*point, False)[1].mean(axis=0) @ problem.transform
        warp = Warp.fitted(hyper, self.chart.warp.spread / 3)
        self.chart = Chart(problem, theta.mean(axis=0), score, gram, warp)
        self.position = self.chart.position(now.coefficients, np.hstack([now.log_sd, now.free]))
        self._pull_in_outliers()

    def lengthen(self, slowness: float) -> float:
        # Below the length at which it turns back, a trajectory gains with the square of its length.
        factor = min(math.sqrt(slowness / 2), _LONGEST / self.duration)
        if factor < 1.1 or self.duration / self.step_size > _MOST_STEPS:
            return slowness
        self.duration *= factor
        return slowness / factor**2

    def _pull_in_outliers(self) -> None:
        """In warm-up, bring back any walker that stands where the posterior has no mass."""
        margin = 20 + 5 * math.sqrt(self.position.shape[1])
        for _ in range(30):
            self.value, self.gradient = self.chart.gradient(self.position, with_value=True)
            finite = np.isfinite(self.value) & np.isfinite(self.gradient).all(axis=1)
            lost = ~finite | (self.value < self.value[finite].max(initial=-np.inf) - margin)
            if not lost.any():
                return
            self.position[lost] *= 0.7
        self.value, self.gradient = self.chart.gradient(self.position, with_value=True)


def _approximate_mode(problem: RowProblem) -> tuple[Array, Array, Matrix, Warp]:
    """Alternate penalised least squares with updates of the scales, much as REML would.

    Returns the reference for a `Chart`.
    """
    layout, likelihood = problem.layout, problem.likelihood
    theta = np.r_[problem.start, np.zeros(layout.width - layout.n_fixed)]
    shift = np.r_[problem.fixed_shift, np.zeros(layout.width - layout.n_fixed)]
    fixed_prior = place([(0, 0, problem.fixed_precision)], (layout.width, layout.width))
    free = problem.free_start
    weights = likelihood.weights((problem.transform @ theta)[None], free[None])
    gram = likelihood.gram(weights, problem.transform)
    log_sd, log_sd_spread = _scales(problem, gram, None, free)
    for _ in range(25):
        shrinkage = np.r_[np.zeros(layout.n_fixed), np.repeat(np.exp(-2 * log_sd), layout.sizes)]
        fit = PenalisedFit(
            likelihood, problem.transform, add_diagonal(fixed_prior, shrinkage), shift
        )
        previous, before = theta, np.r_[log_sd, free]
        theta, gram = fit.newton_step(theta, free)
        free, free_spread = fit.best_free(theta, free)
        moved = (theta - previous) @ (gram @ (theta - previous))
        log_sd, log_sd_spread = _scales(problem, gram, (theta, shrinkage), free)
        spread = np.r_[log_sd_spread, free_spread]
        if moved < 1 and np.all(np.abs(np.r_[log_sd, free] - before) < spread / 2):
            break
    skew = np.r_[-MOST_SKEW * np.minimum(log_sd_spread, 1), 0 * free]
    score = likelihood.gradient((problem.transform @ theta)[None], free[None], False)[1][0]
    return theta, score @ problem.transform, gram, Warp(np.r_[log_sd, free], spread, skew)


def _scales(
    problem: RowProblem, gram: Matrix, fit: tuple[Array, Array] | None, free: Array
) -> tuple[Array, Array]:
    """Return the mean and sd of each log sd under the Gaussian approximation to the likelihood.

    `fit` holds the coefficients and the prior precisions that they were fitted under. Without it,
    the scales are merely generous.
    """
    log_noise_sd = -problem.log_noise_precision(free[None])[0] / 2
    means, spreads = np.zeros((2, len(log_noise_sd)))
    for block in problem.layout.blocks:
        columns = block.columns
        rotation, information = diagonalise(gram[columns, columns], block.count)
        own = information.reshape(block.count, block.size)
        # Work in the units that the law is stated in.
        unit = log_noise_sd[block.smooths] * block.law.relative
        own = own * np.exp(2 * unit)[:, None]
        centre, width = starting_scale(own, block.law, 0.0), np.full(block.count, 3.0)
        if fit is not None:
            products = (information + fit[1][columns]) * (fit[0][columns] @ rotation)
            evidence = (products.reshape(own.shape) * np.exp(unit)[:, None]) ** 2
            grid = ScaleGrid(own[:, :, None], block.law, 64)
            for _ in range(3):
                grid.place(centre, width)
                centre, spread = grid.moments(evidence[:, :, None])
                width = np.maximum(spread, width / 8)
        means[block.smooths], spreads[block.smooths] = centre + unit, np.minimum(width, 2)
    return means, spreads
