"""Hamiltonian trajectories of random length, for many walkers at once (Neal, 2011).

They run in a `Reparameterisation`, where the posterior is nearly a standard normal. A move chooses step
sizes, follows the `Integrator`, and ends in a Metropolis test. For every kept move, that test is on the
exact density.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, later_steps
from pcgam.samplers.hamiltonian.integrator import Integrator, Waypoint, squared_lengths
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.pilot import Pilot
from pcgam.samplers.hamiltonian.quadratic import Quadratic, best_acceptance
from pcgam.samplers.hamiltonian.references import refitted
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.hamiltonian.ridge import Ridge
from pcgam.samplers.hamiltonian.state import State, starting_state, state_at
from pcgam.samplers.hamiltonian.step_sizes import ShortSteps, jitter
from pcgam.samplers.hamiltonian.warp import Warp
from pcgam.samplers.thinning import Pace

# The step size that tuning starts from.
FIRST_STEP = 0.8
# Tuning stops here. One long step would often be accepted, but it leaves a walker in a tail stuck.
_LARGEST_STEP = 1.05
# The usual duration of a trajectory. A standard normal is crossed in a time of pi / 2.
_DURATION = 2.0
# If the walkers mix slowly, the duration is lengthened to at most this.
_LONGEST_DURATION = 5.0
# Near a time of pi a trajectory only mirrors its start, and the spread would mix slowly. So each
# lasts a random share of the duration, of at least this.
_LEAST_SHARE_OF_DURATION = 0.65
# A trajectory is cut short after this many steps.
_MOST_STEPS = 64
# A squared kick below this costs no acceptance at any step size.
_SLIGHT_KICK = 1.0
# Steps of warm-up that settle the step size after each change of coordinates.
TUNING_STEPS = 8
# A warp is fitted at most this many times. Each lets the walkers see further, for the next.
_MOST_WARPS = 3
# Steps on the true density, after warm-up on a close quadratic. Each leaves under a tenth of the
# small difference between the two.
_EXACT_STEPS = 3


class _Steps(NamedTuple):
    """The steps of one trajectory: how many, and each walker's size and how that was chosen."""

    n_steps: int
    sizes: Array
    is_short: Array
    short_probability: Array


