"""The posterior mode of the base model, whose working weights define degrees of freedom."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError
from pcgam.families.base import Observations
from pcgam.linalg import Array, Matrix
from pcgam.priors.coefficients import FixedPrior
from pcgam.samplers.likelihood import Likelihood, PenalisedFit


class BaseMode(NamedTuple):
    """The mode's coefficients and free values, and the basis's cross-products under its weights."""

    coefficients: Array
    free: Array
    weighted_gram: Matrix


def fit_base_model(
    likelihood: Likelihood,
    obs: Observations,
    fixed: FixedColumns,
    prior_around: Callable[[Array | None], FixedPrior],
) -> BaseMode:
    """Find the mode with every smooth at its base model.

    `obs` holds all the rows. The prior may follow the coefficients, once they have settled under
    the prior that None gives.
    """
    family = likelihood.family

    def under(theta: Array | None) -> PenalisedFit:
        root, target = prior_around(theta)
        return PenalisedFit(likelihood, fixed.transform, root.T @ root, target @ root)

    with np.errstate(all="ignore"):
        fit = under(None)
        theta = fit.least_squares(
            likelihood.split(family.start(obs)), likelihood.split(obs.weigh(np.ones(len(obs.y))))
        )
        chunks = likelihood.predictors((fixed.transform @ theta)[None])
        free = family.free_start(obs, np.concatenate([eta[0] for _, _, eta in chunks]))
        # A continuous family's mode is only a starting point, so it need not be precise.
        for following in (False, True) if family.discrete else (False,):
            for _ in range(100 if family.discrete else 10):
                previous, before = theta, free
                fit = under(theta) if following else fit
                theta, information = fit.newton_step(theta, free)
                free, _ = fit.best_free(theta, free, family.free_prior)
                moved = (theta - previous) @ (information @ (theta - previous))
                if moved < 1e-12 and np.all(np.abs(free - before) < 1e-5):
                    break
        weights = likelihood.weights((fixed.transform @ theta)[None], free[None], expected=True)
    if not all(np.isfinite(each).all() for each in weights):
        raise DataError(
            "The linear predictor overflows. An offset must be on the link scale: for counts write "
            "offset(log(exposure))."
        )
    identity = sparse.eye_array(fixed.transform.shape[0]).tocsr()
    return BaseMode(theta, free, likelihood.gram(weights, identity))
