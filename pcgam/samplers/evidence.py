"""Bayes factors against each smooth's base model, by the Savage-Dickey ratio.

The ratio of posterior to prior density at scale zero is the posterior mean of the same ratio
conditional on the other parameters. Each conditional ratio is a one-dimensional integral.
"""

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.samplers.draws import BayesFactors

# A Bayes factor past this is given only as a lower bound.
LARGEST = 1000.0
# A lower bound under this leaves open which model the data favour.
LEAST_USEFUL_BOUND = 3.0
# An estimate must rest on this many effective draws, or on a third of the draws if that is fewer.
_FEWEST_EFFECTIVE_DRAWS = 10
# Short of `LARGEST`, a lower bound is at most this many times smaller than the estimate.
_LARGEST_DISCOUNT = 30


def average_conditionals(log_conditional: Array) -> BayesFactors:
    """Combine conditional log Bayes factors, with shape (draws, smooths).

    If a few draws carry the whole average, or it is past `LARGEST`, the posterior has hardly been
    near the base model, and all that can be said is that the factor exceeds the least one seen.

    That bound is raised to within `_LARGEST_DISCOUNT` of the estimate, and then cut off at
    `LARGEST`. It is NaN if it is too small to be of use.
    """
    # The estimate is a harmonic mean: n / sum(1 / B), over the conditional factors B.
    n_draws = len(log_conditional)
    log_total = special.logsumexp(-log_conditional, axis=0)
    log_estimate = np.log(n_draws) - log_total

    # With w each draw's share of that sum, 1 / sum(w^2) draws are effective.
    log_shares = -log_conditional - log_total
    n_effective = 1 / np.exp(2 * log_shares).sum(axis=0)
    rests_on_few = n_effective < min(_FEWEST_EFFECTIVE_DRAWS, n_draws / 3)
    is_bound = rests_on_few | (log_estimate > np.log(LARGEST))

    least_seen = log_conditional.min(axis=0)
    log_bound = np.maximum(least_seen, log_estimate - np.log(_LARGEST_DISCOUNT))
    log_bound = np.minimum(log_bound, np.log(LARGEST))
    log_bound[log_bound < np.log(LEAST_USEFUL_BOUND)] = np.nan
    log_factors = np.where(is_bound, log_bound, log_estimate)
    return BayesFactors(values=np.exp(log_factors), is_bound=is_bound)
