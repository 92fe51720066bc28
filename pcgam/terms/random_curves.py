"""``(s(x) | g)``: a random curve for each level of a group.

Each level has an intercept, a slope and a wiggly part, and all levels share the sd of each. The three
are orthogonal over all the rows together, so they mean the same for every level, new ones included.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array, dense
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, shared_fields
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.pspline import DEFAULTS, PSpline, read_splines
from pcgam.terms.random_effect import checked_group

# The advice for by= and shared=, which a random curve does not take.
_BY_ADVICE = "The group right of the bar already gives each level its curve."


@dataclass(kw_only=True)
class RandomCurves(PSpline):
    """A P-spline by level with no fixed effect. `gram` is the mean over the rows of ``B'B``."""

    gram: Array
    saved_as: ClassVar[dict[str, str]] = {"gram": "gram"}
    exchangeable: ClassVar[bool] = True

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "RandomCurves":
        advice = ADVICE | {"by": _BY_ADVICE, "shared": _BY_ADVICE}
        call.check_options([*DEFAULTS, *PRIOR_OPTIONS], advice)
        x = learner.variable(call.args[0], "number")
        group = checked_group(call.args[-1], learner)
        splines = read_splines(call, x, learner)
        basis = splines.evaluate(learner.values[x.key]).matrix(splines.k)
        gram = dense(basis.T @ basis) / basis.shape[0]
        fields: dict[str, Any] = shared_fields(call, learner) | {"by": group, "shared": True}
        return cls(arguments=[x], splines=splines, gram=gram, **fields)

    @property
    def group(self) -> Variable:
        assert self.by
        return self.by

    @property
    def has_random_intercepts(self) -> bool:
        return True

    def base(self) -> Base:
        return Base.empty(self.size)

    def unpenalised(self) -> Array:
        """Return the polynomials. Here they are random, but the wiggly part is counted from them."""
        return self.splines.base("").matrix

    def parts(self) -> list[Part]:
        """Return a part for each polynomial, and one for the wiggly rest.

        Their sds are of a level's mean height, its slope per unit of x, and the size of the rest.
        """
        polynomials = self.splines.base(self.arguments[0].name)
        # A cycle, or a penalty of order 1, has only the intercept.
        names = ["intercept", "slope", *polynomials.names[2:]]
        parts = []
        earlier_roots = np.zeros((self.size, 0))
        for column, name, unit in zip(polynomials.matrix.T, names, polynomials.units, strict=False):
            root = self._orthogonalised(column[:, None], earlier_roots)
            earlier_roots = np.hstack([earlier_roots, root])
            # For the slope, this is the sd of x over the rows. For the intercept it is one.
            sd_unit = unit * self._root_mean_square(root)
            parts.append(Part(name=name, root=root * unit, base_edf=0, sd_unit=sd_unit))

        curve = self._orthogonalised(self.splines.root(), earlier_roots)
        # At a unit size, the part's sd is the root mean square of its curves over the rows.
        curve_size = self._root_mean_square(curve)
        if curve_size != 0:
            curve = curve / curve_size
        parts.append(Part(name="curve", root=curve, base_edf=len(polynomials.names)))
        return parts

    def _orthogonalised(self, columns: Array, earlier: Array) -> Array:
        """Return ``C - E pinv(E'GE) E'GC``: columns less their fit, over the rows, on earlier ones."""
        overlap = earlier.T @ self.gram
        coefficients = np.linalg.pinv(overlap @ earlier) @ overlap @ columns
        return columns - earlier @ coefficients

    def _root_mean_square(self, root: Array) -> float:
        """Return ``sqrt(trace(R'GR))``: the size over the rows of a part's curves, at ``tau = 1``."""
        mean_square = np.sum(root * (self.gram @ root))
        return float(np.sqrt(max(mean_square, 0)))

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        """Deny every effect: these are departures from a common curve, and cannot stand for it."""
        return False

    def check_loaded(self) -> None:
        if self.gram.shape != (self.size, self.size) or not self.levels:
            raise ValueError(f"{self.label} does not match its splines")
