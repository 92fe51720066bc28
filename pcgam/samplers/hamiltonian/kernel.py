"""Hamiltonian trajectories of random length, for many walkers at once (Neal, 2011).

They run in a `Reparameterisation`, where the posterior is nearly a standard normal. The motion under
that normal is a rotation, which is taken exactly, and only the rest of the gradient is applied in kicks
(Shahbaba, Lan, Johnson and Neal, 2014). So two or three steps cross the posterior in any dimension.
Every kept move ends in a Metropolis test on the exact density.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, Pace
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.references import refitted
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

# Near the upper end of the efficient range (Betancourt, Byrne and Girolami, 2014).
_ACCEPTANCE = 0.85
# The log step size moves by this share of the error in the rate. The rate is a mean over all
# walkers, so it needs none of the averaging that a single chain's would.
_GAIN = 1.0
# One long step would often be accepted, but it leaves a walker in a tail stuck there.
FIRST_STEP, _LARGEST_STEP = 0.8, 1.05
# A standard normal is crossed in a time of pi / 2. Near pi a trajectory only mirrors its start, and
# the spread would mix slowly, so each lasts a random share of the duration.
_DURATION, _LONGEST_DURATION, _SHARES = 2.0, 5.0, (0.65, 1.0)
_MOST_STEPS = 64
# Each walker's step is jittered. An occasional short one frees it from a corner that is stiffer than
# the bulk. Their chance rises from the least to the most where the squared kick passes so many times
# its median, and the Metropolis test allows for that (Bou-Rabee, Carpenter and Marsden, 2024).
_JITTER, _SHORT_STEPS = (0.85, 1.15), (0.1, 0.7)
_LEAST_CHANCE, _LEAST_CHANCE_IF_STIFF, _MOST_CHANCE, _HARD_KICK = 0.05, 0.2, 0.75, 6.0
# A squared kick below this costs no acceptance at any step size.
_SLIGHT_KICK = 1.0
# A trajectory has diverged if its energy is this far off, as in Stan.
_DIVERGENCE = 1000.0
# Steps of warm-up that settle the step size after each change of coordinates.
_TUNING_STEPS = 8
# Steps of the pilot that a metric is estimated from.
_METRIC_STEPS = 24
# After warm-up on a close quadratic, each exact step leaves under a tenth of the small difference.
_EXACT_STEPS = 3


class State(NamedTuple):
    """Each walker's position; its log density, gradient and rotated coefficients; its last move."""

    position: Array
    value: Array
    gradient: Array
    theta: Array
    statistics: dict[str, Array]


