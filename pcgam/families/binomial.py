"""Binary outcomes and successes out of trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.families.base import Family, Parameters, Support
from pcgam.families.links import LINKS, sigmoid, softplus
from pcgam.families.observations import Observations
from pcgam.families.responses import check_varies, whole_counts
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

_FORMS = "Give 0 and 1, True and False, two labels, or cbind(successes, failures)."


@dataclass
class Binomial(Family):
    """Successes out of trials. The mean is the probability of one success.

    Attributes
    ----------
    event : str
        Which of two labels counts as a success; empty for a numeric response.
    """

    event: str = ""

    saved_as: ClassVar[dict[str, str]] = {"event": "event"}
    support: ClassVar[Support] = Support.SUCCESSES
    links: ClassVar[tuple[str, ...]] = ("logit", "probit", "cloglog")
    largest_effect: ClassVar[float] = 4.0
    overdispersion_remedy: ClassVar[str] = "Number the rows, and add a random effect: (1 | row)."

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response = learner.variable(text, single=False)
        values, table = learner.values[response.key], learner.table
        if response.kind == "date":
            raise DataError(f"The response {text} holds dates. {_FORMS}")
        if response.is_factor:
            obs = Observations(self._from_labels(response, values, table), weights)
        elif response.width == 2:
            obs = _from_pairs(text, values, weights, table)
        else:
            obs = _from_proportions(text, values, weights, table)
        if obs.rate.min() == 1 or obs.rate.max() == 0:
            check_varies(text, obs.rate, table)
        return response, obs

    def _from_labels(self, response: Variable, codes: Array, table: Table) -> Array:
        levels = response.levels
        if len(levels) == 1:
            raise DataError(
                f"{response.text} has one value only, {levels[0]!r}, in all "
                f"{table.name_rows(codes == 0)}. Both outcomes must occur: check any filter on rows."
            )
        if len(levels) > 2:
            raise DataError(
                f"{response.text} has {len(levels)} labels, {listing(levels)}, but needs two. Name "
                f'the event, as in "{response.text} == {levels[-1]!r} ~ ...".'
            )
        self.event = "" if levels == [False, True] else str(levels[1])
        return codes.astype(float)

    def start(self, obs: Observations) -> Array:
        return LINKS[self.link].apply(
            (obs.y + obs.rate.mean()) / (obs.times_trials(np.ones(1)) + 1)
        )

    def open_side(self, obs: Observations) -> Array:
        return 1.0 * (obs.rate == 1) - (obs.rate == 0)

    def _chances(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the logs of the chances of a success and of a failure, and of the first's slope."""
        if self.link == "probit":
            return special.log_ndtr(eta), special.log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2
        if self.link == "cloglog":
            hazard = np.exp(np.minimum(eta, 600))
            success = np.where(eta < -30, eta, np.log(-np.expm1(-np.maximum(hazard, 1e-20))))
            return success, -hazard, eta - hazard
        failure = -softplus(eta)
        return eta + failure, failure, eta + 2 * failure

    def _kernel(self, obs: Observations, eta: Array) -> Array:
        if self.link == "logit":
            return obs.y * eta - obs.times_trials(softplus(eta))
        success, failure, _ = self._chances(eta)
        return obs.y * success + (obs.times_trials(np.ones(1)) - obs.y) * failure

    def _per_outcome(self, eta: Array) -> tuple[Array, Array]:
        """Return the score of one success, and minus that of one failure."""
        success, failure, slope = self._chances(eta)
        of_failure = -failure if self.link == "cloglog" else np.exp(slope - failure)
        return np.exp(slope - success), of_failure

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        density = self._kernel(obs, eta)
        if obs.trials is not None:
            density -= special.betaln(obs.y + 1, obs.trials - obs.y + 1) + np.log1p(obs.trials)
        return obs.weigh(density)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.weigh(self._kernel(obs, eta)).sum(axis=1)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        if self.link == "logit":
            return obs.weigh(obs.y - obs.times_trials(sigmoid(eta))), {}
        up, down = self._per_outcome(eta)
        return obs.weigh(obs.y * up - (obs.times_trials(np.ones(1)) - obs.y) * down), {}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        up, down = (sigmoid(-eta), sigmoid(eta)) if self.link == "logit" else self._per_outcome(eta)
        return obs.weigh(obs.times_trials(up * down))

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        up, down = (np.maximum(each, 1e-300) for each in self._per_outcome(eta))
        return obs.rate / down - (1 - obs.rate) / up

    def cumulant_change(self, obs: Observations, eta: Array) -> Callable[[Array], Array]:
        if self.link != "logit":
            raise NotImplementedError
        counts = obs.weigh(obs.times_trials(np.ones(len(eta)))).astype(np.float32)
        chances = sigmoid(eta)[:, None].astype(np.float32)

        def change(moved: Array) -> Array:
            np.exp(moved, out=moved)
            moved -= 1
            moved *= chances
            moved += 1
            return counts @ np.log(moved, out=moved)

        return change

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        failures = obs.times_trials(np.ones(1)) - obs.y
        below = special.betainc(failures, obs.y + 1, np.exp(self._chances(eta)[1]))
        return np.where(obs.y < 0, 0, np.where(failures <= 0, 1, below))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return 1.0 * rng.binomial(obs.times_trials(np.ones(1)).astype(np.int64), self.mean(eta))

    def notes(self) -> list[str]:
        if not self.event:
            return []
        return [f"The event is {self.event!r}. To model another, write y == 'label' left of the ~."]


def _from_pairs(text: str, pairs: Array, weights: Array | None, table: Table) -> Observations:
    advice = (
        "Both columns of cbind(successes, failures) must be counts: correct or drop those rows."
    )
    successes = whole_counts(f"The first column of {text}", pairs[:, 0], table, advice)
    if (pairs[:, 1] < 0).any():
        raise DataError(
            f"{text} has more successes than trials, and so negative failures, in "
            f"{table.name_rows(pairs[:, 1] < 0)}. {advice}"
        )
    trials = successes + whole_counts(f"The second column of {text}", pairs[:, 1], table, advice)
    if (trials == 0).any():
        raise DataError(f"{text} has no trials in {table.name_rows(trials == 0)}. Drop those rows.")
    return Observations(successes, weights, trials)


def _from_proportions(text: str, y: Array, weights: Array | None, table: Table) -> Observations:
    if y.ndim > 1:
        raise DataError(f"{text} has {y.shape[1]} columns. {_FORMS}")
    other = (y != 0) & (y != 1)
    if not other.any():
        return Observations(y, weights)
    outside = (y < 0) | (y > 1)
    if weights is None or outside.any():
        wrong = outside if outside.any() else other
        raise DataError(
            f"{text} is neither 0 nor 1 in {table.name_rows(wrong)}: {listing(y[wrong], 3)}. {_FORMS}"
            + " For proportions that count nothing, use family='beta'." * (not outside.any())
        )
    # As in R, the weights of a proportion are its trials.
    advice = "For a proportion the weights are the trials. Or write cbind(successes, failures)."
    trials = whole_counts("weights", weights, table, advice)
    # A proportion kept as float32, or written to six decimals, is a little off its fraction.
    nearest = np.round(y * trials)
    successes = np.where(np.abs(y - nearest / trials) < 1e-6, nearest, y * trials)
    return Observations(
        whole_counts(f"{text} times weights", successes, table, advice), None, trials
    )
