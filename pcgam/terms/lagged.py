"""``lagged(x, 21, time=date)``: an effect that is spread over the times after its cause."""

from dataclasses import dataclass, replace

import numpy as np

from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Variable
from pcgam.formula.wide_calls import LagCall
from pcgam.formula.wide_variables import LaggedVariable
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Term
from pcgam.terms.lagged_surface import LAG, LaggedSurface, step_note
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.weighted_sum import WeightedSum

# The options that say where the history is, and have no part in the curve.
_HISTORY_OPTIONS = ("lags", "time", "by")


@dataclass(kw_only=True)
class Lagged(WeightedSum):
    """The sum over lags ``l`` of ``f(l) * x[t - l]``."""

    columns: LaggedVariable

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> Term:
        known = ["k", "degree", "order", "knots", *_HISTORY_OPTIONS, *PRIOR_OPTIONS]
        call.check_options(known, ADVICE)
        lag = LagCall.read(call)
        columns = LaggedVariable.learn(lag.exposure, call.text, learner)
        learner.constant(lag.longest)  # so that a refit has it, if it is from the context
        options = {
            name: text for name, text in call.options.items() if name not in _HISTORY_OPTIONS
        }
        call = replace(call, options=options)
        if lag.curve:
            return LaggedSurface.of(call, lag.curve, columns, learner)
        lags = np.arange(float(columns.width))
        return cls(**cls.fields_for(call, learner, columns, LAG, lags))

    def default_points(self) -> dict[str, Array]:
        return {LAG: np.arange(self.columns.width)}

    @property
    def times(self) -> list[Variable]:
        return [self.columns.history.time]

    def notes(self) -> list[str]:
        return [step_note(self.label, self.columns), *super().notes()]
