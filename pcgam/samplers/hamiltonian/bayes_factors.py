"""Conditional Bayes factors for `evidence`, by quadrature along each smooth's log sd.

All other coordinates of the position are held. They are nearly independent of a scale, so a few
draws are enough.

If there is a quadratic, the quadrature is of that. With ``r`` what it misses of the log likelihood,
``exp(r(base model) - r(draw))`` times its density ratio then has the true ratio as its posterior mean.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.samplers.draws import Draws
from pcgam.samplers.evidence import LARGEST
from pcgam.samplers.hamiltonian.base_model import base_log_sd
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

# The cells of each quadrature.
_CELLS = 24
# The grid's width is this many posterior sds of the log sd.
_WIDTH_IN_SDS = 1.5
# This is added to that width, which could otherwise be zero.
_LEAST_WIDTH = 1e-3
# A cell this far above the largest draw of the log sd holds nothing. Much further out, blocks that
# cancel each other leave a density that is all rounding error, and may be huge.
_FURTHEST_ABOVE = 3.0
# The likelihood is evaluated about this many times in all, if the rows are few.
_EVALUATIONS = 8000
# Up to this many rows are few. The more there are, the better the Gaussian approximation, and the
# fewer draws it takes.
_FEW_ROWS = 1000
# Whatever that allows, at least this many draws are used.
_FEWEST_DRAWS = 16
# And at most this many are.
_MOST_DRAWS = 400
# As many draws are weighed together as keep the arrays in the processor's cache.
_ENTRIES_AT_ONCE = 40_000
# Steps of the golden ratio spread even the first few draws over all the walkers.
_GOLDEN = 0.618034
# A log Bayes factor is cut off here, just short of where exp() overflows.
_LARGEST_LOG_FACTOR = 700


class _Sample(NamedTuple):
    """The draws that are used, their `positions`, and the quadratic's `remainder` at each."""

    draws: Draws
    positions: Array
    remainder: Array


class _Grid(NamedTuple):
    """One smooth's quadrature. Its points are the middles of the cells, and last the base model.

    Attributes
    ----------
    log_sds, positions : ndarray, shape (cells + 1,)
        Each point as a log sd, and as that entry of a position.
    log_slopes : ndarray, shape (cells + 1,)
        The log derivative of the first by the second.
    log_widths : ndarray, shape (cells,)
        The log of each cell's width in the log sd.
    """

    smooth: int
    log_sds: Array
    positions: Array
    log_slopes: Array
    log_widths: Array


def conditional_bayes_factors(
    coordinates: Reparameterisation, draws: Draws, rng: np.random.Generator
) -> Array:
    """Return conditional log Bayes factors at some of the draws, with shape (those, smooths)."""
    chosen = _chosen_draws(draws, coordinates.posterior.likelihood.n_rows)
    coordinates = coordinates.with_exact(exact=coordinates.quadratic is None)
    positions = coordinates.position(chosen)
    sample = _Sample(draws=chosen, positions=positions, remainder=coordinates.remainder(positions))
    log_factors = np.empty(chosen.log_sd.shape)
    for smooth in range(coordinates.n_smooths):
        log_sd_draws = draws.log_sd[:, :, smooth]
        base_model = base_log_sd(coordinates, smooth, log_sd_draws, rng)
        grid = _grid(coordinates, smooth, log_sd_draws, base_model)
        log_factors[:, smooth] = _log_factors(coordinates, sample, grid)
    return log_factors


def _chosen_draws(draws: Draws, n_rows: int) -> Draws:
    """Return as many draws as can be afforded, spread over the chains, along one axis."""
    chains, length, n_smooths = draws.log_sd.shape
    evaluations = _EVALUATIONS * min(1, _FEW_ROWS / n_rows) ** 0.5
    affordable = evaluations / _CELLS / max(n_smooths, 1)
    count = min(chains * length, int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS)))
    fractions = np.arange(count) * _GOLDEN % 1
    chosen = np.unravel_index((fractions * chains * length).astype(int), (chains, length))
    return Draws(
        coefficients=draws.coefficients[chosen],
        log_sd=draws.log_sd[chosen],
        free=draws.free[chosen],
    )


