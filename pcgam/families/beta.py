"""Proportions that are not counts, such as cover."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameters, Support
from pcgam.families.links import sigmoid
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter, shape_prior
from pcgam.families.responses import read_numbers, refuse_rows
from pcgam.families.special import trigamma
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# Added to the mean squared residual, so that a perfect fit gives a finite guess at the shape.
_LEAST_VARIANCE = 1e-30
# The floor on ``a`` and ``b``, which would otherwise be zero at an extreme `eta`.
_LEAST_BETA_SHAPE = 1e-100
# The floor on a row's information about the log shape.
_LEAST_INFORMATION = 0.25
# Values count as rounded to a step if all are within this share of a step from a multiple of it.
_ROUNDING_TOLERANCE = 1e-3


@dataclass
class Beta(Family):
    """A beta distribution, whose variance is ``mean (1 - mean) / (1 + shape)``.

    With ``a = shape * mean`` and ``b = shape * (1 - mean)``, the density is

        y^(a - 1) (1 - y)^(b - 1) Gamma(shape) / (Gamma(a) Gamma(b)).
    """

    support: ClassVar[Support] = Support.PROPORTIONS
    links: ClassVar[tuple[str, ...]] = ("logit",)
    with_formula: ClassVar[tuple[str, ...]] = ("shape",)
    spread: ClassVar[str] = "shape"

    def own_parameters(self) -> list[Parameter]:
        return [Parameter(name="shape", link="log", log_prior=shape_prior)]

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response, y = read_numbers(text, learner)
        needs = "family='beta' needs values between them."
        refuse_rows(
            text,
            y,
            learner.table,
            wrong=(y < 0) | (y > 1),
            fault="outside 0 to 1",
            advice=f"{needs} Divide a percentage by 100, or use family='gamma' or 'gaussian'.",
        )
        at_an_end = (y == 0) | (y == 1)
        if at_an_end.any():
            advice = (
                f"{needs} For true zeros and ones use family='zero_one_beta'. For successes out of "
                "trials use family='binomial', with cbind(successes, failures)."
            )
            advice += _advice_if_rounded(text, y[~at_an_end])
            refuse_rows(
                text, y, learner.table, wrong=at_an_end, fault="exactly 0 or 1", advice=advice
            )
        return response, Observations(y=y, weights=weights)

    def start(self, obs: Observations) -> Array:
        # The logit of a response very near 0 or 1 would be extreme, so each is pulled in a little.
        shrunk_to_mean = 0.99 * obs.y + 0.01 * obs.y.mean()
        return special.logit(shrunk_to_mean)

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        # By moments: the shape is about mean (1 - mean) / variance.
        mean = sigmoid(eta)
        variance = np.mean((obs.y - mean) ** 2) + _LEAST_VARIANCE
        return {"shape": np.log(np.mean(mean * (1 - mean)) / variance)}

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        a, b = _beta_shapes(eta, parameters)
        constant = special.gammaln(parameters["shape"]) - special.gammaln(a) - special.gammaln(b)
        return obs.weigh((a - 1) * np.log(obs.y) + (b - 1) * np.log1p(-obs.y) + constant)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return the derivatives by `eta`, and by ``log(shape)``."""
        shape = parameters["shape"]
        a, b = _beta_shapes(eta, parameters)
        # These two leave out digamma(shape), which cancels in their difference.
        by_a = np.log(obs.y) - special.digamma(a)
        by_b = np.log1p(-obs.y) - special.digamma(b)
        # da / d eta = -db / d eta = a b / shape
        by_eta = a * b / shape * (by_a - by_b)
        by_log_shape = a * by_a + b * by_b + shape * special.digamma(shape)
        return obs.weigh(by_eta), {"shape": obs.weigh(by_log_shape)}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        a, b = _beta_shapes(eta, parameters)
        return obs.weigh((a * b / parameters["shape"]) ** 2 * (trigamma(a) + trigamma(b)))

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about ``log(shape)``, which weighs its formula.

        No other parameter can have a formula, so `name` is not read.
        It is ``a^2 trigamma(a) + b^2 trigamma(b) - shape^2 trigamma(shape)``.
        """

        def term(x: Array) -> Array:
            # Taking x from each term changes nothing, since a + b = shape.
            return x * x * trigamma(x) - x

        a, b = _beta_shapes(eta, parameters)
        information = term(a) + term(b) - term(parameters["shape"])
        return obs.weigh(np.maximum(information, _LEAST_INFORMATION))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        a, b = _beta_shapes(eta, parameters)
        return special.betainc(a, b, np.clip(obs.y, 0, 1))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        a, b = _beta_shapes(eta, parameters)
        return rng.beta(a, b)


def _beta_shapes(eta: Array, parameters: Parameters) -> tuple[Array, Array]:
    """Return ``a = shape * mean`` and ``b = shape * (1 - mean)``."""
    a = np.maximum(parameters["shape"] * sigmoid(eta), _LEAST_BETA_SHAPE)
    b = np.maximum(parameters["shape"] * sigmoid(-eta), _LEAST_BETA_SHAPE)
    return a, b


def _advice_if_rounded(text: str, inside: Array) -> str:
    """Advise limits half a step from 0 and 1, so that none of the values `inside` is moved.

    `inside` holds the responses that are neither 0 nor 1, and the step is what they seem to be
    rounded to. If there is none, the limits lie halfway from an end to the value that is nearest to
    one.
    """
    if not len(inside):
        return ""
    distinct = np.unique([0, *inside.round(decimals=12), 1])
    step = np.diff(distinct).min()
    in_steps = inside / step
    if np.allclose(in_steps, np.rint(in_steps), rtol=0, atol=_ROUNDING_TOLERANCE):
        room = step
    else:
        room = min(inside.min(), 1 - inside.max())
    margin = float(f"{room / 2:.2g}")  # to two significant digits
    return (
        " If they were only rounded, move them just inside, as in "
        f"clip({text}, {margin:.12g}, {1 - margin:.15g})."
    )
