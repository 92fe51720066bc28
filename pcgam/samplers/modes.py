"""Find where the Hamiltonian sampler should start.

A wiggly signal can be read as all noise or as all signal, so the search runs twice: from stiff
smooths, and from nearly unpenalised ones.
"""

from typing import Any

import numpy as np

from pcgam.linalg import Array, Matrix, add_diagonal, place
from pcgam.samplers.block_cholesky import diagonalise
from pcgam.samplers.hamiltonian.bijector import MOST_SKEW, Bijector
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation
from pcgam.samplers.penalised_fit import PenalisedFit
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import ScaleGrid, flexible_scale, starting_scale

# A mode within this much log mass of the main one would hold a noticeable share of the draws.
_COMPARABLE = 5.0


def first_chart(problem: Posterior) -> tuple[Reparameterisation, bool]:
    """Return a chart of the main mode, and whether another one has a comparable mass."""
    stiff = _chart_at_mode(problem, flexible=False)
    if not problem.layout.blocks:
        return stiff, False
    try:
        charts = [stiff, _chart_at_mode(problem, flexible=True)]
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        # With almost no penalty, weak data can send the search off to infinity.
        return stiff, False
    # The density at a chart's origin is the Laplace approximation to its mode's mass.
    origin = np.zeros((1, problem.layout.width + len(stiff.bijector.centre)))
    masses = np.nan_to_num([chart.log_density(origin)[0] for chart in charts], nan=-1e300)
    one, other = (chart.bijector for chart in charts)
    apart = np.any(np.abs(one.centre - other.centre) > 2 * (one.spread + other.spread))
    return charts[masses.argmax()], bool(apart and np.ptp(masses) < _COMPARABLE)


def _chart_at_mode(problem: Posterior, flexible: bool) -> Reparameterisation:
    """Alternate penalised least squares with updates of the scales, much as REML would."""
    layout, likelihood = problem.layout, problem.likelihood
    theta = np.r_[problem.start, np.zeros(layout.width - layout.n_fixed)]
    shift = np.r_[problem.fixed_shift, np.zeros(layout.width - layout.n_fixed)]
    fixed_prior = place([(0, 0, problem.fixed_precision)], (layout.width, layout.width))
    free = problem.free_start
    gram = likelihood.curvature((problem.transform @ theta)[None], free[None], problem.transform)
    log_sd, log_sd_spread = _scales(problem, gram, None, free)
    for block in layout.blocks if flexible else []:
        _, information = diagonalise(gram[block.columns, block.columns], block.count)
        information[information < 1e-12 * information.max()] = 0
        log_sd[block.smooths] = flexible_scale(information.reshape(block.count, block.size))
    for sweep in range(25):
        precision = add_diagonal(fixed_prior, _shrinkage(problem, log_sd))
        fit = PenalisedFit(likelihood, problem.transform, precision, shift)
        previous, before = theta, np.r_[log_sd, free]
        theta, gram = fit.newton_step(theta, free)
        moved, free_spread = (theta - previous) @ (gram @ (theta - previous)), free
        if len(free):
            log_sd, free, free_spread = _update_free(problem, fit, theta, log_sd, free)
            gram = likelihood.curvature(
                (problem.transform @ theta)[None], free[None], problem.transform
            )
        if flexible and sweep < 2:
            continue
        log_sd, log_sd_spread = _scales(problem, gram, (theta, _shrinkage(problem, log_sd)), free)
        spread = np.r_[log_sd_spread, free_spread]
        if moved < 1 and np.all(np.abs(np.r_[log_sd, free] - before) < spread / 2):
            break
    skew = np.r_[-MOST_SKEW * np.minimum(log_sd_spread, 1), 0 * free]
    score = likelihood.gradient((problem.transform @ theta)[None], free[None], False)[1][0]
    bijector = Bijector(np.r_[log_sd, free], spread, skew)
    return Reparameterisation(problem, theta, score @ problem.transform, gram, bijector)


def _shrinkage(problem: Posterior, log_sd: Array) -> Array:
    return np.r_[
        np.zeros(problem.layout.n_fixed), np.repeat(np.exp(-2 * log_sd), problem.layout.sizes)
    ]


def _update_free(
    problem: Posterior, fit: PenalisedFit, theta: Array, log_sd: Array, free: Array
) -> tuple[Array, Array, Array]:
    """Fit the family's parameters with the degrees of freedom held, so log sds follow the noise."""
    layout, family = problem.layout, problem.likelihood
    owners = np.repeat(np.arange(len(log_sd)), layout.sizes)
    penalties = np.bincount(owners, theta[layout.n_fixed :] ** 2, len(log_sd)) * np.exp(-2 * log_sd)
    before = problem.noise.log(free[None])

    def prior(point: Array) -> tuple[Any, Any]:
        value, gradient = family.free_prior(point)
        terms = layout.relative * -penalties * np.exp(problem.noise.log(point) - before) / 2
        return value + terms.sum(axis=1), gradient + problem.noise.carry_back(point, terms)

    best, spread = fit.best_free(theta, free, prior)
    change = (problem.noise.log(best[None]) - before)[0]
    return log_sd - layout.relative * change / 2, best, spread


def _scales(
    problem: Posterior, gram: Matrix, fit: tuple[Array, Array] | None, free: Array
) -> tuple[Array, Array]:
    """Return the mean and sd of each log sd under the Gaussian approximation to the likelihood.

    `fit` holds the coefficients and the prior precisions that they were fitted under. Without it,
    the scales are merely generous.
    """
    log_noise_sd = -problem.noise.log(free[None])[0] / 2
    means, spreads = np.zeros((2, len(log_noise_sd)))
    for block in problem.layout.blocks:
        columns = block.columns
        rotation, information = diagonalise(gram[columns, columns], block.count)
        own = information.reshape(block.count, block.size)
        # Work in the units that the hyperprior is stated in.
        unit = log_noise_sd[block.smooths] * block.hyperprior.relative
        own = own * np.exp(2 * unit)[:, None]
        centre, width = starting_scale(own, block.hyperprior, 0.0), np.full(block.count, 3.0)
        if fit is not None:
            products = (information + fit[1][columns]) * (fit[0][columns] @ rotation)
            evidence = (products.reshape(own.shape) * np.exp(unit)[:, None]) ** 2
            grid = ScaleGrid(own[:, :, None], block.hyperprior, 64)
            for _ in range(3):
                grid.place(centre, width)
                centre, spread = grid.moments(evidence[:, :, None])
                width = np.maximum(spread, width / 8)
        means[block.smooths], spreads[block.smooths] = centre + unit, np.minimum(width, 2)
    return means, spreads
