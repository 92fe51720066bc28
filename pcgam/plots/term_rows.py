"""Where the fitted rows lie in the panels of one term."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pcgam.data.columns import days_to_dates
from pcgam.design.design import MEAN
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.plots.canvas import numeric_dims
from pcgam.plots.options import Options
from pcgam.record.fitted import Fitted
from pcgam.results.effects import conditional, grids, partial
from pcgam.results.effects.held_columns import Setting, given_for, varied_columns
from pcgam.results.labels import Choice


class _Covariate(NamedTuple):
    """A variable, and its number or code in each fitted row."""

    variable: Variable
    values: Array


def response_scale_setting(fitted: Fitted, choice: Choice, options: Options) -> Setting:
    """Return the columns that a term's plot on the response scale varies and holds."""
    given = given_for(fitted, choice.term, options.given or {})
    request = conditional.effect_request(fitted, choice)
    return Setting(fitted, choice, given, request, alone=True)


class TermRows:
    """The fitted rows, along the axes of one term's table. Nothing is worked out until it is needed.

    A `part` is the table at one level of each factor that it is cut at.
    """

    def __init__(self, fitted: Fitted, choice: Choice, table: xr.Dataset, options: Options) -> None:
        self._fitted = fitted
        self._choice = choice
        self._table = table
        self._options = options
        self._term = fitted.inputs.design.terms[choice.term]

    @functools.cached_property
    def setting(self) -> Setting:
        """What is varied and held, on the response scale."""
        return response_scale_setting(self._fitted, self._choice, self._options)

    @functools.cached_property
    def x(self) -> Array:
        """Each row's position along a curve."""
        return self.along(numeric_dims(self._table)[0])

    @functools.cached_property
    def y(self) -> Array:
        """Each row's partial residual, or on the response scale its observation."""
        if self._options.scale == "link":
            all_levels = Choice(term=self._choice.term)
            return partial.partial_residuals(self._fitted, all_levels).values
        return conditional.observations(self._fitted, self.setting)

    @functools.cached_property
    def shown(self) -> Array:
        """Which rows a panel rests on. A hurdle's zeros tell of its whole mean, but not its amounts."""
        inputs = self._fitted.inputs
        parameter = inputs.design.parameter_of(self._choice.term)
        if parameter == MEAN and self._options.scale != "link":
            return np.ones(len(inputs.table), dtype=bool)
        return inputs.family.telling_rows(inputs.observations, parameter)

    def along(self, dim: Hashable) -> Array:
        """Return each row's position along a dimension of the table, with times in UTC."""
        covariate = self._covariates[self._table[dim].attrs["long_name"]]
        if covariate.variable.kind == "date":
            return days_to_dates(covariate.values, "").to_numpy()
        return covariate.values

    def levels_of(self, part: xr.Dataset) -> dict[str, Any]:
        """Return the level of each factor that a part of the table is cut at, by the factor's name."""
        levels = {}
        for coordinate in part.coords.values():
            if coordinate.ndim == 0 and coordinate.attrs.get("kind") == "factor":
                levels[coordinate.attrs["long_name"]] = coordinate.item()
        if not levels and self._term.by and self._choice.level is not None:
            return {self._term.by.name: self._term.levels[self._choice.level]}
        return levels

    def in_part(self, part: xr.Dataset) -> Array:
        """Tell which rows have the levels that a part is cut at."""
        rows = self.shown.copy()
        for name, level in self.levels_of(part).items():
            if name in self._covariates:
                factor = self._covariates[name]
                rows &= factor.values == factor.variable.encode([level])[0]
        return rows

    def records(self, part: xr.Dataset) -> list[Array]:
        """Tell which rows a curve rests on: its level's, or for a difference each of the two levels'."""
        by = self._term.by
        # The table of a difference names its two levels in the attributes "a" and "b".
        is_difference = "a" in part.attrs
        if by is None or not is_difference:
            return [self.in_part(part)]
        level_names = np.array([str(level) for level in by.levels])
        row_levels = level_names[self._covariates[by.name].values]
        return [row_levels == part.attrs["a"], row_levels == part.attrs["b"]]

    @functools.cached_property
    def _covariates(self) -> dict[str, _Covariate]:
        """The variables that the table runs along or is cut at, by name."""
        covariates = {}
        if self._options.scale == "link":
            shown = grids.shown_variables(self._fitted.inputs, self._term)
            if self._term.by is not None:
                shown.append(self._term.by)
            for variable in shown:
                values = grids.positions(self._fitted, self._term, variable)
                covariates[variable.name] = _Covariate(variable=variable, values=values)
        else:
            for name in varied_columns(self._fitted, self._choice.term):
                variable = self.setting.sources[name].variable
                covariates[name] = _Covariate(variable=variable, values=self.setting.shown_at(name))
        return covariates
