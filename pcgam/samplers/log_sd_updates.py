"""Estimate each smooth's log sd, one block at a time, under a Gaussian approximation."""

from collections.abc import Iterator

import numpy as np

from pcgam.linalg import Array, Matrix
from pcgam.samplers.block_cholesky import block_cholesky, diagonalise, ties_if_loose
from pcgam.samplers.latent import LatentBlock, Layout
from pcgam.samplers.nesting import outer_blocks
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.scale_grid import ScaleGrid, starting_scale

# The cells in the grid that gives the mean and sd of a log scale.
_GRID_CELLS = 64
# That grid's first width, which is wide enough for any posterior.
_FIRST_GRID_WIDTH = 3.0
# The grid is laid this many times, each time around what the last one found.
_GRID_ROUNDS = 3
# In each round it narrows by at most this factor.
_MOST_NARROWING = 8
# The spread of a log sd is cut off here.
_WIDEST_SPREAD = 2.0


class _RotatedBlock:
    """A block's diagonal `information`, and the same in the units that its hyperprior is stated in.

    The `rotation` makes the block's curvature diagonal. `log_unit` is the log of each smooth's
    unit: the noise sd if the hyperprior is relative to the noise, and otherwise one.
    """

    def __init__(
        self, block: LatentBlock, rotation: Matrix, information: Array, log_noise_sd: Array
    ) -> None:
        self.block = block
        self.rotation = rotation
        self.information = information
        if block.hyperprior.relative:
            self.log_unit = log_noise_sd[block.smooths]
        else:
            self.log_unit = np.zeros(block.count)
        by_smooth = self.information.reshape(block.count, block.size)
        self.stated_information = by_smooth * np.exp(2 * self.log_unit)[:, None]

    def generous_log_scale(self) -> Array:
        """Return each smooth's log sd at an upper quantile of its hyperprior, in that one's units."""
        return starting_scale(self.stated_information, self.block.hyperprior, log_sigma=0.0)

    def log_sd_moments(self, theta: Array, precision: Array) -> tuple[Array, Array]:
        """Return the mean and sd of each log sd, given coefficients fitted at a prior `precision`."""
        block = self.block
        # With information e and prior precision tau, the fit was theta = c / (e + tau). That gives
        # back c, the columns' products with the residuals that the other blocks leave.
        rotated_theta = theta[block.columns] @ self.rotation
        products = (self.information + precision[block.columns]) * rotated_theta
        products = products.reshape(block.count, block.size)
        evidence = (products * np.exp(self.log_unit)[:, None]) ** 2

        information = self.stated_information[:, :, None]
        centre = self.generous_log_scale()
        width = np.full(block.count, _FIRST_GRID_WIDTH)
        for _ in range(_GRID_ROUNDS):
            grid = ScaleGrid(information, block.hyperprior, _GRID_CELLS, centre, width)
            centre, spread = grid.moments(evidence[:, :, None])
            width = np.maximum(spread, width / _MOST_NARROWING)
        return centre + self.log_unit, np.minimum(width, _WIDEST_SPREAD)


def generous_log_sds(posterior: Posterior, curvature: Matrix, free: Array) -> Array:
    """Return log sds to start a climb from, each at an upper quantile of its hyperprior.

    The `curvature` keeps each within the range where it makes a difference to the fit.
    """
    log_noise_sd = -posterior.log_noise_precision(free[None])[0] / 2
    log_sd = np.zeros(len(log_noise_sd))
    for block in posterior.layout.blocks:
        rotation, information = diagonalise(curvature[block.columns, block.columns], block.n_pieces)
        rotated = _RotatedBlock(block, rotation, information, log_noise_sd)
        log_sd[block.smooths] = rotated.generous_log_scale() + rotated.log_unit
    return log_sd


def update_log_sds(
    posterior: Posterior, curvature: Matrix, theta: Array, log_sd: Array, free: Array
) -> tuple[Array, Array]:
    """Return the mean and sd of each log sd under the Gaussian approximation to the likelihood."""
    precision = posterior.layout.precision(log_sd[None])[0]
    log_noise_sd = -posterior.log_noise_precision(free[None])[0] / 2
    means = np.zeros(len(log_noise_sd))
    spreads = np.zeros(len(log_noise_sd))
    for block, rotation, information in _diagonalised(posterior.layout, curvature, precision):
        rotated = _RotatedBlock(block, rotation, information, log_noise_sd)
        means[block.smooths], spreads[block.smooths] = rotated.log_sd_moments(theta, precision)
    return means, spreads


def _diagonalised(
    layout: Layout, curvature: Matrix, precision: Array
) -> Iterator[tuple[LatentBlock, Matrix, Array]]:
    """Yield each block with its rotation and its information, as a rule with the others held.

    But held inner groups would leave their outer groups nothing to explain, and those groups' sd
    would fall to zero. So there they are integrated out.
    """
    outer = [block.columns for block in outer_blocks(layout, curvature)]
    if outer:
        no_moment = np.zeros(layout.width)
        factors = block_cholesky(layout, curvature, no_moment, precision, always_rotate=False)
    for block in layout.blocks:
        columns = block.columns
        if columns in outer:
            yield block, factors.rotation[columns, columns], factors.information[columns]
            continue
        gram = curvature[columns, columns]
        is_loose = ties_if_loose(gram, block.n_pieces, precision[columns]) is not None
        yield block, *diagonalise(gram, block.n_pieces, rotate=not is_loose)
