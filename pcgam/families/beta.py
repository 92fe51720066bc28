"""Proportions that are not counts, such as cover."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameter, Parameters, Support, shape_prior
from pcgam.families.links import sigmoid
from pcgam.families.observations import Observations
from pcgam.families.responses import read_numbers, refuse_rows
from pcgam.families.special import trigamma
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


@dataclass
class Beta(Family):
    """The variance is ``mean (1 - mean) / (1 + shape)``."""

    support: ClassVar[Support] = Support.PROPORTIONS
    links: ClassVar[tuple[str, ...]] = ("logit",)
    with_formula: ClassVar[tuple[str, ...]] = ("shape",)
    spread: ClassVar[str] = "shape"

    def own_parameters(self) -> list[Parameter]:
        return [Parameter("shape", "log", shape_prior)]

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        (response, y), needs = (
            read_numbers(text, learner),
            "family='beta' needs values between them.",
        )
        advice = f"{needs} Divide a percentage by 100, or use family='gamma' or 'gaussian'."
        refuse_rows(text, y, (y < 0) | (y > 1), learner.table, "outside 0 to 1", advice)
        at_an_end = (y == 0) | (y == 1)
        if at_an_end.any():
            advice = (
                f"{needs} For successes out of trials use family='binomial', with cbind(successes, "
                "failures). For small shares with true zeros use family='tweedie'."
                f"{_if_rounded(text, y[~at_an_end])}"
            )
            refuse_rows(text, y, at_an_end, learner.table, "exactly 0 or 1", advice)
        return response, Observations(y, weights)

    def start(self, obs: Observations) -> Array:
        return special.logit(0.99 * obs.y + 0.01 * obs.y.mean())

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        mean = sigmoid(eta)
        return {
            "shape": np.log(np.mean(mean * (1 - mean)) / (np.mean((obs.y - mean) ** 2) + 1e-30))
        }

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        a, b = _shapes(eta, parameters)
        constant = special.gammaln(parameters["shape"]) - special.gammaln(a) - special.gammaln(b)
        return obs.weigh((a - 1) * np.log(obs.y) + (b - 1) * np.log1p(-obs.y) + constant)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        (a, b), shape = _shapes(eta, parameters), parameters["shape"]
        by_a, by_b = np.log(obs.y) - special.digamma(a), np.log1p(-obs.y) - special.digamma(b)
        by_shape = a * by_a + b * by_b + shape * special.digamma(shape)
        return obs.weigh(a * b / shape * (by_a - by_b)), {"shape": obs.weigh(by_shape)}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        a, b = _shapes(eta, parameters)
        return obs.weigh((a * b / parameters["shape"]) ** 2 * (trigamma(a) + trigamma(b)))

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        a, b, total = (
            x * x * trigamma(x) - x for x in (*_shapes(eta, parameters), parameters["shape"])
        )
        return obs.weigh(np.maximum(a + b - total, 0.25))

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return special.betainc(*_shapes(eta, parameters), np.clip(obs.y, 0, 1))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return rng.beta(*_shapes(eta, parameters))


def _shapes(eta: Array, parameters: Parameters) -> tuple[Array, Array]:
    a, b = (np.maximum(parameters["shape"] * sigmoid(side), 1e-100) for side in (eta, -eta))
    return a, b


def _if_rounded(text: str, inside: Array) -> str:
    """Advise limits half a step from the ends, so that no other value is moved."""
    if not len(inside):
        return ""
    step = np.diff(np.unique([0, *inside.round(12), 1])).min()
    is_rounded = np.allclose(inside / step, np.rint(inside / step), rtol=0, atol=1e-3)
    margin = float(f"{(step if is_rounded else min(inside.min(), 1 - inside.max())) / 2:.2g}")
    return (
        " If they were only rounded, move them just inside, as in "
        f"clip({text}, {margin:.12g}, {1 - margin:.15g})."
    )
