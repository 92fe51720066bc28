"""Binary outcomes and successes out of trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from pcgam.data.table import Table
from pcgam.errors import DataError, listing
from pcgam.families.base import Family, Parameters, Support
from pcgam.families.links import LINKS, sigmoid, softplus
from pcgam.families.observations import Observations
from pcgam.families.responses import check_varies, whole_counts
from pcgam.families.special import TINY, sum_of_logs
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# Advice for a response of any other form.
_ACCEPTED_FORMS = "Give 0 and 1, True and False, two labels, or cbind(successes, failures)."
# A proportion kept as float32, or written to six decimals, is up to this far off its fraction.
_PROPORTION_TOLERANCE = 1e-6
# Under the cloglog link, `eta` is capped here so that the hazard, exp(eta), does not overflow.
_LARGEST_LOG_HAZARD = 600
# Below this `eta` the chance of a success, 1 - exp(-hazard), is taken to be the hazard itself.
_RARE_LOG_HAZARD = -30
# The floor on the hazard, which keeps the log finite in the rows where it is not used.
_LEAST_HAZARD = 1e-20


class _LogChances(NamedTuple):
    """The logs of ``p``, of ``1 - p`` and of ``dp / d eta``, where ``p`` is the chance of a success."""

    success: Array
    failure: Array
    slope: Array


@dataclass
class Binomial(Family):
    """Successes out of trials. The mean, ``p``, is the probability of one success.

    The probability of ``y`` successes in ``n`` trials is ``choose(n, y) p^y (1 - p)^(n - y)``.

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
        values = learner.values[response.key]
        table = learner.table
        if response.kind == "date":
            raise DataError(f"The response {text} holds dates. {_ACCEPTED_FORMS}")
        if response.is_factor:
            obs = Observations(y=self._from_labels(response, values, table), weights=weights)
        elif response.width == 2:
            obs = _from_pairs(text, values, weights, table)
        else:
            obs = _from_proportions(text, values, weights, table)
        # Only all successes or all failures are refused. A constant rate between them can be fitted.
        if obs.rate.min() == 1 or obs.rate.max() == 0:
            check_varies(text, obs.rate, table)
        return response, obs

    def _from_labels(self, response: Variable, codes: Array, table: Table) -> Array:
        """Return 1 for the second of two labels and 0 for the first, and remember the `event`."""
        levels = response.levels
        if len(levels) == 1:
            raise DataError(
                f"{response.text} has one value only, {levels[0]!r}, in all "
                f"{table.name_rows(codes == 0)}. Both outcomes must occur: check any filter on rows."
            )
        if len(levels) > 2:
            raise DataError(
                f"{response.text} has {len(levels)} labels, {listing(levels)}, but needs two. Name "
                f'the event, as in "{response.text} == {levels[-1]!r} ~ ...", or for ordered '
                "categories use family='ordinal'."
            )
        # True is plainly the success, so it needs no note in the summary.
        self.event = "" if levels == [False, True] else str(levels[1])
        return codes.astype(float)

    def start(self, obs: Observations) -> Array:
        # One more trial, at the overall rate, keeps each proportion away from 0 and 1.
        proportion = (obs.y + obs.rate.mean()) / (_trials(obs) + 1)
        return LINKS[self.link].apply(proportion)

    def open_side(self, obs: Observations) -> Array:
        return np.select([obs.rate == 1, obs.rate == 0], [1.0, -1.0], default=0.0)

    def _log_chances(self, eta: Array) -> _LogChances:
        if self.link == "probit":
            # p = Phi(eta)
            return _LogChances(
                success=special.log_ndtr(eta),
                failure=special.log_ndtr(-eta),
                slope=-(eta**2 + np.log(2 * np.pi)) / 2,
            )
        if self.link == "cloglog":
            # p = 1 - exp(-hazard)
            hazard = np.exp(np.minimum(eta, _LARGEST_LOG_HAZARD))
            success = np.log(-np.expm1(-np.maximum(hazard, _LEAST_HAZARD)))
            return _LogChances(
                success=np.where(eta < _RARE_LOG_HAZARD, eta, success),
                failure=-hazard,
                slope=eta - hazard,
            )
        # p = exp(eta) / (1 + exp(eta))
        failure = -softplus(eta)
        return _LogChances(success=eta + failure, failure=failure, slope=eta + 2 * failure)

    def _row_kernels(self, obs: Observations, eta: Array) -> Array:
        """Return ``y log(p) + (n - y) log(1 - p)``."""
        if self.link == "logit":
            return obs.y * eta - obs.times_trials(softplus(eta))
        log_chances = self._log_chances(eta)
        failures = _trials(obs) - obs.y
        return obs.y * log_chances.success + failures * log_chances.failure

    def _outcome_scores(self, eta: Array) -> tuple[Array, Array]:
        """Return the score of a success, ``p' / p``, and minus that of a failure, ``p' / (1 - p)``."""
        log_chances = self._log_chances(eta)
        per_success = np.exp(log_chances.slope - log_chances.success)
        if self.link == "cloglog":
            per_failure = -log_chances.failure  # the hazard
        else:
            per_failure = np.exp(log_chances.slope - log_chances.failure)
        return per_success, per_failure

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        log_density = self._row_kernels(obs, eta)
        if obs.trials is not None:
            # choose(n, y) = 1 / ((n + 1) Beta(y + 1, n - y + 1))
            log_density -= special.betaln(obs.y + 1, obs.trials - obs.y + 1) + np.log1p(obs.trials)
        return obs.weigh(log_density)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.total(self._row_kernels(obs, eta))

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        if self.link == "logit":
            return obs.weigh(obs.y - obs.times_trials(sigmoid(eta))), {}
        per_success, per_failure = self._outcome_scores(eta)
        failures = _trials(obs) - obs.y
        return obs.weigh(obs.y * per_success - failures * per_failure), {}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # n p'^2 / (p (1 - p))
        if self.link == "logit":
            per_success = sigmoid(-eta)
            per_failure = sigmoid(eta)
        else:
            per_success, per_failure = self._outcome_scores(eta)
        return obs.weigh(obs.times_trials(per_success * per_failure))

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # (rate - p) / p' = rate (1 - p) / p' - (1 - rate) p / p'
        per_success, per_failure = self._outcome_scores(eta)
        per_success = np.maximum(per_success, TINY)
        per_failure = np.maximum(per_failure, TINY)
        return obs.rate / per_failure - (1 - obs.rate) / per_success

    def cumulant_change(self, obs: Observations, eta: Array) -> Callable[[Array], Array]:
        if self.link != "logit":
            raise NotImplementedError
        weighted_trials = obs.weigh(obs.times_trials(np.ones(len(eta)))).astype(np.float32)
        chances = sigmoid(eta)[:, None].astype(np.float32)
        chances_against = 1 - chances
        have_one_weight = np.ptp(weighted_trials) == 0

        def change(moved: Array) -> Array:
            # b(eta + moved) - b(eta) = n log(1 - p + p exp(moved)), worked out in place.
            np.exp(moved, out=moved)
            moved *= chances
            moved += chances_against
            if have_one_weight:
                return weighted_trials[0] * sum_of_logs(moved)
            return weighted_trials @ np.log(moved, out=moved)

        return change

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        failures = _trials(obs) - obs.y
        chance_of_failure = np.exp(self._log_chances(eta).failure)
        # P(Y <= y) is the incomplete beta function I(1 - p; n - y, y + 1), for 0 <= y < n.
        cdf = special.betainc(failures, obs.y + 1, chance_of_failure)
        cdf = np.where(failures <= 0, 1, cdf)
        return np.where(obs.y < 0, 0, cdf)

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        successes = rng.binomial(_trials(obs).astype(np.int64), self.mean(eta))
        return successes.astype(float)

    def notes(self) -> list[str]:
        if not self.event:
            return []
        return [f"The event is {self.event!r}. To model another, write y == 'label' left of the ~."]


