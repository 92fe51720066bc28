"""The default sampler for every likelihood but the plain Gaussian: Hamiltonian Monte Carlo.

It runs in a `Reparameterisation` built from the weighted least-squares approximation, where a few long steps
cross the whole posterior. Every move ends in a Metropolis test on the exact density.
"""

import math

import numpy as np

from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.modes import first_chart
from pcgam.samplers.posterior import Posterior

_ACCEPTANCE = 0.85
_DURATION, _LONGEST = 2.0, 5.0
_MOST_STEPS = 64


class HamiltonianKernel:
    """Leapfrog trajectories of random length, for many walkers at once."""

    windows: tuple[int, ...] = (10, 20, 30)
    most_thinning = 8
    slowest = 4.0

    def __init__(self, problem: Posterior, n_walkers: int, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.chart, self.has_rival_mode = first_chart(problem)
        dimension = problem.layout.width + len(self.chart.bijector.centre)
        self.position = rng.standard_normal((n_walkers, dimension))
        self._pull_in_outliers()
        self.step_size, self.duration = 1.2 * dimension**-0.25, _DURATION
        self.tuning = True
        self.recent_sizes: list[float] = []

    def step(self) -> Draws:
        rng, count = self.rng, len(self.position)
        # Near half a period a trajectory only mirrors its start, and the spread would mix slowly.
        steps = min(
            math.ceil(self.duration * rng.uniform(0.45, 1.15) / self.step_size), _MOST_STEPS
        )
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
        return Draws(*self.chart.parameters(self.position), {"acceptance_rate": acceptance})

    def adapt(self, recent: list[Draws], last: bool) -> None:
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
        gram = problem.likelihood.curvature(*point, problem.transform)
        score = problem.likelihood.gradient(*point, False)[1].mean(axis=0) @ problem.transform
        bijector = Bijector.fitted(hyper, self.chart.bijector.spread / 3)
        self.chart = Reparameterisation(problem, theta.mean(axis=0), score, gram, bijector)
        self.position = self.chart.position(now.coefficients, np.hstack([now.log_sd, now.free]))
        self._pull_in_outliers()

    def lengthen(self, slowness: float) -> float:
        # Below the length at which it turns back, a trajectory gains with the square of its length.
        # For a small gain, thinning is cheaper, and helps the quick directions too.
        factor = min(math.sqrt(slowness / 2), _LONGEST / self.duration)
        if (
            slowness < 2 * self.slowest
            or factor < 1.1
            or self.duration / self.step_size > _MOST_STEPS
        ):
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
