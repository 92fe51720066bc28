"""The likelihood of censored rows: the probability of what is known of each."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pcgam.data.table import Table
from pcgam.families.base import Family, Parameters, on_some_rows
from pcgam.families.links import LINKS
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.special import TINY
from pcgam.linalg import Array

# The step, on its link scale, of the difference for a parameter that `cdf_slopes` leaves out.
_PARAMETER_STEP = 1e-6
# The step in `eta` of the difference for the curvature, in standard errors of an exact row.
_ETA_STEP = 1e-3
# A censored row's squared score counts as at least this share of an exact row's curvature.
_LEAST_SHARE = 1e-9
# The floor on a censored row's curvature is its squared score divided by this.
_FLOOR_DIVISOR = 10


@dataclass
class Censorable(Family):
    """A continuous family whose response may be censored, as it gives the probabilities of its tails."""

    @abstractmethod
    def log_tail(self, obs: Observations, eta: Array, parameters: Parameters, upper: bool) -> Array:
        """Return the log probability of a response below the one observed, or above it."""

    @abstractmethod
    def cdf_slopes(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the cdf's derivatives as `score` would, each divided by the density.

        A distributional parameter that is left out gets its derivative from a difference.
        """

    @abstractmethod
    def quantile(self, obs: Observations, eta: Array, parameters: Parameters, p: Array) -> Array:
        """Invert the cdf."""

    def checked_bounds(self, text: str, obs: Observations, table: Table) -> Observations:
        """Refuse bounds that the response cannot lie within.

        The observations are returned, with any bound that excludes nothing made open (infinite).
        """
        return obs

    def open_side(self, obs: Observations) -> Array:
        lower, upper = obs.bounds
        return np.select([upper == np.inf, lower == -np.inf], [1.0, -1.0], default=0.0)


class _Group(NamedTuple):
    """Censored rows of one kind, with what the family's methods take for them.

    Attributes
    ----------
    rows : ndarray
        Their positions among all the rows.
    at_lower, at_upper : Observations or None
        The rows as if observed at that bound, or None if it is open.
    repeats : ndarray or float
        The weights that multiply their log likelihoods.
    """

    rows: Array
    at_lower: Observations | None
    at_upper: Observations | None
    eta: Array
    parameters: Parameters
    repeats: Array | float


