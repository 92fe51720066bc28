"""Start the Hamiltonian sampler at the main mode, and fit its coordinates to the posterior."""

import numpy as np

from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.evidence import average_conditionals
from pcgam.samplers.hamiltonian.bayes_factors import conditional_bayes_factors
from pcgam.samplers.hamiltonian.kernel import FIRST_STEP, HamiltonianKernel, starting_state
from pcgam.samplers.hamiltonian.references import at_mode, with_quadratic
from pcgam.samplers.modes import COMPARABLE, extreme_starts, find_modes
from pcgam.samplers.outlier_modes import is_missed, with_outlier_modes
from pcgam.samplers.posterior import Posterior

# Steps in the coordinates of the mode, and then in those that the first steps suggest.
_FIRST_STEPS, _SECOND_STEPS = 6, 9


def sample_hamiltonian(posterior: Posterior, ensemble: Ensemble) -> Draws:
    """Return draws with their Bayes factors, or raise LinAlgError if no finite posterior is found."""
    starts = extreme_starts(posterior)
    modes = find_modes(posterior, starts)
    modes, rivals = with_outlier_modes(posterior, modes, starts[0], ensemble.rng)
    coordinates = with_quadratic(at_mode(posterior, modes.found[0]), ensemble.rng)
    dimension = posterior.layout.width + len(modes.found[0].hyper)
    kernel = HamiltonianKernel(coordinates, FIRST_STEP)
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
    quadratic = kernel.coordinates.quadratic
    if quadratic:
        draws.settings |= {
            "remainder": quadratic.remainder,
            "hard_rows": quadratic.n_hard,
        }
    draws.settings |= {
        "gradient": "quadratic" if quadratic else "exact",
        "step_size": kernel.step_size,
        "duration": kernel.duration,
        "rival_mode": int(not modes.done or modes.count_within(COMPARABLE) > 1),
    }
    if any(is_missed(rival, modes.found[0], draws.coefficients) for rival in rivals):
        draws.settings["rival_outliers"] = 1
    return draws
