"""``lagged(s(x), 21, time=date)``: a surface in a value and its lag, summed over the lags.

This is the penalised distributed-lag model of Gasparrini, Scheipl, Armstrong and Kenward (2017). A
function of the lag alone adds the same to every row, so the surface has none.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from pcgam import limits
from pcgam.errors import FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.formula.wide_variables import LaggedVariable
from pcgam.linalg import Array
from pcgam.terms.base import PRIOR_OPTIONS, Part, Rows, Term, shared_fields
from pcgam.terms.margins import margin_options
from pcgam.terms.mgcv_syntax import ADVICE
from pcgam.terms.pspline import DEFAULTS, make_splines
from pcgam.terms.tensor import Tensor

# The name of the axis of lags.
LAG = "lag"
# The number of splines in each margin, as in te().
_DEFAULT_K = "10"


def step_note(label: str, columns: LaggedVariable) -> str:
    """Say how long one lag is."""
    history = columns.history
    step = f"{history.step:.4g} in {history.time.name}"
    if history.time.kind == "date":
        step = "1 day" if history.step == 1 else f"{history.step:.4g} days"
    within = f" within each {history.by.name}" if history.by else ""
    return (
        f"{label}: the lags run from 0 to {history.longest} steps of {step}, the usual gap{within}."
    )


@dataclass(kw_only=True)
class LaggedSurface(Tensor):
    """The sum over lags ``l`` of ``f(x[t - l], l)``. Its arguments are the value and the lag."""

    columns: LaggedVariable

    saved_as: ClassVar[dict[str, str]] = {"columns": "columns"}
    is_summed: ClassVar[bool] = True

    @classmethod
    def from_call(cls, call: Call, learner: Learner) -> Term:
        raise FormulaError("write a surface over lags as lagged(s(x), 21, time=date).")

    @classmethod
    def of(cls, call: Call, curve: Call, columns: LaggedVariable, learner: Learner) -> Self:
        """Build it from the outer `call`, whose options are as in ``te()``, and the `curve` inside."""
        curve.check_options([*DEFAULTS, *PRIOR_OPTIONS], ADVICE)
        value = Variable(
            text=columns.text, low=columns.low, high=columns.high, memory=columns.memory
        )
        lags = np.arange(float(columns.width))
        lag = Variable(text=LAG, high=lags[-1])
        of_value, of_lag = margin_options(call, learner, n_margins=2, default_k=_DEFAULT_K)
        stated_prior = {}
        for name, text in curve.options.items():
            if name not in DEFAULTS:
                stated_prior[name] = text
            # Advice gives k for both margins at once, outside the curve.
            elif not isinstance(learner.constant(call.options.get(name, "None")), list):
                of_value[name] = learner.constant(text)
        values = learner.values[columns.key].ravel()
        margins = [
            make_splines(value, values, of_value, k_is_stated="k" in curve.options),
            make_splines(lag, lags, of_lag, k_is_stated=False),
        ]
        term = cls(
            arguments=[value, lag],
            margins=margins,
            means=[margins[0].mean(values), margins[1].mean(lags)],
            left_out=[[1]],
            columns=columns,
            **shared_fields(replace(call, options=stated_prior | call.options), learner),
        )
        if term.size > limits.SURFACE_COEFFICIENTS:
            raise FormulaError(
                f"k makes {term.size:,} splines in all; the limit is "
                f"{limits.SURFACE_COEFFICIENTS:,}. Lower k."
            )
        return term

    def rows(self, values: Values, rows: Any, n_rows: int) -> Rows:
        return Rows.from_dense(self.summed_basis(values[self.columns.key][rows]))

    def summed_basis(self, at_lags: Array) -> Array:
        """Return the basis summed over the lags, given values with shape (rows, lags)."""
        of_value, of_lag = self.margins
        n_rows, n_lags = at_lags.shape
        by_value = of_value.evaluate(at_lags.ravel()).matrix(of_value.k).toarray()
        by_lag = of_lag.evaluate(np.arange(float(n_lags))).matrix(of_lag.k).toarray()
        by_value = by_value.reshape(n_rows, n_lags, of_value.k)
        return (by_value.transpose(0, 2, 1) @ by_lag).reshape(n_rows, self.size)

    def parts(self) -> list[Part]:
        # None is the same function as another term's, even if it is in the same covariate.
        return [part._replace(identity=None) for part in super().parts()]

    def adapt_to(self, simpler: Sequence[Term], others: Sequence[Term], values: Values) -> None:
        return

    def has_effect_of(self, margins: set[Hashable]) -> bool:
        return False

    def default_points(self) -> dict[str, Array]:
        return {LAG: np.arange(self.columns.width)}

    @property
    def variables(self) -> list[Variable]:
        return [self.columns]

    @property
    def times(self) -> list[Variable]:
        return [self.columns.history.time]

    @property
    def multiplier(self) -> str:
        return "lagged"

    @property
    def typical_multiplier(self) -> float:
        return float(self.columns.width)

    def notes(self) -> list[str]:
        return [step_note(self.label, self.columns)]
