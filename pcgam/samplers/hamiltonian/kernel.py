"""Leapfrog trajectories of random length, for many walkers at once (Neal, 2011).

They run in a `Reparameterisation`, where a few long steps cross the whole posterior. Every move ends
in a Metropolis test on the exact density.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, Pace
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

# Near the upper end of the efficient range (Betancourt, Byrne and Girolami, 2014).
_ACCEPTANCE = 0.85
# The log step size moves by this share of the error in the rate. The rate is a mean over all
# walkers, so it needs none of the averaging that a single chain's would.
_GAIN = 0.6
# Leapfrog steps on a standard normal are unstable from 2 on, and lose accuracy well before.
LARGEST_STEP = 1.2
# A standard normal is crossed in a time of pi / 2. Near pi a trajectory only mirrors its start, and
# the spread would mix slowly, so each lasts a random share of the duration.
_DURATION, _LONGEST_DURATION, _SHARES = 2.0, 5.0, (0.45, 1.15)
_MOST_STEPS = 64
# Each walker's step is jittered. An occasional short one frees it from a corner that is stiffer than
# the bulk.
_JITTER, _SHORT_CHANCE, _SHORT_STEP = (0.8, 1.1), 0.05, 0.25
# A trajectory has diverged if its energy is this far off, as in Stan.
_DIVERGENCE = 1000.0
# Steps of warm-up that settle the step size after each change of coordinates.
_TUNING_STEPS = 15
# Steps of the pilot that a metric is estimated from.
_METRIC_STEPS = 24


class State(NamedTuple):
    """Each walker's position, the log density and its gradient there, and its last move's record."""

    position: Array
    value: Array
    gradient: Array
    statistics: dict[str, Array]


@dataclass(frozen=True)
class HamiltonianKernel:
    """Trajectories in fixed `coordinates`, with a fixed mean step size and duration."""

    coordinates: Reparameterisation
    step_size: float
    duration: float = _DURATION
    metric: Metric | None = None

    # At 3.5 steps to an effective draw, 4000 draws have an ESS of 1150.
    pace: ClassVar[Pace] = Pace(window=24, slowest=3.5, most_thinning=8)

    def step(self, state: State, rng: np.random.Generator) -> State:
        count = len(state.position)
        steps = min(math.ceil(self.duration * rng.uniform(*_SHARES) / self.step_size), _MOST_STEPS)
        short = np.where(rng.random(count) < _SHORT_CHANCE, _SHORT_STEP, 1)
        size = (self.step_size * rng.uniform(*_JITTER, count) * short)[:, None]

        momentum = rng.standard_normal(state.position.shape)
        energy = (momentum**2).sum(axis=1) / 2 - state.value
        position, stretch = state.position, self.metric or np.asarray
        momentum += size / 2 * stretch(state.gradient)
        for remaining in reversed(range(steps)):
            position = position + size * stretch(momentum)
            value, gradient = self.coordinates.gradient(position, with_value=not remaining)
            momentum += (size if remaining else size / 2) * stretch(gradient)
        error = (momentum**2).sum(axis=1) / 2 - value - energy
        error[~np.isfinite(error)] = np.inf

        acceptance = np.exp(-np.maximum(error, 0))
        accepted = rng.random(count) < acceptance
        statistics = {
            "acceptance_rate": acceptance,
            "diverging": error > _DIVERGENCE,
            "energy": np.where(accepted, energy + error, energy),
            "n_steps": np.full(count, steps),
        }
        return State(
            np.where(accepted[:, None], position, state.position),
            np.where(accepted, value, state.value),
            np.where(accepted[:, None], gradient, state.gradient),
            statistics,
        )

    def draws(self, state: State) -> Draws:
        return Draws(*self.coordinates.parameters(state.position), state.statistics)

    def tuned(
        self, state: State, steps: int, ensemble: Ensemble
    ) -> tuple[Self, State, list[Draws]]:
        """Take some steps of warm-up, and after each move the step size towards the target rate."""
        kernel, recent, log_sizes = self, [], []
        for _ in range(steps):
            state, (draws,) = ensemble.advance(kernel, state, 1)
            change = _GAIN * (state.statistics["acceptance_rate"].mean() - _ACCEPTANCE)
            kernel = replace(
                kernel, step_size=min(kernel.step_size * math.exp(change), LARGEST_STEP)
            )
            recent.append(draws)
            log_sizes.append(math.log(kernel.step_size))
        return replace(kernel, step_size=math.exp(np.mean(log_sizes[steps // 3 :]))), state, recent

    def recentred(self, recent: list[Draws]) -> tuple[Self, State]:
        """Change to coordinates that suit the recent draws."""
        coordinates = self.coordinates.refitted(recent)
        state = starting_state(coordinates, coordinates.position(recent[-1]))
        return replace(self, coordinates=coordinates), state

    def retuned(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        kernel, state = self.recentred(recent)
        return kernel.tuned(state, _TUNING_STEPS, ensemble)[:2]

    def hastened(
        self, state: State, recent: list[Draws], time: float, ensemble: Ensemble
    ) -> tuple[Self, State]:
        if self.metric is None:
            kernel, state = self.recentred(recent)
            some = recent[:: max(1, len(recent) // _METRIC_STEPS)]
            positions = [kernel.coordinates.position(draws) for draws in some]
            gradients = [
                kernel.coordinates.gradient(each, with_value=False)[1] for each in positions
            ]
            kernel = replace(
                kernel, metric=Metric.fitted(np.vstack(positions), np.vstack(gradients))
            )
            return kernel.tuned(state, _TUNING_STEPS, ensemble)[:2]
        # Below the length at which it turns back, a trajectory gains with the square of its length.
        # For a small gain, thinning is cheaper, and helps the quick directions too.
        if time < 2 * self.pace.slowest or self.duration > _DURATION:
            return self, state
        return replace(
            self, duration=min(self.duration * math.sqrt(time / 2), _LONGEST_DURATION)
        ), state


# In warm-up, a walker is lost if its log density is this far below the best: a constant, plus 7 sds
# of that of a standard normal. It is then pulled towards the origin, by this factor at a time.
_LOST, _LOST_SDS, _PULL, _MOST_PULLS = 20.0, 7.0, 0.7, 30


def starting_state(coordinates: Reparameterisation, position: Array) -> State:
    """Return walkers at these positions, with any that stands where there is no mass brought back."""
    margin, position = _LOST + _LOST_SDS * math.sqrt(position.shape[1] / 2), position.copy()
    for pulls in range(_MOST_PULLS + 1):
        value, gradient = coordinates.gradient(position, with_value=True)
        finite = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        lost = ~finite | (value < value[finite].max(initial=-np.inf) - margin)
        if pulls == _MOST_PULLS or not lost.any():
            break
        position[lost] *= _PULL
    return State(position, value, gradient, {})
