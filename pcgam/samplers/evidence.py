"""Bayes factors against each smooth's base model, by the Savage-Dickey ratio.

The ratio of posterior to prior density at scale zero is the posterior mean of the same ratio
conditional on the other parameters. Each conditional ratio is a one-dimensional integral.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.samplers.chart import Chart
from pcgam.samplers.layout import Draws
from pcgam.samplers.warp import Warp

LARGEST = 1000.0
# A lower bound under this leaves open which model the data favour.
LEAST_USEFUL_BOUND = 3.0
_CELLS = 24
_FEWEST = 16
_EVALUATIONS = 8000


class BayesFactors(NamedTuple):
    """A Bayes factor for each smooth, and whether it is only a lower bound; NaN if not even that."""

    values: Array
    is_bound: Array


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


def chart_conditionals(chart: Chart, draws: Draws) -> Array:
    """Return conditional log Bayes factors at some of the draws, holding the chart's position.

    The chart leaves a scale nearly independent of the rest, so a few draws are enough.
    """
    n_smooths, total = draws.log_sd.shape[2], draws.log_sd.shape[0] * draws.log_sd.shape[1]
    # The more rows there are, the better the chart, and the fewer draws it takes.
    budget = _EVALUATIONS * min(1, 1000 / chart.problem.likelihood.n_rows) ** 0.5
    count = min(total, int(np.clip(budget / _CELLS / max(n_smooths, 1), _FEWEST, 400)))
    # Steps of the golden ratio spread even the first few draws over all the walkers.
    spread_out = (np.arange(count) * 0.618034 % 1 * total).astype(int)
    picked = np.unravel_index(spread_out, draws.log_sd.shape[:2])
    log_sd, free = draws.log_sd[picked], draws.free[picked]
    positions = chart.position(draws.coefficients[picked], np.hstack([log_sd, free]))

    angles = (np.arange(_CELLS) + 0.5) * np.pi / _CELLS - np.pi / 2
    result = np.empty((count, n_smooths))
    for smooth, (start, size) in enumerate(zip(chart.starts, chart.sizes, strict=True)):
        seen = draws.log_sd[:, :, smooth]
        centre, width = np.median(seen), 1.5 * seen.std() + 1e-3
        flat = min(seen.min(), -0.5 * np.log(chart.information[start : start + size].max())) - 10
        points = np.append(centre + width * np.tan(angles), flat)
        log_cells = np.log(width * np.pi / _CELLS / np.cos(angles) ** 2)
        own = Warp(*(values[smooth] for values in chart.warp))
        warped = own.inverse(points)
        log_slope = np.log(own.slope(warped))
        at_base = log_sd.copy()
        at_base[:, smooth] = flat
        log_prior = chart.problem.log_scale_priors(at_base, free)[:, smooth]
        for draw, position in enumerate(positions):
            moved = np.tile(position, (len(points), 1))
            moved[:, chart.width + smooth] = warped
            density = chart.log_density(moved) - log_slope
            density = np.where(np.isfinite(density), density, -1e300)
            marginal = special.logsumexp(density[:-1] + log_cells)
            result[draw, smooth] = min(marginal - density[-1] + log_prior[draw], 700)
            if draw == _FEWEST - 1 and result[:_FEWEST, smooth].min() > np.log(1000 * LARGEST):
                # Far past anything that is reported, so more draws would change nothing.
                result[:, smooth] = np.resize(result[:_FEWEST, smooth], count)
                break
    return result
