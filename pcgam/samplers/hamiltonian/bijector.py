"""A skewed, monotone map from standard normal values to hyperparameters.

The log sd of a nearly straight curve has a long tail towards the base model and a wall on the other
side. A step size that suits the tail would be thrown back by the wall, so this evens them out.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array

MOST_SKEW = 0.7


class Bijector(NamedTuple):
    """``centre + spread * (u + skew * (sqrt(u^2 + 4) - 2))``, for each hyperparameter."""

    centre: Array
    spread: Array
    skew: Array

    @classmethod
    def fitted(cls, samples: Array, least_spread: Array) -> "Bijector":
        """Match the median, and the quantiles 1.5 sd either side of it."""
        low, centre, high = np.quantile(samples, [0.0668, 0.5, 0.9332], axis=0)
        spread = np.maximum((high - low) / 3, least_spread)
        skew = np.clip((high + low - 2 * centre) / spread, -MOST_SKEW, MOST_SKEW)
        # A narrow posterior is nearly symmetric, and its measured skew mostly noise.
        return cls(centre, spread, skew * np.minimum(1, 2 * spread))

    def forward(self, u: Array) -> Array:
        return self.centre + self.spread * (u + self.skew * (np.sqrt(u * u + 4) - 2))

    def inverse(self, values: Array) -> Array:
        y, rest = (values - self.centre) / self.spread + 2 * self.skew, 1 - self.skew**2
        return (y - self.skew * np.sqrt(y * y + 4 * rest)) / rest

    def slope(self, u: Array) -> Array:
        return self.spread * (1 + self.skew * u / np.sqrt(u * u + 4))

    def curvature(self, u: Array) -> Array:
        return 4 * self.spread * self.skew * (u * u + 4) ** -1.5
