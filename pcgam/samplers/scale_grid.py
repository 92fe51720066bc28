"""Draw a block's scales with its coefficients integrated out.

Given everything else, a smooth with information ``e`` and partial-residual products ``c`` has, at
scale ``s``, this log likelihood relative to its base model::

    sum(tau_eps c^2 s^2 / (1 + e s^2) - log(1 + e s^2)) / 2

That is cheap on a grid. The grid is only a proposal: a Metropolis step makes the draw exact. Its
cells are equal in ``arctan((log s - centre) / width)``, so they cover every positive scale.

``tau_eps`` is the noise precision, and ``log_sigma`` the log of the noise sd. A *direction* is one
of a smooth's coefficients, rotated so that the information is diagonal.
"""

import numpy as np
from scipy import special

from pcgam.linalg import Array
from pcgam.priors.base import Hyperprior

# This share of the peak's mass is added to every cell, so that no walker is held by a cell that
# the grid underrates.
_MASS_FLOOR = 1e-3
# Log scales this far from those that matter would overflow, and have no mass to speak of.
_LOG_SCALE_REACH = 100
# A cell's log mass is kept within this of the peak's. That is nothing, and exp() is slow on denormals.
_NEGLIGIBLE_LOG_MASS = 50
# This far, in log scale, beyond its weakest and its strongest direction, a smooth no longer changes.
_LOG_SCALE_MARGIN = 3.0
# At this log scale above its weak directions, a smooth keeps 95% of each.
_HARDLY_PENALISED = 1.5
# A generous scale is this quantile of its hyperprior.
GENEROUS_QUANTILE = 0.9


