"""Put correlated effects in the user's terms: sds and correlations where the covariates are zero."""

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.linalg import Array
from pcgam.samplers.correlation import Correlation
from pcgam.terms.random_effect import correlated_sets


def take_out_correlations(
    plan: Plan, log_sd: Array, free: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """Return the marginal log sds, the likelihood's free values, and the named draws.

    `log_sd` has the shape (draws, sampled smooths), and `free` has (draws, free values).

    The sampler's log sd of a correlated effect is that given the effects before it, and its free
    values begin with those of the correlations, which are taken off here. The named draws are
    ``group_sd`` and ``group_cor``, or none if no effects are correlated.
    """
    layout = plan.sampled.layout
    if not layout.joint_priors:
        return log_sd, free, {}
    terms = plan.inputs.design.terms
    marginal_log_sd = log_sd.copy()
    sd_at_zero = np.exp(log_sd)
    correlation_draws = []
    for prior, positions in zip(layout.joint_priors, correlated_sets(terms), strict=True):
        assert isinstance(prior, Correlation)
        marginal_log_sd[:, prior.smooths] += prior.log_sd_ratios(free)
        centres = np.array([getattr(terms[position], "centre", 0.0) for position in positions])
        sds, correlations = _where_covariates_are_zero(prior, centres, log_sd, free)
        sd_at_zero[:, prior.smooths] = sds
        correlation_draws.append(correlations)

    all_sds = np.zeros((len(free), len(plan.smooth_priors)))
    all_sds[:, plan.sampled.positions] = sd_at_zero
    is_group = [terms[chosen.smooth.term].exchangeable for chosen in plan.smooth_priors]
    named = {"group_sd": all_sds[:, is_group], "group_cor": np.hstack(correlation_draws)}
    return marginal_log_sd, free[:, layout.n_prior_values :], named


def _where_covariates_are_zero(
    prior: Correlation, centres: Array, log_sd: Array, free: Array
) -> tuple[Array, Array]:
    """Return one set's sds, with shape (draws, effects), and its correlations, (draws, pairs).

    A set is the effects of one term such as ``(x | g)``. `centres` holds the value at which each
    one's covariate was centred, or zero.
    """
    # The effects' covariance is root root', with root = diag(sd) A: (draws, effects, effects).
    root = np.exp(log_sd[:, prior.smooths, None]) * prior.factor(free)
    # The slopes are of centred covariates, so the intercept at zero is intercept - centres' slopes.
    root[:, 0] -= centres @ root
    sds = np.linalg.norm(root, axis=2)
    root /= sds[:, :, None]
    correlations = root @ root.transpose(0, 2, 1)
    rows, columns = prior.below
    return sds, correlations[:, rows, columns]
