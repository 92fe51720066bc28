"""Amounts that are often exactly zero, such as rainfall: a Poisson number of Gamma pieces."""

import functools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameters, Support
from pcgam.families.links import HIGHEST_TWEEDIE_POWER, LOWEST_TWEEDIE_POWER, TWEEDIE_POWER_RANGE
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter, uniform_prior
from pcgam.families.poisson import draw_counts
from pcgam.families.responses import read_numbers, refuse_rows
from pcgam.families.special import TINY
from pcgam.families.tweedie_series import REACH_IN_SDS, log_series, series_slopes, total_over_rows
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# The cdf sums over numbers of pieces within `REACH_IN_SDS` of the expected one, and this many more.
_CDF_EXTRA_REACH = 10
# It takes about this many terms at most, by striding over a range that is wider.
_CDF_TERMS = 200
# Added to the mean deviance, so that a perfect fit gives a finite guess at the dispersion.
_LEAST_DEVIANCE = 1e-12


@dataclass
class Tweedie(Family):
    """A compound Poisson distribution, whose variance is ``dispersion * mean^power / weight``.

    With each row's dispersion divided by its weight, the expected number of pieces and their scale are

        pieces = mean^(2 - power) / ((2 - power) dispersion),
        scale = (power - 1) dispersion mean^(power - 1).

    A zero has the probability ``exp(-pieces)``. Any other response has the density
    ``W / y * exp(-pieces - y / scale)``, where ``W`` is the sum in `tweedie_series`.

    Attributes
    ----------
    log_unit : float
        The log of a typical response. The free dispersion is in that unit, so that it does not trade
        off against the power.
    """

    log_unit: float = 0.0

    saved_as: ClassVar[dict[str, str]] = {"log_unit": "log_unit"}
    support: ClassVar[Support] = Support.NON_NEGATIVE
    links: ClassVar[tuple[str, ...]] = ("log",)
    weights_repeat_rows: ClassVar[bool] = False
    with_formula: ClassVar[tuple[str, ...]] = ("dispersion",)
    spread: ClassVar[str] = "dispersion"

    def own_parameters(self) -> list[Parameter]:
        return [
            Parameter(name="dispersion", link="log", log_prior=_flat_prior, proper=False),
            Parameter(name="power", link="logit of a power", log_prior=uniform_prior),
        ]

    def parameters(self, free: Array) -> Parameters:
        parameters = super().parameters(free)
        if "dispersion" in parameters:
            # The dispersion has the units of the response to the power 2 - power.
            unit = np.exp((2 - parameters["power"]) * self.log_unit)
            parameters["dispersion"] = parameters["dispersion"] * unit
        return parameters

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response, y = read_numbers(text, learner)
        advice = (
            "family='tweedie' needs values from zero up. Correct them, or use family='gaussian'."
        )
        refuse_rows(text, y, learner.table, wrong=y < 0, fault="negative", advice=advice)
        self.log_unit = float(np.log(y[y > 0]).mean())
        return response, Observations(y=y, weights=weights)

    def start(self, obs: Observations) -> Array:
        # Zeros have no log, so about half a typical response, counting the zeros, is added to each.
        share_positive = np.mean(obs.y > 0)
        padding = np.exp(self.log_unit) * share_positive / 2
        return np.log(obs.y + padding)

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        # The mean deviance at a power of 1.5, in units of a typical response.
        y = obs.y / np.exp(self.log_unit)
        mean = np.exp(eta - self.log_unit)
        deviance = 4 * (np.sqrt(y) - np.sqrt(mean)) ** 2 / np.sqrt(mean)
        return {"dispersion": np.log(np.mean(obs.weigh(deviance)) + _LEAST_DEVIANCE)}

    def open_side(self, obs: Observations) -> Array:
        return np.where(obs.y == 0, -1.0, 0.0)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        dispersion = _row_dispersion(obs, parameters)
        power = parameters["power"]
        pieces = _expected_pieces(eta, dispersion, power)
        scaled_y = _scaled_response(obs, eta, dispersion, power)
        return obs.by_distinct(log_series, dispersion, power) - pieces - scaled_y

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        if not _share_dispersion(obs, parameters):
            return super().log_kernel(obs, eta, parameters)
        dispersion = parameters["dispersion"]
        power = parameters["power"]
        pieces = _expected_pieces(eta, dispersion, power)
        scaled_y = _scaled_response(obs, eta, dispersion, power)
        return total_over_rows(log_series, obs, dispersion, power) - obs.total(pieces + scaled_y)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by each distributional parameter on its link scale."""
        dispersion = _row_dispersion(obs, parameters)
        power = parameters["power"]
        pieces = _expected_pieces(eta, dispersion, power)
        scaled_y = _scaled_response(obs, eta, dispersion, power)
        by_eta = (power - 1) * scaled_y - (2 - power) * pieces

        # The derivatives of log(W), and then those of -pieces - scaled_y.
        by_log_dispersion, by_power = obs.by_distinct(series_slopes, dispersion, power)
        by_log_dispersion += pieces + scaled_y
        by_power += pieces * (eta - 1 / (2 - power)) + scaled_y * (eta + 1 / (power - 1))
        return by_eta, self._by_free_values(by_log_dispersion, by_power, power)

    def total_score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        if "dispersion" in self.predicted or not _share_dispersion(obs, parameters):
            return self.score(obs, eta, parameters)
        dispersion = parameters["dispersion"]
        power = parameters["power"]
        pieces = _expected_pieces(eta, dispersion, power)
        scaled_y = _scaled_response(obs, eta, dispersion, power)
        by_eta = (power - 1) * scaled_y - (2 - power) * pieces

        slopes = total_over_rows(series_slopes, obs, dispersion, power)
        by_log_dispersion, by_power = slopes[..., None]
        total_pieces = obs.total(pieces)[:, None]
        total_scaled_y = obs.total(scaled_y)[:, None]
        by_log_dispersion += total_pieces + total_scaled_y
        by_power += obs.total((pieces + scaled_y) * eta)[:, None]
        by_power += total_scaled_y / (power - 1) - total_pieces / (2 - power)
        return by_eta, self._by_free_values(by_log_dispersion, by_power, power)

    def _by_free_values(
        self, by_log_dispersion: Array, by_power: Array, power: Array
    ) -> Parameters:
        """Put the derivatives on the link scales. `by_power` is overwritten."""
        if "dispersion" not in self.predicted:
            # The power also moves the unit of the free dispersion: see `parameters`.
            by_power -= self.log_unit * by_log_dispersion
        # The slope of the inverse link puts it on the link scale.
        above_lowest = power - LOWEST_TWEEDIE_POWER
        below_highest = HIGHEST_TWEEDIE_POWER - power
        by_power *= above_lowest * below_highest / TWEEDIE_POWER_RANGE
        return {"dispersion": by_log_dispersion, "power": by_power}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # Under the log link this is mean^2 / variance.
        return np.exp((2 - parameters["power"]) * eta) / _row_dispersion(obs, parameters)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        dispersion = _row_dispersion(obs, parameters)
        power = parameters["power"]
        pieces = _expected_pieces(eta, dispersion, power)
        scaled_y = _scaled_response(obs, eta, dispersion, power)
        # This is exactly minus the second derivative, since W does not depend on `eta`.
        return (2 - power) ** 2 * pieces + (power - 1) ** 2 * scaled_y

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about ``log(dispersion)``, which weighs its formula.

        No other parameter can have a formula, so `name` is not read.
        At a given power, it depends only on the expected number of pieces, so it is looked up.
        """
        power = parameters["power"]
        log_pieces = np.log(_expected_pieces(eta, _row_dispersion(obs, parameters), power))
        # The tables are cached by power, so rounding it lets one table serve many calls.
        table = _information_table(round(float(power.mean()), ndigits=2))
        log_information = np.interp(log_pieces, table.log_pieces, table.log_information)
        # Below the table, the information is in proportion to the number of pieces.
        below_table = np.minimum(log_pieces - table.log_pieces[0], 0)
        return np.exp(log_information + below_table)

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Sum, over ``j``, the chance of ``j`` pieces times the chance that they total at most ``y``."""
        dispersion = _row_dispersion(obs, parameters)
        power = parameters["power"]
        pieces = _expected_pieces(eta, dispersion, power)
        scaled_y = np.maximum(_scaled_response(obs, eta, dispersion, power), 0)

        # The number of pieces is Poisson, so its sd is sqrt(pieces). Each term stands for `stride`
        # values of j.
        reach = REACH_IN_SDS * np.sqrt(pieces) + _CDF_EXTRA_REACH
        first = np.maximum(np.floor(pieces - reach), 1)
        stride = np.ceil(2 * reach / _CDF_TERMS)
        n_terms = int(np.max((pieces + reach - first) / stride, initial=0)) + 1

        total = np.exp(-pieces)  # j = 0
        for term in range(n_terms):
            j = first + term * stride
            chance = stride * np.exp(j * np.log(pieces + TINY) - pieces - special.gammaln(j + 1))
            total += chance * special.gammainc(j * (2 - power) / (power - 1), scaled_y)
        return np.where(obs.y < 0, 0, np.minimum(total, 1))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        dispersion = _row_dispersion(obs, parameters)
        power = parameters["power"]
        n_pieces = draw_counts(_expected_pieces(eta, dispersion, power), rng)
        scale = dispersion * (power - 1) * np.exp((power - 1) * eta)
        # Each piece is Gamma with the shape (2 - power) / (power - 1), and shapes add in a sum.
        return scale * rng.standard_gamma(n_pieces * (2 - power) / (power - 1))


def _flat_prior(free: Array) -> tuple[Array, Array]:
    """Return a log density of zero, and its slope."""
    return 0 * free, 0 * free


def _share_dispersion(obs: Observations, parameters: Parameters) -> bool:
    """Tell whether all rows have the same dispersion, once it is divided by their weights."""
    return obs.weights is None and parameters["dispersion"].shape[1] == 1


def _row_dispersion(obs: Observations, parameters: Parameters) -> Array:
    """Return ``dispersion / weight``."""
    return 1 / obs.weigh(1 / parameters["dispersion"])


def _expected_pieces(eta: Array, dispersion: Array, power: Array) -> Array:
    """Return ``mean^(2 - power) / ((2 - power) dispersion)``."""
    return np.exp((2 - power) * eta) / ((2 - power) * dispersion)


def _scaled_response(obs: Observations, eta: Array, dispersion: Array, power: Array) -> Array:
    """Return ``y / scale``, the response in units of a piece's scale."""
    return obs.y * np.exp((1 - power) * eta) / ((power - 1) * dispersion)


