"""Let the information of earlier blocks follow the sds of the later ones that were integrated out.

Beside an effect with sd ``s`` for each region, a map's coefficient has the information
``1 / (1 / w + s^2)``, where ``w`` is what its rows alone would give. With large counts that is
``1 / s^2``. Coordinates that held it fixed would tie ``s`` to every one of the map's coefficients.

In general a *share* ``a`` of ``1 / e`` comes from each later smooth. So if their log sds move by ``d``
from the reference, the information is multiplied by ``c = 1 / (1 + sum(a (exp(2 d) - 1)))``.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.block_cholesky import BlockCholesky
from pcgam.samplers.compensation import responses
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.latent import Layout

# A log sd steers if fixed coordinates would add this many times its own precision to it.
_LEAST_STIFFENING = 1.0
# The shares of one coefficient sum to at most this, so that ``c`` stays finite.
_MOST_TOTAL_SHARE = 1 - 1e-9
# A coefficient that no row informs then has a share of zero.
_LEAST_INFORMATION = 1e-200


class SdSteering(NamedTuple):
    """The `smooths` that steer, and their log sds at the reference, which are the `centre`.

    `shares` has the shape (those smooths, coefficients).
    """

    smooths: Array
    centre: Array
    shares: Array

    def factor(self, hyper: Array) -> Array:
        """Return ``c`` for each walker and coefficient."""
        return 1 / (1 + np.expm1(2 * (hyper[:, self.smooths] - self.centre)) @ self.shares)

    def carry_back(self, hyper: Array, by_log_factor: Array) -> Array:
        """Turn a gradient by ``log(c)`` into one by the log sds that steer."""
        growth = np.exp(2 * (hyper[:, self.smooths] - self.centre))
        return -2 * growth * ((by_log_factor * self.factor(hyper)) @ self.shares.T)


def sd_steering(layout: Layout, factors: BlockCholesky, bijector: Bijector) -> SdSteering | None:
    """Return the steering by those smooths for which it pays; None if there are none."""
    shrinkage = layout.precision(bijector.centre[None])[0]
    prior_share = shrinkage / np.maximum(factors.information + shrinkage, _LEAST_INFORMATION)
    with_one_sd = {block.start: block.first for block in layout.blocks if block.count == 1}
    smooths = []
    shares = []
    for columns, earlier, matrix in responses(factors, shrinkage):
        smooth = with_one_sd.get(columns.start)
        if smooth is None:
            continue
        share = np.zeros(layout.width)
        # That much of the information is the price of this block's making up for the coefficient.
        from_prior = shrinkage[columns] @ matrix**2
        share[earlier] = from_prior / np.maximum(factors.information[earlier], _LEAST_INFORMATION)
        share = np.minimum(share, 1)
        # A coefficient whose prior has the share w of its precision adds 2 a^2 (1 - w^2), on
        # average, through its variance and its mean.
        stiffness = 2 * np.sum(share**2 * (1 - prior_share**2))
        if stiffness * bijector.spread[smooth] ** 2 > _LEAST_STIFFENING:
            smooths.append(smooth)
            shares.append(share)
    if not smooths:
        return None
    stacked = np.array(shares)
    stacked *= _MOST_TOTAL_SHARE / np.maximum(stacked.sum(axis=0), 1)
    return SdSteering(smooths=np.array(smooths), centre=bijector.centre[smooths], shares=stacked)
