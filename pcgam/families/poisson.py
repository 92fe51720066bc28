"""Poisson counts, with a log link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from pcgam.families.base import Family, Parameters, Support
from pcgam.families.observations import Observations
from pcgam.families.responses import check_varies, whole_counts
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array


@dataclass
class Poisson(Family):
    """Counts whose variance is their mean."""

    support: ClassVar[Support] = Support.COUNTS
    links: ClassVar[tuple[str, ...]] = ("log",)
    overdispersion_remedy: ClassVar[str] = "Try family='negative_binomial'."

    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        response = learner.variable(text, "number")
        advice = (
            f"family={self.name!r} needs counts. For a rate, model the count and add "
            "offset(log(exposure)); otherwise correct those rows, or use family='tweedie' "
            "or family='gaussian'."
        )
        y = whole_counts(text, learner.values[response.key], learner.table, advice)
        check_varies(text, y, learner.table)
        return response, Observations(y, weights)

    def start(self, obs: Observations) -> Array:
        return np.log(obs.y + min(0.5, obs.y.mean()))

    def open_side(self, obs: Observations) -> Array:
        return -1.0 * (obs.y == 0)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.weigh(obs.y * eta - np.exp(eta) - special.gammaln(obs.y + 1))

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # Measured from each count's own best fit, so that huge counts do not swamp the sum.
        best = np.log(np.maximum(obs.y, 1))
        return obs.weigh(obs.y * (eta - best + 1) - np.exp(eta)).sum(axis=1)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        return obs.weigh(obs.y - np.exp(eta)), {}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.weigh(np.exp(eta))

    def cumulant_change(self, obs: Observations, eta: Array) -> Callable[[Array], Array]:
        if type(self) is not Poisson:
            raise NotImplementedError
        means = obs.weigh(np.exp(eta)).astype(np.float32)

        def change(moved: Array) -> Array:
            np.exp(moved, out=moved)
            moved -= 1
            return means @ moved

        return change

    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return np.where(obs.y < 0, 0, special.pdtr(obs.y, np.exp(eta)))

    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        return draw_counts(np.exp(eta), rng)


def draw_counts(means: Array, rng: np.random.Generator) -> Array:
    """Draw Poisson counts. A mean too large for NumPy's sampler is its own draw, to eight digits."""
    return np.where(means < 1e17, rng.poisson(np.minimum(means, 1e17)), means)
