"""Amounts that are often exactly zero, such as rainfall: a Poisson number of Gamma pieces.

With ``a = (2 - power) / (power - 1)`` the pieces' shape, the density of ``y > 0`` is

    W / y * exp((y mean^(1 - power) / (1 - power) - mean^(2 - power) / (2 - power)) / dispersion),

where ``W`` sums ``exp(j z) / (j! Gamma(j a))`` over the number of pieces ``j``, and
``z = a log(y / (power - 1)) - (1 + a) log(dispersion) - log(2 - power)``. As Dunn and Smyth (2005) do,
only the terms near the largest are summed.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameter, Parameters, Support, uniform_prior
from pcgam.families.links import TWEEDIE_POWERS
from pcgam.families.observations import Observations
from pcgam.families.poisson import draw_counts
from pcgam.families.responses import read_numbers, refuse_rows
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# Terms further than this many sds from the largest are below 1e-13 of it.
_SDS = 8.0
# Sums are cut at the first of these lengths that suffices. Past them the terms are a smooth bell, whose
# sum a few evenly spread points give to nine digits.
_LENGTHS, _BELL = (8, 14, 22, 34, 52, 80, 140), np.arange(-9, 10) * 0.9
_CDF_TERMS = 200


@dataclass
class Tweedie(Family):
    """The variance is ``dispersion * mean^power / weight``.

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
            Parameter("dispersion", "log", _flat, proper=False),
            Parameter("power", "logit of a power", uniform_prior),
        ]

    def parameters(self, free: Array) -> Parameters:
        own = super().parameters(free)
        if "dispersion" in own:
            own["dispersion"] = own["dispersion"] * np.exp((2 - own["power"]) * self.log_unit)
        return own

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response, y = read_numbers(text, learner)
        advice = (
            "family='tweedie' needs values from zero up. Correct them, or use family='gaussian'."
        )
        refuse_rows(text, y, y < 0, learner.table, "negative", advice)
        self.log_unit = float(np.log(y[y > 0]).mean())
        return response, Observations(y, weights)

    def start(self, obs: Observations) -> Array:
        return np.log(obs.y + np.exp(self.log_unit) * np.mean(obs.y > 0) / 2)

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        y, mean = obs.y / np.exp(self.log_unit), np.exp(eta - self.log_unit)
        deviance = 4 * (np.sqrt(y) - np.sqrt(mean)) ** 2 / np.sqrt(mean)
        return {"dispersion": np.log(np.mean(obs.weigh(deviance)) + 1e-12)}

    def open_side(self, obs: Observations) -> Array:
        return -1.0 * (obs.y == 0)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        dispersion, power = _on_rows(obs, parameters)
        pieces, sizes = _rates(obs, eta, dispersion, power)
        return obs.by_distinct(_log_series, dispersion, power) - pieces - sizes

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        dispersion, power = _on_rows(obs, parameters)
        pieces, sizes = _rates(obs, eta, dispersion, power)
        by_dispersion, by_power = obs.by_distinct(_series_slopes, dispersion, power)
        by_dispersion += pieces + sizes
        by_power += pieces * (eta - 1 / (2 - power)) + sizes * (eta + 1 / (power - 1))
        if "dispersion" not in self.predicted:
            by_power -= self.log_unit * by_dispersion
        low, high = TWEEDIE_POWERS
        by_power *= (power - low) * (high - power) / (high - low)
        return (power - 1) * sizes - (2 - power) * pieces, {
            "dispersion": by_dispersion,
            "power": by_power,
        }

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        dispersion, power = _on_rows(obs, parameters)
        return np.exp((2 - power) * eta) / dispersion

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        dispersion, power = _on_rows(obs, parameters)
        pieces, sizes = _rates(obs, eta, dispersion, power)
        return (2 - power) ** 2 * pieces + (power - 1) ** 2 * sizes

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        log_pieces = np.log(_rates(obs, eta, *_on_rows(obs, parameters))[0])
        table = _information_table(round(float(parameters["power"].mean()), 2))
        return np.exp(np.interp(log_pieces, *table) + np.minimum(log_pieces - table[0][0], 0))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        dispersion, power = _on_rows(obs, parameters)
        pieces, sizes = _rates(obs, eta, dispersion, power)
        reach, total = _SDS * np.sqrt(pieces) + 10, np.exp(-pieces)
        first, stride = np.maximum(np.floor(pieces - reach), 1), np.ceil(2 * reach / _CDF_TERMS)
        for term in range(int(np.max((pieces + reach - first) / stride, initial=0)) + 1):
            j = first + term * stride
            chance = stride * np.exp(j * np.log(pieces + 1e-300) - pieces - special.gammaln(j + 1))
            total += chance * special.gammainc(j * (2 - power) / (power - 1), np.maximum(sizes, 0))
        return np.where(obs.y < 0, 0, np.minimum(total, 1))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        dispersion, power = _on_rows(obs, parameters)
        counts = draw_counts(_rates(obs, eta, dispersion, power)[0], rng)
        scale = dispersion * (power - 1) * np.exp((power - 1) * eta)
        return scale * rng.standard_gamma(counts * (2 - power) / (power - 1))


