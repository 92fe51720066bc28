"""What the rest of the package asks of the rows' dependence, and the answers for independent rows.

Nothing outside this folder asks which kind it has. A new kind subclasses `Dependence`, and overrides
what differs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from pcgam.data.table import Table
from pcgam.design.design import Design
from pcgam.design.smooths import SmoothSet
from pcgam.families.base import Family, Parameters
from pcgam.families.observations import Observations
from pcgam.formula.variable import Variable
from pcgam.likelihoods.base import Likelihood, RowLikelihood
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array, Matrix
from pcgam.priors.choose import SmoothPrior
from pcgam.unknowns import Unknown

# Takes a slice of the new rows and the family's arguments for them. Returns responses, (draws, rows).
Simulator: TypeAlias = Callable[[slice, Arguments], Array]
# Takes the same, and returns those arguments conditioned on the fitted rows.
Conditioner: TypeAlias = Callable[[slice, Arguments], Arguments]


# From some new rows: the mean and sd, as (draws, rows), of a normal effect on their link scale.
LinkEffect: TypeAlias = Callable[[slice], tuple[Array, Array]]


class Baseline(NamedTuple):
    """What each fitted row's residual is measured against. Arrays have the shape of one draw.

    Attributes
    ----------
    eta, parameters
        What the family takes, with any hidden noise in ``eta``.
    drawn_eta : ndarray
        The same with the hidden noise at one `draw`, so that only the family's own noise is left.
    sd : ndarray or None
        If ``eta`` holds a forecast of the hidden noise, the sd of that forecast's error.
    """

    eta: Array
    parameters: Parameters
    drawn_eta: Array
    draw: int | None = None
    sd: Array | None = None


class Order(NamedTuple):
    """Rows sorted by series and time. A row's *place* is its position in this order.

    Attributes
    ----------
    rows : ndarray
        The row of the table at each place.
    gaps : ndarray
        The time since the place before, in steps. It is infinite for the first row of a series.
    """

    rows: Array
    gaps: Array

    def only(self, kept: Array) -> "Order":
        """Leave out the places that are not `kept`, whose gaps then join."""
        places = np.flatnonzero(kept)
        if not len(places):
            return Order(rows=places, gaps=np.zeros(0))
        # Each kept place sums the gaps since the kept place before it.
        starts = np.r_[0, places[:-1] + 1]
        gaps = np.add.reduceat(self.gaps[: places[-1] + 1], starts)
        return Order(rows=self.rows[places], gaps=gaps)


class PlannedSmooths(NamedTuple):
    """A model's smooths, with their priors as calibrated for independent rows.

    `centre` holds basis coefficients near the fit, if the noise is additive.
    """

    design: Design
    sets: list[SmoothSet]
    priors: list[SmoothPrior]
    centre: Array | None


class FittedRows(NamedTuple):
    """The fitted rows, and draws of what they depend on. `coefficients` is (draws, basis width)."""

    reader: RowReader
    coefficients: Array
    parameters: Parameters


class DependencePlan:
    """What sampling needs of the dependence.

    Attributes
    ----------
    likelihood : Likelihood or None
        None leaves the choice among the quick likelihoods of independent rows.
    exact_likelihood : Likelihood or None
        That `likelihood` as if no row were censored.
    n_free : int
        How many free values it adds after the family's.
    """

    likelihood: Likelihood | None = None
    exact_likelihood: Likelihood | None = None
    n_free = 0

    def __init__(self, family: Family, smooths: PlannedSmooths) -> None:
        self.family = family
        self.smooths = smooths

    def noise(self, plain: NoisePrecision, sampled: list[int]) -> NoisePrecision:
        """Return the noise precision under which each `sampled` smooth keeps its bound."""
        return plain

    def edf(self, log_scale: Array, free: Array) -> Array:
        """Return the degrees of freedom of every smooth, given draws of their log scales."""
        edf = np.empty(log_scale.shape)
        for position, prior in enumerate(self.smooths.priors):
            edf[:, position] = prior.smooth.spectrum.edf(log_scale[:, position])
        return edf

    def parameters(self, free: Array) -> Parameters:
        """Name the draws of the family's parameters, and of those of the dependence."""
        return self.family.parameters(free)

    def hidden_draws(
        self, theta: Array, free: Array, transform: Callable[[], Matrix]
    ) -> dict[str, Array]:
        """Name the draws of any values that were sampled for single rows."""
        return {}


