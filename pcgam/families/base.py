"""What a response distribution must provide.

Throughout, ``eta`` is the linear predictor with shape (draws, rows). A family's own parameters,
such as the noise sd, are sampled as unconstrained *free* values with shape (draws, n_free), and are
passed around by name with shape (draws, levels).
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import special

from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

Parameters: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Observations:
    """The response, and whatever else is known about each row. None stands for the default."""

    y: Array
    weights: Array | None = None
    trials: Array | None = None
    offset: Array | None = None
    noise_level: Array | None = None

    def take(self, rows: Any) -> "Observations":
        columns = (getattr(self, field.name) for field in fields(self))
        return Observations(*(None if column is None else column[rows] for column in columns))  # type: ignore[arg-type]

    def weigh(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def times_trials(self, values: Array) -> Array:
        return values if self.trials is None else values * self.trials

    @property
    def rate(self) -> Array:
        """The response on the scale of the mean: for binomial data, a proportion."""
        return self.y if self.trials is None else self.y / self.trials

    @functools.cached_property
    def tally(self) -> tuple[Array, Array]:
        """The distinct responses, and the total weight of each."""
        distinct, codes = np.unique(self.y, return_inverse=True)
        return distinct, np.bincount(codes, self.weights).astype(float)


@dataclass
class Family(ABC):
    """A distribution for the response, with its link."""

    name: str

    link: ClassVar[str]
    discrete: ClassVar[bool] = True
    # The default U is lowered until it asks for no curve with a larger sd on the link scale.
    largest_effect: ClassVar[float] = np.inf
    # Set where the mean fixes the variance, so that the data can vary more than the family allows.
    overdispersion_remedy: ClassVar[str] = ""

    @abstractmethod
    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        """Evaluate and check the response."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Apply the inverse link."""

    @abstractmethod
    def start(self, obs: Observations) -> Array:
        """Return a finite guess at each row's linear predictor."""

    @abstractmethod
    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return each row's log likelihood."""

    @abstractmethod
    def score(self, obs: Observations, eta: Array, parameters: Parameters) -> tuple[Array, Any]:
        """Return the log likelihood's derivatives: by each `eta`, and by the free values."""

    @abstractmethod
    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the information that each row holds about its `eta`."""

    @abstractmethod
    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the probability of a response no larger than the one observed."""

    @abstractmethod
    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        """Draw new responses."""

    def link_of(self, mean: Array) -> Array:
        """Apply the link."""
        return {"identity": np.positive, "log": np.log, "logit": special.logit}[self.link](mean)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the sum of `log_density` over rows, up to a constant."""
        return self.log_density(obs, eta, parameters).sum(axis=1)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return a positive guide to minus the second derivative of each row's log likelihood."""
        return self.working_weights(obs, eta, parameters)

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the residuals on the link scale."""
        return self.score(obs, eta, parameters)[0] / self.working_weights(obs, eta, parameters)

    def open_side(self, obs: Observations) -> Array:
        """Return 1 or -1 for a row that an infinite `eta` of that sign fits best, and otherwise 0."""
        return np.zeros(len(obs.y))

    def notes(self) -> list[str]:
        """Return what the summary should say about how the response was read."""
        return []

    def free_start(self, obs: Observations, eta: Array) -> Array:
        """Return a guess at the free values, whose length says how many there are."""
        return np.zeros(0)

    def parameters(self, free: Array) -> Parameters:
        """Name the free values, on their natural scales."""
        return {}

    def free_prior(self, free: Array) -> tuple[Any, Any]:
        """Return the log prior density of the free values, and its gradient."""
        return 0.0, 0.0

    def noise_precision(self, parameters: Parameters) -> Array:
        """Return ``tau_eps`` for each noise level."""
        return np.ones((1, 1))

    def noise_gradient(self, parameters: Parameters, by_log_precision: Array) -> Any:
        """Carry a gradient by ``log(tau_eps)`` back to the free values."""
        return 0.0


def softplus(x: Array) -> Array:
    """Return ``log(1 + exp(x))``, several times faster than ``numpy.logaddexp`` does."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def sigmoid(x: Array) -> Array:
    """Return ``1 / (1 + exp(-x))``, several times faster than ``scipy.special.expit`` does."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))
