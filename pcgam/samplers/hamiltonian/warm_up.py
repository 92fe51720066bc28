"""Start the Hamiltonian sampler at the main mode, and fit its coordinates to the posterior."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pcgam.samplers.climbing import Mode
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.evidence import average_conditionals
from pcgam.samplers.hamiltonian.bayes_factors import conditional_bayes_factors
from pcgam.samplers.hamiltonian.kernel import FIRST_STEP, TUNING_STEPS, HamiltonianKernel
from pcgam.samplers.hamiltonian.kinks import warmed_up_with_kinks
from pcgam.samplers.hamiltonian.references import at_mode, with_quadratic, with_rounding
from pcgam.samplers.hamiltonian.state import State, starting_state
from pcgam.samplers.hamiltonian.step_sizes import ShortSteps
from pcgam.samplers.modes import COMPARABLE, Modes, extreme_starts, find_modes
from pcgam.samplers.outlier_modes import is_missed, with_outlier_modes
from pcgam.samplers.posterior import Posterior

# Steps of warm-up in the coordinates of the mode.
_FIRST_STEPS = 6
# Further steps, in the coordinates that those suggest.
_SECOND_STEPS = 9
# A step size under this suggests coordinates that were fitted to walkers still on their way from
# a poor start.
_SUSPECT_STEP = 0.3
# They are then fitted again, up to this many times.
_MOST_REFITS = 4


class Search(NamedTuple):
    """The posterior that was searched, its modes, and any that take other rows for outliers."""

    posterior: Posterior
    modes: Modes
    rivals: list[Any]


def search_modes(posterior: Posterior, rng: np.random.Generator) -> Search:
    """Find the modes of a posterior that has no kinks."""
    starts = extreme_starts(posterior)
    modes = find_modes(posterior, starts)
    modes, rivals = with_outlier_modes(posterior, modes, stiff=starts[0], rng=rng)
    return Search(posterior=posterior, modes=modes, rivals=rivals)


def sample_hamiltonian(
    posterior: Posterior, ensemble: Ensemble, uncut: Search | None = None
) -> Draws:
    """Return draws with their Bayes factors, or raise LinAlgError if no finite posterior is found.

    A posterior with monotone curves comes with a search of the same one with nothing cut.
    """
    if uncut is None:
        _, modes, rivals = search_modes(posterior, ensemble.rng)
        kernel, state = _warmed_up(posterior, modes.main, ensemble)
    else:
        _, modes, rivals = uncut
        kernel, state = warmed_up_with_kinks(posterior, uncut.posterior, modes.main, ensemble)
    kernel, (draws,) = ensemble.run(kernel, state)
    energies = draws.statistics["energy"]
    if not (np.isfinite(draws.coefficients).all() and np.isfinite(energies).all()):
        raise np.linalg.LinAlgError

    conditionals = conditional_bayes_factors(kernel.coordinates, draws, ensemble.rng)
    draws.bayes_factors = average_conditionals(conditionals)
    draws.settings |= _settings_of(kernel)
    # All walkers start in the main mode, so the draws may miss another that is comparable, or that
    # an unfinished search did not reach. The convergence check warns of both these settings.
    draws.settings["rival_mode"] = int(not modes.done or modes.count_within(COMPARABLE) > 1)
    if any(is_missed(rival, modes.main, draws.coefficients) for rival in rivals):
        draws.settings["rival_outliers"] = 1
    return draws


def _warmed_up(
    posterior: Posterior, mode: Mode, ensemble: Ensemble
) -> tuple[HamiltonianKernel, State]:
    """Scatter the walkers around a mode, and refit the coordinates to where they go."""
    coordinates = with_quadratic(at_mode(posterior, mode), ensemble.rng)
    # A close quadratic is never given up, so with one the rows' own gradient is not needed.
    if coordinates.exact:
        coordinates = with_rounding(coordinates)
    kernel = HamiltonianKernel(
        coordinates=coordinates, step_size=FIRST_STEP, short_steps=ShortSteps()
    )
    positions = ensemble.rng.standard_normal((ensemble.n_walkers, coordinates.dimension))
    state = starting_state(coordinates, positions)

    kernel, state, recent = kernel.tuned(state, _FIRST_STEPS, ensemble)
    kernel, state = kernel.recentred(recent)
    kernel, state, recent = kernel.tuned(state, _SECOND_STEPS, ensemble)
    for _ in range(_MOST_REFITS):
        kernel, state = kernel.recentred(recent)
        kernel, state, recent = kernel.tuned(state, TUNING_STEPS, ensemble)
        if kernel.step_size > _SUSPECT_STEP:
            return kernel, state
        # Tuning shortens a step much faster than it lengthens one.
        kernel = replace(kernel, step_size=2 * kernel.step_size)
    return kernel.retuned(state, recent, ensemble)


def _settings_of(kernel: HamiltonianKernel) -> dict[str, Any]:
    """Return what a fit records of how its kernel was tuned."""
    settings: dict[str, Any] = {}
    quadratic = kernel.quadratic
    if quadratic is None:
        settings["gradient"] = "exact"
    else:
        settings["remainder"] = quadratic.remainder
        settings["hard_rows"] = quadratic.n_hard
        settings["gradient"] = "quadratic"
    settings["step_size"] = kernel.step_size
    settings["duration"] = kernel.duration
    settings["ridges"] = len(kernel.warp.ridges) if kernel.warp else 0
    settings["jumps"] = len(kernel.ridges_to_jump)
    return settings
