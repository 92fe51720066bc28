"""The likelihood of a model with ``ar1()``, and its smooths' degrees of freedom at any rho.

Those use the inverse of the noise's correlation matrix for weights. They are smooth in the log of the
correlation time, ``-log(-log(rho))``, so they are worked out at even steps of it and interpolated.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from pcgam import limits
from pcgam.dependence.base import DependencePlan, Order, PlannedSmooths
from pcgam.dependence.serial.likelihood import SerialBuilder, SerialLikelihood
from pcgam.dependence.serial.noise_precision import SerialNoisePrecision
from pcgam.dependence.serial.parameters import Point, SerialParameters
from pcgam.design.reweighting import reweighted_spectra
from pcgam.design.spectrum import Spectrum
from pcgam.errors import DataError
from pcgam.families.base import Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array, Matrix

# From rho = 1e-175 to 1 - 1e-7. Splines of this degree are then good to about five digits.
_LOG_TIMES, _DEGREE = np.arange(-6, 16.1, 0.5), 5
# The draws' degrees of freedom use the steps within this distance of some draw.
_REACH = 1.6


class SerialPlan(DependencePlan):
    """The `likelihood`, and what the priors and the results need to know about rho."""

    likelihood: SerialLikelihood

    def __init__(
        self, reader: RowReader, smooths: PlannedSmooths, order: Order, rate: float, label: str
    ) -> None:
        super().__init__(reader.family, smooths)
        obs = reader.observations
        assert isinstance(reader.family, Gaussian) and smooths.centre is not None
        if obs.censored.sum() > limits.COEFFICIENTS:
            raise DataError(
                f"{label}: each censored value is sampled, and there are {obs.censored.sum():,}; "
                f"the limit is {limits.COEFFICIENTS:,}. Fit fewer series at a time, or remove ar1()."
            )
        self.own = SerialParameters(reader.family, rate)
        builder = SerialBuilder(
            self.own, obs, order, reader.read, reader.hold, reader.size, smooths.centre
        )
        self.likelihood = self._uncensored = builder.build(obs.censored)
        if obs.censored.any():
            self._uncensored = builder.build(np.zeros(len(obs.y), dtype=bool))
        self.n_free = 1 + self.likelihood.n_latent
        self._centre = smooths.centre
        self._priors = smooths.priors
        self._spectra: dict[float, dict[int, Spectrum]] = {time: {} for time in _LOG_TIMES}

    def parameters(self, free: Array) -> Parameters:
        return self.likelihood.parameters(free)

    def hidden_draws(
        self, theta: Array, free: Array, transform: Callable[[], Matrix]
    ) -> dict[str, Array]:
        if not self.likelihood.n_latent:
            return {}
        return {"imputed": self.likelihood.imputed(theta, free, transform())}

    def _gram(self, log_time: float) -> Matrix:
        """Return ``B'WB``, as if no row were censored."""
        sigma = np.ones((1, self.own.family.n_levels.get("sigma", 1)))
        coefficients, decay = self._centre[None], np.exp([[-log_time]])
        return self._uncensored.gram(Point(coefficients, {"sigma": sigma}, decay, np.zeros((1, 0))))

    def _spectra_at(self, log_time: float, positions: list[int]) -> list[Spectrum]:
        known = self._spectra[log_time]
        if wanted := [position for position in positions if position not in known]:
            found = reweighted_spectra(
                self.smooths.design, self.smooths.sets, self._gram(log_time), wanted
            )
            known.update(zip(wanted, found, strict=True))
        return [known[position] for position in positions]

    def noise(self, plain: NoisePrecision, sampled: list[int]) -> SerialNoisePrecision:
        """Return the noise precision under which each sampled smooth keeps its bound."""
        bounded = [position for position in sampled if not np.isnan(self._priors[position].U)]
        shifts = np.zeros((len(_LOG_TIMES), len(self._priors)))
        for row, log_time in enumerate(_LOG_TIMES):
            for position, spectrum in zip(
                bounded, self._spectra_at(log_time, bounded), strict=True
            ):
                shifts[row, position] = spectrum.log_scale(self._priors[position].U)
        for position in bounded:
            chosen = self._priors[position]
            shifts[:, position] -= chosen.smooth.spectrum.log_scale(chosen.U)
        table = make_interp_spline(_LOG_TIMES, shifts, _DEGREE)
        table.c = np.ascontiguousarray(table.c[:, sampled])
        return SerialNoisePrecision(plain.family, plain.shares, self.own, table)

    def edf(self, log_scale: Array, free: Array) -> Array:
        """Return the degrees of freedom of every smooth, at each draw's scales and rho."""
        log_time = np.clip(free[:, self.own.n_own], _LOG_TIMES[0], _LOG_TIMES[-1])
        middle = np.clip(log_time, _LOG_TIMES[0] + _REACH, _LOG_TIMES[-1] - _REACH)
        near = _LOG_TIMES[
            (middle.min() - _REACH - 1e-9 <= _LOG_TIMES)
            & (middle.max() + _REACH + 1e-9 >= _LOG_TIMES)
        ]
        weights = make_interp_spline(near, np.eye(len(near)), _DEGREE)(log_time)
        edf, everyone = np.zeros(log_scale.shape), list(range(len(self._priors)))
        for node, weight in zip(near, weights.T, strict=True):
            for position, spectrum in enumerate(self._spectra_at(node, everyone)):
                edf[:, position] += weight * (
                    spectrum.edf(log_scale[:, position]) - spectrum.lowest
                )
        spectra = [chosen.smooth.spectrum for chosen in self._priors]
        return np.clip(edf, 0, [s.room for s in spectra]) + [s.lowest for s in spectra]
