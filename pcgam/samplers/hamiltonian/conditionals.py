"""Conditional Bayes factors for `evidence`, by quadrature along each smooth's log sd."""

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.evidence import LARGEST
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

_CELLS = 24
_FEWEST = 16
_EVALUATIONS = 8000


def chart_conditionals(chart: Reparameterisation, draws: Draws) -> Array:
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
        own = Bijector(*(values[smooth] for values in chart.bijector))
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
