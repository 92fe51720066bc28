"""The sizes of the data that default priors are scaled to."""

import numpy as np
import scipy

from pcgam.families.censored import Censored
from pcgam.families.gaussian import Gaussian
from pcgam.families.observations import Observations
from pcgam.linalg import Array
from pcgam.priors.defaults import DataSizes
from pcgam.record.inputs import Inputs

# The fitted sd of censored values is at most this many times the sd of their limits, so that the
# search ends even if nothing in the data holds it down.
_MOST_WIDENING = 100.0


def data_sizes(inputs: Inputs, typical_effect: float, largest_effect: float) -> DataSizes:
    """Return what default priors are scaled to, counting a row as often as its weight repeats it.

    The two effects are sds on the link scale: of a typical effect, and of the largest credible one.
    """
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
    spread = float(obs.less_offset.std())
    if spread == 0:
        spread = 1.0
    if obs.all_exact:
        return spread
    origin = centre if obs.offset is None else centre + obs.offset
    lower, upper = obs.bounds
    standardised = Observations(
        y=(obs.y - origin) / spread,
        lower=(lower - origin) / spread,
        upper=(upper - origin) / spread,
    )
    return spread * _censored_normal_sd(standardised)


def _censored_normal_sd(standardised: Observations) -> float:
    """Return the maximum likelihood sd of censored values, between 1 and `_MOST_WIDENING`."""
    normal = Censored(Gaussian("gaussian"))

    def loss_and_gradient(point: Array) -> tuple[float, list[float]]:
        mean, log_sd = point
        eta = np.full((1, len(standardised.y)), mean)
        parameters = {"sigma": np.exp([[log_sd]])}
        by_mean, by_parameter = normal.score(standardised, eta, parameters)
        gradient = [-by_mean.mean(), -by_parameter["sigma"].mean()]
        return -normal.log_density(standardised, eta, parameters).mean(), gradient

    mean_bounds = (None, None)
    log_sd_bounds = (0, np.log(_MOST_WIDENING))
    best = scipy.optimize.minimize(
        loss_and_gradient, x0=[0.0, 0.0], jac=True, bounds=[mean_bounds, log_sd_bounds], tol=1e-12
    )
    _, log_sd = best.x
    return float(np.exp(log_sd))
