"""``te(x, z)`` and ``te(x, z, t)``: a tensor product of P-splines.

Each margin is a constant, a polynomial and a curve. The products with no curve in them are the base
model. Every other product is a part with its own precision, which is how a surface can be rough in
one direction and smooth in another.

Beside another term in one of its covariates, each margin's polynomial and curve are centred over
the rows. An interaction then averages to zero along every covariate, so that a main effect is the
effect averaged over the others.
"""

import functools
import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from pcgam import limits
from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.basis import CurveBasis
from pcgam.terms.bspline import Splines
from pcgam.terms.mgcv_syntax import ADVICE

_DEFAULT_K = {2: "10", 3: "6"}


@dataclass(kw_only=True)
class Tensor(Term):
    """A surface, or a surface that changes over time.

    Attributes
    ----------
    means : list of ndarray
        Each margin's splines averaged over the rows, or nothing if the margins are not centred.
    left_out : list of list of int
        The sets of margins whose joint effect is not this term's.
    """

    margins: list[Splines]
    means: list[Array] = field(default_factory=list)
    left_out: list[list[int]] = field(default_factory=list)

    saved_as: ClassVar[dict[str, str]] = {
        "margins": "margins",
        "means": "margin_means",
        "left_out": "left_out",
    }

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> Term:
        count = len(call.args)
        defaults = {"k": _DEFAULT_K.get(count, ""), "degree": "3", "order": "2", "period": "None"}
        call.check_options([*defaults, "by", "shared", *PRIOR_OPTIONS], ADVICE)
        if count not in _DEFAULT_K or len(set(call.args)) < count:
            raise FormulaError(
                f"{call.name}() takes two or three different covariates. For one, write s(x)."
            )
        arguments = [learner.variable(text, "number") for text in call.args]
        options = [
            _per_margin(key, learner.constant(call.options.get(key, default)), count)
            for key, default in defaults.items()
        ]
        margins = [Splines.checked(*each) for each in zip(arguments, *options, strict=True)]
        term = cls(arguments=arguments, margins=margins, **shared_fields(call, learner))
        if term.size > limits.SURFACE_COEFFICIENTS:
            raise FormulaError(
                f"k counts splines per covariate, which makes {term.size:,} in all; the limit is "
                f"{limits.SURFACE_COEFFICIENTS:,}. Lower k."
            )
        return term

    @property
    def size(self) -> int:
        return math.prod(margin.k for margin in self.margins)

    def basis(self, points: Sequence[Array]) -> Rows:
        rows = self.margins[0].evaluate(points[0])
        for margin, x in zip(self.margins[1:], points[1:], strict=True):
            rows = rows.cross(margin.evaluate(x), margin.k)
        return rows

    def check_loaded(self) -> None:
        if len(self.margins) not in _DEFAULT_K or self.size > limits.SURFACE_COEFFICIENTS:
            raise ValueError(f"{self.label} has too many splines")
        if self.means and [mean.shape for mean in self.means] != [(m.k,) for m in self.margins]:
            raise ValueError(f"the means of {self.label} do not match its splines")

    def knots(self) -> list[CurveBasis]:
        return list(self.margins)

    def adapt_to(self, simpler: Sequence[Term], others: Sequence[Term], values: Values) -> None:
        if not {x.key for x in self.arguments} & {x.key for t in others for x in t.arguments}:
            return
        self.centre_margins(values)
        own = self.margin_names()
        same_by = [t for t in simpler if (t.by and t.by.text) == (self.by and self.by.text)]
        for margins in self.subsets():
            wanted = {own[i] for i in margins}
            if any(t.has_effect_of(wanted) for t in same_by):
                self.left_out.append(margins)

    def centre_margins(self, values: Values) -> None:
        self.means = [
            margin.mean(values[x.key])
            for margin, x in zip(self.margins, self.arguments, strict=True)
        ]

    def subsets(self) -> list[list[int]]:
        """Return the sets of margins that have a joint effect in this term."""
        positions = range(len(self.margins))
        every = [list(c) for size in positions for c in itertools.combinations(positions, size + 1)]
        return [margins for margins in every if margins not in self.left_out]

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        own = self.margin_names()
        return any({own[i] for i in subset} == margins for subset in self.subsets())

    def base(self) -> Base:
        bases = [
            margin.base(x.name) for margin, x in zip(self.margins, self.arguments, strict=True)
        ]
        matrices = [base.matrix.copy() for base in bases]
        for matrix, mean in zip(matrices, self.means, strict=False):
            matrix[:, 1:] -= mean @ matrix[:, 1:]
        products = list(itertools.product(*(base.names for base in bases)))
        kept = [
            [i for i, name in enumerate(each) if name] not in self.left_out for each in products
        ]
        return Base(
            functools.reduce(np.kron, matrices)[:, kept],
            [":".join(filter(None, each)) for each in itertools.compress(products, kept)],
            functools.reduce(np.kron, [base.units for base in bases])[kept],
        )

    def parts(self) -> list[Part]:
        pieces = [_pieces(*each) for each in itertools.zip_longest(self.margins, self.means)]
        choices = [roles for roles in itertools.product(*pieces) if "curve" in roles]
        choices.sort(
            key=lambda roles: (
                -roles.count("constant"),
                roles.count("curve"),
                [r == "constant" for r in roles],
                roles,
            )
        )
        parts = []
        for roles in choices:
            active = [i for i, role in enumerate(roles) if role != "constant"]
            if active in self.left_out:
                continue
            names = [self.arguments[i].name for i in active]
            name = ":".join(
                f"s({x})" if roles[i] == "curve" else x for i, x in zip(active, names, strict=True)
            )
            root = functools.reduce(
                np.kron, [p[role] for p, role in zip(pieces, roles, strict=True)]
            )
            main_effect = len(active) == 1
            base_edf = len(self.margins[active[0]].base("").names) if main_effect else 0
            identity = frozenset(
                (self.arguments[i].text, roles[i], self.margins[i].cyclic and self.margins[i].high)
                for i in active
            )
            # A margin has few splines, and half of so few would hold back a rough direction.
            share = 0.75 if roles.count("curve") == 1 else 0.5
            parts.append(Part(name, root, base_edf, identity, share))
        return parts

    def span(self, argument: int) -> tuple[float, float]:
        return self.margins[argument].span(self.arguments[argument])


