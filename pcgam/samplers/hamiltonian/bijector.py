"""A skewed, monotone map from standard normal values to hyperparameters.

The log sd of a nearly straight curve has a long tail towards the base model and a wall on the other
side. A step size that suits the tail would be thrown back by the wall, so this evens them out.
Far down, the density of a log sd is its prior's, which falls only exponentially. A walker would
linger there, so the map turns quadratic, which makes that tail normal too.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array

# The skew stays within this of zero. Past one, the map would not be monotone.
MOST_SKEW = 0.7
# The lower tail, where the map turns quadratic, starts at this standard normal value.
_TAIL_START = -2.3
# The multiple of the squared distance into that tail, for a log sd that is poorly known.
_MOST_STRETCH = 0.35
# A log sd gets that whole stretch once its spread times this is one.
_STRETCH_PER_SPREAD = 1.5
# A measured skew counts in full once the spread times this is one.
_SKEW_TRUST_PER_SPREAD = 2
# The spreads may shrink by this factor at a time.
_MOST_NARROWING = 3
# The probabilities below -1.5, 0 and 1.5 under a standard normal.
_MATCHED_PROBABILITIES = (0.0668, 0.5, 0.9332)


class Mapped(NamedTuple):
    """Hyperparameters, with their first and second derivatives by ``u``."""

    values: Array
    slope: Array
    curvature: Array


class Bijector(NamedTuple):
    """``centre + spread * (w + skew * (sqrt(w^2 + 4) - 2))``, for each hyperparameter.

    ``w`` is ``u``, less a multiple of the squared distance into the lower tail if it `is_log_sd`.
    ``u`` is the standard normal value. The term in `skew` is a rounded ``|w|``, so the bracket's slope
    goes smoothly from ``1 - skew`` far below the centre to ``1 + skew`` far above it.

    The last `n_standard` values are standard normal as they are, and are passed through.
    """

    centre: Array
    spread: Array
    skew: Array
    is_log_sd: Array
    n_standard: int = 0

    def for_one(self, index: int | slice) -> "Bijector":
        """Return the map of a single hyperparameter, or of a run of them."""
        return Bijector(
            centre=self.centre[index],
            spread=self.spread[index],
            skew=self.skew[index],
            is_log_sd=self.is_log_sd[index],
        )

    @property
    def _mapped(self) -> slice:
        """The values that are not passed through."""
        return slice(0, len(self.centre) - self.n_standard)

    def refitted(self, samples: Array) -> "Bijector":
        """Match the median, and the quantiles 1.5 sd either side of it."""
        if self.n_standard:
            head = self.for_one(self._mapped).refitted(samples[:, self._mapped])
            return self._replace(
                centre=np.r_[head.centre, np.zeros(self.n_standard)],
                spread=np.r_[head.spread, np.ones(self.n_standard)],
                skew=np.r_[head.skew, np.zeros(self.n_standard)],
            )
        # At u = -1.5 and 1.5 the map gives centre + spread * (u + skew / 2).
        low, centre, high = np.quantile(samples, _MATCHED_PROBABILITIES, axis=0)
        spread = np.maximum((high - low) / 3, self.spread / _MOST_NARROWING)
        skew = np.clip((high + low - 2 * centre) / spread, -MOST_SKEW, MOST_SKEW)
        # A narrow posterior is nearly symmetric, and its measured skew mostly noise.
        trust = np.minimum(1, _SKEW_TRUST_PER_SPREAD * spread)
        return Bijector(centre=centre, spread=spread, skew=skew * trust, is_log_sd=self.is_log_sd)

    @property
    def _stretch(self) -> Array:
        """The multiple of the squared distance into the lower tail."""
        most = np.where(self.is_log_sd, _MOST_STRETCH, 0.0)
        # A narrow posterior is far from the base model, and its tail is normal already.
        return most * np.minimum(_STRETCH_PER_SPREAD * self.spread, 1) ** 2

    def forward(self, u: Array) -> Array:
        """Map standard normal values to hyperparameters."""
        depth = np.maximum(_TAIL_START - u, 0)
        w = u - self._stretch * depth**2
        return self.centre + self.spread * (w + self.skew * (np.sqrt(w * w + 4) - 2))

    def inverse(self, values: Array) -> Array:
        """Map hyperparameters to standard normal values."""
        # Solve y = w + skew sqrt(w^2 + 4) for w.
        y = (values - self.centre) / self.spread + 2 * self.skew
        denominator = 1 - self.skew**2
        w = (y - self.skew * np.sqrt(y * y + 4 * denominator)) / denominator
        # Solve w_depth = u_depth + stretch u_depth^2, where each is a distance into the tail.
        w_depth = np.maximum(_TAIL_START - w, 0)
        u_depth = 2 * w_depth / (1 + np.sqrt(1 + 4 * self._stretch * w_depth))
        return w + w_depth - u_depth

    def with_derivatives(self, u: Array) -> Mapped:
        """Return `forward`, its slope and its curvature."""
        if self.n_standard:
            head = self.for_one(self._mapped).with_derivatives(u[:, self._mapped])
            mapped = Mapped(values=u.copy(), slope=np.ones(u.shape), curvature=np.zeros(u.shape))
            for whole, part in zip(mapped, head, strict=True):
                whole[:, self._mapped] = part
            return mapped
        stretch = self._stretch
        depth = np.maximum(_TAIL_START - u, 0)
        w = u - stretch * depth * depth
        w_slope = 1 + 2 * stretch * depth

        root = np.sqrt(w * w + 4)
        bend = self.spread * self.skew
        values = self.centre + self.spread * w + bend * (root - 2)
        slope_by_w = self.spread + bend * w / root

        # For f(w(u)), the curvature is f'' w'^2 + f' w''. Here f'' = 4 bend / root^3, and
        # w'' = -2 stretch in the tail.
        in_tail = depth > 0
        from_skew = 4 * bend * w_slope * w_slope / (root * root * root)
        from_tail = 2 * stretch * slope_by_w * in_tail
        return Mapped(values=values, slope=slope_by_w * w_slope, curvature=from_skew - from_tail)