def _flat(free: Array) -> tuple[Array, Array]:
    return 0 * free, 0 * free


def _on_rows(obs: Observations, parameters: Parameters) -> tuple[Array, Array]:
    return 1 / obs.weigh(1 / parameters["dispersion"]), parameters["power"]


def _rates(obs: Observations, eta: Array, dispersion: Array, power: Array) -> tuple[Array, Array]:
    """Return the expected number of pieces, and the response in units of a piece's scale."""
    pieces = np.exp((2 - power) * eta) / ((2 - power) * dispersion)
    return pieces, obs.y * np.exp((1 - power) * eta) / ((power - 1) * dispersion)


def _log_series(y: Array, dispersion: Array, power: Array) -> Array:
    return _series(y, dispersion, power, False)[0] - np.log(np.where(y > 0, y, 1))


def _series_slopes(y: Array, dispersion: Array, power: Array) -> Array:
    """Return the derivatives of ``log(W)`` by the log dispersion and by the power."""
    _, mean_j, mean_digamma = _series(y, dispersion, power, True)
    a, log_ratio = (
        (2 - power) / (power - 1),
        np.log(np.where(y > 0, y, 1) / (power - 1) / dispersion),
    )
    by_a = mean_j * log_ratio - mean_digamma
    by_power = mean_j * (1 / (2 - power) - a / (power - 1)) - by_a / (power - 1) ** 2
    return np.array([-(1 + a) * mean_j, by_power])


def _series(y: Array, dispersion: Array, power: Array, with_means: bool) -> Array:
    """Return ``log(W)``, and the terms' weighted means of ``j`` and ``j digamma(j a)``; 0 at zeros."""
    a, log_y = (2 - power) / (power - 1), np.log(np.where(y > 0, y, 1))
    z = a * (log_y - np.log(power - 1)) - (1 + a) * np.log(dispersion) - np.log(2 - power)
    peak = np.exp((2 - power) * log_y) / ((2 - power) * dispersion)
    sd = np.sqrt(peak * (power - 1))
    kinds = np.where(y > 0, np.searchsorted(_LENGTHS, peak + _SDS * sd + 14 * (power - 1) + 1), -1)
    result = np.zeros((3, *z.shape))
    for kind in np.flatnonzero(np.bincount(kinds.ravel() + 1)[1:]):
        chosen = np.nonzero(kinds == kind)
        if kind < len(_LENGTHS):
            j, own, walker, log_stride = (
                np.arange(1.0, _LENGTHS[kind] + 1)[:, None],
                a[:, 0],
                chosen[0],
                0.0,
            )
        else:
            j, own, log_stride = (
                peak[chosen] + _BELL[:, None] * sd[chosen],
                a[chosen[0], 0],
                np.log(0.9 * sd[chosen]),
            )
            walker = np.arange(len(own))
        terms = j * z[chosen] - (special.gammaln(j + 1) + special.gammaln(j * own)).take(
            walker, axis=1
        )
        largest = terms.max(axis=0)
        terms = np.exp(np.maximum(terms - largest, -100))
        total = terms.sum(axis=0)
        result[0][chosen] = largest + np.log(total) + log_stride
        if with_means:
            terms *= j
            result[1][chosen] = terms.sum(axis=0) / total
            result[2][chosen] = (terms * special.digamma(j * own).take(walker, axis=1)).sum(
                axis=0
            ) / total
    return result


@functools.cache
def _information_table(power: float) -> tuple[Array, Array]:
    """Return logs of the expected number of pieces, and of the information about the log dispersion."""
    log_pieces, family = np.arange(-4.0, 7), Tweedie("tweedie")
    dispersion = np.exp(-log_pieces[:, None]) / (2 - power)
    parameters = {"dispersion": dispersion, "power": np.full(dispersion.shape, power)}
    # The trapezoid rule in t, where y = exp(sinh(t) / 10), resolves both a narrow peak and a long tail.
    t = np.arange(-8.5, 5.6, 0.01)
    obs = Observations(np.r_[0, np.exp(np.sinh(t) / 10)])
    widths, eta = np.r_[1, obs.y[1:] * np.cosh(t) / 1000], np.zeros((len(dispersion), len(obs.y)))
    mass = np.exp(family.log_density(obs, eta, parameters)) * widths
    return log_pieces, np.log(
        (mass * family.score(obs, eta, parameters)[1]["dispersion"] ** 2).sum(axis=1)
    )
