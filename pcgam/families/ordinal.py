"""Ordered categories, such as grades of a disease."""

import functools
import itertools
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from pcgam.errors import listing, warn
from pcgam.families.base import Family, Parameters, Support
from pcgam.families.cumulative_links import CUMULATIVE_LINKS
from pcgam.families.grades import read_grades, scores_of
from pcgam.families.links import LINKS, sigmoid, softplus
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.special import TINY
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# By default the gap between two thresholds is half-normal with this sd. It matters only where the
# terms sort the rows into their categories perfectly, and the gap would grow without bound.
_GAP_SD = 10.0


@dataclass
class Ordinal(Family):
    """``P(y <= j) = F(threshold_j - eta)``, where ``F`` is the inverse link.

    While sampling, `eta` keeps its intercept and the thresholds are held to a weighted mean of zero.
    The free values are the logs of their gaps. A fit reports the thresholds less that intercept.

    Attributes
    ----------
    categories : list
        From the lowest. Rows hold their `scores`.
    totals : list of float
        The weight of each one's rows.
    empty : list
        The categories of the scale that no row has, which are left out.
    has_flat_gaps : bool
        Whether the prior on the thresholds is flat.
    """

    categories: list[Any] = field(default_factory=list)
    totals: list[float] = field(default_factory=list)
    empty: list[Any] = field(default_factory=list)
    has_flat_gaps: bool = False

    saved_as: ClassVar[dict[str, str]] = {
        "categories": "categories",
        "totals": "totals",
        "empty": "empty",
        "has_flat_gaps": "has_flat_gaps",
    }

    support: ClassVar[Support] = Support.GRADES
    links: ClassVar[tuple[str, ...]] = ("logit", "probit", "cloglog")
    largest_effect: ClassVar[float] = 4.0

    def own_parameters(self) -> list[Parameter]:
        labels = tuple(f"{low}|{high}" for low, high in itertools.pairwise(self.categories))
        return [
            Parameter(name="threshold", link="identity", log_prior=self._gap_prior, labels=labels)
        ]

    def _gap_prior(self, log_gaps: Array) -> tuple[Array, Array]:
        """The log Jacobian is the log gap itself."""
        squares = 0.0 if self.has_flat_gaps else np.exp(2 * log_gaps) / _GAP_SD**2
        return log_gaps - squares / 2, np.ones(log_gaps.shape) - squares

    def for_flat_prior(self) -> "Ordinal":
        return replace(self, has_flat_gaps=True)

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        grades = read_grades(text, learner, known=self.categories)
        if not self.categories:
            self.categories = grades.categories
            self.empty = grades.empty
            if self.empty and grades.response.is_factor:
                warn(self.notes()[0])
        self.totals = np.bincount(grades.codes, weights=weights).astype(float).tolist()
        return grades.response, Observations(y=self.scores[grades.codes], weights=weights)

    @functools.cached_property
    def scores(self) -> Array:
        """The numbers that stand for the categories."""
        return scores_of(self.categories)

    def codes(self, y: Array) -> Array:
        """Return the position of each row's category."""
        return np.searchsorted(self.scores.astype(y.dtype), y)

    def notes(self) -> list[str]:
        if not self.empty:
            return []
        return [
            f"No row is in the category {listing(self.empty, most=10)}, so the model leaves it out "
            "and gives it no chance."
        ]

    def predictor_name(self, response: str, parameter: str) -> str:
        return f"latent {response}, on the {self.link} scale"

    def explanation(self, response: str, obs: Observations) -> str:
        order = " < ".join(str(category) for category in self.categories)
        return (
            f"The order is {order}. A positive effect favours the higher categories. The thresholds "
            "replace the intercept."
        )

    @functools.cached_property
    def _shares_below(self) -> Array:
        """The share of the rows that lie below each threshold."""
        return np.cumsum(self.totals)[:-1] / np.sum(self.totals)

    @functools.cached_property
    def _from_gaps(self) -> Array:
        """The matrix, (gaps, thresholds), that gives thresholds whose weighted mean is zero.

        Each weight is what the rows say of that threshold and the intercept together. That leaves
        the intercept nearly uncorrelated with the gaps.
        """
        totals = np.array(self.totals)
        weights = self._shares_below * (1 - self._shares_below) * (totals[:-1] + totals[1:])
        raises_later = np.tri(len(weights), len(weights) - 1, k=-1).T
        return raises_later - (raises_later @ weights / weights.sum())[:, None]

    def parameters(self, free: Array) -> Parameters:
        return {"threshold": np.exp(free[:, : len(self._from_gaps)]) @ self._from_gaps}

    def free_start(self, obs: Observations, eta: Array) -> Array:
        return np.log(np.diff(LINKS[self.link].apply(self._shares_below)))

    def start(self, obs: Observations) -> Array:
        """Each row starts at the middle of its category, with the categories at their shares."""
        link = LINKS[self.link]
        thresholds = self.parameters(self.free_start(obs, obs.y)[None])["threshold"][0]
        shift = thresholds[0] - link.apply(self._shares_below[0])
        edges = np.r_[0, self._shares_below, 1]
        return (shift + link.apply((edges[:-1] + edges[1:]) / 2))[self.codes(obs.y)]

    def open_side(self, obs: Observations) -> Array:
        return np.select([obs.y == self.scores[-1], obs.y == self.scores[0]], [1.0, -1.0])

    def _cuts(self, codes: Any, eta: Array, parameters: Parameters) -> tuple[Array, Array]:
        """Return the thresholds below and above some categories, less `eta`."""
        thresholds = parameters["threshold"]
        infinite = np.full((len(thresholds), 1), np.inf, dtype=thresholds.dtype)
        padded = np.hstack([-infinite, thresholds, infinite])
        return padded.take(codes, axis=1) - eta, padded.take(codes + 1, axis=1) - eta

    def _cut_slopes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the density at each of two cuts, over the chance between them."""
        link = CUMULATIVE_LINKS[self.link]
        log_chance = link.log_between(lower, upper)
        at_lower = np.exp(link.log_density(lower) - log_chance)
        return at_lower, np.exp(link.log_density(upper) - log_chance)

    def chance(self, code: int, eta: Array, parameters: Parameters) -> Array:
        """Return the chance of the category at a position."""
        cuts = self._cuts(np.array([code]), eta, parameters)
        return np.exp(CUMULATIVE_LINKS[self.link].log_between(*cuts))

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        """Return the expected score."""
        expected = np.full(eta.shape, self.scores[-1])
        for code, step in enumerate(np.diff(self.scores)):
            expected -= step * self.mean(parameters["threshold"][:, [code]] - eta)
        return expected

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        cuts = self._cuts(self.codes(obs.y), eta, parameters)
        return obs.weigh(CUMULATIVE_LINKS[self.link].log_between(*cuts))

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        if self.link != "logit":
            return super().log_kernel(obs, eta, parameters)
        codes = self.codes(obs.y)
        lower, upper = self._cuts(codes, eta, parameters)
        totals = np.bincount(codes, weights=obs.weights, minlength=len(self.categories))
        gaps = np.diff(parameters["threshold"], axis=1).astype(float)
        of_rows = obs.weigh(softplus(lower) + softplus(-upper)).sum(axis=1, dtype=float)
        return np.log(TINY - np.expm1(-gaps)) @ totals[1:-1] - of_rows

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return each row's derivative by `eta`, and the rows' total by each log gap."""
        codes = self.codes(obs.y)
        lower, upper = self._cuts(codes, eta, parameters)
        gaps = np.diff(parameters["threshold"], axis=1)
        in_category = obs.weigh(np.eye(len(self.categories), dtype=eta.dtype)[:, codes]).T
        if self.link == "logit":
            # log P = log(1 - exp(-gap)) - softplus(lower) - softplus(-upper), whose first term is
            # the same in all the rows of a category.
            at_lower = sigmoid(lower)
            at_upper = sigmoid(-upper)
            by_gaps = in_category.sum(axis=0)[1:-1] / np.expm1(gaps)
        else:
            at_lower, at_upper = self._cut_slopes(lower, upper)
            by_gaps = np.zeros(gaps.shape)
        by_thresholds = at_upper @ in_category[:, :-1] - at_lower @ in_category[:, 1:]
        by_gaps = by_gaps + by_thresholds @ self._from_gaps.T
        return obs.weigh(at_lower - at_upper), {"threshold": gaps * by_gaps}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        information = np.zeros(eta.shape)
        for code in range(len(self.categories)):
            at_lower, at_upper = self._cut_slopes(*self._cuts(np.array([code]), eta, parameters))
            chance = self.chance(code, eta, parameters)
            # A category with no chance adds nothing, whatever rounding makes of its score.
            information += chance * np.where(chance > 0, at_lower - at_upper, 0) ** 2
        return obs.weigh(information + TINY)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """It is minus the second derivative, which is positive under every link."""
        lower, upper = self._cuts(self.codes(obs.y), eta, parameters)
        if self.link == "logit":
            below, above = sigmoid(lower), sigmoid(-upper)
            return obs.weigh(below * (1 - below) + above * (1 - above) + TINY)
        slope = CUMULATIVE_LINKS[self.link].log_density_slope
        at_lower, at_upper = self._cut_slopes(lower, upper)
        curvature = (at_lower - at_upper) ** 2 + at_lower * slope(lower) - at_upper * slope(upper)
        return obs.weigh(np.fmax(curvature, TINY))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        n_at_most = np.searchsorted(self.scores, obs.y, side="right")
        upper, _ = self._cuts(np.minimum(n_at_most, len(self.scores) - 1), eta, parameters)
        with np.errstate(over="ignore"):
            return np.where(n_at_most == len(self.scores), 1.0, self.mean(upper))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        latent = eta + LINKS[self.link].apply(rng.random(eta.shape) + TINY)
        codes = np.zeros(eta.shape, dtype=int)
        for threshold in parameters["threshold"].T:
            codes += latent > threshold[:, None]
        return self.scores[codes]


@dataclass
class OneCategory(Ordinal):
    """An ordinal family whose expected response is the chance of the category at the position `code`."""

    code: int = 0

    @classmethod
    def of(cls, family: Family, code: int) -> "OneCategory":
        return cls(code=code, **{each.name: getattr(family, each.name) for each in fields(family)})

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        return self.chance(self.code, eta, parameters)