def _trials(obs: Observations) -> Array:
    """Return each row's number of trials, or for binary rows a single 1 that broadcasts."""
    return obs.times_trials(np.ones(1))


def _from_pairs(text: str, pairs: Array, weights: Array | None, table: Table) -> Observations:
    """Read the two columns of ``cbind(successes, failures)``."""
    advice = (
        "Both columns of cbind(successes, failures) must be counts: correct or drop those rows."
    )
    successes = whole_counts(f"The first column of {text}", pairs[:, 0], table, advice)
    negative_failures = pairs[:, 1] < 0
    if negative_failures.any():
        raise DataError(
            f"{text} has more successes than trials, and so negative failures, in "
            f"{table.name_rows(negative_failures)}. {advice}"
        )
    failures = whole_counts(f"The second column of {text}", pairs[:, 1], table, advice)
    trials = successes + failures
    if (trials == 0).any():
        raise DataError(f"{text} has no trials in {table.name_rows(trials == 0)}. Drop those rows.")
    return Observations(y=successes, weights=weights, trials=trials)


def _from_proportions(text: str, y: Array, weights: Array | None, table: Table) -> Observations:
    """Read one column of numbers: 0 and 1, or proportions whose trials are the weights."""
    if y.ndim > 1:
        raise DataError(f"{text} has {y.shape[1]} columns. {_ACCEPTED_FORMS}")
    not_binary = (y != 0) & (y != 1)
    if not not_binary.any():
        return Observations(y=y, weights=weights)
    outside = (y < 0) | (y > 1)
    if outside.any():
        raise DataError(_not_binary_message(text, y, outside, table))
    if weights is None:
        message = _not_binary_message(text, y, not_binary, table)
        raise DataError(f"{message} For proportions that count nothing, use family='beta'.")

    # As in R, the weights of a proportion are its trials.
    advice = "For a proportion the weights are the trials. Or write cbind(successes, failures)."
    trials = whole_counts("weights", weights, table, advice)
    nearest = np.round(y * trials)
    is_fraction = np.abs(y - nearest / trials) < _PROPORTION_TOLERANCE
    successes = np.where(is_fraction, nearest, y * trials)
    successes = whole_counts(f"{text} times weights", successes, table, advice)
    return Observations(y=successes, trials=trials)


def _not_binary_message(text: str, y: Array, wrong: Array, table: Table) -> str:
    """Say that the `wrong` rows, a mask, are neither 0 nor 1, and what a response may be."""
    examples = listing(y[wrong], most=3)
    return f"{text} is neither 0 nor 1 in {table.name_rows(wrong)}: {examples}. {_ACCEPTED_FORMS}"
