"""Draw a block's scales with its coefficients integrated out.

Given everything else, a smooth with information ``e`` and partial-residual products ``c`` has, at
scale ``s``, this log likelihood relative to its base model::

    sum(tau_eps c^2 s^2 / (1 + e s^2) - log(1 + e s^2)) / 2

That is cheap on a grid. The grid is only a proposal: a Metropolis step makes the draw exact. Its
cells are equal in ``arctan((log s - centre) / width)``, so they cover every positive scale.
"""

from typing import Any

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior

# Mixed into every cell, so that no walker is held by a cell that the grid underrates.
_FLOOR = 1e-3
# Log scales this far from those that matter would overflow, and have no mass to speak of.
_REACH = 100
# A cell with this much less log mass than the peak is nothing, and exp() is slow on denormals.
_NEGLIGIBLE = 50
# This far, in log scale, beyond its weakest and its strongest direction, a smooth no longer changes.
_MARGIN = 3.0
# At this log scale above its weak directions, a smooth keeps 95% of each.
_HARDLY_PENALISED = 1.5


class ScaleGrid:
    """The proposal for one block. Arrays are (smooths, coefficients or cells, walkers)."""

    def __init__(
        self, information: Array, hyperprior: Hyperprior, n_cells: int, centre: Array, width: Array
    ) -> None:
        """Lay the cells around a log scale, given for each smooth."""
        self.information, self.hyperprior, self.n_cells = information, hyperprior, n_cells
        self.cell_angle = np.pi / n_cells
        self.angles = ((np.arange(n_cells) + 0.5) * self.cell_angle - np.pi / 2)[:, None]
        # On small arrays, a product with ones is quicker than a sum.
        self.ones = np.ones(information.shape[1])
        self.running_sum = np.tri(n_cells)
        typical = -0.5 * np.log(information.max(axis=1, keepdims=True))
        self.lowest, self.highest = typical - _REACH, typical + _REACH
        self.centre, self.width = centre[:, None, None], width[:, None, None]
        self.points, log_stretch = self._log_scales(self.angles)
        variances = np.exp(2 * self.points)
        signal = variances * self.information.transpose(0, 2, 1)
        self.gain = variances / (1 + signal) / 2
        self.cost = np.log1p(signal).sum(axis=2, keepdims=True) / 2 - log_stretch
        self.baseline = self.hyperprior.log_density(self.points) - self.cost

    def moved(self, centre: Array, width: Array) -> "ScaleGrid":
        return ScaleGrid(self.information, self.hyperprior, self.n_cells, centre, width)

    def log_likelihood(self, log_scale: Array, evidence: Array) -> Array:
        """Evaluate the formula above at a few scales each, where `evidence` is ``tau_eps c^2``."""
        variance = np.exp(2 * log_scale)
        spread = variance[:, :, None] * self.information[:, None]
        spread += 1
        gain = self.ones @ (evidence[:, None] / spread)
        return (variance * gain - self.ones @ np.log(spread, out=spread)) / 2

    def draw(
        self,
        log_scale: Array,
        evidence: Array,
        log_sigma: Array,
        rng: np.random.Generator,
        exact: bool,
    ) -> tuple[Array, Array]:
        """Return new log scales, and the log of each smooth's conditional Bayes factor."""
        shift: Any = 0.0 if self.hyperprior.relative else log_sigma
        on_grid = self.gain @ evidence
        on_grid += (
            self.baseline
            if self.hyperprior.relative
            else self.hyperprior.log_density(self.points + shift) - self.cost
        )
        peak = on_grid.max(axis=1, keepdims=True)
        mass = np.exp(np.maximum(on_grid - peak, -_NEGLIGIBLE)) + _FLOOR * exact
        cumulative = self.running_sum @ mass
        total = cumulative[:, -1:]
        log_bayes_factor = peak + np.log((total - self.n_cells * _FLOOR * exact) * self.cell_angle)

        uniform = rng.random((3, *log_scale.shape))
        cell = (cumulative >= uniform[0] * total).argmax(axis=1, keepdims=True)
        # The proposal and the current point go side by side, and are weighed in one pass.
        current = np.arctan((log_scale - self.centre) / self.width)
        angles = np.concatenate(
            [(cell + uniform[1]) * self.cell_angle - np.pi / 2, current], axis=1
        )
        points, log_stretch = self._log_scales(angles)
        if not exact:
            return points[:, :1], log_bayes_factor
        cells = np.minimum(
            ((angles + np.pi / 2) / self.cell_angle).astype(np.intp), self.n_cells - 1
        )
        chances = mass[np.arange(len(mass))[:, None, None], cells, np.arange(mass.shape[2])]
        weights = self.log_likelihood(points, evidence) + self.hyperprior.log_density(
            points + shift
        )
        weights += log_stretch - np.log(chances)
        accepted = np.log1p(-uniform[2]) + weights[:, 1:] < weights[:, :1]
        return np.where(accepted, points[:, :1], log_scale), log_bayes_factor

    def moments(self, evidence: Array) -> tuple[Array, Array]:
        """Return the mean and sd of each log scale on the grid, at a noise sd of one."""
        on_grid = self.gain @ evidence + self.baseline
        mass = special.softmax(on_grid, axis=1)
        mean = (mass * self.points).sum(axis=1, keepdims=True)
        return mean.ravel(), np.sqrt((mass * (self.points - mean) ** 2).sum(axis=1)).ravel()

    def _log_scales(self, angles: Array) -> tuple[Array, Array]:
        """Map angles to log scales, with the log derivative; out of bounds that is minus infinity."""
        tangent = np.tan(angles)
        points = self.centre + self.width * tangent
        inside = np.minimum(np.maximum(points, self.lowest), self.highest)
        return inside, np.where(inside == points, np.log(self.width * (1 + tangent**2)), -np.inf)


def starting_scale(information: Array, hyperprior: Hyperprior, log_sigma: float) -> Array:
    """Return a generous log scale for each smooth, within the range where its data matter."""
    generous = hyperprior.quantile(0.9) - (0.0 if hyperprior.relative else log_sigma)
    least = np.where(information > 0, information, np.inf).min(axis=1)
    return np.clip(
        generous, -0.5 * np.log(information.max(axis=1)) - _MARGIN, -0.5 * np.log(least) + _MARGIN
    )


def flexible_scale(information: Array) -> Array:
    """Return a log scale for each smooth at which it is hardly penalised."""
    seen = np.count_nonzero(information, axis=1)
    weak = -np.sort(-information, axis=1)[np.arange(len(seen)), (9 * (seen - 1)) // 10]
    return _HARDLY_PENALISED - 0.5 * np.log(weak)
