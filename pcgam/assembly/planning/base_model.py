"""The posterior mode of the base model, whose working weights define degrees of freedom."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError
from pcgam.families.observations import Observations
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, compact, solve_positive
from pcgam.priors.coefficients import FixedPrior
from pcgam.samplers.penalised_fit import PenalisedFit


class BaseMode(NamedTuple):
    """The mode's coefficients and free values, its `eta`, and the basis's weighted cross-products."""

    coefficients: Array
    free: Array
    eta: Array
    weighted_gram: Matrix


def fit_base_model(
    likelihood: IndependentRows,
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
        theta = _least_squares(likelihood, obs, fit)
        eta = np.hstack([chunk.eta((fixed.transform @ theta)[None]) for chunk in likelihood.chunks])
        free = family.free_start(obs, eta[0])
        # With additive noise the mode is only a starting point, so it need not be precise.
        for following in (False,) if family.additive_noise else (False, True):
            for _ in range(10 if family.additive_noise else 100):
                previous, before = theta, free
                fit = under(theta) if following else fit
                theta, information = fit.newton_step(theta, free)
                free, _ = fit.best_free(theta, free, family.free_prior)
                moved = (theta - previous) @ (information @ (theta - previous))
                if moved < 1e-12 and np.all(np.abs(free - before) < 1e-5):
                    break
        weights = likelihood.row_weights(
            family.working_weights, (fixed.transform @ theta)[None], free[None]
        )
    if not np.isfinite(weights).all():
        raise DataError(
            "The linear predictor overflows. An offset must be on the link scale: for counts write "
            "offset(log(exposure))."
        )
    identity = sparse.eye_array(fixed.transform.shape[0]).tocsr()
    eta = np.hstack([chunk.eta((fixed.transform @ theta)[None]) for chunk in likelihood.chunks])
    return BaseMode(theta, free, eta[0], likelihood.gram(weights, identity))


def _least_squares(likelihood: IndependentRows, obs: Observations, fit: PenalisedFit) -> Array:
    """Fit the family's guess at each row's linear predictor."""
    target = obs.weigh(likelihood.family.start(obs) - (0 if obs.offset is None else obs.offset))
    moment = sum(target[c.rows] @ c.basis for c in likelihood.chunks) @ fit.transform
    gram = likelihood.gram(obs.weigh(np.ones(len(obs.y))), fit.transform)
    return solve_positive(compact(gram + fit.precision), moment + fit.shift)
