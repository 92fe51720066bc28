"""What every term provides: a basis, the unpenalised columns in it, and its penalised parts."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.tokens import tokenize
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.saveable import Saveable
from pcgam.terms.basis import Base, CurveBasis, Rows

__all__ = ["PRIOR_OPTIONS", "Base", "Part", "Rows", "Term", "shared_fields"]

PRIOR_OPTIONS = ("U", "alpha", "prior")


class Part(NamedTuple):
    """A piece of a term that has one precision, ``tau``.

    Its coefficients are ``root @ u`` with ``u ~ N(0, I / tau)``, so ``root @ root.T`` is the
    pseudo-inverse of the structure matrix. A root of None is the identity. Parts of different terms
    that have the same `identity` are the same function, and only one of them is kept. The default
    ``U`` lies at least `default_share` of the way from the least degrees of freedom to the most.
    With an `sd_unit`, the part is a random effect, of a covariate that varies by so much: its default
    prior is on the sd, whatever the term's own prior.
    """

    name: str
    root: Array | None
    base_edf: int
    identity: Hashable = None
    default_share: float = 0.5
    sd_unit: float | None = None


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
        """Return the columns that degrees of freedom are counted from."""
        return self.base().matrix

    def slope_basis(self, points: Sequence[Array]) -> Rows:
        """Evaluate the derivative of `basis`."""
        raise FormulaError(f"{self.label} has no slope. Ask for that of a curve, such as s(x).")

    def positions(self, points: Sequence[Array]) -> Sequence[Array]:
        """Return the points, made equal wherever the term takes them for the same."""
        return points

    def span(self, argument: int) -> tuple[float, float]:
        """Return the range over which a numeric argument is shown."""
        return self.arguments[argument].low, self.arguments[argument].high

    def grid(self, count: int) -> list[Array]:
        """Return, for each argument, all its levels or `count` equally spaced points."""
        return [
            np.arange(len(x.levels)) if x.is_factor else np.linspace(*self.span(i), count)
            for i, x in enumerate(self.arguments)
        ]

    def knots(self) -> list[CurveBasis]:
        """Return the splines along each argument, if the basis is made of them."""
        return []

    def margin_names(self) -> list[Hashable]:
        """Name each of the `knots` by its covariate and period, which is what terms can share."""
        pairs = zip(self.arguments, self.knots(), strict=False)
        return [(x.text, splines.cyclic and splines.high) for x, splines in pairs]

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        """Tell whether the term holds the joint effect of just these `margin_names`."""
        return set(self.margin_names()) == margins

    def adapt_to(self, simpler: Sequence["Term"], others: Sequence["Term"], values: Values) -> None:
        """Make room for the formula's `others`, of which the `simpler` ones have first claim."""
        return

    def larger_k(self) -> int | None:
        """Return a ``k`` to advise, for a basis that has no `knots` and could be larger."""
        return None

    def cautions(self, others: Sequence["Term"], values: Values) -> list[str]:
        """Return warnings that the term may not be what was meant."""
        return []

    def tuning(self) -> str:
        """Return the argument that tells this term from another with the same label, if any."""
        return ""

    @property
    def tuned_label(self) -> str:
        """The label with its `tuning`, which tells a cycle from a trend."""
        if not self.tuning() or self.label.endswith(f", {self.tuning()})") or self.exchangeable:
            return self.label
        return f"{self.label[:-1]}, {self.tuning()})"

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
        return [x for x in self.variables if x.key != self.group.key]

    @property
    def has_random_intercepts(self) -> bool:
        return False

    @property
    def levels(self) -> list[Any]:
        return self.by.levels if self.by and self.by.is_factor else []

    @property
    def n_levels(self) -> int:
        return max(len(self.levels), 1)

    @property
    def width(self) -> int:
        return self.size * self.n_levels

    @property
    def centred(self) -> bool:
        """Whether its constant is an intercept, as it is not for a varying coefficient."""
        return self.by is None or self.by.is_factor

    @property
    def variables(self) -> list[Variable]:
        """What it reads from the data."""
        return self.arguments + ([self.by] if self.by else [])

    def rows(self, values: Values, rows: Any, n_rows: int) -> Rows:
        """Evaluate the whole basis, `by` included, on some rows of the data."""
        if not self.arguments:
            return Rows.indicators(np.zeros(n_rows, dtype=np.intp))
        basis = self.basis([values[x.key][rows] for x in self.arguments])
        if self.by is None:
            return basis
        by = values[self.by.key][rows]
        if self.by.is_factor:
            return Rows(basis.columns + self.size * by, basis.values)
        return Rows(basis.columns, basis.values * by)

    def row_positions(self, axis: Variable, table: Table, context: Mapping[str, Any]) -> Array:
        """Return where a table's rows lie along something that the term is drawn along."""
        return axis.values(table, context)


def shared_fields(call: Call, learner: Learner) -> dict[str, Any]:
    """Read what all penalised terms have in common: the label, ``by=`` and the prior."""
    by = call.options.get("by")
    prior: dict[str, Any] = {
        name: learner.constant(call.options[name])
        for name in ("U", "alpha")
        if name in call.options
    }
    if "prior" in call.options:
        tokens = tokenize(call.options["prior"])
        if is_call(tokens):
            inner = read_call(tokens)
            prior["name"] = inner.name.removeprefix("pcgam.")
            prior["args"] = [learner.constant(text) for text in inner.args]
            prior["options"] = {key: learner.constant(text) for key, text in inner.options.items()}
        else:
            prior["object"] = learner.constant(call.options["prior"])
    variable, shared = (
        _by(by, learner) if by else None,
        learner.constant(call.options.get("shared", "FALSE")),
    )
    if not isinstance(shared, bool) or (shared and not (variable and variable.is_factor)):
        raise FormulaError(
            "shared=TRUE gives the levels of a factor one precision. Write s(x, by=g, shared=TRUE), "
            "with factor(g) if g is numeric."
        )
    return {"label": call.label, "by": variable, "prior": prior, "shared": shared}


def _by(text: str, learner: Learner) -> Variable:
    joined = any(token.text == ":" for token in tokenize(text))
    by = learner.grouping(text) if joined else learner.variable(text)
    if not by.is_factor and by.low == by.high == 0:
        raise DataError(f"{by.name!r} is zero in every row, and so is the term. Remove it.")
    return by
