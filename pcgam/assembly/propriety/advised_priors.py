"""Priors to advise where a posterior is improper, in the units of the user's own data."""

import numpy as np

from pcgam.assembly.planning.base_model import guess_less_offset
from pcgam.assembly.planning.data_sizes import response_spread
from pcgam.design.fixed import FixedColumns
from pcgam.linalg import Matrix, congruent, dense
from pcgam.priors.coefficients import Normal
from pcgam.priors.gamma import Gamma
from pcgam.record.inputs import Inputs

# The advised prior on the noise is worth a few rows whose sd is this share of the response's.
_NOISE_SHARE = 0.1
# The advised prior on the fixed effects lets each move the fit by this many of the response's sds.
_RESPONSE_SDS = 3.0


def noise_remedy(inputs: Inputs, shape: int = 1) -> str:
    """Say how to keep the noise from vanishing, with a prior that has this `shape`.

    The text ends a sentence of advice. The prior is a Gamma on the noise precision.
    """
    obs = inputs.observations
    if not inputs.family.has_noise_scale:
        return "add rows that differ"
    typical_weight = 1.0 if obs.weights is None else np.median(obs.weights)
    spread = response_spread(obs) if inputs.family.additive_noise else obs.y.std()
    # The prior's mean precision is shape / rate, and a row's variance is sigma^2 / weight.
    rate = shape * typical_weight * (_NOISE_SHARE * spread) ** 2
    rounded_rate = _to_one_digit(rate)
    if rounded_rate == 0:
        rounded_rate = 1.0
    prior = Gamma(a=shape, b=rounded_rate)
    return f"give the noise a proper prior, as in noise_prior=pcgam.{prior}, or a known sigma="


def wide_prior(inputs: Inputs, fixed: FixedColumns, gram: Matrix) -> Normal:
    """Return a prior on the fixed effects that leaves room for any fit of the response's size.

    `gram` has the plain cross-products of the basis.
    """
    obs = inputs.observations
    linked = guess_less_offset(inputs.family, obs)
    spread = response_spread(obs) if inputs.family.additive_noise else max(linked.std(), 1.0)
    size = abs(linked.mean()) + _RESPONSE_SDS * spread
    # The most that each coefficient can be, in a fit whose root mean square over the rows is one:
    # the largest u'theta with theta' M theta = 1 is sqrt(u' M^-1 u), for each row u of `to_user`.
    mean_squares = dense(congruent(gram, fixed.transform)) / len(obs.y)
    solved = np.linalg.solve(mean_squares, fixed.to_user.T)
    largest_coefficients = np.sqrt(np.diag(fixed.to_user @ solved))
    return Normal(mean=0, sd=_to_one_digit(size * largest_coefficients.max(initial=1)))


def _to_one_digit(value: float) -> float:
    """Round to one significant digit."""
    return float(f"{value:.1g}")
