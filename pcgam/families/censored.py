"""The likelihood of censored rows: the probability of what is known of each."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcgam.data.table import Table
from pcgam.families.base import Family, Parameters
from pcgam.families.links import LINKS
from pcgam.families.observations import Observations
from pcgam.linalg import Array

_STEP = 1e-6


@dataclass
class Censorable(Family):
    """A continuous family that knows its tails."""

    @abstractmethod
    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        """Return the log probability of a response below the one observed, or above it."""

    @abstractmethod
    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the cdf's derivatives as `score` would, each divided by the density.

        An own parameter that is left out gets its derivative from a difference.
        """

    @abstractmethod
    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        """Invert the cdf."""

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        """Refuse bounds that the response cannot lie within."""
        return obs

    def open_side(self, obs: Observations) -> Array:
        lower, upper = obs.bounds
        return 1.0 * (upper == np.inf) - (lower == -np.inf)


class _Rows(NamedTuple):
    """Censored rows of one kind, at each bound that is not open, and the weights that repeat them."""

    lower: Observations | None
    upper: Observations | None
    eta: Array
    parameters: Parameters
    repeats: Array | float


@dataclass(frozen=True)
class Censored:
    """A family's methods for the likelihood, on rows of which some are censored."""

    family: Censorable

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        result = self.family.log_density(obs, eta, parameters)
        for rows, own in self._kinds(obs, eta, parameters):
            result[:, rows] = own.repeats * self._log_probability(own)
        return result

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return self.log_density(obs, eta, parameters).sum(axis=1)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        by_eta, by_own = self.family.score(obs, eta, parameters)
        for rows, own in self._kinds(obs, eta, parameters):
            log_probability = self._log_probability(own)
            slope, slopes = self._slopes(own, log_probability)
            by_eta[:, rows] = own.repeats * slope
            for name, link, *_ in self.family.own_parameters():
                if name not in slopes:
                    moved = LINKS[link].invert(LINKS[link].apply(own.parameters[name]) + _STEP)
                    nearby = own._replace(parameters=own.parameters | {name: moved})
                    slopes[name] = (self._log_probability(nearby) - log_probability) / _STEP
                by_own[name][:, rows] = own.repeats * slopes[name]
        return by_eta, by_own

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        result = np.array(self.family.curvature(obs, eta, parameters))
        for rows, own in self._kinds(obs, eta, parameters):
            step = 1e-3 * (result[:, rows] / own.repeats) ** -0.5
            below, above = (
                self._slopes(moved, self._log_probability(moved))[0]
                for moved in (own._replace(eta=own.eta - step), own._replace(eta=own.eta + step))
            )
            # A heavy tail is not log-concave, and a limit far from the curve says nothing at all.
            least = np.clip(own.repeats * above**2, 1e-9 * result[:, rows], result[:, rows]) / 10
            result[:, rows] = np.fmax(own.repeats * (below - above) / (2 * step), least)
        return result

    def cdf_range(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the cdf at each row's two bounds, along a new first axis."""
        ends = np.array([self.family.cdf(obs, eta, parameters)] * 2)
        for rows, own in self._kinds(obs, eta, parameters):
            for side, bound in enumerate((own.lower, own.upper)):
                ends[side][:, rows] = (
                    self.family.cdf(bound, own.eta, own.parameters) if bound else side
                )
        return ends

    def _kinds(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> Iterator[tuple[Array, _Rows]]:
        for rows, lower, upper in obs.by_censoring:
            own = {name: v[:, rows] if v.shape[1] > 1 else v for name, v in parameters.items()}
            repeats: Array | float = 1.0
            if self.family.weights_repeat_rows and obs.weights is not None:
                repeats = obs.weights[rows]
                lower, upper = (bound and replace(bound, weights=None) for bound in (lower, upper))
            yield rows, _Rows(lower, upper, eta[:, rows], own, repeats)

    def _log_probability(self, own: _Rows) -> Array:
        def tail(bound: Observations | None, upper: bool) -> Array:
            assert bound is not None
            return self.family.log_tail(bound, own.eta, own.parameters, upper)

        if own.lower is None or own.upper is None:
            return tail(own.lower or own.upper, upper=own.upper is None)
        # Whichever tail is the smaller keeps its digits in the difference.
        below, above = tail(own.upper, False), tail(own.lower, True)
        excess = np.where(below < above, tail(own.lower, False), tail(own.upper, True))
        smaller = np.minimum(below, above)
        return smaller + np.log(np.maximum(-np.expm1(excess - smaller), 1e-300))

    def _slopes(self, own: _Rows, log_probability: Array) -> tuple[Array, Parameters]:
        by_eta, by_own = np.zeros(own.eta.shape), dict[str, Array]()
        for sign, bound in ((-1, own.lower), (1, own.upper)):
            if bound is not None:
                arguments = bound, own.eta, own.parameters
                ratio = sign * np.exp(self.family.log_density(*arguments) - log_probability)
                slope, slopes = self.family.cdf_slopes(*arguments)
                by_eta += ratio * slope
                by_own = {name: by_own.get(name, 0) + ratio * slopes[name] for name in slopes}
        return by_eta, by_own


def as_observed(family: Family, obs: Observations) -> Family | Censored:
    """Return what gives the likelihood of these rows."""
    return Censored(family) if isinstance(family, Censorable) and obs.censored.any() else family
