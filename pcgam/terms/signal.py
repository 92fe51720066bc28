"""``signal(nm900:nm1700)``: a regression on many columns, whose coefficients form a smooth curve."""

import re
from dataclasses import dataclass

import numpy as np

from pcgam.errors import FormulaError, plural
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Variable
from pcgam.formula.wide_variables import ColumnRun
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.pspline import DEFAULTS
from pcgam.terms.weighted_sum import WeightedSum

_AXIS = "position"
_NUMBER_AT_END = re.compile(r"\d+(\.\d+)?$")
_BY_ADVICE = "For a signal in some rows only, set its columns to zero in the others."


@dataclass(kw_only=True)
class Signal(WeightedSum):
    """A run of columns, such as a spectrum, at positions along an axis."""

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> "Signal":
        call.check_options([*DEFAULTS, "at", *PRIOR_OPTIONS], ADVICE | {"by": _BY_ADVICE})
        for name in call.args:
            # A list of names may come from the context, and a refit will need it again.
            if name in learner.context:
                learner.constant(name)
        columns = ColumnRun.learn(call.names, call.label, learner)
        places = _read_positions(call, learner)
        return cls(**cls.fields_for(call, learner, columns, _AXIS, places))

    def notes(self) -> list[str]:
        first, *_, last = self.columns.sources
        return [
            f"{self.label}: its {plural(len(self.places), 'column')} are at positions from "
            f"{self.places[0]:g} ({first}) to {self.places[-1]:g} ({last}).",
            *super().notes(),
        ]


def _read_positions(call: Call, learner: Learner) -> Array:
    """Return ``at=``, or else the numbers that end the names if those differ, or else 1, 2, 3."""
    n_columns = len(call.names)
    if "at" in call.options:
        places = Variable(text="at").encode(learner.constant(call.options["at"]))
        if len(places) != n_columns or len(np.unique(places)) < n_columns:
            raise FormulaError(
                f"at= has {plural(len(np.unique(places)), 'different value')} for {n_columns:,} "
                "columns. Give each column a position of its own."
            )
        return places
    matches = [_NUMBER_AT_END.search(name) for name in call.names]
    numbers = [float(match.group()) for match in matches if match]
    # In names such as 2020-12 and 2021-01, the last number is only a part of the position.
    has_one_stem = len({_NUMBER_AT_END.sub("", name) for name in call.names}) == 1
    is_in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    if len(set(numbers)) == n_columns and (has_one_stem or is_in_order):
        return np.array(numbers)
    return np.arange(1.0, n_columns + 1)
