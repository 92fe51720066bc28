"""R's parametric terms: products of numbers and factors.

The basis has a column for every combination of levels, which keeps it sparse. formulaic decides
which contrasts make the model full rank, and those pick the fixed effects out of that basis.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import formulaic
import numpy as np
import pandas as pd

from pcgam import limits
from pcgam.errors import DataError, FormulaError, listing
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.terms.base import Base, Part, Rows, Term


@dataclass(kw_only=True)
class Parametric(Term):
    """A product of variables; with none, the intercept.

    Attributes
    ----------
    codings : list of list of str
        For each group of columns, how each argument enters: ``"full"``, as ``"contrasts"``, or
        ``"absent"``.
    means : ndarray
        Subtracted from purely numeric columns, whose cross-products would otherwise lose digits.
    """

    codings: list[list[str]]
    means: Array

    saved_as: ClassVar[dict[str, str]] = {"codings": "codings", "means": "means"}
    penalised: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return math.prod(map(_size, self.arguments))

    def basis(self, points: Sequence[Array]) -> Rows:
        rows = _rows(self.arguments[0], points[0])
        for variable, values in zip(self.arguments[1:], points[1:], strict=True):
            rows = rows.cross(_rows(variable, values), _size(variable))
        return Rows(rows.columns, rows.values - self.means[:, None]) if len(self.means) else rows

    def base(self) -> Base:
        matrices, names = [np.zeros((self.size, 0))], []
        for coding in self.codings:
            coded = [_code(x, how) for x, how in zip(self.arguments, coding, strict=True)]
            product: Array = np.ones((1, 1))
            for matrix, _ in coded:
                product = np.kron(product, matrix)
            matrices.append(product)
            for factors in itertools.product(*(labels for _, labels in coded)):
                names.append(":".join(filter(None, factors)) or "Intercept")
        return Base(np.hstack(matrices), names, np.ones(len(names)))

    def check_loaded(self) -> None:
        if self.size > limits.FIXED_EFFECTS or self.means.shape not in ((0,), (self.size,)):
            raise ValueError(f"{self.label} has too many columns")

    def parts(self) -> list[Part]:
        return []


def parametric_terms(products: list[list[str]], intercept: bool, learner: Learner) -> list[Term]:
    """Return the parametric terms. The first is a column of ones, even if it has no coefficient."""
    texts = dict.fromkeys(text for product in products for text in product)
    variables = {text: learner.variable(text, single=False) for text in texts}
    terms = [
        Parametric(
            ":".join(product), [variables[t] for t in product], codings=[], means=np.zeros(0)
        )
        for product in products
    ]
    for term in terms:
        _check(term, len(learner.table))
        _check_cells(term, learner.values)
    for term, codings in zip(terms, _codings(products, variables, intercept), strict=True):
        term.codings = codings
        if intercept and not any(x.is_factor for x in term.arguments):
            term.means = term.rows(learner.values, slice(None), 0).values.mean(axis=1)
    return [Parametric("Intercept", [], codings=[[]] * intercept, means=np.zeros(0)), *terms]


def _check(term: Parametric, n_rows: int) -> None:
    for x in term.arguments:
        if x.is_factor and len(x.levels) == 1:
            raise DataError(
                f"{x.name!r} has one level in the rows used, {listing(x.levels)}, so its effect "
                "cannot be estimated. Remove it from the formula."
            )
    if term.size > limits.FIXED_EFFECTS or (term.size >= n_rows and term.size > 20):
        raise FormulaError(
            f"{term.label} would need {term.size:,} fixed effects, for {n_rows:,} rows; the limit is "
            f"{limits.FIXED_EFFECTS:,}, and fewer than the rows. If it labels groups, write "
            f"(1 | {term.label}). If it labels rows, remove it."
        )


def _check_cells(term: Parametric, values: Values) -> None:
    factors = [x for x in term.arguments if x.is_factor]
    if len(factors) < 2:
        return
    shape = [len(x.levels) for x in factors]
    filled = np.zeros(shape, dtype=bool)
    filled[tuple(values[x.key] for x in factors)] = True
    empty = [
        ":".join(str(x.levels[code]) for x, code in zip(factors, cell, strict=True))
        for cell in np.argwhere(~filled)
    ]
    if empty:
        raise DataError(
            f"{term.label}: no row has the combination {listing(empty)}, so its effect cannot be "
            "estimated. Merge levels, leave the interaction out, or replace these factors by "
            f"interaction({', '.join(x.text for x in factors)}), which has the combinations that occur."
        )


def _codings(
    products: list[list[str]], variables: dict[str, Variable], intercept: bool
) -> list[list[list[str]]]:
    """Ask formulaic where contrasts are needed, on a stand-in frame with the same kinds of column."""
    if not any(x.is_factor for x in variables.values()):
        return [[["full"] * len(product)] for product in products]
    masks = {text: f"v{number}" for number, text in enumerate(variables)}
    frame = pd.DataFrame(
        {
            masks[t]: pd.Categorical([0, 1]) if x.is_factor else [0.0, 1]
            for t, x in variables.items()
        }
    )
    masked = [":".join(masks[text] for text in product) for product in products]
    formula = formulaic.Formula(" + ".join([str(int(intercept)), *masked]))
    structure = formula.get_model_matrix(frame, output="numpy", context={}).model_spec.structure
    codings = []
    for product, encoded in zip(products, structure[intercept:], strict=True):
        groups = [
            {f.factor.expr: "contrasts" if f.reduced else "full" for f in scoped.factors}
            for scoped in encoded.scoped_terms
        ]
        codings.append([[group.get(masks[text], "absent") for text in product] for group in groups])
    return codings


def _size(variable: Variable) -> int:
    return len(variable.levels) if variable.is_factor else variable.width


def _rows(variable: Variable, values: Array) -> Rows:
    if variable.is_factor:
        return Rows.indicators(values)
    values = values.reshape(len(values), variable.width).T
    return Rows(np.broadcast_to(np.arange(variable.width)[:, None], values.shape), values)


def _code(variable: Variable, how: str) -> tuple[Array, list[str]]:
    size, name = _size(variable), variable.name
    if how == "absent":
        return np.ones((size, 1)), [""]
    if not variable.is_factor:
        return np.eye(size), [f"{name}[{i + 1}]" for i in range(size)] if size > 1 else [name]
    if how == "full":
        return np.eye(size), [f"{name}[{level}]" for level in variable.levels]
    if variable.contrast == "sum":
        contrasts = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
        return contrasts, [f"{name}[S.{level}]" for level in variable.levels[:-1]]
    return np.eye(size)[:, 1:], [f"{name}[T.{level}]" for level in variable.levels[1:]]
