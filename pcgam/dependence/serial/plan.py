"""The likelihood of a model with ``ar1()``, and its smooths' degrees of freedom at any rho.

Those use the inverse of the noise's correlation matrix for weights. They are smooth in the log of the
correlation time, ``-log(-log(rho))``, so they are worked out at even steps of it and interpolated.
"""

from collections.abc import Callable

import numpy as np
import scipy

from pcgam import limits
from pcgam.dependence.base import DependencePlan, Order, PlannedSmooths
from pcgam.dependence.serial.builder import SerialBuilder
from pcgam.dependence.serial.likelihood import SerialLikelihood
from pcgam.dependence.serial.noise_precision import SerialNoisePrecision
from pcgam.dependence.serial.parameters import Point
from pcgam.design.reweighting import reweighted_spectra
from pcgam.design.spectrum import Spectrum
from pcgam.errors import DataError
from pcgam.families.base import Parameters
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array, Matrix

# The log correlation times at which the spectra are worked out: from rho = 1e-175 to 1 - 1e-7.
_LOG_TIMES = np.arange(-6, 16.1, 0.5)
# Splines of this degree through those steps are good to about five digits.
_SPLINE_DEGREE = 5
# The draws' degrees of freedom use the steps within this distance of some draw.
_REACH = 1.6
# Added to that reach, so that rounding error loses no step at its very end.
_ROUNDING = 1e-9


class SerialPlan(DependencePlan):
    """The `likelihood`, and what the priors and the results need to know about rho.

    `rate` is that of the exponential prior on ``-log(1 - rho)``, and `label` names the term in
    errors.
    """

    likelihood: SerialLikelihood
    exact_likelihood: SerialLikelihood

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
        builder = SerialBuilder(
            family=reader.family,
            rate=rate,
            obs=obs,
            order=order,
            read=reader.read,
            hold=reader.hold,
            chunk_rows=reader.size,
            centre=smooths.centre,
        )
        self.likelihood = builder.build(obs.censored)
        # Degrees of freedom are worked out as if every row were exact.
        if obs.censored.any():
            self.exact_likelihood = builder.build(censored=np.zeros(len(obs.y), dtype=bool))
        else:
            self.exact_likelihood = self.likelihood
        # One for rho, and one for each censored row, whose unseen response is sampled.
        self.n_free = 1 + self.likelihood.n_latent
        self._centre = smooths.centre
        self._priors = smooths.priors
        # The spectra worked out so far, by log correlation time and the smooth's position.
        self._spectra: dict[float, dict[int, Spectrum]] = {time: {} for time in _LOG_TIMES}

    def parameters(self, free: Array) -> Parameters:
        return self.likelihood.parameters(free)

    def hidden_draws(
        self, theta: Array, free: Array, transform: Callable[[], Matrix]
    ) -> dict[str, Array]:
        """Return draws of the censored rows' values, if there are any.

        `transform` is called only then, for the map from `theta` to the basis's coefficients.
        """
        if not self.likelihood.n_latent:
            return {}
        return {"imputed": self.likelihood.imputed(theta, free, transform())}

    def _gram(self, log_time: float) -> Matrix:
        """Return ``B'WB``, as if no row were censored.

        ``W`` is the noise's precision matrix at this log correlation time, with ``sigma`` at one.
        """
        n_levels = self.family.n_levels.get("sigma", 1)
        point = Point(
            coefficients=self._centre[None],
            parameters={"sigma": np.ones((1, n_levels))},
            decay=np.exp([[-log_time]]),
            latent=np.zeros((1, 0)),
        )
        return self.exact_likelihood.gram(point)

    def _spectra_at(self, log_time: float, positions: list[int]) -> list[Spectrum]:
        """Return the spectra of some smooths at one of the `_LOG_TIMES`."""
        known = self._spectra[log_time]
        missing = [position for position in positions if position not in known]
        if missing:
            gram = self._gram(log_time)
            spectra = reweighted_spectra(self.smooths.design, self.smooths.sets, gram, missing)
            known.update(zip(missing, spectra, strict=True))
        return [known[position] for position in positions]

    def noise(self, plain: NoisePrecision, sampled: list[int]) -> SerialNoisePrecision:
        """Return the noise precision under which each sampled smooth keeps its bound.

        The *bound* is the prior's ``U``, the degrees of freedom that are exceeded with probability
        alpha. A prior of another kind has NaN for it, and gets no shift. `sampled` holds the
        positions of the sampled smooths among all.
        """
        bounded = [position for position in sampled if not np.isnan(self._priors[position].U)]
        # shift = log(s_U(rho)) - log(s_U(0)), where s_U is the scale that gives U degrees of freedom.
        shifts = np.zeros((len(_LOG_TIMES), len(self._priors)))
        for row, log_time in enumerate(_LOG_TIMES):
            spectra = self._spectra_at(log_time, bounded)
            for position, spectrum in zip(bounded, spectra, strict=True):
                shifts[row, position] = spectrum.log_scale(self._priors[position].U)
        for position in bounded:
            prior = self._priors[position]
            shifts[:, position] -= prior.smooth.spectrum.log_scale(prior.U)

        spline = scipy.interpolate.make_interp_spline(_LOG_TIMES, shifts, k=_SPLINE_DEGREE)
        spline.c = np.ascontiguousarray(
            spline.c[:, sampled]
        )  # Only these smooths' curves are kept.
        return SerialNoisePrecision(
            family=plain.family,
            shares=plain.shares,
            parameterisation=self.likelihood.parameterisation,
            shifts=spline,
        )

    def edf(self, log_scale: Array, free: Array) -> Array:
        """Return the degrees of freedom of every smooth, at each draw's scales and rho."""
        log_time = self.likelihood.parameterisation.log_time(free)
        log_time = np.clip(log_time, _LOG_TIMES[0], _LOG_TIMES[-1])
        steps = _steps_near(log_time)
        # Each draw's interpolation weight for each step: (draws, steps).
        weights = scipy.interpolate.make_interp_spline(steps, np.eye(len(steps)), k=_SPLINE_DEGREE)(
            log_time
        )

        every_smooth = list(range(len(self._priors)))
        above_lowest = np.zeros(log_scale.shape)
        for step, weight in zip(steps, weights.T, strict=True):
            for position, spectrum in enumerate(self._spectra_at(step, every_smooth)):
                edf_at_step = spectrum.edf(log_scale[:, position])
                above_lowest[:, position] += weight * (edf_at_step - spectrum.lowest)

        # Interpolation can overshoot, so the result is kept between the base model's degrees of
        # freedom, `lowest`, and the most that the smooth can have.
        room = [prior.smooth.spectrum.room for prior in self._priors]
        lowest = [prior.smooth.spectrum.lowest for prior in self._priors]
        return np.clip(above_lowest, 0, room) + lowest


def _steps_near(log_time: Array) -> Array:
    """Return the `_LOG_TIMES` that span the draws, and the `_REACH` on either side."""
    # Near an end of the table, the whole reach is taken inwards, so that the spline has enough steps.
    centres = np.clip(log_time, _LOG_TIMES[0] + _REACH, _LOG_TIMES[-1] - _REACH)
    first = centres.min() - _REACH - _ROUNDING
    last = centres.max() + _REACH + _ROUNDING
    return _LOG_TIMES[(first <= _LOG_TIMES) & (last >= _LOG_TIMES)]
