"""What every term provides: a basis, the unpenalised columns in it, and its penalised parts."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.saveable import Saveable
from pcgam.terms.basis import Base, CurveBasis, Rows, period_of
from pcgam.terms.graph_root import GraphRoot
from pcgam.terms.shared_options import PRIOR_OPTIONS, shared_fields

__all__ = ["PRIOR_OPTIONS", "Base", "Part", "Rows", "Term", "shared_fields"]


class Part(NamedTuple):
    """A piece of a term that has one precision, ``tau``.

    Attributes
    ----------
    name : str
        Empty if it is the term's only part.
    root : ndarray, GraphRoot or None
        Its coefficients are ``root @ u`` with ``u ~ N(0, I / tau)``, so ``root @ root.T`` is the
        pseudo-inverse of the structure matrix. None is the identity.
    base_edf : int
        Its degrees of freedom when ``tau`` is infinite.
    identity : hashable
        Parts of different terms that have the same identity are the same function, and only one of
        them is kept.
    default_share : float
        The default ``U`` lies at least this share of the way from the least degrees of freedom to
        the most.
    sd_unit : float or None
        If given, the part is a random effect, of a covariate that varies by so much. Its default
        prior is then on the sd, whatever prior the term states.
    """

    name: str
    root: Any
    base_edf: int
    identity: Hashable = None
    default_share: float = 0.5
    sd_unit: float | None = None

    @property
    def dense_root(self) -> Array:
        """The `root` as an array, given that it is not None."""
        return self.root.matrix if isinstance(self.root, GraphRoot) else self.root


@dataclass
class Term(Saveable, ABC):
    """A term of the linear predictor.

    Attributes
    ----------
    label : str
        Its call, without tuning arguments.
    arguments : list of Variable
        What its basis is a function of, and so what it is drawn along. By default they are also
        what it reads from the data; a term that reads something else overrides `variables`, `rows`
        and `row_positions`.
    by : Variable or None
        A factor repeats the basis for each level. A number multiplies it.
    prior : dict
        The prior as the formula asks for it, which the priors package reads.
    shared : bool
        Whether all levels of `by` have one precision for each part.
    fixed_heights : bool
        False if a random effect gives the levels of `by` their intercepts.
    """

    label: str
    arguments: list[Variable]
    by: Variable | None = None
    prior: dict[str, Any] = field(default_factory=dict)
    shared: bool = field(default=False, kw_only=True)
    fixed_heights: bool = field(default=True, kw_only=True)

    saved_as: ClassVar[dict[str, str]] = {
        "label": "label",
        "arguments": "arguments",
        "by": "by",
        "prior": "stated_prior",
        "shared": "shared",
        "fixed_heights": "fixed_heights",
    }
    penalised: ClassVar[bool] = True
    # Group effects are exchangeable: they have an sd, and a new level can be drawn.
    exchangeable: ClassVar[bool] = False
    # Whether its covariates are in the same units, so that it is drawn to scale.
    isotropic: ClassVar[bool] = False
    # Whether each row sums it over many points of its arguments, as over lags, and lies at no one.
    is_summed: ClassVar[bool] = False

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "Term":
        """Build the term from its call in a formula, and from the rows being fitted."""
        raise NotImplementedError

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of basis functions for one level of `by`."""

    @abstractmethod
    def basis(self, points: Sequence[Array]) -> Rows:
        """Evaluate one level's basis, given an array of values for each argument."""

    @abstractmethod
    def base(self) -> Base:
        """Return the unpenalised columns."""

    @abstractmethod
    def parts(self) -> list[Part]:
        """Return the penalised parts."""

    def unpenalised(self) -> Array:
        """Return the columns that degrees of freedom are counted from.

        They are the base model's, except in a random curve. That has no fixed effects, but still
        counts its wiggly part from a polynomial.
        """
        return self.base().matrix

    def slope_basis(self, points: Sequence[Array]) -> Rows:
        """Evaluate the derivative of `basis`."""
        raise FormulaError(f"{self.label} has no slope. Ask for that of a curve, such as s(x).")

    def positions(self, points: Sequence[Array]) -> Sequence[Array]:
        """Return the points, made equal wherever the term takes them for the same.

        On a cycle, for instance, points a whole period apart are the same. Distinct values are
        counted on the result.
        """
        return points

    def span(self, argument: int) -> tuple[float, float]:
        """Return the range over which a numeric argument is shown."""
        return self.arguments[argument].low, self.arguments[argument].high

    def default_points(self) -> dict[str, Array]:
        """Return, by name, the points at which any argument is shown, if not on an even grid."""
        return {}

    def grid(self, count: int) -> list[Array]:
        """Return, for each argument, all its levels or `count` equally spaced points."""
        axes: list[Array] = []
        for position, argument in enumerate(self.arguments):
            if argument.is_factor:
                axes.append(np.arange(len(argument.levels)))
            else:
                low, high = self.span(position)
                axes.append(np.linspace(low, high, count))
        return axes

    def knots(self) -> list[CurveBasis]:
        """Return the splines along each argument, if the basis is made of them."""
        return []

    def margin_names(self) -> list[Hashable]:
        """Name each of the `knots` by its covariate and period, which is what terms can share."""
        pairs = zip(self.arguments, self.knots(), strict=False)
        return [(argument.text, period_of(splines)) for argument, splines in pairs]

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        """Tell whether the term holds the joint effect of just these `margin_names`.

        A surface asks this of simpler terms, and leaves out what they hold: beside ``s(x)``,
        ``te(x, z)`` has no main effect of ``x``.
        """
        return set(self.margin_names()) == margins

    def adapt_to(self, simpler: Sequence["Term"], others: Sequence["Term"], values: Values) -> None:
        """Change the term in place to suit the rest of its formula, once all the terms are built.

        `others` are all the other terms of the predictor. The `simpler` ones are those that are
        penalised and have fewer arguments, or as many and an earlier place. They keep any effect
        that both could hold. `values` are the variables' values on the fitted rows.
        """
        return

    def larger_k(self) -> int | None:
        """Return a ``k`` to advise, for a basis that has no `knots` and could be larger."""
        return None

    def cautions(self, others: Sequence["Term"], values: Values) -> list[str]:
        """Return warnings that the term may not be what was meant."""
        return []

    def tuning(self) -> str:
        """Return the argument that tells this term from another with the same label, if any.

        A cycle gives text such as ``period=12``, since it may stand beside a trend in the same
        covariate.
        """
        return ""

    @property
    def tuned_label(self) -> str:
        """The label with its `tuning`, which tells a cycle from a trend."""
        tuning = self.tuning()
        if not tuning or self.exchangeable:
            return self.label
        # Terms that would have had the same label carry their tuning in it already.
        if self.label.endswith(f", {tuning})"):
            return self.label
        return with_argument(self.label, tuning)

    def gap_in_base(self, level: int, is_seen: Array) -> str:
        """Say why one level's rows leave part of the base model unknown, if the term can tell.

        `is_seen` marks the basis functions that those rows touch.
        """
        return ""

    def notes(self) -> list[str]:
        """Return what the summary should say about how the term was built."""
        return []

    def check_loaded(self) -> None:
        """Raise ValueError if what was read from a file cannot be this term, or is too large."""
        return

    @property
    def group(self) -> Variable:
        """The factor whose levels are `exchangeable`."""
        return self.arguments[0]

    @property
    def covariates(self) -> list[Variable]:
        """What a group's effect depends on, besides the `group` itself."""
        return [variable for variable in self.variables if variable.key != self.group.key]

    @property
    def has_random_intercepts(self) -> bool:
        """Whether it gives each level of its `group` an intercept."""
        return False

    @property
    def row_arguments(self) -> list[Variable]:
        """The arguments of which each row has one value."""
        return [] if self.is_summed else self.arguments

    @property
    def direction(self) -> int:
        """1 if it may not fall, -1 if it may not rise, and otherwise 0."""
        return 0

    @property
    def times(self) -> list[Variable]:
        """Any times that it looks back along, and so along which the rows' noise may be serial."""
        return []

    @property
    def multiplier(self) -> str:
        """The name of what multiplies its base model's columns, if anything does."""
        return self.by.name if self.by else ""

    @property
    def typical_multiplier(self) -> float:
        """The typical effect on a row, of a curve whose size is one."""
        return 1.0

    @property
    def by_text(self) -> str | None:
        """The expression given as `by`, if there is one."""
        return self.by.text if self.by else None

    @property
    def levels(self) -> list[Any]:
        """The levels of `by`, if it is a factor."""
        if self.by and self.by.is_factor:
            return self.by.levels
        return []

    @property
    def n_levels(self) -> int:
        """The number of copies of the basis: one for each level, or else just one."""
        return max(len(self.levels), 1)

    @property
    def width(self) -> int:
        """The number of basis functions for all levels together."""
        return self.size * self.n_levels

    @property
    def centred(self) -> bool:
        """Whether its constant is an intercept, as it is not for a varying coefficient.

        A varying coefficient is a term with a numeric `by`. Its constant is a slope on that number.
        """
        return self.by is None or self.by.is_factor

    @property
    def variables(self) -> list[Variable]:
        """What it reads from the data."""
        variables = list(self.arguments)
        if self.by:
            variables.append(self.by)
        return variables

    def rows(self, values: Values, rows: Any, n_rows: int) -> Rows:
        """Evaluate the whole basis, `by` included, on some rows of the data.

        `rows` indexes the arrays in `values`, and picks `n_rows` of them. Each level of a factor
        `by` has `size` columns of its own, one level after another.
        """
        # A term with no arguments is the column of ones.
        if not self.arguments:
            return Rows.indicators(np.zeros(n_rows, dtype=np.intp))
        basis = self.basis([values[argument.key][rows] for argument in self.arguments])
        if self.by is None:
            return basis
        by = values[self.by.key][rows]
        if self.by.is_factor:
            return Rows(columns=basis.columns + self.size * by, values=basis.values)
        return Rows(columns=basis.columns, values=basis.values * by)

    def row_positions(self, axis: Variable, table: Table, context: Mapping[str, Any]) -> Array:
        """Return where a table's rows lie along something that the term is drawn along."""
        return axis.values(table, context)


def with_argument(label: str, argument: str) -> str:
    """Add an argument before a label's closing bracket, as ``s(x)`` becomes ``s(x, period=7)``."""
    return f"{label[:-1]}, {argument})"
