"""The mapping between a smooth's precision and its degrees of freedom.

Write ``s = sqrt(tau_eps / tau)`` for the smooth's *scale*, its prior sd in units of the noise sd.
With ``B'B`` and ``R`` diagonalised together, ``d = r + sum(e s^2 / (1 + e s^2))`` over the positive
eigenvalues ``e``. Nothing is inverted, so a singular ``B'B`` needs no care.

Here ``tau_eps`` is the noise's precision, ``B`` the basis and ``R`` the penalty matrix. ``d`` is the
smooth's degrees of freedom, and ``r`` its base model's. Each term of the sum is a *share*.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import special

from pcgam.linalg import Array

# Log scales are capped here, so that the squared scale cannot overflow.
_HIGHEST_LOG_SCALE = 100
# The products of a scale and an eigenvalue that are held at a time, which bounds the memory used.
_PRODUCTS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Spectrum:
    """The base model's degrees of freedom, `lowest`, and the positive `eigenvalues`.

    If `count` levels share the precision, these are all their eigenvalues, and ``d`` is their mean.
    """

    lowest: int | float
    eigenvalues: Array
    count: int = 1

    @property
    def room(self) -> int | float:
        """The most degrees of freedom that the smooth can add to its base model's."""
        if self.count > 1:
            return len(self.eigenvalues) / self.count
        return len(self.eigenvalues)

    @property
    def highest(self) -> int | float:
        """The degrees of freedom with no penalty."""
        return self.lowest + self.room

    def edf(self, log_scale: Array | float) -> Array:
        """Return the degrees of freedom at each log scale."""
        sums = [shares.sum(axis=1) for shares in self._shares(log_scale)]
        added_edf = np.concatenate(sums).reshape(np.shape(log_scale))
        return self.lowest + added_edf / self.count

    def slope(self, log_scale: Array) -> Array:
        """Return the exact derivative of `edf`."""
        # Each share is p = expit(2 log s + log e), whose derivative by log s is 2 p (1 - p).
        logits = 2 * np.asarray(log_scale)[..., None] + np.log(self.eigenvalues)
        return 2 * (special.expit(logits) * special.expit(-logits)).sum(axis=-1) / self.count

    def log_scale(self, edf: Array | float) -> Array:
        """Invert `edf`; the ends of its range map to minus and plus infinity."""
        targets = np.asarray(edf, dtype=float)
        log_scales = [self._solve_log_scale(target) for target in targets.ravel()]
        return np.array(log_scales).reshape(targets.shape)

    def _shares(self, log_scale: Array | float) -> Iterator[Array]:
        """Yield ``e s^2 / (1 + e s^2)`` for a chunk of scales at a time, as (scales, eigenvalues)."""
        variances = np.exp(2 * np.clip(np.ravel(log_scale), -np.inf, _HIGHEST_LOG_SCALE))
        chunk_size = max(1, _PRODUCTS_AT_ONCE // len(self.eigenvalues))
        # With no scales there is still one chunk, an empty one.
        for start in range(0, max(len(variances), 1), chunk_size):
            signal = variances[start : start + chunk_size, None] * self.eigenvalues
            yield signal / (1 + signal)

    def _solve_log_scale(self, edf: float) -> float:
        """Return the log scale that gives these degrees of freedom, by a search for the root."""
        if np.isnan(edf):
            return np.nan
        if edf <= self.lowest:
            return -np.inf
        if edf >= self.highest:
            return np.inf
        log_eigenvalues = np.log(self.eigenvalues)
        # On the logit scale both ends of the range keep their digits.
        target_logit = np.log((edf - self.lowest) / (self.highest - edf))

        def gap(log_scale: float) -> float:
            logits = 2 * log_scale + log_eigenvalues
            used = special.expit(logits).sum()
            unused = special.expit(-logits).sum()
            return np.log(used / unused) - target_logit

        # At these ends every share's logit is at least one below the target, or one above it.
        lower = (target_logit - log_eigenvalues.max() - 1) / 2
        upper = (target_logit - log_eigenvalues.min() + 1) / 2
        return scipy.optimize.brentq(gap, lower, upper)