@dataclass(frozen=True)
class Censored:
    """A family's methods for the likelihood, on rows of which some are censored.

    A censored row's likelihood is ``P = F(upper) - F(lower)``, where ``F`` is the family's cdf. Each
    method first treats all rows as exact, and then overwrites the censored ones.
    """

    family: Censorable

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        log_density = self.family.log_density(obs, eta, parameters)
        for group in self._groups(obs, eta, parameters):
            log_density[:, group.rows] = group.repeats * self._log_probability(group)
        return log_density

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return self.log_density(obs, eta, parameters).sum(axis=1)

    def total_score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        return self.score(obs, eta, parameters)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        by_eta, by_parameters = self.family.score(obs, eta, parameters)
        for group in self._groups(obs, eta, parameters):
            log_probability = self._log_probability(group)
            eta_slope, parameter_slopes = self._slopes(group, log_probability)
            by_eta[:, group.rows] = group.repeats * eta_slope
            for parameter in self.family.own_parameters():
                if parameter.name in parameter_slopes:
                    slope = parameter_slopes[parameter.name]
                else:
                    slope = self._slope_from_difference(group, parameter, log_probability)
                by_parameters[parameter.name][:, group.rows] = group.repeats * slope
        return by_eta, by_parameters

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Take a censored row's curvature from a central difference of its score."""
        curvature = np.array(self.family.curvature(obs, eta, parameters))
        for group in self._groups(obs, eta, parameters):
            if_exact = curvature[:, group.rows]
            step = _ETA_STEP * (if_exact / group.repeats) ** -0.5
            score_below = self._score_at(group, group.eta - step)
            score_above = self._score_at(group, group.eta + step)
            difference = group.repeats * (score_below - score_above) / (2 * step)
            # A floor keeps it positive: a heavy tail is not log-concave, and a limit far from the
            # curve says nothing at all.
            squared_score = group.repeats * score_above**2
            floor = np.clip(squared_score, _LEAST_SHARE * if_exact, if_exact) / _FLOOR_DIVISOR
            curvature[:, group.rows] = np.fmax(difference, floor)
        return curvature

    def cdf_range(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the cdf at each row's two bounds, with shape (2, draws, rows).

        For an exact row the two are equal. Residuals are worked out from this range.
        """
        cdf = self.family.cdf(obs, eta, parameters)
        ends = np.array([cdf, cdf])
        for group in self._groups(obs, eta, parameters):
            ends[0][:, group.rows] = self._cdf_at(group, group.at_lower, if_open=0.0)
            ends[1][:, group.rows] = self._cdf_at(group, group.at_upper, if_open=1.0)
        return ends

    def _groups(self, obs: Observations, eta: Array, parameters: Parameters) -> Iterator[_Group]:
        """Yield the censored rows, one kind at a time."""
        for censored in obs.by_censoring:
            at_lower = censored.at_lower
            at_upper = censored.at_upper
            repeats: Array | float = 1.0
            if self.family.weights_repeat_rows and obs.weights is not None:
                # The weights multiply log(P), so they must stay out of the densities within it.
                repeats = obs.weights[censored.rows]
                at_lower = _without_weights(at_lower)
                at_upper = _without_weights(at_upper)
            yield _Group(
                rows=censored.rows,
                at_lower=at_lower,
                at_upper=at_upper,
                eta=eta[:, censored.rows],
                parameters=on_some_rows(parameters, censored.rows),
                repeats=repeats,
            )

    def _cdf_at(
        self, group: _Group, bound: Observations | None, *, if_open: float
    ) -> Array | float:
        """Return the cdf at one of a group's bounds, or `if_open` if it has no such bound."""
        if bound is None:
            return if_open
        return self.family.cdf(bound, group.eta, group.parameters)

    def _log_probability(self, group: _Group) -> Array:
        """Return ``log(P)``, the log probability of a response between each row's bounds."""

        def log_tail(bound: Observations | None, *, upper: bool) -> Array:
            assert bound is not None
            return self.family.log_tail(bound, group.eta, group.parameters, upper)

        if group.at_lower is None:
            return log_tail(group.at_upper, upper=False)
        if group.at_upper is None:
            return log_tail(group.at_lower, upper=True)

        # P is both P(below upper) - P(below lower) and P(above lower) - P(above upper). Whichever
        # starts from the smaller tail keeps its digits in the difference.
        below_upper = log_tail(group.at_upper, upper=False)
        above_lower = log_tail(group.at_lower, upper=True)
        below_lower = log_tail(group.at_lower, upper=False)
        above_upper = log_tail(group.at_upper, upper=True)
        smaller_tail = np.minimum(below_upper, above_lower)
        excess = np.where(below_upper < above_lower, below_lower, above_upper)
        share_between = -np.expm1(excess - smaller_tail)
        return smaller_tail + np.log(np.maximum(share_between, TINY))

    def _slopes(self, group: _Group, log_probability: Array) -> tuple[Array, Parameters]:
        """Return the derivatives of ``log(P)``, which are ``(F'(upper) - F'(lower)) / P``."""
        by_eta = np.zeros(group.eta.shape)
        by_parameters: Parameters = {}
        for sign, bound in ((-1, group.at_lower), (1, group.at_upper)):
            if bound is None:
                continue
            # `cdf_slopes` gives F' / density, so that is multiplied by density / P.
            log_density = self.family.log_density(bound, group.eta, group.parameters)
            ratio = sign * np.exp(log_density - log_probability)
            eta_slope, parameter_slopes = self.family.cdf_slopes(bound, group.eta, group.parameters)
            by_eta += ratio * eta_slope
            for name, slope in parameter_slopes.items():
                by_parameters[name] = by_parameters.get(name, 0) + ratio * slope
        return by_eta, by_parameters

    def _slope_from_difference(
        self, group: _Group, parameter: Parameter, log_probability: Array
    ) -> Array:
        """Return the derivative of ``log(P)`` by a parameter on its link scale, numerically."""
        link = LINKS[parameter.link]
        moved = link.invert(link.apply(group.parameters[parameter.name]) + _PARAMETER_STEP)
        nearby = group._replace(parameters=group.parameters | {parameter.name: moved})
        return (self._log_probability(nearby) - log_probability) / _PARAMETER_STEP

    def _score_at(self, group: _Group, eta: Array) -> Array:
        """Return the derivative of ``log(P)`` by `eta`, at another value of that."""
        moved = group._replace(eta=eta)
        by_eta, _ = self._slopes(moved, self._log_probability(moved))
        return by_eta


def _without_weights(bound: Observations | None) -> Observations | None:
    return None if bound is None else replace(bound, weights=None)


def as_observed(family: Family, obs: Observations) -> Family | Censored:
    """Return what gives the likelihood of these rows: the family, in `Censored` if any row is."""
    if isinstance(family, Censorable) and obs.censored.any():
        return Censored(family)
    return family
