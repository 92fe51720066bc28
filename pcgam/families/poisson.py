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

# Added to each count before its log is taken for a start, unless the mean count is smaller.
_START_PADDING = 0.5
# A larger mean is too large for NumPy's sampler. It is its own draw, to eight digits.
_LARGEST_SAMPLED_MEAN = 1e17


@dataclass
class Poisson(Family):
    """Counts whose variance is their mean.

    With ``mean = exp(eta)``, the probability of ``y`` is ``mean^y exp(-mean) / y!``.
    """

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
        return response, Observations(y=y, weights=weights)

    def start(self, obs: Observations) -> Array:
        return np.log(obs.y + min(_START_PADDING, obs.y.mean()))

    def open_side(self, obs: Observations) -> Array:
        return np.where(obs.y == 0, -1.0, 0.0)

    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.weigh(obs.y * eta - np.exp(eta) - special.gammaln(obs.y + 1))

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        # Measured from each count's own best fit, so that huge counts do not swamp the sum.
        best_eta = np.log(np.maximum(obs.y, 1))
        kernel = eta - (best_eta - 1)
        kernel *= obs.y
        kernel -= np.exp(eta)
        return obs.total(kernel)

    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        return obs.weigh(obs.y - np.exp(eta)), {}

    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        return obs.weigh(np.exp(eta))

    def cumulant_change(self, obs: Observations, eta: Array) -> Callable[[Array], Array]:
        if type(self) is not Poisson:  # Subclasses have other densities.
            raise NotImplementedError
        means = obs.weigh(np.exp(eta)).astype(np.float32)

        def change(moved: Array) -> Array:
            # b(eta + moved) - b(eta) = mean (exp(moved) - 1), worked out in place.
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
    """Draw Poisson counts, however large their means."""
    counts = rng.poisson(np.minimum(means, _LARGEST_SAMPLED_MEAN))
    return np.where(means < _LARGEST_SAMPLED_MEAN, counts, means)
