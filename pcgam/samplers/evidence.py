"""Bayes factors against each smooth's base model, by the Savage-Dickey ratio.

The ratio of posterior to prior density at scale zero is the posterior mean of the same ratio
conditional on the other parameters. Each conditional ratio is a one-dimensional integral.
"""

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.samplers.draws import BayesFactors

LARGEST = 1000.0
# A lower bound under this leaves open which model the data favour.
LEAST_USEFUL_BOUND = 3.0


def average_conditionals(log_conditional: Array) -> BayesFactors:
    """Combine conditional log Bayes factors, with shape (draws, smooths).

    If a few draws carry the whole average, or it is past `LARGEST`, the posterior has hardly been
    near the base model, and all that can be said is that the factor exceeds the least one seen.
    """
    log_total = special.logsumexp(-log_conditional, axis=0)
    log_estimate = np.log(len(log_conditional)) - log_total
    effective = 1 / np.exp(2 * (-log_conditional - log_total)).sum(axis=0)
    is_bound = (effective < min(10, len(log_conditional) / 3)) | (log_estimate > np.log(LARGEST))
    least = log_conditional.min(axis=0)
    log_bound = np.minimum(np.maximum(least, log_estimate - np.log(30)), np.log(LARGEST))
    log_bound[log_bound < np.log(LEAST_USEFUL_BOUND)] = np.nan
    return BayesFactors(np.exp(np.where(is_bound, log_bound, log_estimate)), is_bound)
