"""The posterior mode of the base model, whose working weights define degrees of freedom."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, compact, solve_positive
from pcgam.priors.coefficients import FixedPrior
from pcgam.samplers.penalised_fit import PenalisedFit

# The most sweeps of one search for the mode. Each updates the coefficients, then the free values.
_MOST_SWEEPS = 100
# With additive noise the mode is only a starting point, so it need not be precise.
_MOST_SWEEPS_IF_ADDITIVE = 10
# The coefficients have settled when a step's squared length, in posterior sds, is below this.
_COEFFICIENT_TOLERANCE = 1e-12
# The free values have settled when none of them moves by as much as this.
_FREE_TOLERANCE = 1e-5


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

    `obs` holds all the rows. ``prior_around(theta)`` gives the fixed effects' prior, whose width may
    depend on their coefficients ``theta``. They first settle under ``prior_around(None)``. Then,
    unless the noise is additive, the prior is made anew at each sweep.
    """
    family = likelihood.family
    base_rows, to_base_rows = likelihood.on_columns(fixed.transform)

    def penalised_fit(theta: Array | None) -> PenalisedFit:
        return fit_with_prior(base_rows, to_base_rows, prior_around(theta))

    with np.errstate(all="ignore"):
        first_fit = penalised_fit(None)
        theta = _starting_coefficients(base_rows, obs, first_fit)
        free = family.free_start(obs, _linear_predictor(likelihood, fixed, theta))
        most_sweeps = _MOST_SWEEPS_IF_ADDITIVE if family.additive_noise else _MOST_SWEEPS
        theta, free = _sweep_to_mode(lambda _: first_fit, family, theta, free, most_sweeps)
        if not family.additive_noise:
            theta, free = _sweep_to_mode(penalised_fit, family, theta, free, most_sweeps)
        basis_coefficients = fixed.transform @ theta
        weights = likelihood.row_weights(
            family.working_weights, basis_coefficients[None], free[None]
        )
    if not np.isfinite(weights).all():
        raise DataError(
            "The linear predictor overflows. An offset must be on the link scale: for counts write "
            "offset(log(exposure))."
        )
    identity = sparse.eye_array(fixed.transform.shape[0]).tocsr()
    return BaseMode(
        coefficients=theta,
        free=free,
        eta=_linear_predictor(likelihood, fixed, theta),
        weighted_gram=likelihood.gram(weights, identity),
    )


def fit_with_prior(likelihood: Likelihood, transform: Matrix, prior: FixedPrior) -> PenalisedFit:
    """Penalise a likelihood by ``|root @ theta - target|^2 / 2``, the fixed effects' prior.

    `transform` takes their coefficients, ``theta``, to the basis's.
    """
    return PenalisedFit(
        likelihood=likelihood,
        transform=transform,
        precision=prior.root.T @ prior.root,
        shift=prior.target @ prior.root,
    )


def _sweep_to_mode(
    fit_at: Callable[[Array], PenalisedFit],
    family: Family,
    theta: Array,
    free: Array,
    most_sweeps: int,
) -> tuple[Array, Array]:
    """Update the coefficients and the free values in turn, until both have settled.

    `fit_at` gives the penalised likelihood to use at the current coefficients, `theta`.
    """
    for _ in range(most_sweeps):
        previous_theta = theta
        previous_free = free
        fit = fit_at(theta)
        theta, information = fit.newton_step(theta, free)
        free, _ = fit.best_free(theta, free, family.free_prior)
        step = theta - previous_theta
        theta_settled = step @ (information @ step) < _COEFFICIENT_TOLERANCE
        if theta_settled and np.all(np.abs(free - previous_free) < _FREE_TOLERANCE):
            break
    return theta, free


def _linear_predictor(likelihood: IndependentRows, fixed: FixedColumns, theta: Array) -> Array:
    """Return each row's `eta`, given the coefficients of the fixed columns."""
    basis_coefficients = (fixed.transform @ theta)[None]
    by_chunk = [chunk.eta(basis_coefficients)[0] for chunk in likelihood.chunks]
    return likelihood.in_table_order(by_chunk)


def guess_less_offset(family: Family, obs: Observations) -> Array:
    """Return the family's guess at each row's linear predictor, without the offset."""
    guess = family.start(obs)
    return guess if obs.offset is None else guess - obs.offset


def _starting_coefficients(
    likelihood: IndependentRows, obs: Observations, fit: PenalisedFit
) -> Array:
    """Fit the family's guess z by least squares: ``(X'WX + precision) theta = X'Wz + shift``."""
    weighted_guess = obs.weigh(guess_less_offset(likelihood.family, obs))
    basis_moment = sum(weighted_guess[chunk.rows] @ chunk.basis for chunk in likelihood.chunks)
    moment = basis_moment @ fit.transform
    weights = obs.weigh(np.ones(len(obs.y)))
    gram = likelihood.gram(weights, fit.transform)
    return solve_positive(compact(gram + fit.precision), moment + fit.shift)
