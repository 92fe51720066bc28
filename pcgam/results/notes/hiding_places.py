"""The times, groups and maps of a table, along which noise may be shared."""

from dataclasses import dataclass

import numpy as np

from pcgam.data.columns import Column
from pcgam.data.spare_columns import AS_TEXT, dates_and_groups
from pcgam.formula.tokens import quoted
from pcgam.formula.variable import Variable
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.autocorrelation import is_like_time, looks_like_survival_rows
from pcgam.terms.base import Term

# In a longer table, only the covariates that are like time are crossed with groups.
_MANY_ROWS = 100_000
# At most this many factors are tried as series.
_MOST_FACTORS = 6
# Whole numbers that follow the residuals this closely are a covariate or an outcome, and no labels.
_LIKE_A_COVARIATE = 0.3


@dataclass(frozen=True, eq=False)
class Key:
    """Something that orders or groups the rows, with its `text` as a formula would have it.

    Attributes
    ----------
    curve : Term or None
        A smooth of the mean that runs along it.
    is_spare : bool
        Whether it is a column that the formula does not use.
    is_text : bool
        Whether it holds dates as text, which must be converted before a formula can use them.
    """

    name: str
    text: str
    values: Array
    is_time: bool = False
    curve: Term | None = None
    is_spare: bool = False
    is_text: bool = False

    def has_ties(self, within: "Key | None" = None) -> bool:
        """Tell whether any two rows have the same value, in one level of a factor if it is given."""
        levels = within.values if within else np.zeros(len(self.values))
        order = np.lexsort([self.values, levels])
        rounding = 4 * np.spacing(np.abs(self.values).max())
        return bool(
            np.any((np.diff(self.values[order]) <= rounding) & (np.diff(levels[order]) == 0))
        )


def orders(inputs: Inputs) -> list[Key]:
    """Return the model's own times, its other numeric covariates, and any spare dates."""
    dependence = inputs.dependence
    times = [
        series.time for series in (dependence.plain_series, *dependence.latent_series) if series
    ]
    terms = inputs.design.predictors[0].terms
    times += [x for term in terms for x in term.times]
    covariates = [
        x for term in terms for x in term.row_arguments if not x.is_factor and x.width == 1
    ]
    keys = []
    for x in {x.text: x for x in (*times, *covariates)}.values():
        is_time = any(x.text == time.text for time in times) or is_like_time(inputs, x)
        if is_time or len(inputs.table) <= _MANY_ROWS:
            values = x.values(inputs.table, inputs.design.context)
            curve = _curve_along(terms, x)
            keys.append(Key(name=x.name, text=x.text, values=values, is_time=is_time, curve=curve))
    for name, column in _spare(inputs).items():
        if column.kind == "date":
            keys.append(
                Key(
                    name=name,
                    text=quoted(name),
                    values=column.values,
                    is_time=True,
                    is_spare=True,
                    is_text=column.unit == AS_TEXT,
                )
            )
    return keys


def _curve_along(terms: list[Term], x: Variable) -> Term | None:
    """Return a smooth of a covariate: a trend rather than a cycle, and a curve rather than a surface."""
    smooths = [t for t in terms if t.penalised and any(a.text == x.text for a in t.row_arguments)]
    return min(
        smooths,
        key=lambda term: (len(term.arguments), any(margin.cyclic for margin in term.knots())),
        default=None,
    )


def factors(inputs: Inputs) -> list[Key]:
    """Return the model's factors, those with the fewest levels first."""
    variables = [*inputs.dependence.variables, *inputs.design.variables(), *inputs.factors.values()]
    distinct = {x.text: x for x in variables if x.is_factor}
    in_order = sorted(distinct.values(), key=lambda x: len(x.levels))[-_MOST_FACTORS:]
    return [
        Key(name=x.name, text=x.text, values=x.values(inputs.table, inputs.design.context))
        for x in in_order
    ]


def spare_groups(inputs: Inputs, scores: Array) -> list[Key]:
    """Return the columns that the formula does not use, and that may label groups."""
    keys = []
    for name, column in _spare(inputs).items():
        if column.kind == "date":
            continue
        if column.coded or not scores.any() or not _follows(column.values, scores):
            keys.append(Key(name=name, text=quoted(name), values=column.values, is_spare=True))
    return keys


def _follows(values: Array, scores: Array) -> bool:
    return bool(abs(np.corrcoef(values, scores)[0, 1]) > _LIKE_A_COVARIATE)


def _spare(inputs: Inputs) -> dict[str, Column]:
    """The dates and labels of survival rows are bound up with the outcome, so they show nothing."""
    return {} if looks_like_survival_rows(inputs) else dates_and_groups(inputs.spare)
