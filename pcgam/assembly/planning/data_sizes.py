"""The sizes of the data that default priors are scaled to."""

import numpy as np
from scipy import optimize

from pcgam.families.censored import Censored
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.linalg import Array
from pcgam.priors.defaults import DataSizes
from pcgam.record.inputs import Inputs

# If nothing holds the spread of censored values down, it stops at this many times that of the limits.
_MOST_WIDENING = 100.0


def data_sizes(inputs: Inputs, typical_effect: float, largest_effect: float) -> DataSizes:
    """Count the observations as if any rows that weights repeat were written out."""
    repeats = inputs.repeats
    return DataSizes(
        n_rows=len(inputs.table) if repeats is None else int(repeats.sum()),
        typical_effect=typical_effect,
        largest_effect=largest_effect,
        repeats=repeats,
    )


def response_spread(obs: Observations) -> float:
    """Return the sd of a response with additive noise, less its offset.

    Where many values are a limit, their own sd is far too small. The spread is then that of the
    normal distribution which best fits what is known of them.
    """
    centre = obs.less_offset.mean()
    spread = float(obs.less_offset.std()) or 1.0
    if obs.all_exact:
        return spread
    origin = centre if obs.offset is None else centre + obs.offset
    lower, upper = ((bound - origin) / spread for bound in obs.bounds)
    standardised = Observations((obs.y - origin) / spread, lower=lower, upper=upper)
    normal = Censored(Gaussian("gaussian"))

    def loss(point: Array) -> tuple[float, list[float]]:
        mean, log_sd = point
        arguments = standardised, np.full((1, len(obs.y)), mean), {"sigma": np.exp([[log_sd]])}
        by_mean, by_parameter = normal.score(*arguments)
        gradient = [-by_mean.mean(), -by_parameter["sigma"].mean()]
        return -normal.log_density(*arguments).mean(), gradient

    bounds = [(None, None), (0, np.log(_MOST_WIDENING))]
    best = optimize.minimize(loss, [0.0, 0.0], jac=True, bounds=bounds, tol=1e-12)
    return spread * float(np.exp(best.x[1]))
