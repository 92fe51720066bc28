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
from pcgam.terms.bspline import Splines
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.pspline import DEFAULTS, PSpline
from pcgam.terms.random_effect import checked_group

_BY = "The group right of the bar already gives each level its curve."


@dataclass(kw_only=True)
class RandomCurves(PSpline):
    """A P-spline by level with no fixed effect. `gram` is the mean over the rows of ``B'B``."""

    gram: Array
    saved_as: ClassVar[dict[str, str]] = {"gram": "gram"}
    exchangeable: ClassVar[bool] = True

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "RandomCurves":
        call.check_options([*DEFAULTS, *PRIOR_OPTIONS], ADVICE | {"by": _BY, "shared": _BY})
        x, group = learner.variable(call.args[0], "number"), checked_group(call.args[-1], learner)
        options = {key: learner.constant(call.options.get(key, v)) for key, v in DEFAULTS.items()}
        splines = Splines.checked(x, **options)
        basis = splines.evaluate(learner.values[x.key]).matrix(splines.k)
        fields: dict[str, Any] = shared_fields(call, learner) | {"by": group, "shared": True}
        return cls(
            arguments=[x], splines=splines, gram=dense(basis.T @ basis) / basis.shape[0], **fields
        )

    @property
    def group(self) -> Variable:
        assert self.by
        return self.by

    @property
    def has_random_intercepts(self) -> bool:
        return True

    def base(self) -> Base:
        return Base(np.zeros((self.size, 0)), [], np.zeros(0))

    def unpenalised(self) -> Array:
        return self.splines.base("").matrix

    def parts(self) -> list[Part]:
        """The sds are of a level's mean height, its slope per unit of x, and the size of the rest."""
        polynomials, names, units = self.splines.base(self.arguments[0].name)
        parts, done = [], np.zeros((self.size, 0))
        for column, name, unit in zip(
            polynomials.T, ["intercept", "slope", *names[2:]], units, strict=False
        ):
            root = self._rest(column[:, None], done)
            done = np.hstack([done, root])
            parts.append(Part(name, root * unit, 0, sd_unit=unit * self._size(root)))
        curve = self._rest(self.splines.root(), done)
        return [*parts, Part("curve", curve / (self._size(curve) or 1.0), len(names))]

    def _rest(self, columns: Array, done: Array) -> Array:
        overlap = done.T @ self.gram
        return columns - done @ (np.linalg.pinv(overlap @ done) @ overlap @ columns)

    def _size(self, root: Array) -> float:
        return float(np.sqrt(max(np.sum(root * (self.gram @ root)), 0)))

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        return False

    def check_loaded(self) -> None:
        if self.gram.shape != (self.size, self.size) or not self.levels:
            raise ValueError(f"{self.label} does not match its splines")