class ScaleGrid:
    """The proposal for one block. Arrays are (smooths, coefficients or cells, walkers).

    The *evidence* is ``tau_eps c^2``. At the middles of the cells, the log likelihood per unit of
    angle is linear in that: ``gain @ evidence - cost``.
    """

    def __init__(
        self, information: Array, hyperprior: Hyperprior, n_cells: int, centre: Array, width: Array
    ) -> None:
        """Lay the cells around a log scale, given for each smooth.

        `information` is (smooths, coefficients, 1). `centre` and `width` are (smooths,), and half
        of the cells lie within one width of the centre.
        """
        self.information = information
        self.hyperprior = hyperprior
        self.n_cells = n_cells
        self.centre = centre[:, None, None]
        self.width = width[:, None, None]
        self.cell_angle = np.pi / n_cells
        # On small arrays, a product with ones is quicker than a sum.
        self.ones = np.ones(information.shape[1])
        self.running_sum = np.tri(n_cells)

        starts_to_matter = -0.5 * np.log(information.max(axis=1, keepdims=True))
        self.lowest = starts_to_matter - _LOG_SCALE_REACH
        self.highest = starts_to_matter + _LOG_SCALE_REACH

        angles = (np.arange(n_cells) + 0.5) * self.cell_angle - np.pi / 2
        self.points, log_stretch = self._log_scales(angles[:, None])
        variances = np.exp(2 * self.points)
        signal = variances * information.transpose(0, 2, 1)  # e s^2: (smooths, cells, coefficients)
        self.gain = variances / (1 + signal) / 2
        self.cost = np.log1p(signal).sum(axis=2, keepdims=True) / 2 - log_stretch
        self.baseline = hyperprior.log_density(self.points) - self.cost

    def moved(self, centre: Array, width: Array) -> "ScaleGrid":
        """Return the same block's grid around other log scales."""
        return ScaleGrid(self.information, self.hyperprior, self.n_cells, centre, width)

    def log_likelihood(self, log_scale: Array, evidence: Array) -> Array:
        """Evaluate the formula above at a few scales each."""
        variance = np.exp(2 * log_scale)
        # 1 + e s^2, with shape (smooths, scales, coefficients, walkers)
        inflation = variance[:, :, None] * self.information[:, None]
        inflation += 1
        explained = self.ones @ (evidence[:, None] / inflation)
        log_determinant = self.ones @ np.log(inflation, out=inflation)
        return (variance * explained - log_determinant) / 2

    def draw(
        self,
        log_scale: Array,
        evidence: Array,
        log_sigma: Array,
        rng: np.random.Generator,
        exact: bool,
    ) -> tuple[Array, Array]:
        """Return new log scales, and the log of each smooth's conditional Bayes factor.

        Unless the draw must be `exact`, the proposal is taken without a test.

        `log_scale` and both results are (smooths, 1, walkers), and `log_sigma` is (walkers,).
        """
        floor = _MASS_FLOOR if exact else 0.0
        log_density = self._log_density_on_grid(evidence, log_sigma)
        peak = log_density.max(axis=1, keepdims=True)
        mass = np.exp(np.maximum(log_density - peak, -_NEGLIGIBLE_LOG_MASS)) + floor
        cumulative = self.running_sum @ mass
        total = cumulative[:, -1:]
        # The Bayes factor is the integral of prior times likelihood, by the midpoint rule.
        log_bayes_factor = peak + np.log((total - self.n_cells * floor) * self.cell_angle)

        # Propose a cell in proportion to its mass, and an angle that is uniform within it.
        for_cell, for_angle, for_test = rng.random((3, *log_scale.shape))
        cell = (cumulative >= for_cell * total).argmax(axis=1, keepdims=True)
        proposed_angle = (cell + for_angle) * self.cell_angle - np.pi / 2

        # The proposal and the current point go side by side, and are weighed in one pass.
        current_angle = np.arctan((log_scale - self.centre) / self.width)
        angles = np.concatenate([proposed_angle, current_angle], axis=1)
        points, log_stretch = self._log_scales(angles)
        proposal = points[:, :1]
        if not exact:
            return proposal, log_bayes_factor

        # Accept with probability min(1, w(proposal) / w(current)), where w = target / proposal.
        log_weights = self.log_likelihood(points, evidence) + self._log_prior(points, log_sigma)
        log_weights += log_stretch - np.log(self._mass_at(angles, mass))
        # The log of one less a uniform draw is as good as the log of the draw, and is never
        # infinite.
        accepted = np.log1p(-for_test) + log_weights[:, 1:] < log_weights[:, :1]
        return np.where(accepted, proposal, log_scale), log_bayes_factor

    def moments(self, evidence: Array) -> tuple[Array, Array]:
        """Return the mean and sd of each log scale on the grid, at a noise sd of one."""
        mass = special.softmax(self.gain @ evidence + self.baseline, axis=1)
        mean = (mass * self.points).sum(axis=1, keepdims=True)
        variance = (mass * (self.points - mean) ** 2).sum(axis=1)
        return mean.ravel(), np.sqrt(variance).ravel()

    def _log_prior(self, log_scale: Array, log_sigma: Array) -> Array:
        """Return the log hyperprior, which is on the scale if relative and on the sd if not."""
        if self.hyperprior.relative:
            return self.hyperprior.log_density(log_scale)
        return self.hyperprior.log_density(log_scale + log_sigma)

    def _log_density_on_grid(self, evidence: Array, log_sigma: Array) -> Array:
        """Return the log of prior times likelihood, per unit of angle, at each cell's middle."""
        log_density = self.gain @ evidence
        if self.hyperprior.relative:
            log_density += self.baseline
        else:
            log_density += self._log_prior(self.points, log_sigma) - self.cost
        return log_density

    def _mass_at(self, angles: Array, mass: Array) -> Array:
        """Return the mass of the cell that each angle falls in."""
        n_smooths, _, n_walkers = mass.shape
        cells = ((angles + np.pi / 2) / self.cell_angle).astype(np.intp)
        cells = np.minimum(cells, self.n_cells - 1)
        return mass[np.arange(n_smooths)[:, None, None], cells, np.arange(n_walkers)]

    def _log_scales(self, angles: Array) -> tuple[Array, Array]:
        """Map angles to log scales, with the log derivative; out of bounds that is minus infinity."""
        tangent = np.tan(angles)
        points = self.centre + self.width * tangent
        clipped = np.minimum(np.maximum(points, self.lowest), self.highest)
        log_stretch = np.log(self.width * (1 + tangent**2))
        return clipped, np.where(clipped == points, log_stretch, -np.inf)


def starting_scale(information: Array, hyperprior: Hyperprior, log_sigma: float) -> Array:
    """Return a generous log scale for each smooth, within the range where its data matter.

    `information` is (smooths, directions). `log_sigma` turns a hyperprior on the sd itself into one
    on the scale, and is not used if the hyperprior is relative to the noise.
    """
    generous = hyperprior.quantile(GENEROUS_QUANTILE)
    if not hyperprior.relative:
        generous = generous - log_sigma
    # A direction with information e is half penalised at the log scale -log(e) / 2.
    strongest = information.max(axis=1)
    weakest = np.where(information > 0, information, np.inf).min(axis=1)
    lowest = -0.5 * np.log(strongest) - _LOG_SCALE_MARGIN
    highest = -0.5 * np.log(weakest) + _LOG_SCALE_MARGIN
    return np.clip(generous, lowest, highest)


def flexible_scale(information: Array) -> Array:
    """Return a log scale for each smooth at which it is hardly penalised.

    `information` is (smooths, directions), with zero for a direction that the data do not see.
    """
    # A weak direction lies nine tenths of the way down those that have any information.
    n_informed = np.count_nonzero(information, axis=1)
    weak_rank = (9 * (n_informed - 1)) // 10
    descending = -np.sort(-information, axis=1)
    weak = descending[np.arange(len(information)), weak_rank]
    return _HARDLY_PENALISED - 0.5 * np.log(weak)
