"""Hamiltonian trajectories for a likelihood that has kinks, where monotone curves are cut.

Such a posterior is wide where a latent curve runs the wrong way, and has a wall where it turns. No one
normal approximation suits it, so warm-up is longer and fits a warp from the start.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pcgam.likelihoods.cut_steps import WithCutSteps
from pcgam.samplers.climbing import Mode
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble, later_steps
from pcgam.samplers.hamiltonian.guided import guide_of, with_guide
from pcgam.samplers.hamiltonian.kernel import HamiltonianKernel
from pcgam.samplers.hamiltonian.pilot import Pilot
from pcgam.samplers.hamiltonian.plateau_jumps import PlateauJump
from pcgam.samplers.hamiltonian.quadratic import Quadratic
from pcgam.samplers.hamiltonian.references import at_mode, newest_first
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.hamiltonian.state import State, starting_state, state_at
from pcgam.samplers.hamiltonian.step_sizes import ShortSteps
from pcgam.samplers.hamiltonian.warp import Warp
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.thinning import Pace

# The coordinates are fitted to the walkers this many times.
_ROUNDS = 5
# Before each, the walkers take this many steps.
_STEPS_PER_ROUND = 8
# The step size that tuning starts from.
_FIRST_STEP = 0.4
# The duration of a trajectory.
_DURATION = 2.5
# After each trajectory, at most this many of the curves try a jump.
_JUMPS_PER_STEP = 4
# A shorter step than this would not cross the posterior, and is only ever a lapse of tuning.
_LEAST_STEP = 0.02


@dataclass(frozen=True)
class KinkedKernel(HamiltonianKernel):
    """A trajectory, a draw of each smooth's sd given its coefficients, and then one of the `jumps`.

    Which coefficients the data inform changes with what is cut, so the coordinates cannot free an sd
    from them all. The second move holds the coefficients, and is quick where the first is slow.
    """

    jumps: Sequence[PlateauJump] = ()

    pace: ClassVar[Pace] = Pace(window=14, slowest=3.3, most_thinning=12, unit=0.25)
    # Each kink costs some energy however short the steps are, so a high rate is dear.
    target_acceptance: ClassVar[float] = 0.76
    tuning_gain: ClassVar[float] = 1.5
    # A trajectory that overshoots a wall is far off in energy, and rightly rejected. That is no
    # sign of a region that the walkers cannot enter, so none counts as a divergence.
    divergence: ClassVar[float] = np.inf

    @property
    def quadratic(self) -> Quadratic | None:
        return guide_of(self.coordinates.posterior)

    def step(self, state: State, rng: np.random.Generator) -> State:
        state = super().step(state, rng)
        draws = self.draws(state)
        draws = replace(draws, log_sd=_redrawn_log_sds(self.coordinates.posterior, draws, rng))
        here = state_at(self.coordinates, self.coordinates.position(draws))
        for number in rng.permutation(len(self.jumps))[:_JUMPS_PER_STEP]:
            here = self._jumped(self.jumps[number], here, rng)
        return here._replace(statistics=state.statistics)

    def _jumped(self, jump: PlateauJump, state: State, rng: np.random.Generator) -> State:
        # The hyperparameters are held, so positions and coefficients have the same density ratio.
        draws, log_ratio = jump.propose(self.draws(state), rng)
        return self._after_jump(state, self.coordinates.position(draws), log_ratio, rng)

    def retuned(self, state: State, recent: list[Draws], ensemble: Ensemble) -> tuple[Self, State]:
        kernel, state = self.refitted(recent, with_warp=True)
        kernel, state, _ = kernel.tuned(state, _STEPS_PER_ROUND, ensemble)
        return kernel, state

    def refitted(self, recent: list[Draws], with_warp: bool) -> tuple[Self, State]:
        """Change to coordinates, and perhaps a warp, that suit the recent draws."""
        draws = newest_first(recent)
        posterior = with_guide(self.coordinates.posterior, draws.coefficients, draws.free)
        guided = self.coordinates.for_posterior(posterior)
        kernel, state = replace(self, coordinates=guided).recentred(recent)
        warp = None
        if with_warp:
            warp = Warp.fitted(Pilot.of(kernel.coordinates, later_steps(recent)))
        return replace(kernel, warp=warp, step_size=max(self.step_size, _LEAST_STEP)), state

    def sped_up(
        self, state: State, recent: list[Draws], time: float, ensemble: Ensemble
    ) -> tuple[Self, State]:
        """Change nothing. Longer trajectories meet more kinks, and gain less than thinning does."""
        return self, state


def _redrawn_log_sds(posterior: Posterior, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Propose each log sd as if its prior were flat, and accept it by the ratio of that prior."""
    layout = posterior.layout
    squares = draws.coefficients**2 @ layout.membership
    proposed = np.log(squares / rng.chisquare(layout.sizes, squares.shape)) / 2
    # Under a joint prior the coefficients are not centred on zero, so those sds are left alone.
    for prior in layout.joint_priors:
        proposed[:, prior.smooths] = draws.log_sd[:, prior.smooths]
    log_ratios = posterior.log_scale_priors(proposed, draws.free)
    log_ratios -= posterior.log_scale_priors(draws.log_sd, draws.free)
    return np.where(np.log(rng.random(squares.shape)) < log_ratios, proposed, draws.log_sd)


def warmed_up_with_kinks(
    posterior: Posterior, uncut: Posterior, mode: Mode, ensemble: Ensemble
) -> tuple[HamiltonianKernel, State]:
    """Start around the mode of the posterior in which nothing is cut, and follow the walkers."""
    around_mode = at_mode(uncut, mode)
    coordinates = Reparameterisation(posterior, around_mode.reference, around_mode.bijector)
    assert isinstance(posterior.likelihood, WithCutSteps)
    steps = posterior.likelihood.steps
    positions = ensemble.rng.standard_normal((ensemble.n_walkers, coordinates.dimension))
    theta, _, free = coordinates.parameters(positions)
    coordinates = coordinates.for_posterior(with_guide(posterior, theta, free))
    kernel = KinkedKernel(
        coordinates=coordinates,
        step_size=_FIRST_STEP,
        short_steps=ShortSteps(),
        duration=_DURATION,
        jumps=[PlateauJump.at_mode(uncut, mode, steps.differences[rows]) for rows in steps.curves],
    )
    state = starting_state(coordinates, positions)
    for number in range(_ROUNDS):
        kernel, state, recent = kernel.tuned(state, _STEPS_PER_ROUND, ensemble)
        kernel, state = kernel.refitted(recent, with_warp=number > 0)
    kernel, state, _ = kernel.tuned(state, _STEPS_PER_ROUND, ensemble)
    return kernel, state