def _per_margin(name: str, value: Any, count: int) -> list[Any]:
    if isinstance(value, list | tuple) and len(value) == count:
        return list(value)
    if isinstance(value, list | tuple) or (name == "period" and value is not None):
        given = list(value) if isinstance(value, list | tuple) else [value]
        needs = f"{name}= needs one value for each covariate"
        if name == "period":
            example = ([None] * count + given)[-count:]
            raise FormulaError(f"{needs}. If only the last has a cycle, write period={example}.")
        example = (given + (given[-1:] or [8]) * count)[:count]
        raise FormulaError(f"{needs}, as in {name}={example}.")
    return [value] * count


def _pieces(margin: Splines, mean: Array | None) -> dict[str, Array]:
    """Split a margin into pieces that are orthogonal over its range, then centre them on `mean`."""
    points = np.linspace(margin.low, margin.high, 10 * margin.k, endpoint=not margin.cyclic)
    basis = margin.evaluate(points).matrix(margin.k)
    base = margin.base("").matrix
    orthonormal, triangle = np.linalg.qr(basis @ base)
    base = base @ np.linalg.inv(triangle)
    curve = margin.root() - base @ (orthonormal.T @ (basis @ margin.root()))
    pieces = {"curve": curve}
    if base.shape[1] > 1:
        pieces["polynomial"] = base[:, 1:] * np.sqrt(len(points))
    if mean is not None:
        # The splines sum to one, so a shift of all coefficients is the same shift of the curve.
        pieces = {role: piece - mean @ piece for role, piece in pieces.items()}
    return {"constant": np.ones((margin.k, 1)), **pieces}
