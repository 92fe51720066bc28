"""Fit a model again to some of its rows, starting from its formula.

Knots, levels, the constants of transforms on the right side, and default priors are all learned
afresh, so that the other rows shape none of them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcgam.assembly.arguments.read_inputs import read_inputs
from pcgam.assembly.planning.stages import make_plan
from pcgam.assembly.running.fitting import fit_plan
from pcgam.errors import DataError, FormulaError, silenced_warnings
from pcgam.formula.variable import Values
from pcgam.formula.wide_variables import ColumnRun, lagged_variables
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.new_rows import weights_name


class Refitter:
    """Fits one model to subsets of its rows, which are those of `frame`."""

    def __init__(
        self, fitted: Fitted, context: Mapping[str, Any] | None, draws: int | None
    ) -> None:
        inputs = fitted.inputs
        self.frame = _as_frame(inputs)
        self._inputs = inputs
        # A held-out row's covariates are still the history of the rows after it.
        terms = inputs.design.terms
        self._histories = {
            x.call: x.history for term in terms for x in lagged_variables(term.variables)
        }
        self._context = inputs.design.context | inputs.option_constants | dict(context or {})
        self._n_chains, own_draws = fitted.draws["coef"].shape[:2]
        self._draws = own_draws if draws is None else draws
        try:
            with silenced_warnings():
                self._read(self.frame)
        except (DataError, FormulaError) as error:
            raise FormulaError(
                f"The formula cannot be read again. {error} A saved fit does not hold what options "
                "such as k= or graph= took from context=, so pass that context again."
            ) from None

    def fit(self, copies: Array, rng: np.random.Generator) -> Fitted:
        """Fit so many `copies` of each row."""
        rows = np.flatnonzero(copies)
        inputs, values = self._read(self.frame.iloc[rows])
        # The response stays on the whole fit's scale, or no two folds' densities could be added.
        whole = self._inputs.observations.take(rows)
        observations = replace(inputs.observations, y=whole.y)
        if not whole.all_exact:
            observations = replace(observations, lower=whole.lower, upper=whole.upper)
        if self._inputs.repeats is not None:
            observations = replace(observations, weights=copies[rows])
        plan = make_plan(replace(inputs, observations=observations), values)
        return fit_plan(plan, self._draws, self._n_chains, rng, sampler="auto", progress=False)

    def _read(self, frame: pd.DataFrame) -> tuple[Inputs, Values]:
        inputs = self._inputs
        formulas = [inputs.formula, *inputs.parameter_formulas.values()]
        for name, factor in inputs.factors.items():
            if name not in inputs.parameter_formulas:
                formulas.append(f"{name} ~ {factor.text}")
        has_weights = weights_name(inputs) in inputs.table.columns
        return read_inputs(
            formulas,
            frame,
            family=replace(inputs.family, n_levels={}, predicted=[]),
            weights=weights_name(inputs) if has_weights else None,
            sigma=None,
            coef_prior=inputs.coef_prior,
            context=self._context,
            histories=self._histories,
        )


def _as_frame(inputs: Inputs) -> pd.DataFrame:
    """Return the fitted table as the user gave it, with text as text and not as categories."""
    table = inputs.table
    frame = table.to_frame()
    for name, column in table.columns.items():
        if column.kind == "text":
            frame[name] = np.array(column.levels, dtype=object)[column.values]
    # A run of columns must be side by side again, even if another term reads one of them.
    runs = [x.sources for x in inputs.design.variables() if isinstance(x, ColumnRun)]
    in_runs = list(dict.fromkeys(name for run in runs for name in run))
    return frame[[name for name in frame if name not in in_runs] + in_runs]