class PilotedPlan(DependencePlan, ABC):
    """A plan that is fitted to the data, in turn with searches for the posterior's mode.

    Attributes
    ----------
    gram : matrix
        The mean's cross-products, under the weights that define degrees of freedom.
    free_start : ndarray
        The likelihood's free values at the latest pilot fit.
    """

    gram: Matrix
    free_start: Array

    @abstractmethod
    def started(self, coefficients: Array, family_free: Array) -> Self:
        """Return a first plan, given the base model's fit to independent rows."""

    @abstractmethod
    def after_pilot(self, coefficients: Array, free: Array) -> Self:
        """Return a plan that suits a mode of the posterior under this one."""


@dataclass(frozen=True)
class Dependence:
    """Rows that are independent, given their predictors."""

    # The word for the part of a row's noise that the rows before it do not predict.
    residual_name: ClassVar[str] = "residual"
    # Whether the weights that define degrees of freedom hold the noise's size, as for counts.
    weights_hold_noise: ClassVar[bool] = False

    @property
    def variables(self) -> list[Variable]:
        """What it reads from a table."""
        return []

    @property
    def ordered_by(self) -> Variable | None:
        """The variable along which rows depend on each other, if they do."""
        return None

    @property
    def plain_series(self) -> Any:
        """The `Series` of a plain ``ar1()``, if there is one."""
        return None

    @property
    def latent_series(self) -> list[Any]:
        """The `Series` of each latent process."""
        return []

    def unknowns(self, observations: Observations) -> list[Unknown]:
        """Declare what it adds to the posterior."""
        return []

    def notes(self) -> list[str]:
        """Return what the summary should say of it."""
        return []

    def check_loaded(self, table: Table, context: dict[str, Any]) -> None:
        """Raise ValueError if what was read from a file cannot be this dependence."""

    def order(self, table: Table, context: dict[str, Any]) -> Order | None:
        """Return the order in which a table's rows follow each other, if they do."""
        return None

    def plan(self, reader: RowReader, smooths: PlannedSmooths) -> DependencePlan:
        """Work out what sampling needs."""
        return DependencePlan(reader.family, smooths)

    def rows(self, reader: RowReader) -> RowLikelihood:
        """Return the likelihood for one pass over the rows, whose basis is never held whole."""
        return IndependentRows(chunks=reader, family=reader.family, n_rows=len(reader.table))

    def innovations(
        self, standardised: Array, order: Order | None, parameters: Parameters
    ) -> Array:
        """Turn the fitted rows' standardised noise into values that are independent."""
        return standardised

    def sampled_responses(self, parameters: Parameters) -> Array | None:
        """Return draws of the responses that are not exact, if those were sampled."""
        return None

    def baseline(
        self, fitted: Callable[[], FittedRows], typical: Arguments, rng: np.random.Generator
    ) -> Baseline:
        """Return what residuals are measured against, given the `typical` fit without any noise."""
        _, eta, parameters = typical
        return Baseline(eta=eta, parameters=parameters, drawn_eta=eta)

    def hidden_variance(self, latent: Parameters) -> Array | float:
        """Return the variance, as (draws, 1), of any hidden noise that has these `latent` sds."""
        return 0.0

    def expected(
        self, family: Family, eta: Array, parameters: Parameters, latent: Parameters
    ) -> Array:
        """Return the expected response, averaged over any hidden noise that has these `latent` sds."""
        return family.expected(eta, parameters)

    def link_effect(self, fitted: Callable[[], FittedRows], new: Table | None) -> LinkEffect | None:
        """Return any hidden noise at the `new` rows, given the fitted ones; for None, at any row."""
        return None

    def simulator(
        self,
        family: Family,
        fitted: Callable[[], FittedRows],
        new: Table | None,
        rng: np.random.Generator,
    ) -> Simulator:
        """Return what draws the `new` rows, in their `order`; for None, the fitted rows afresh."""

        def independently(rows: slice, arguments: Arguments) -> Array:
            obs, eta, on_rows = arguments
            return family.simulate(obs, eta, on_rows, rng)

        return independently

    def conditioner(self, fitted: Callable[[], FittedRows], new: Table) -> Conditioner:
        """Return what conditions each `new` row on the fitted ones.

        Its arguments may hold the draws of the `fitted` rows several times over.
        """
        return lambda _, arguments: arguments


INDEPENDENT = Dependence()
