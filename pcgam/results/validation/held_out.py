"""Score rows that a fit has not seen, each by its own predictive distribution."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from pcgam.families.censored import Censored, as_observed
from pcgam.families.observations import Observations
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.prediction.centiles import centiles, mixtures
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.mixture import Mixture
from pcgam.results.prediction.reading import read_rows
from pcgam.results.prediction.request import Request

# What is found for each row. "covered" says how far its response is within its interval, from 0
# to 1, and "at_most" is the chance of a response up to the one observed.
SCORES = ("log_density", "estimate", "lower", "upper", "covered", "at_most")
# Groups that the fit has not seen are integrated out.
_REQUEST = Request(kind="observation", new_groups="draw", progress=False)


@dataclass(frozen=True)
class UnseenLevels:
    """The levels of fixed factors that a fit lacks, and which of some rows have none of them."""

    by_factor: dict[str, list[str]]
    is_predictable: Array

    @classmethod
    def among(cls, fitted: Fitted, frame: pd.DataFrame) -> Self:
        inputs = fitted.inputs
        table = read_rows(inputs, frame, _REQUEST, _REQUEST.variables(inputs)).table
        variables = list(inputs.factors.values())
        for term in inputs.design.terms:
            variables += term.covariates if term.exchangeable else term.variables
        by_factor = {}
        is_predictable = np.ones(len(frame), dtype=bool)
        for variable in variables:
            if variable.is_factor:
                codes, unseen = variable.codes(table, inputs.design.context)
                is_predictable &= codes < len(variable.levels)
                if unseen:
                    by_factor[variable.name] = unseen
        return cls(by_factor=by_factor, is_predictable=is_predictable)


def score_rows(
    fitted: Fitted, frame: pd.DataFrame, observed: Observations, prob: float
) -> dict[str, Array]:
    """Return the `SCORES` of one copy of each row of a frame, whose responses are `observed`."""
    prediction = Prediction(fitted, frame, _REQUEST)
    positions = prediction.rows.positions
    scores = {name: np.full(len(frame), np.nan) for name in SCORES}
    tail = (1 - prob) / 2
    limits = centiles(prediction, np.array([tail, 1 - tail]))
    scores["lower"][positions], scores["upper"][positions] = limits.T
    is_within = (scores["lower"] <= observed.y) & (observed.y <= scores["upper"])

    for rows, mixture in mixtures(prediction, draws=slice(None)):
        places = positions[rows]
        seen = observed.take(places)
        obs = replace(mixture.obs, y=seen.y, lower=seen.lower, upper=seen.upper)
        family = as_observed(mixture.family, obs)
        with np.errstate(all="ignore"):
            log_densities = family.log_density(obs, mixture.eta, mixture.parameters)
            at_weights = mixture.family.at_weights(obs, mixture.parameters)
            expected = mixture.family.expected(mixture.eta, at_weights)
            at_most = mixture.cdf(obs.y, np.arange(len(places)))
        weights = mixture.weights
        scores["log_density"][places] = special.logsumexp(log_densities, axis=0, b=weights[:, None])
        scores["estimate"][places] = obs.times_trials(weights @ expected)
        scores["at_most"][places] = at_most
        scores["covered"][places] = is_within[places]
        if isinstance(family, Censored):
            chances = _chance_of_being_within(family, replace(mixture, obs=obs), tail)
            scores["covered"][places[obs.censored]] = chances[obs.censored]

    for values in scores.values():
        values[positions[prediction.unidentified]] = np.nan
    return scores


def _chance_of_being_within(family: Censored, mixture: Mixture, tail: float) -> Array:
    """Return the chance that each true value is within its interval, given its bounds."""
    low, high = mixture.weights @ family.cdf_range(mixture.obs, mixture.eta, mixture.parameters)
    overlap = np.minimum(high, 1 - tail) - np.maximum(low, tail)
    return np.maximum(overlap, 0) / np.where(high > low, high - low, 1)
