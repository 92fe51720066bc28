"""The noise that degrees of freedom are measured against, when it is serial."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from pcgam.dependence.serial.parameters import SerialParameters
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array


@dataclass(frozen=True)
class SerialNoisePrecision(NoisePrecision):
    """``tau_eps``, divided for each smooth by ``(s_U(rho) / s_U(0))^2``.

    A hyperprior that was calibrated for independent noise then keeps ``P(d > U) = alpha`` at any rho.
    `shifts` gives the log of that ratio of scales from ``-log(decay)``, and goes on in a straight line.
    """

    own: SerialParameters
    shifts: BSpline

    def plain_log(self, free: Array) -> Array:
        return super().log(self.own.marginal(free))

    def log(self, free: Array) -> Array:
        inside, beyond = self._within_table(free)
        return self.plain_log(free) - 2 * (self.shifts(inside) + beyond * self.shifts(inside, 1))

    def carry_back(self, free: Array, by_log: Array) -> Array:
        by_family = super().carry_back(self.own.marginal(free), by_log)
        by_log_decay = 2 * (by_log * self.shifts(self._within_table(free)[0], 1)).sum(axis=1)
        return self.own.carry_back(free, by_family, by_log_decay, 0.0)

    def _within_table(self, free: Array) -> tuple[Array, Array]:
        log_time = free[:, self.own.n_own]
        inside = np.clip(log_time, self.shifts.t[0], self.shifts.t[-1])
        return inside, (log_time - inside)[:, None]