@dataclass(frozen=True)
class HamiltonianKernel:
    """Trajectories in fixed `coordinates`, with a fixed mean step size and duration."""

    coordinates: Reparameterisation
    step_size: float
    duration: float = _DURATION
    metric: Metric | None = None
    least_chance: float = _LEAST_CHANCE
    usual_kick: float = math.inf

    # At 3 steps to an effective draw, 4000 draws have an ESS of 1330.
    pace: ClassVar[Pace] = Pace(window=14, slowest=3.0, most_thinning=8)

    def step(self, state: State, rng: np.random.Generator) -> State:
        count, time = len(state.position), self.duration * rng.uniform(*_SHARES)
        steps = min(math.ceil(time / self.step_size), _MOST_STEPS)
        jitter, chance, shortening, threshold = rng.random((4, count))
        size = min(time / steps, self.step_size) * (_JITTER[0] + (_JITTER[1] - _JITTER[0]) * jitter)
        short = _SHORT_STEPS[0] * (_SHORT_STEPS[1] / _SHORT_STEPS[0]) ** shortening
        stretch = self.metric or np.asarray
        q = self.metric.undo(state.position) if self.metric else state.position
        kick = stretch(state.gradient) + q
        chance_before = self._short_chance(kick)
        is_short = chance < chance_before
        size = np.where(is_short, short * size, size)[:, None]
        cos, sin = np.cos(size), np.sin(size)

        momentum = rng.standard_normal(state.position.shape)
        energy = _squared(momentum) / 2 - state.value
        momentum += size / 2 * kick
        for remaining in reversed(range(steps)):
            q, momentum = cos * q + sin * momentum, cos * momentum - sin * q
            position = stretch(q)
            value, gradient, theta = self.coordinates.gradient(position, with_value=not remaining)
            kick = stretch(gradient) + q
            momentum += (size if remaining else size / 2) * kick
        error = _squared(momentum) / 2 - value - energy
        error[~np.isfinite(error)] = np.inf

        chance_after = self._short_chance(kick)
        choice = np.where(
            is_short, chance_after / chance_before, (1 - chance_after) / (1 - chance_before)
        )
        acceptance = np.nan_to_num(np.exp(np.minimum(np.log(choice) - error, 0)))
        rejected = np.flatnonzero(threshold >= acceptance)
        for new, old in zip((position, value, gradient, theta), state[:4], strict=True):
            new[rejected] = old[rejected]
        statistics = {
            "acceptance_rate": acceptance,
            "diverging": error > _DIVERGENCE,
            "energy": np.where(threshold < acceptance, energy + error, energy),
            "n_steps": np.full(count, steps),
        }
        return State(position, value, gradient, theta, statistics)

    def _short_chance(self, kick: Array) -> Array:
        hardness = (_squared(kick) / (_HARD_KICK * self.usual_kick)) ** 2
        return _MOST_CHANCE - (_MOST_CHANCE - self.least_chance) / (1 + hardness)

    def draws(self, state: State) -> Draws:
        own = self.coordinates
        hyper = own.bijector.forward(state.position[:, own.width :])
        return Draws(
            state.theta @ own.rotation.T,
            hyper[:, : own.n_smooths],
            hyper[:, own.n_smooths :],
            state.statistics,
        )

    def tuned(
        self, state: State, steps: int, ensemble: Ensemble
    ) -> tuple[Self, State, list[Draws]]:
        """Take some steps of warm-up, and after each move the step size towards the target rate."""
        kernel, recent, log_sizes, quadratic = self, [], [], self.coordinates.quadratic
        # No step size wins back what a quadratic's remainder loses.
        ceiling = (
            2 * special.ndtr(-quadratic.remainder / 2**0.5)
            if quadratic and self.coordinates.exact
            else 1
        )
        for _ in range(steps):
            state, (draws,) = ensemble.advance(kernel, state, 1)
            change = _GAIN * (
                state.statistics["acceptance_rate"].mean() - _ACCEPTANCE * ceiling**0.5
            )
            kernel = replace(
                kernel, step_size=min(kernel.step_size * math.exp(change), _LARGEST_STEP)
            )
            recent.append(draws)
            log_sizes.append(math.log(kernel.step_size))
        q = self.metric.undo(state.position) if self.metric else state.position
        kicks = _squared((self.metric or np.asarray)(state.gradient) + q)
        step_size, usual_kick = (
            math.exp(np.mean(log_sizes[steps // 3 :])),
            max(np.median(kicks), _SLIGHT_KICK),
        )
        return replace(kernel, step_size=step_size, usual_kick=usual_kick), state, recent

    def recentred(self, recent: list[Draws], mixes_slowly: bool = False) -> tuple[Self, State]:
        """Change to coordinates that suit the recent draws."""
        coordinates = refitted(self.coordinates, recent, mixes_slowly)
        state = starting_state(coordinates, coordinates.position(recent[-1]))
        return replace(self, coordinates=coordinates), state

    def retuned(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        kernel, state = self.recentred(recent)
        return kernel.tuned(state, _TUNING_STEPS, ensemble)[:2]

    def sped_up(
        self, state: State, recent: list[Draws], time: float, ensemble: Ensemble
    ) -> tuple[Self, State]:
        if self.metric is None:
            kernel, state = self.recentred(recent, mixes_slowly=True)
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

    def finished(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        kernel = self
        if any(draws.statistics["diverging"].any() for draws in recent):
            kernel = replace(kernel, least_chance=_LEAST_CHANCE_IF_STIFF)
        if not self.coordinates.exact:
            kernel = replace(kernel, coordinates=self.coordinates.with_exact(True))
            state = State(state.position, *kernel.coordinates.gradient(state.position, True), {})
            state, _ = ensemble.advance(kernel, state, _EXACT_STEPS)
        return kernel, state


def _squared(vectors: Array) -> Array:
    return np.einsum("ij,ij->i", vectors, vectors)


# In warm-up, a walker is lost if its log density is this far below the best: a constant, plus 7 sds
# of that of a standard normal. It is then pulled towards the origin, by this factor at a time.
_LOST, _LOST_SDS, _PULL, _MOST_PULLS = 20.0, 7.0, 0.7, 30


def starting_state(coordinates: Reparameterisation, position: Array) -> State:
    """Return walkers at these positions, with any that stands where there is no mass brought back."""
    margin, position = _LOST + _LOST_SDS * math.sqrt(position.shape[1] / 2), position.copy()
    for pulls in range(_MOST_PULLS + 1):
        value, gradient, theta = coordinates.gradient(position, with_value=True)
        finite = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        lost = ~finite | (value < value[finite].max(initial=-np.inf) - margin)
        if pulls == _MOST_PULLS or not lost.any():
            break
        position[lost] *= _PULL
    return State(position, value, gradient, theta, {})
