"""Conditional Bayes factors for `evidence`, by quadrature along each smooth's log sd.

All other coordinates of the position are held. They are nearly independent of a scale, so a few
draws are enough.

If there is a quadratic, the quadrature is of that. With ``r`` what it misses of the log likelihood,
``exp(r(base model) - r(draw))`` times its density ratio then has the true ratio as its posterior mean.
"""

import numpy as np

from pcgam.linalg import Array
from pcgam.progress import row_chunks
from pcgam.samplers.draws import Draws
from pcgam.samplers.evidence import LARGEST
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.reparameterisation import Reparameterisation

_CELLS = 24
_FEWEST, _MOST = 16, 400
# As many draws are weighed together as keep the arrays in the processor's cache.
_ENTRIES_AT_ONCE = 40_000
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
    coordinates = coordinates.with_exact(coordinates.quadratic is None)
    missed = coordinates.remainder(positions)
    rows = coordinates.posterior.likelihood.rows_visited
    if coordinates.quadratic:
        rows = coordinates.quadratic.n_hard
    at_once = int(np.clip(_ENTRIES_AT_ONCE // (_CELLS * (rows + coordinates.width)), 1, _FEWEST))
    for smooth in range(n_smooths):
        points, log_cells = _grid(coordinates, smooth, draws.log_sd[:, :, smooth])
        own = Bijector(*(values[smooth] for values in coordinates.bijector))
        at_base, along = log_sd.copy(), own.inverse(points)
        at_base[:, smooth] = points[-1]
        log_prior = coordinates.posterior.log_scale_priors(at_base, free)[:, smooth]
        for some in row_chunks(count, at_once):
            moved = np.repeat(positions[some], len(points), axis=0)
            moved[:, coordinates.width + smooth] = np.tile(along, some.stop - some.start)
            density = coordinates.log_density(moved).reshape(-1, len(points)) - np.log(
                own.with_derivatives(along)[1]
            )
            density = np.where(np.isfinite(density), density, -1e300)
            marginal = np.logaddexp.reduce(density[:, :-1] + log_cells, axis=1)
            correction = missed[some] - coordinates.remainder(moved[len(points) - 1 :: len(points)])
            ratio = (
                marginal - density[:, -1] + log_prior[some] + np.nan_to_num(correction, nan=np.inf)
            )
            result[some, smooth] = np.minimum(ratio, 700)
            if some.stop >= _FEWEST and result[: some.stop, smooth].min() > 2 * np.log(LARGEST):
                # Far past anything that is reported, so more draws would change nothing.
                result[:, smooth] = np.resize(result[: some.stop, smooth], count)
                break
    return result


def _grid(coordinates: Reparameterisation, smooth: int, seen: Array) -> tuple[Array, Array]:
    """Return log sds that cover the line, then one at the base model; and the cells' log widths."""
    angles = (np.arange(_CELLS) + 0.5) * np.pi / _CELLS - np.pi / 2
    centre, width = np.median(seen), 1.5 * seen.std() + 1e-3
    matters = -0.5 * np.log(coordinates.information[coordinates.layout.owners == smooth + 1].max())
    points = np.append(centre + width * np.tan(angles), min(seen.min(), matters) - _FLAT)
    return points, np.log(width * np.pi / _CELLS / np.cos(angles) ** 2)