@dataclass(frozen=True)
class HamiltonianKernel:
    """Trajectories in fixed `coordinates`, with a fixed mean step size and duration.

    A slow posterior gets a `warp`, and then `ridges_to_jump`. `n_warps` counts the tries.
    """

    coordinates: Reparameterisation
    step_size: float
    short_steps: ShortSteps
    duration: float = _DURATION
    warp: Warp | None = None
    ridges_to_jump: Sequence[Ridge] = ()
    n_warps: int = 0

    # At 3 steps to an effective draw, 4000 draws have an ESS of 1330.
    pace: ClassVar[Pace] = Pace(window=14, slowest=3.0, most_thinning=8, margin=1.15, unit=0.25)
    # The step size is tuned towards this acceptance rate, which is near the upper end of the efficient
    # range (Betancourt, Byrne and Girolami, 2014).
    target_acceptance: ClassVar[float] = 0.85
    # The log step size moves by this share of the error in the rate. The rate is a mean over all
    # walkers, so it needs none of the averaging that a single chain's would.
    tuning_gain: ClassVar[float] = 1.0
    # A trajectory has diverged if its energy is this far off, as in Stan.
    divergence: ClassVar[float] = 1000.0

    @property
    def integrator(self) -> Integrator:
        return Integrator(coordinates=self.coordinates, warp=self.warp)

    @property
    def quadratic(self) -> Quadratic | None:
        """What gives the gradient, unless the rows themselves do."""
        return self.coordinates.quadratic

    def step(self, state: State, rng: np.random.Generator) -> State:
        """Take a trajectory, and then a jump along each of the `ridges_to_jump`."""
        state = self._after_trajectory(state, rng)
        for ridge in self.ridges_to_jump:
            position, log_ratio = ridge.jump(state.position, rng)
            state = self._after_jump(state, position, log_ratio, rng)
        return state

    def _after_jump(
        self, state: State, position: Array, log_ratio: Array, rng: np.random.Generator
    ) -> State:
        """Test a proposed `position`. `log_ratio` compares the way back with the way there."""
        proposed = state_at(self.coordinates, position)
        accepted = np.log(rng.random(len(log_ratio))) < proposed.value - state.value + log_ratio
        accepted &= np.isfinite(proposed.value)  # A jump that overflowed is rejected.
        undo_rejected(proposed, state, accepted)
        return proposed._replace(statistics=state.statistics)

    def _after_trajectory(self, state: State, rng: np.random.Generator) -> State:
        """Move every walker along one trajectory, or leave it where it is if that is rejected."""
        integrator = self.integrator
        start = integrator.start(state)
        time = self.duration * rng.uniform(_LEAST_SHARE_OF_DURATION, 1.0)
        for_jitter, for_choice, for_shortening, for_test = rng.random((4, len(state.position)))
        steps = self._choose_steps(start, time, for_jitter, for_choice, for_shortening)

        momentum = rng.standard_normal(state.position.shape)
        start_energy = integrator.energy(start, momentum)
        end, momentum = integrator.follow(start, momentum, steps.sizes, steps.n_steps)
        energy_error = integrator.energy(end, momentum) - start_energy
        # A trajectory that overflowed is rejected, and counts as a divergence.
        energy_error[~np.isfinite(energy_error)] = np.inf

        acceptance = self._acceptance_probability(steps, end, energy_error)
        accepted = for_test < acceptance
        statistics = {
            "acceptance_rate": acceptance,
            "diverging": energy_error > self.divergence,
            "energy": np.where(accepted, start_energy + energy_error, start_energy),
            "n_steps": np.full(len(accepted), steps.n_steps),
        }
        undo_rejected(end.state, state, accepted)
        return end.state._replace(statistics=statistics)

    def _choose_steps(
        self,
        start: Waypoint,
        time: float,
        for_jitter: Array,
        for_choice: Array,
        for_shortening: Array,
    ) -> _Steps:
        """Divide a `time` into steps, given three uniform draws for each walker.

        All walkers take ``n = ceil(time / step size)`` steps. Each one's size is ``time / n``, times
        its jitter, times a further share if it takes short steps.
        """
        n_steps = min(math.ceil(time / self.step_size), _MOST_STEPS)
        sizes = min(time / n_steps, self.step_size) * jitter(for_jitter)
        short_sizes = self.short_steps.share(for_shortening) * sizes
        short_probability = self.short_steps.probability(start.kick)
        is_short = for_choice < short_probability
        return _Steps(
            n_steps=n_steps,
            sizes=np.where(is_short, short_sizes, sizes),
            is_short=is_short,
            short_probability=short_probability,
        )

    def _acceptance_probability(self, steps: _Steps, end: Waypoint, energy_error: Array) -> Array:
        """Return the Metropolis probability, ``min(1, r exp(-energy error))``.

        ``r`` is the probability of the same choice, of short steps or ordinary ones, at the end of
        the trajectory over that at its start.
        """
        at_start = steps.short_probability
        at_end = self.short_steps.probability(end.kick)
        r = np.where(steps.is_short, at_end / at_start, (1 - at_end) / (1 - at_start))
        log_acceptance = np.minimum(np.log(r) - energy_error, 0)
        return np.nan_to_num(np.exp(log_acceptance))

    def draws(self, state: State) -> Draws:
        coordinates = self.coordinates
        hyper = coordinates.bijector.forward(state.position[:, coordinates.width :])
        return Draws(
            coefficients=state.theta @ coordinates.quick_rotation.T,
            log_sd=hyper[:, : coordinates.n_smooths],
            free=hyper[:, coordinates.n_smooths :],
            statistics=state.statistics,
        )

    def tuned(
        self, state: State, steps: int, ensemble: Ensemble
    ) -> tuple[Self, State, list[Draws]]:
        """Take some steps of warm-up, and after each move the step size towards the target rate."""
        target = self._target_acceptance()
        kernel = self
        recent = []
        log_step_sizes = []
        for _ in range(steps):
            state, (draws,) = ensemble.advance(kernel, state, steps=1)
            rate_error = state.statistics["acceptance_rate"].mean() - target
            step_size = min(
                kernel.step_size * math.exp(self.tuning_gain * rate_error), _LARGEST_STEP
            )
            kernel = replace(kernel, step_size=step_size)
            recent.append(draws)
            log_step_sizes.append(math.log(step_size))

        # Short steps are chosen by how a walker's kick compares with the usual one, measured here.
        squared_kicks = squared_lengths(self.integrator.start(state).kick)
        usual_kick = max(np.median(squared_kicks), _SLIGHT_KICK)
        kernel = replace(
            kernel,
            step_size=math.exp(np.mean(later_steps(log_step_sizes))),
            short_steps=replace(self.short_steps, usual_kick=usual_kick),
        )
        return kernel, state, recent

    def _target_acceptance(self) -> float:
        """Return the rate to tune towards. No step size wins back what a remainder loses."""
        quadratic = self.quadratic
        # A remainder costs rejections only if a quadratic is followed and the true density is
        # tested.
        if quadratic is None or not self.coordinates.exact:
            return self.target_acceptance
        return self.target_acceptance * best_acceptance(quadratic.remainder) ** 0.5

    def recentred(self, recent: list[Draws], mixes_slowly: bool = False) -> tuple[Self, State]:
        """Change to coordinates that suit the recent draws."""
        coordinates = refitted(self.coordinates, recent, mixes_slowly)
        state = starting_state(coordinates, coordinates.position(recent[-1]))
        return replace(self, coordinates=coordinates), state

    def retuned(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        kernel, state = self.recentred(recent)
        kernel, state, _ = kernel.tuned(state, TUNING_STEPS, ensemble)
        return kernel, state

    def sped_up(
        self, state: State, recent: list[Draws], time: float, ensemble: Ensemble
    ) -> tuple[Self, State]:
        """Fit a warp. If that is not enough, fit it again with jumps, and then lengthen trajectories."""
        # For a small gain, thinning is cheaper, and helps the quick directions too.
        if self.warp is not None and time < 2 * self.pace.slowest:
            return self, state
        if self.n_warps < _MOST_WARPS:
            kernel, state = self._warped(recent)
            kernel, state, _ = kernel.tuned(state, TUNING_STEPS, ensemble)
            return kernel, state
        # Longer trajectories leave less time for jumps, so they pay only if much else is wide.
        assert self.warp is not None
        if self.duration > _DURATION or not self.warp.metric.is_full:
            return self, state
        # Below the length at which it turns back, a trajectory gains with the square of its length.
        # So this length would bring the autocorrelation time down to two steps.
        duration = min(self.duration * math.sqrt(time / 2), _LONGEST_DURATION)
        return replace(self, duration=duration), state

    def _warped(self, recent: list[Draws]) -> tuple[Self, State]:
        """Fit coordinates and a warp to the recent draws, with jumps after the first try."""
        kernel, state = self.recentred(recent, mixes_slowly=True)
        pilot = Pilot.of(kernel.coordinates, recent)
        ridges = []
        if self.warp is not None:
            metric = Metric.fitted(pilot.positions, pilot.gradients)
            for direction in pilot.slow_axes():
                ridges.append(Ridge.fitted(direction, pilot.positions, pilot.gradients, metric))
        kernel = replace(
            kernel, warp=Warp.fitted(pilot), ridges_to_jump=ridges, n_warps=self.n_warps + 1
        )
        return kernel, state

    def finished(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        """Take short steps more often if the pilot diverged, and change to the true density."""
        kernel = self
        if any(draws.statistics["diverging"].any() for draws in recent):
            raised = self.short_steps.least_probability_if_stiff
            kernel = replace(
                kernel, short_steps=replace(self.short_steps, least_probability=raised)
            )
        if not self.coordinates.exact:
            kernel = replace(kernel, coordinates=self.coordinates.with_exact(exact=True))
            state = state_at(kernel.coordinates, state.position)
            state, _ = ensemble.advance(kernel, state, _EXACT_STEPS)
        return kernel, state


def undo_rejected(proposed: State, before: State, accepted: Array) -> None:
    """Put each walker that was not `accepted` back where it was, in place."""
    rejected = np.flatnonzero(~accepted)
    proposed.position[rejected] = before.position[rejected]
    proposed.value[rejected] = before.value[rejected]
    proposed.gradient[rejected] = before.gradient[rejected]
    proposed.theta[rejected] = before.theta[rejected]
