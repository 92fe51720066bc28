"""Put correlated effects in the user's terms: sds and correlations where the covariates are zero."""

import numpy as np

from pcgam.assembly.planning.plan import Plan
from pcgam.linalg import Array
from pcgam.samplers.correlation import Correlation
from pcgam.terms.random_effect import correlated_sets


def take_out_correlations(
    plan: Plan, log_sd: Array, free: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """Return the marginal log sds, the likelihood's own free values, and the named draws."""
    correlations, terms = plan.sampled.layout.joint_priors, plan.inputs.design.terms
    if not correlations:
        return log_sd, free, {}
    log_sd, at_zero, pairs = log_sd.copy(), np.exp(log_sd), []
    for each, positions in zip(correlations, correlated_sets(terms), strict=True):
        assert isinstance(each, Correlation)
        root = np.exp(log_sd[:, each.smooths, None]) * each.factor(free)
        log_sd[:, each.smooths] += each.log_sd_ratios(free)
        root[:, 0] -= np.array([getattr(terms[p], "centre", 0.0) for p in positions]) @ root
        at_zero[:, each.smooths] = sds = np.linalg.norm(root, axis=2)
        root /= sds[:, :, None]
        pairs.append((root @ root.transpose(0, 2, 1))[:, *each.below])
    sds = np.zeros((len(free), len(plan.smooth_priors)))
    sds[:, plan.sampled.positions] = at_zero
    groups = [terms[chosen.smooth.term].exchangeable for chosen in plan.smooth_priors]
    named = {"group_sd": sds[:, groups], "group_cor": np.hstack(pairs)}
    return log_sd, free[:, plan.sampled.layout.n_prior_values :], named
