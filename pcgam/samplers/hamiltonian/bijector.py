"""A skewed, monotone map from standard normal values to hyperparameters.

The log sd of a nearly straight curve has a long tail towards the base model and a wall on the other
side. A step size that suits the tail would be thrown back by the wall, so this evens them out.
Far down, the density of a log sd is its prior's, which falls only exponentially. A walker would
linger there, so the map turns quadratic, which makes that tail normal too.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array

MOST_SKEW = 0.7
_TAIL_START, _MOST_STRETCH = -2.3, 0.35
# The spreads may shrink this much at a time.
_MOST_NARROWING = 3


class Bijector(NamedTuple):
    """``centre + spread * (w + skew * (sqrt(w^2 + 4) - 2))``, for each hyperparameter.

    ``w`` is ``u``, less a multiple of the squared distance into the lower tail if it `is_log_sd`.
    """

    centre: Array
    spread: Array
    skew: Array
    is_log_sd: Array

    def refitted(self, samples: Array) -> "Bijector":
        """Match the median, and the quantiles 1.5 sd either side of it."""
        low, centre, high = np.quantile(samples, [0.0668, 0.5, 0.9332], axis=0)
        spread = np.maximum((high - low) / 3, self.spread / _MOST_NARROWING)
        skew = np.clip((high + low - 2 * centre) / spread, -MOST_SKEW, MOST_SKEW)
        # A narrow posterior is nearly symmetric, and its measured skew mostly noise.
        return Bijector(centre, spread, skew * np.minimum(1, 2 * spread), self.is_log_sd)

    @property
    def _stretch(self) -> Array:
        # A narrow posterior is far from the base model, and its tail is normal already.
        return _MOST_STRETCH * self.is_log_sd * np.minimum(1.5 * self.spread, 1) ** 2

    def forward(self, u: Array) -> Array:
        w = u - self._stretch * np.maximum(_TAIL_START - u, 0) ** 2
        return self.centre + self.spread * (w + self.skew * (np.sqrt(w * w + 4) - 2))

    def inverse(self, values: Array) -> Array:
        y, rest = (values - self.centre) / self.spread + 2 * self.skew, 1 - self.skew**2
        w = (y - self.skew * np.sqrt(y * y + 4 * rest)) / rest
        beyond = np.maximum(_TAIL_START - w, 0)
        return w + beyond - 2 * beyond / (1 + np.sqrt(1 + 4 * self._stretch * beyond))

    def with_derivatives(self, u: Array) -> tuple[Array, Array, Array]:
        """Return `forward`, its slope and its curvature."""
        beyond, stretch = np.maximum(_TAIL_START - u, 0), self._stretch
        w, w_slope = u - stretch * beyond * beyond, 1 + 2 * stretch * beyond
        root, bend = np.sqrt(w * w + 4), self.spread * self.skew
        slope = self.spread + bend * w / root
        curvature = 4 * bend * w_slope * w_slope / (root * root * root) - 2 * stretch * slope * (
            beyond > 0
        )
        return self.centre + self.spread * w + bend * (root - 2), slope * w_slope, curvature
