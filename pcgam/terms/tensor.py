"""``te(x, z)`` and ``te(x, z, t)``: a tensor product of P-splines.

Each margin is a constant, a polynomial and a curve. The products with no curve in them are the base
model. Every other product is a part with its own precision, which is how a surface can be rough in
one direction and smooth in another.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam import limits
from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.bspline import Splines
from pcgam.terms.habits import ADVICE

_DEFAULT_K = {2: "10", 3: "6"}


@dataclass(kw_only=True)
class Tensor(Term):
    """A surface, or a surface that changes over time."""

    margins: list[Splines]

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "Tensor":
        count = len(call.args)
        defaults = {"k": _DEFAULT_K.get(count, ""), "degree": "3", "order": "2", "period": "None"}
        call.check_options([*defaults, "by", *PRIOR_OPTIONS], ADVICE)
        if count not in _DEFAULT_K or len(set(call.args)) < count:
            raise FormulaError("te() takes two or three different covariates. For one, write s(x).")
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

    def base(self) -> Base:
        bases = [
            margin.base(x.name) for margin, x in zip(self.margins, self.arguments, strict=True)
        ]
        names = itertools.product(*(base.names for base in bases))
        return Base(
            functools.reduce(np.kron, [base.matrix for base in bases]),
            [":".join(filter(None, factors)) for factors in names],
            functools.reduce(np.kron, [base.units for base in bases]),
        )

    def parts(self) -> list[Part]:
        pieces = [_pieces(margin) for margin in self.margins]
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
        example = [None] * (count - 1) + [24] if name == "period" else [8] * count
        raise FormulaError(f"{name}= needs one value for each covariate, as in {name}={example}.")
    return [value] * count


def _pieces(margin: Splines) -> dict[str, Array]:
    """Split a margin into pieces that are orthogonal to each other over its range."""
    points = np.linspace(margin.low, margin.high, 10 * margin.k, endpoint=not margin.cyclic)
    basis = margin.evaluate(points).matrix(margin.k)
    base = margin.base("").matrix
    orthonormal, triangle = np.linalg.qr(basis @ base)
    base = base @ np.linalg.inv(triangle)
    curve = margin.root() - base @ (orthonormal.T @ (basis @ margin.root()))
    pieces = {"constant": np.ones((margin.k, 1)), "curve": curve}
    if base.shape[1] > 1:
        pieces["polynomial"] = base[:, 1:] * np.sqrt(len(points))
    return pieces