class _InformationTable(NamedTuple):
    """Logs of the expected number of pieces, and of the information about the log dispersion there."""

    log_pieces: Array
    log_information: Array


@functools.cache
def _information_table(power: float) -> _InformationTable:
    """Integrate the squared score over the response, at a mean of 1 and a range of dispersions."""
    log_pieces = np.arange(-4.0, 7)
    dispersion = np.exp(-log_pieces[:, None]) / (2 - power)
    parameters = {"dispersion": dispersion, "power": np.full(dispersion.shape, power)}

    # The trapezoid rule in t, where y = exp(sinh(t) / 10), resolves both a narrow peak and a long tail.
    t = np.arange(-8.5, 5.6, 0.01)
    positive_y = np.exp(np.sinh(t) / 10)
    positive_widths = positive_y * np.cosh(t) / 1000  # dy / dt, times the step of 0.01
    # A zero has a probability, and not a density, so its width is 1.
    obs = Observations(y=np.r_[0, positive_y])
    widths = np.r_[1, positive_widths]

    family = Tweedie(name="tweedie")
    eta = np.zeros((len(dispersion), len(obs.y)))
    mass = np.exp(family.log_density(obs, eta, parameters)) * widths
    _, scores = family.score(obs, eta, parameters)
    information = (mass * scores["dispersion"] ** 2).sum(axis=1)
    return _InformationTable(log_pieces=log_pieces, log_information=np.log(information))
