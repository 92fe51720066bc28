"""What a response distribution must provide.

``eta`` is the mean's linear predictor, with shape (draws, rows). A family's *distributional*
parameters, such as the noise sd, are passed by name, each with shape (draws, rows), or (draws, 1) if
all rows share it. Samplers hold them on their link scales as *free* values, with shape
(draws, n_free). A name such as ``by_eta`` stands for a derivative, here by ``eta``.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from pcgam.families.links import LINKS
from pcgam.families.observations import Observations
from pcgam.families.parameter import Parameter
from pcgam.families.support import Support
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array
from pcgam.saveable import Saveable
from pcgam.unknowns import consecutive_slices

Parameters: TypeAlias = dict[str, Array]


class Submodel(NamedTuple):
    """A factor of the likelihood that is a model of its own, on some of the rows.

    Attributes
    ----------
    parameter : str
        The distributional parameter that is its mean. It is empty if that is the family's own.
    family : Family
    rows : ndarray of bool
    y : ndarray
        Its response in those rows.
    rows_name : str
        What follows "the 12 rows" in a message, such as " above zero".
    """

    parameter: str
    family: "Family"
    rows: Array
    y: Array
    rows_name: str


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
        The distributional parameters that have a predictor, and so no free value.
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
    # The names in `LINKS` that the mean can have, the default first.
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
    # The distributional parameters that can have a formula.
    with_formula: ClassVar[tuple[str, ...]] = ()
    # The distributional parameter that sets the spread, if any does.
    spread: ClassVar[str] = ""
    # The distributional parameters that the expected response depends on.
    in_mean: ClassVar[tuple[str, ...]] = ()
    # What the inverse link of `eta` is of the response.
    centre_name: ClassVar[str] = "mean"

    def __post_init__(self) -> None:
        if not self.link:
            self.link = self.links[0]

    @abstractmethod
    def read(
        self, text: str, learner: Learner, weights: Array | None
    ) -> tuple[Variable, Observations]:
        """Evaluate and check the response.

        `text` is the formula's left side. The variable that it makes is returned with the rows'
        values.
        """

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
        """Return each row's derivatives: by `eta`, and by each other parameter on its link scale."""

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

    def for_flat_prior(self) -> "Family":
        """Return the family as ``coef_prior="flat"`` leaves it."""
        return self

    def noise_arguments(self) -> list[str]:
        """Name the arguments of the model, such as ``sigma=``, that state the noise in its own units."""
        return []

    def guess(self, obs: Observations, eta: Array) -> dict[str, float]:
        """Return starting values of the parameters, on their link scales. The default is zero."""
        return {}

    def own_information(
        self, obs: Observations, eta: Array, parameters: Parameters, name: str
    ) -> Array:
        """Return each row's Fisher information about one of `with_formula`, on its link scale."""
        raise NotImplementedError

    def score_correlation(self, parameters: Parameters, first: str, second: str) -> Array | None:
        """Return the correlation between the scores of two parameters, if a sampler must allow for it.

        An empty name for the `first` stands for the mean.
        """
        return None

    def cumulant_change(self, obs: Observations, eta: Array) -> Callable[[Array], Array]:
        """For a log density of ``y eta - b(eta)``, return a quick way to the change in the sum of ``b``.

        It takes changes from `eta`, as (rows, walkers) in single precision, and may overwrite them.

        The function gives one sum over the rows for each walker. A family whose density has another
        form raises NotImplementedError.
        """
        raise NotImplementedError

    def expected(self, eta: Array, parameters: Parameters) -> Array:
        """Return the expected response, given the parameters `at_weights`."""
        return self.mean(eta)

    def median(self, eta: Array, parameters: Parameters) -> Array:
        """Return the median of a response with additive noise, as `expected` does the mean."""
        return eta

    @property
    def mean_is_eta(self) -> bool:
        """Whether the expected response is the linear predictor itself."""
        return self.additive_noise and not self.in_mean

    def at_weights(self, obs: Observations, parameters: Parameters) -> Parameters:
        """Return the parameters of rows of weight one that have the same expected responses."""
        return parameters

    @property
    def mean_follows_weights(self) -> bool:
        """Whether a row's expected response depends on its weight, by way of its spread."""
        return self.spread in self.in_mean and not self.weights_repeat_rows

    @property
    def additive_noise(self) -> bool:
        """Whether the response is `eta` plus noise, so that least squares is a sound start."""
        return self.link == "identity"

    def mean(self, eta: Array) -> Array:
        """Apply the inverse link."""
        return LINKS[self.link].invert(eta)

    def __init_subclass__(cls) -> None:
        """Keep a family with a density of its own from inheriting its parent's short cuts."""
        super().__init_subclass__()
        for method, short_cut in (("log_density", "log_kernel"), ("score", "total_score")):
            if method in vars(cls) and short_cut not in vars(cls):
                setattr(cls, short_cut, getattr(Family, short_cut))

    def total_score(
        self, obs: Observations, eta: Array, parameters: Parameters
    ) -> tuple[Array, Parameters]:
        """Return `score`, but that of a parameter which all rows share may be summed, in one column."""
        return self.score(obs, eta, parameters)

    def log_kernel(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the sum of `log_density` over rows, up to a constant."""
        return self.log_density(obs, eta, parameters).sum(axis=1, dtype=float)

    def curvature(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return a positive guide to minus the second derivative of each row's log likelihood.

        Unlike `working_weights`, which it is by default, it may depend on the observed response.
        """
        return self.working_weights(obs, eta, parameters)

    def working_residuals(self, obs: Observations, eta: Array, parameters: Parameters) -> Array:
        """Return the residuals on the link scale."""
        by_eta, _ = self.score(obs, eta, parameters)
        return by_eta / self.working_weights(obs, eta, parameters)

    def open_side(self, obs: Observations) -> Array:
        """Return 1 or -1 for a row that an infinite `eta` of that sign fits best, and otherwise 0.

        A count of zero is such a row: it is fitted ever better as `eta` falls. The search for
        separation starts from these rows.
        """
        return np.zeros(len(obs.y))

    def submodels(self, obs: Observations) -> list[Submodel]:
        """Return the likelihood's separate factors, the mean's first, if it has several."""
        return []

    def telling_rows(self, obs: Observations, name: str) -> Array:
        """Tell which rows say anything of a distributional parameter, or else of the mean."""
        submodels = self.submodels(obs)
        if not submodels:
            return np.ones(len(obs.y), dtype=bool)
        own = [submodel for submodel in submodels if submodel.parameter == name]
        return (own or submodels)[0].rows

    def following_mean(self) -> dict[str, int]:
        """Name the parameters that get the mean's terms unless they have a formula of their own.

        Each comes with 1 if the expected response rises with it, and -1 if that falls.
        """
        return {}

    def predictor_name(self, response: str, parameter: str) -> str:
        """Say what a predictor measures, if its link and its parameter's name do not."""
        return ""

    def explanation(self, response: str, obs: Observations) -> str:
        """Say how the terms bear on the response, if the family's name and link do not."""
        return ""

    def notes(self) -> list[str]:
        """Return what the summary should say about how the response was read."""
        return []

    def noise_precision(self, parameters: Parameters) -> tuple[Array, dict[str, Any]]:
        """Return the noise precision, ``tau_eps``, that degrees of freedom are measured against.

        It has a column for each level of the noise, and is 1 unless the family has a noise sd. With
        it come the slopes of its log by each parameter on its link scale.
        """
        return np.ones((1, 1)), {}

    # The rest follows from `own_parameters`.

    @functools.cached_property
    def estimated(self) -> list[tuple[Parameter, slice]]:
        """Each distributional parameter that has free values, with its columns among those."""
        parameters = [
            parameter
            for parameter in self.own_parameters()
            if parameter.known is None and parameter.name not in self.predicted
        ]
        sizes = [self.n_levels.get(parameter.name, parameter.n_free) for parameter in parameters]
        return list(zip(parameters, consecutive_slices(sizes), strict=True))

    def link_of(self, name: str) -> str:
        """Return the link of a distributional parameter, or for any other name the mean's."""
        for parameter in self.own_parameters():
            if parameter.name == name:
                return parameter.link
        return self.link

    def parameter(self, name: str) -> Parameter:
        """Return the declaration of a distributional parameter."""
        return next(parameter for parameter in self.own_parameters() if parameter.name == name)

    @property
    def in_place_of_intercept(self) -> str:
        """The name of the parameter that the intercept is reported within, if any."""
        return next((parameter.name for parameter in self.own_parameters() if parameter.labels), "")

    @property
    def has_noise_scale(self) -> bool:
        """Whether the parameter that sets the spread is in the units of the response."""
        return bool(self.spread) and self.parameter(self.spread).in_response_units

    def free_start(self, obs: Observations, eta: Array) -> Array:
        """Return a guess at the free values, whose length says how many there are."""
        guesses = self.guess(obs, eta)
        start = []
        for parameter, columns in self.estimated:
            n_levels = columns.stop - columns.start
            start += [guesses.get(parameter.name, 0.0)] * n_levels
        return np.array(start, dtype=float)

    def parameters(self, free: Array) -> Parameters:
        """Name the free values, on their natural scales, with a column for each level.

        A known parameter is included too, and one that has a predictor is left out.
        """
        columns_of = {parameter.name: columns for parameter, columns in self.estimated}
        values = {}
        for parameter in self.own_parameters():
            if parameter.name in self.predicted:
                continue
            if parameter.known is None:
                on_link_scale = free[:, columns_of[parameter.name]]
                values[parameter.name] = LINKS[parameter.link].invert(on_link_scale)
            else:
                values[parameter.name] = np.full((len(free), 1), parameter.known)
        return values

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        """Return the log prior density of the free values, and its gradient."""
        log_densities = np.zeros(free.shape)
        slopes = np.zeros(free.shape)
        for parameter, columns in self.estimated:
            log_densities[:, columns], slopes[:, columns] = parameter.log_prior(free[:, columns])
        return log_densities.sum(axis=1), slopes


def on_some_rows(parameters: Parameters, rows: Array) -> Parameters:
    """Return the parameters of some rows. One that all rows share keeps its single column."""
    return {
        name: values[:, rows] if values.shape[1] > 1 else values
        for name, values in parameters.items()
    }
