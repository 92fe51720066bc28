"""``re(g)`` and ``re(g, by=x)``: independent random intercepts and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pcgam.errors import DataError, FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Base, Part, Rows, Term, shared_fields
from pcgam.terms.mgcv_syntax import ADVICE


@dataclass
class RandomEffect(Term):
    """One coefficient for each group, all from one normal distribution."""

    exchangeable: ClassVar[bool] = True

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "RandomEffect":
        call.check_options(["by", *PRIOR_OPTIONS], ADVICE)
        if len(call.args) != 1:
            raise FormulaError(
                "re() takes one grouping, as in re(g). For slopes write re(g, by=x)."
            )
        group = learner.grouping(call.args[0])
        if len(group.levels) < 2:
            raise DataError(f"{group.name!r} has one level, {group.levels[0]!r}. Remove the term.")
        term = cls(arguments=[group], **shared_fields(call, learner))
        if term.levels and " | " in call.text:
            raise FormulaError(
                "a factor left of the bar asks for correlated random effects, which pcgam does not "
                f"fit. For independent ones write (1 | {call.args[0]}:{call.options['by']})."
            )
        return term

    @property
    def size(self) -> int:
        return len(self.arguments[0].levels)

    def basis(self, points: Sequence[Array]) -> Rows:
        return Rows.indicators(points[0])

    def base(self) -> Base:
        return Base(np.zeros((self.size, 0)), [], np.zeros(0))

    def parts(self) -> list[Part]:
        return [Part("", None, 0)]