def _grid(
    coordinates: Reparameterisation, smooth: int, log_sd_draws: Array, base_model: float
) -> _Grid:
    """Cover the line with cells that are equal in ``arctan((log sd - centre) / width)``."""
    angles = (np.arange(_CELLS) + 0.5) * np.pi / _CELLS - np.pi / 2
    centre = np.median(log_sd_draws)
    width = _WIDTH_IN_SDS * log_sd_draws.std() + _LEAST_WIDTH
    log_sds = np.append(centre + width * np.tan(angles), base_model)

    # The derivative of width * tan(angle) is width / cos(angle)^2.
    log_widths = np.log(width * np.pi / _CELLS / np.cos(angles) ** 2)
    log_widths[log_sds[:-1] > log_sd_draws.max() + _FURTHEST_ABOVE] = -np.inf

    bijector = coordinates.bijector.for_one(smooth)
    positions = bijector.inverse(log_sds)
    return _Grid(
        smooth=smooth,
        log_sds=log_sds,
        positions=positions,
        log_slopes=np.log(bijector.with_derivatives(positions).slope),
        log_widths=log_widths,
    )


def _log_factors(coordinates: Reparameterisation, sample: _Sample, grid: _Grid) -> Array:
    """Return one smooth's conditional log Bayes factor at each draw of the sample.

    That is the log of its prior density at the base model, over its posterior density there.
    """
    at_base = sample.draws.log_sd.copy()
    at_base[:, grid.smooth] = grid.log_sds[-1]
    log_prior = coordinates.posterior.log_scale_priors(at_base, sample.draws.free)[:, grid.smooth]

    count = len(sample.positions)
    log_factors = np.empty(count)
    for batch in row_chunks(count, _draws_at_once(coordinates)):
        log_posterior, remainder_at_base = _at_base_model(
            coordinates, sample.positions[batch], grid
        )
        correction = np.nan_to_num(sample.remainder[batch] - remainder_at_base, nan=np.inf)
        log_factor = log_prior[batch] - log_posterior + correction
        log_factors[batch] = np.minimum(log_factor, _LARGEST_LOG_FACTOR)

        so_far = log_factors[: batch.stop]
        if len(so_far) >= _FEWEST_DRAWS and so_far.min() > 2 * np.log(LARGEST):
            # Far past anything that is reported, so more draws would change nothing.
            # The factors so far are repeated to fill the result.
            return np.resize(so_far, count)
    return log_factors


def _at_base_model(
    coordinates: Reparameterisation, positions: Array, grid: _Grid
) -> tuple[Array, Array]:
    """Return the log sd's conditional log posterior density at the base model, and the remainder."""
    n_points = len(grid.positions)
    moved = np.repeat(positions, n_points, axis=0)  # (draws * points, dimension)
    moved[:, coordinates.width + grid.smooth] = np.tile(grid.positions, len(positions))
    # Dividing by the slope turns a density of the position into one of the log sd.
    log_density = coordinates.log_density(moved).reshape(-1, n_points) - grid.log_slopes
    log_density = np.where(np.isfinite(log_density), log_density, -1e300)
    log_integral = np.logaddexp.reduce(log_density[:, :-1] + grid.log_widths, axis=1)
    at_base = moved[n_points - 1 :: n_points]
    return log_density[:, -1] - log_integral, coordinates.remainder(at_base)


def _draws_at_once(coordinates: Reparameterisation) -> int:
    """Return how many draws to weigh in one batch, from the rows that each evaluation visits."""
    if coordinates.quadratic is None:
        n_rows = coordinates.posterior.likelihood.rows_visited
    else:
        n_rows = coordinates.quadratic.n_hard
    entries_per_draw = _CELLS * (n_rows + coordinates.width)
    return int(np.clip(_ENTRIES_AT_ONCE // entries_per_draw, 1, _FEWEST_DRAWS))
