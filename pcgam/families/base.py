"""What a response distribution must provide.

``eta`` is the mean's linear predictor, with shape (draws, rows). A family's *own* parameters, such
as the noise sd, are passed by name, each with shape (draws, rows), or (draws, 1) if all rows share
it. Samplers hold them on their link scales as *free* values, with shape (draws, n_free).
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from pcgam.families.links import LINKS, sigmoid, softplus
from pcgam.families.observations import Observations
from pcgam.families.support import Support
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array
from pcgam.saveable import Saveable
from pcgam.unknowns import consecutive_slices

Parameters: TypeAlias = dict[str, Array]


class Parameter(NamedTuple):
    """One of a family's own parameters.

    Attributes
    ----------
    link : str
        A name in `LINKS`.
    log_prior : callable
        From free values to their log prior densities, up to a constant, and the slopes of those.
    known : float or None
        Its value, if it is not to be estimated.
    proper : bool
        False if its prior is flat on the link scale, and so lets the noise vanish at no cost.
    holds_noise_up : bool
        Whether its prior falls fast enough towards no noise to outweigh rows that have none. A
        shape's prior is proper, but its tail is too heavy for that.
    in_response_units : bool
        Whether it is a scale of the noise, which ``sigma=`` and ``noise_prior=`` can state.
    levels_off : str
        The end of its range, in words, towards which the likelihood tends to a constant, if any.
    """

    name: str
    link: str
    log_prior: Callable[[Array], tuple[Array, Array]]
    known: float | None = None
    proper: bool = True
    levels_off: str = ""
    holds_noise_up: bool = False
    in_response_units: bool = False


@dataclass
class Family(Saveable, ABC):
    """A distribution for the response.

    Attributes
    ----------
    name : str
        As in ``family=``.
    link : str
        The mean's link; by default the first of `links`.
    n_levels : dict
        For a parameter that differs by the level of a factor, how many values it has.
    predicted : list of str
        The own parameters that have a predictor, and so no free value.
    """

    name: str
    link: str = field(default="", kw_only=True)
    n_levels: dict[str, int] = field(default_factory=dict, kw_only=True)

    predicted: list[str] = field(default_factory=list, kw_only=True)
    saved_as: ClassVar[dict[str, str]] = {
        "name": "name",
        "link": "link",
        "n_levels": "levels",
        "predicted": "predicted",
    }
    support: ClassVar[Support]
    links: ClassVar[tuple[str, ...]]
    # Whether a weight multiplies a row's log likelihood, as repeats do, or else its precision.
    weights_repeat_rows: ClassVar[bool] = True
    # Whether far rows lose their pull, so that the posterior can have a mode for each set of outliers.
    heavy_tails: ClassVar[bool] = False
    # Whether some zeros come from another source, so that `eta` is not about the whole mean.
    has_extra_zeros: ClassVar[bool] = False
    # The default U is lowered until it asks for no curve with a larger sd on the link scale.
    largest_effect: ClassVar[float] = np.inf
    # Set where the mean fixes the variance, so that the data can vary more than the family allows.
    overdispersion_remedy: ClassVar[str] = ""
    # The own parameters that can have a formula, the one that sets the spread, and any that the
    # expected response depends on.
    with_formula: ClassVar[tuple[str, ...]] = ()
    spread: ClassVar[str] = ""
    in_mean: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        self.link = self.link or self.links[0]

    @abstractmethod
    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        """Evaluate and check the response."""

    @abstractmethod
    def start(self, obs: Observations) -> Array:
        """Return a finite guess at each row's linear predictor."""

    @abstractmethod
    def log_density(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return each row's log likelihood."""

    @abstractmethod
    def score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return each row's derivatives: by `eta`, and by each own parameter on its link scale."""

    @abstractmethod
    def working_weights(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the Fisher information that each row holds about its `eta`."""

    @abstractmethod
    def cdf(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the probability of a response no larger than the one observed."""

    @abstractmethod
    def simulate(
        self, obs: Observations, eta: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Array:
        """Draw new responses."""

    def own_parameters(self) -> list[Parameter]:
        """Declare the parameters besides the mean."""
        return []

    def for_weights(self, weights: Array) -> "Family":
        """Return the family with any prior that depends on the units of the weights stated in them."""
        return self

    def noise_arguments(self) -> list[str]:
        """Name the arguments of the model, such as ``sigma=``, that state the noise in its own units."""
        return []

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        """Return starting values of own parameters, on their link scales. The default is zero."""
        return {}

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about one of `with_formula`, on its link scale."""
        raise NotImplementedError

    def cumulant_change(self, obs: Observations, eta: Array) -> Callable[[Array], Array]:
        """For a log density of ``y eta - b(eta)``, return a quick way to the change in the sum of ``b``.

        It takes changes from `eta`, as (rows, walkers) in single precision, and may overwrite them.
        """
        raise NotImplementedError

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        """Return the expected response."""
        return self.mean(eta)

    @property
    def additive_noise(self) -> bool:
        """Whether the response is `eta` plus noise, so that least squares is a sound start."""
        return self.link == "identity"

    def mean(self, eta: Array) -> Array:
        """Apply the inverse link."""
        return LINKS[self.link].invert(eta)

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

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        """For additive noise, return each level's ``tau_eps``, and its log's slope by each link."""
        return np.ones((1, 1)), {}

    # The rest follows from `own_parameters`.

    @functools.cached_property
    def estimated(self) -> list[tuple[Parameter, slice]]:
        """Each own parameter that has free values, with its columns among the free values."""
        parameters = [
            parameter
            for parameter in self.own_parameters()
            if parameter.known is None and parameter.name not in self.predicted
        ]
        sizes = [self.n_levels.get(parameter.name, 1) for parameter in parameters]
        return list(zip(parameters, consecutive_slices(sizes), strict=True))

    def link_of(self, name: str) -> str:
        """Return the link of an own parameter, or for any other name the mean's."""
        return next((p.link for p in self.own_parameters() if p.name == name), self.link)

    def parameter(self, name: str) -> Parameter:
        """Return the declaration of an own parameter."""
        return next(p for p in self.own_parameters() if p.name == name)

    @property
    def has_noise_scale(self) -> bool:
        """Whether the parameter that sets the spread is in the units of the response."""
        return bool(self.spread) and self.parameter(self.spread).in_response_units

    def free_start(self, obs: Observations, eta: Array) -> Array:
        """Return a guess at the free values, whose length says how many there are."""
        guesses = self.guess(obs, eta)
        each = [[guesses.get(p.name, 0.0)] * (own.stop - own.start) for p, own in self.estimated]
        return np.concatenate([[], *each])

    def parameters(self, free: Array) -> Parameters:
        """Name the free values, on their natural scales, with a column for each level."""
        columns = {parameter.name: own for parameter, own in self.estimated}
        return {
            p.name: LINKS[p.link].invert(free[:, columns[p.name]])
            if p.known is None
            else np.full((len(free), 1), p.known)
            for p in self.own_parameters()
            if p.name not in self.predicted
        }

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior density of the free values, and its gradient."""
        values, slopes = np.zeros((2, *free.shape))
        for parameter, own in self.estimated:
            values[:, own], slopes[:, own] = parameter.log_prior(free[:, own])
        return values.sum(axis=1), slopes


def shape_prior(log_shape: Array) -> tuple[Array, Array]:
    """``shape ** -0.5`` is Exponential(1), which shrinks towards an infinite shape."""
    spread = np.exp(-log_shape / 2)
    return -log_shape / 2 - spread, (spread - 1) / 2


def uniform_prior(logit: Array) -> tuple[Array, Array]:
    """A parameter with a logit link is uniform between its ends."""
    return logit - 2 * softplus(logit), 1 - 2 * sigmoid(logit)
