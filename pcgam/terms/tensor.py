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
from pcgam.terms.basis import CurveBasis, period_of, product_name
from pcgam.terms.margins import read_margins, split_margin
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.pspline import DEFAULTS, AnySplines

# The default number of splines in each margin, by the number of margins.
_DEFAULT_K = {2: "10", 3: "6"}
# The `Part.default_share` of a part that is a curve along one margin only. A margin has few splines,
# and half of so few would hold back a rough direction.
_ONE_CURVE_SHARE = 0.75
# The `Part.default_share` of a part that is a curve along several margins: the same as for s(x).
_SEVERAL_CURVES_SHARE = 0.5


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

    margins: list[AnySplines]
    means: list[Array] = field(default_factory=list)
    left_out: list[list[int]] = field(default_factory=list)

    saved_as: ClassVar[dict[str, str]] = {
        "margins": "margins",
        "means": "margin_means",
        "left_out": "left_out",
    }

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> Term:
        call.check_options([*DEFAULTS, "by", "shared", *PRIOR_OPTIONS], ADVICE)
        n_margins = len(call.args)
        # The keys of `_DEFAULT_K` are the numbers of margins that a tensor product can have.
        if n_margins not in _DEFAULT_K or len(set(call.args)) < n_margins:
            raise FormulaError(
                f"{call.name}() takes two or three different covariates. For one, write s(x)."
            )
        arguments = [learner.variable(text, "number") for text in call.args]
        margins = read_margins(call, arguments, learner, default_k=_DEFAULT_K[n_margins])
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
        expected_shapes = [(margin.k,) for margin in self.margins]
        if self.means and [mean.shape for mean in self.means] != expected_shapes:
            raise ValueError(f"the means of {self.label} do not match its splines")

    def knots(self) -> list[CurveBasis]:
        return list(self.margins)

    def adapt_to(self, simpler: Sequence[Term], others: Sequence[Term], values: Values) -> None:
        """Keep ``s(x) + te(x, z)`` from fitting the effect of ``x`` twice.

        If any of the formula's `others` shares a covariate, this term's margins are centred over the
        rows. The effects that the `simpler` ones among them hold are left out. Those are the smooths
        with fewer covariates, or with as many and earlier in the formula.
        """
        other_covariates = {argument.key for term in others for argument in term.arguments}
        if not any(argument.key in other_covariates for argument in self.arguments):
            return
        self.centre_margins(values)
        with_same_by = [term for term in simpler if term.by_text == self.by_text]
        for margin_set in self.margin_sets():
            names = self._names_of(margin_set)
            if any(term.has_effect_of(names) for term in with_same_by):
                self.left_out.append(margin_set)

    def centre_margins(self, values: Values) -> None:
        """Record the `means`, on which the polynomials and curves are then centred."""
        self.means = [
            margin.mean(values[argument.key])
            for margin, argument in zip(self.margins, self.arguments, strict=True)
        ]

    def margin_sets(self) -> list[list[int]]:
        """Return the sets of margins that have a joint effect in this term, the smallest first."""
        n_margins = len(self.margins)
        margin_sets = []
        for size in range(1, n_margins + 1):
            for combination in itertools.combinations(range(n_margins), size):
                if list(combination) not in self.left_out:
                    margin_sets.append(list(combination))
        return margin_sets

    def _names_of(self, margin_set: list[int]) -> set[Hashable]:
        """Return the `margin_names` of the margins at some positions."""
        names = self.margin_names()
        return {names[position] for position in margin_set}

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        return any(self._names_of(margin_set) == margins for margin_set in self.margin_sets())

    def base(self) -> Base:
        """Return the products of the margins' polynomials, less those that are `left_out`."""
        bases = [
            margin.base(argument.name)
            for margin, argument in zip(self.margins, self.arguments, strict=True)
        ]
        matrices = [base.matrix.copy() for base in bases]
        # Centre all columns but the constant, if there are means.
        for matrix, mean in zip(matrices, self.means, strict=False):
            matrix[:, 1:] -= mean @ matrix[:, 1:]

        names = []
        is_kept = []
        names_by_margin = [base.names for base in bases]
        for factor_names in itertools.product(*names_by_margin):
            # A margin's constant has an empty name.
            varying = [position for position, name in enumerate(factor_names) if name]
            if varying in self.left_out:
                is_kept.append(False)
            else:
                is_kept.append(True)
                names.append(product_name(factor_names))
        columns = _kronecker_product(matrices)
        units = _kronecker_product([base.units for base in bases])
        return Base(matrix=columns[:, is_kept], names=names, units=units[is_kept])

    def parts(self) -> list[Part]:
        """Return a part for each way to take one piece from every margin, with at least one curve."""
        pieces = [
            split_margin(margin, mean)
            for margin, mean in itertools.zip_longest(self.margins, self.means)
        ]
        roles_by_margin = [list(margin_pieces) for margin_pieces in pieces]
        products = [roles for roles in itertools.product(*roles_by_margin) if "curve" in roles]
        parts = []
        for roles in sorted(products, key=_simplest_first):
            varying = [position for position, role in enumerate(roles) if role != "constant"]
            if varying not in self.left_out:
                parts.append(self._part(pieces, roles, varying))
        return parts

    def _part(
        self, pieces: list[dict[str, Array]], roles: tuple[str, ...], varying: list[int]
    ) -> Part:
        """Multiply each margin's piece in its role. The `varying` margins are not constant.

        `pieces` holds the `split_margin` of each margin, and `roles` the key of the piece to take
        from each.
        """
        factors = [pieces[position][role] for position, role in enumerate(roles)]
        names = []
        identity = set()
        for position in varying:
            argument = self.arguments[position]
            role = roles[position]
            names.append(f"s({argument.name})" if role == "curve" else argument.name)
            identity.add((argument.text, role, period_of(self.margins[position])))

        # A main effect counts its margin's polynomials among its degrees of freedom, as s(x) does.
        base_edf = 0
        if len(varying) == 1:
            base_edf = len(self.margins[varying[0]].base("").names)
        has_one_curve = roles.count("curve") == 1
        return Part(
            name=":".join(names),
            root=_kronecker_product(factors),
            base_edf=base_edf,
            identity=frozenset(identity),
            default_share=_ONE_CURVE_SHARE if has_one_curve else _SEVERAL_CURVES_SHARE,
        )

    def span(self, argument: int) -> tuple[float, float]:
        return self.margins[argument].span(self.arguments[argument])


def _kronecker_product(factors: list[Array]) -> Array:
    return functools.reduce(np.kron, factors)


def _simplest_first(roles: tuple[str, ...]) -> tuple[Any, ...]:
    """Order parts by the fewest margins that vary, the fewest curves, then the earliest margins."""
    is_constant = [role == "constant" for role in roles]
    return -roles.count("constant"), roles.count("curve"), is_constant, roles
