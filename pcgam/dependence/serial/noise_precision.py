"""The noise that degrees of freedom are measured against, when it is serial."""

from dataclasses import dataclass

import numpy as np
import scipy

from pcgam.dependence.serial.parameters import SerialParameters
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array


@dataclass(frozen=True)
class SerialNoisePrecision(NoisePrecision):
    """``tau_eps``, divided for each smooth by ``(s_U(rho) / s_U(0))^2``.

    A hyperprior that was calibrated for independent noise then keeps ``P(d > U) = alpha`` at any rho.
    `shifts` gives the log of that ratio of scales from ``-log(decay)``, and goes on in a straight line.

    ``tau_eps`` is the noise precision, ``d`` a smooth's degrees of freedom, and ``s_U(rho)`` the
    scale at which ``d = U`` under that rho. The straight line is for values beyond the knots of
    `shifts`.
    """

    parameterisation: SerialParameters
    shifts: "scipy.interpolate.BSpline"

    def plain_log(self, free: Array) -> Array:
        return super().log(self.parameterisation.marginal(free))

    def log(self, free: Array) -> Array:
        log_time = self.parameterisation.log_time(free)
        inside = self._within_table(log_time)
        beyond = (log_time - inside)[:, None]
        shift = self.shifts(inside) + beyond * self._shift_slopes(inside)
        return self.plain_log(free) - 2 * shift

    def carry_back(self, free: Array, by_log: Array) -> Array:
        """Turn a gradient by `log`, with shape (walkers, smooths), into one by the free values."""
        # `marginal` gives the family's free values, with the marginal sds in place of the innovations'.
        by_family = super().carry_back(self.parameterisation.marginal(free), by_log)
        inside = self._within_table(self.parameterisation.log_time(free))
        # `log` takes away twice the shift, and the log decay is minus the log time.
        by_log_decay = 2 * (by_log * self._shift_slopes(inside)).sum(axis=1)
        # The precision does not depend on the hidden values of censored rows.
        return self.parameterisation.carry_back(free, by_family, by_log_decay, by_latent=0.0)

    def _within_table(self, log_time: Array) -> Array:
        """Return the nearest log correlation time that lies within the knots of `shifts`."""
        knots = self.shifts.t
        return np.clip(log_time, knots[0], knots[-1])

    def _shift_slopes(self, log_time: Array) -> Array:
        """Return the derivative of each smooth's shift by the log correlation time."""
        return self.shifts(log_time, nu=1)
