"""The mapping between a smooth's precision and its degrees of freedom.

Write ``s = sqrt(tau_eps / tau)`` for the smooth's *scale*, its prior sd in units of the noise sd.
With ``B'B`` and ``R`` diagonalised together, ``d = r + sum(e s^2 / (1 + e s^2))`` over the positive
eigenvalues ``e``. Nothing is inverted, so a singular ``B'B`` needs no care.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pcgam.linalg import Array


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
        return len(self.eigenvalues) / self.count if self.count > 1 else len(self.eigenvalues)

    @property
    def highest(self) -> int | float:
        return self.lowest + self.room

    def edf(self, log_scale: Array | float) -> Array:
        """Return the degrees of freedom at each log scale."""
        shares = [share.sum(axis=1) for share in self._shares(log_scale)]
        return self.lowest + np.concatenate(shares).reshape(np.shape(log_scale)) / self.count

    def slope(self, log_scale: Array) -> Array:
        """Return the exact derivative of `edf`."""
        logits = 2 * np.asarray(log_scale)[..., None] + np.log(self.eigenvalues)
        return 2 * (special.expit(logits) * special.expit(-logits)).sum(axis=-1) / self.count

    def log_scale(self, edf: Array | float) -> Array:
        """Invert `edf`; the ends of its range map to minus and plus infinity."""
        points = np.asarray(edf, dtype=float)
        return np.array([self._solve(d) for d in points.ravel()]).reshape(points.shape)

    def _shares(self, log_scale: Array | float) -> Iterator[Array]:
        variances = np.exp(2 * np.clip(np.ravel(log_scale), -np.inf, 100))
        step = max(1, 200_000 // len(self.eigenvalues))
        for start in range(0, max(len(variances), 1), step):
            signal = variances[start : start + step, None] * self.eigenvalues
            yield signal / (1 + signal)

    def _solve(self, edf: float) -> float:
        if not self.lowest < edf < self.highest:
            return np.nan if np.isnan(edf) else -np.inf if edf <= self.lowest else np.inf
        logs = np.log(self.eigenvalues)
        target = np.log((edf - self.lowest) / (self.highest - edf))

        def gap(log_scale: float) -> float:
            # On the logit scale both ends of the range keep their digits.
            logits = 2 * log_scale + logs
            return np.log(special.expit(logits).sum() / special.expit(-logits).sum()) - target

        return optimize.brentq(gap, (target - logs.max() - 1) / 2, (target - logs.min() + 1) / 2)
