"""What the rest of the package asks of the rows' dependence, and the answers for independent rows.

Nothing outside this folder asks which kind it has. A new kind subclasses `Dependence`, and overrides
what differs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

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
    n_free : int
        How many free values it adds after the family's.
    """

    likelihood: Likelihood | None = None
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


@dataclass(frozen=True)
class Dependence:
    """Rows that are independent, given their predictors."""

    # The word for the part of a row's noise that the rows before it do not predict.
    residual_name: ClassVar[str] = "residual"

    @property
    def variables(self) -> list[Variable]:
        """What it reads from a table."""
        return []

    @property
    def ordered_by(self) -> Variable | None:
        """The variable along which rows depend on each other, if they do."""
        return None

    def unknowns(self, observations: Observations) -> list[Unknown]:
        """Declare what it adds to the posterior."""
        return []

    def notes(self) -> list[str]:
        """Return what the summary should say of it."""
        return []

    def check_loaded(self) -> None:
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
