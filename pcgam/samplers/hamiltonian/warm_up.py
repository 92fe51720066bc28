"""Start the Hamiltonian sampler at the main mode, and fit its coordinates to the posterior."""

import numpy as np

from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.evidence import average_conditionals
from pcgam.samplers.hamiltonian.bayes_factors import conditional_bayes_factors
from pcgam.samplers.hamiltonian.kernel import LARGEST_STEP, HamiltonianKernel, starting_state
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.modes import COMPARABLE, extreme_starts, find_modes
from pcgam.samplers.posterior import Posterior

# Steps in the coordinates of the mode, and then in those that the first steps suggest.
_FIRST_STEPS, _SECOND_STEPS = 10, 20


def sample_hamiltonian(posterior: Posterior, ensemble: Ensemble) -> Draws:
    """Return draws with their Bayes factors, or raise LinAlgError if no finite posterior is found."""
    modes = find_modes(posterior, extreme_starts(posterior))
    coordinates = Reparameterisation.at_mode(posterior, modes.found[0])
    dimension = posterior.layout.width + len(modes.found[0].hyper)
    # For a fixed acceptance rate, the step falls with the fourth root of the dimension.
    kernel = HamiltonianKernel(coordinates, LARGEST_STEP * dimension**-0.25)
    state = starting_state(
        coordinates, ensemble.rng.standard_normal((ensemble.n_walkers, dimension))
    )

    kernel, state, recent = kernel.tuned(state, _FIRST_STEPS, ensemble)
    kernel, state = kernel.recentred(recent)
    kernel, state, recent = kernel.tuned(state, _SECOND_STEPS, ensemble)
    kernel, (draws,) = ensemble.run(*kernel.retuned(state, recent, ensemble))
    if not (
        np.isfinite(draws.coefficients).all() and np.isfinite(draws.statistics["energy"]).all()
    ):
        raise np.linalg.LinAlgError

    draws.bayes_factors = average_conditionals(conditional_bayes_factors(kernel.coordinates, draws))
    draws.settings |= {
        "step_size": kernel.step_size,
        "duration": kernel.duration,
        "rival_mode": int(not modes.done or modes.count_within(COMPARABLE) > 1),
    }
    return draws
