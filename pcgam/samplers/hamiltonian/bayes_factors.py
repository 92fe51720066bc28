"""Conditional Bayes factors for `evidence`, by quadrature along each smooth's log sd.

All other coordinates of the position are held. They are nearly independent of a scale, so a few
draws are enough.
"""

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.evidence import LARGEST
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

_CELLS = 24
_FEWEST, _MOST = 16, 400
# Evaluations of the likelihood in all, for up to 1000 rows. The more rows there are, the better the
# Gaussian approximation, and the fewer draws it takes.
_EVALUATIONS, _FEW_ROWS = 8000, 1000
# This far below the log sd at which it starts to matter, a smooth is at its base model.
_FLAT = 10.0
# Steps of the golden ratio spread even the first few draws over all the walkers.
_GOLDEN = 0.618034


def conditional_bayes_factors(coordinates: Reparameterisation, draws: Draws) -> Array:
    """Return conditional log Bayes factors at some of the draws, with shape (those, smooths)."""
    chains, length, n_smooths = draws.log_sd.shape
    budget = _EVALUATIONS * min(1, _FEW_ROWS / coordinates.posterior.likelihood.n_rows) ** 0.5
    count = min(chains * length, int(np.clip(budget / _CELLS / max(n_smooths, 1), _FEWEST, _MOST)))
    spread_out = (np.arange(count) * _GOLDEN % 1 * chains * length).astype(int)
    theta, log_sd, free = (
        v[np.unravel_index(spread_out, (chains, length))] for v in draws.unknowns
    )
    positions = coordinates.position(Draws(theta, log_sd, free))

    result = np.empty((count, n_smooths))
    for smooth in range(n_smooths):
        points, log_cells = _grid(coordinates, smooth, draws.log_sd[:, :, smooth])
        own = Bijector(*(values[smooth] for values in coordinates.bijector))
        at_base = log_sd.copy()
        at_base[:, smooth] = points[-1]
        log_prior = coordinates.posterior.log_scale_priors(at_base, free)[:, smooth]
        for draw, position in enumerate(positions):
            moved = np.tile(position, (len(points), 1))
            moved[:, coordinates.width + smooth] = own.inverse(points)
            density = coordinates.log_density(moved) - np.log(own.slope(own.inverse(points)))
            density = np.where(np.isfinite(density), density, -1e300)
            marginal = special.logsumexp(density[:-1] + log_cells)
            result[draw, smooth] = min(marginal - density[-1] + log_prior[draw], 700)
            if draw == _FEWEST - 1 and result[:_FEWEST, smooth].min() > 2 * np.log(LARGEST):
                # Far past anything that is reported, so more draws would change nothing.
                result[:, smooth] = np.resize(result[:_FEWEST, smooth], count)
                break
    return result


def _grid(coordinates: Reparameterisation, smooth: int, seen: Array) -> tuple[Array, Array]:
    """Return log sds that cover the line, then one at the base model; and the cells' log widths."""
    start, size = coordinates.starts[smooth], coordinates.layout.sizes[smooth]
    angles = (np.arange(_CELLS) + 0.5) * np.pi / _CELLS - np.pi / 2
    centre, width = np.median(seen), 1.5 * seen.std() + 1e-3
    matters = -0.5 * np.log(coordinates.information[start : start + size].max())
    points = np.append(centre + width * np.tan(angles), min(seen.min(), matters) - _FLAT)
    return points, np.log(width * np.pi / _CELLS / np.cos(angles) ** 2)
