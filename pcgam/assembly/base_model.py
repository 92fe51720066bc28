"""The posterior mode of the base model, whose working weights define degrees of freedom."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError, listing
from pcgam.linalg import Array, Matrix, congruent, dense
from pcgam.priors.coefficients import FixedPrior
from pcgam.samplers.likelihood import Likelihood, PenalisedFit


class BaseMode(NamedTuple):
    """The mode's coefficients and free values, and the basis's cross-products under its weights."""

    coefficients: Array
    free: Array
    weighted_gram: Matrix


def fit_base_model(
    likelihood: Likelihood, fixed: FixedColumns, prior: FixedPrior, gram: Matrix
) -> BaseMode:
    """Find the mode with every smooth at its base model."""
    family, (root, target) = likelihood.family, prior
    fit = PenalisedFit(likelihood, fixed.transform, root.T @ root, target @ root)
    guesses = [family.start(obs) for _, obs in likelihood.chunks]
    with np.errstate(all="ignore"):
        theta = fit.least_squares(
            guesses, [obs.weigh(np.ones(len(obs.y))) for _, obs in likelihood.chunks]
        )
        _, obs, eta = next(likelihood.predictors((fixed.transform @ theta)[None]))
        free = family.free_start(obs, eta[0])
        for _ in range(100 if family.discrete else 10):
            previous, before = theta, free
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
    weighted = likelihood.gram(weights, sparse.eye_array(gram.shape[0]).tocsr())
    if family.discrete and not len(root) and len(theta):
        _check_separation(fixed, gram, weighted)
    return BaseMode(theta, free, weighted)


def _check_separation(fixed: FixedColumns, gram: Matrix, weighted: Matrix) -> None:
    plain, information = (dense(congruent(matrix, fixed.transform)) for matrix in (gram, weighted))
    values, vectors = linalg.eigh(information, plain, subset_by_index=[0, 0])
    if values[0] * gram[0, 0] < 1e-6:
        direction = np.abs(vectors[:, 0])
        names = np.array(fixed.effects.names)[direction > 0.05 * direction.max()].tolist()
        raise DataError(
            f"The outcomes are perfectly predicted along {listing(names)} (separation), so a flat "
            "prior gives no proper posterior. Remove coef_prior='flat' to use the weakly "
            "informative default."
        )
