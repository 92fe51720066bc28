"""R's parametric terms: products of numbers and factors.

The basis has a column for every combination of levels, which keeps it sparse. formulaic decides
which contrasts make the model full rank, and those pick the fixed effects out of that basis.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pcgam import limits
from pcgam.errors import DataError, FormulaError, listing
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import Array
from pcgam.terms.base import Base, Part, Rows, Term
from pcgam.terms.basis import product_name

# A term of up to this many columns is not refused here for outnumbering the rows.
_FEW_COLUMNS = 20


@dataclass(kw_only=True)
class Parametric(Term):
    """A product of variables; with none, the intercept.

    Attributes
    ----------
    codings : list of list of str
        For each group of columns, how each argument enters: ``"full"``, as ``"contrasts"``, or
        ``"absent"``. A factor in full has a column for each level, and as contrasts one fewer. A
        term can need several groups: in ``y ~ a:b`` they are the contrasts of one factor, and those
        of the other within each of its levels.
    means : ndarray
        Subtracted from purely numeric columns, whose cross-products would otherwise lose digits.
        It is empty if the term has a factor, or if there is no intercept to make up for the shift.
    """

    codings: list[list[str]]
    means: Array

    saved_as: ClassVar[dict[str, str]] = {"codings": "codings", "means": "means"}
    penalised: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return math.prod(_n_columns(variable) for variable in self.arguments)

    def basis(self, points: Sequence[Array]) -> Rows:
        rows = _variable_rows(self.arguments[0], points[0])
        for variable, values in zip(self.arguments[1:], points[1:], strict=True):
            rows = rows.cross(_variable_rows(variable, values), _n_columns(variable))
        if not len(self.means):
            return rows
        return Rows(columns=rows.columns, values=rows.values - self.means[:, None])

    def base(self) -> Base:
        """Return the fixed effects: in each group, every product of the arguments' coded columns."""
        matrices = [np.zeros((self.size, 0))]
        names = []
        for coding in self.codings:
            product: Array = np.ones((1, 1))
            names_by_variable = []
            for variable, how in zip(self.arguments, coding, strict=True):
                matrix, column_names = _coded_columns(variable, how)
                product = np.kron(product, matrix)
                names_by_variable.append(column_names)
            matrices.append(product)
            for factor_names in itertools.product(*names_by_variable):
                names.append(product_name(factor_names) or "Intercept")
        return Base(matrix=np.hstack(matrices), names=names, units=np.ones(len(names)))

    def check_loaded(self) -> None:
        if self.size > limits.FIXED_EFFECTS or self.means.shape not in ((0,), (self.size,)):
            raise ValueError(f"{self.label} has too many columns")

    def parts(self) -> list[Part]:
        return []


def parametric_terms(products: list[list[str]], intercept: bool, learner: Learner) -> list[Term]:
    """Return the parametric terms. The first is a column of ones, even if it has no coefficient.

    Each of the `products` lists the expressions that one term multiplies.
    """
    texts = dict.fromkeys(itertools.chain.from_iterable(products))
    variables = {text: learner.variable(text, single=False) for text in texts}
    terms = []
    for product in products:
        arguments = [variables[text] for text in product]
        term = Parametric(
            label=":".join(product), arguments=arguments, codings=[], means=np.zeros(0)
        )
        _check_levels_and_size(term, n_rows=len(learner.table))
        _check_no_empty_cell(term, learner.values)
        terms.append(term)
    for term, codings in zip(terms, _codings(products, variables, intercept), strict=True):
        term.codings = codings
        is_numeric = not any(variable.is_factor for variable in term.arguments)
        if intercept and is_numeric:
            columns = term.basis([learner.values[variable.key] for variable in term.arguments])
            term.means = columns.values.mean(axis=1)
    return [_column_of_ones(has_coefficient=intercept), *terms]


def _column_of_ones(has_coefficient: bool) -> Parametric:
    """Return the product of no variables. Its one column, if it has any, needs no coding."""
    codings: list[list[str]] = [[]] if has_coefficient else []
    return Parametric(label="Intercept", arguments=[], codings=codings, means=np.zeros(0))


def _check_levels_and_size(term: Parametric, n_rows: int) -> None:
    """Refuse a factor with one level, and a term with too many columns."""
    for variable in term.arguments:
        if variable.is_factor and len(variable.levels) == 1:
            raise DataError(
                f"{variable.name!r} has one level in the rows used, {listing(variable.levels)}, so "
                "its effect cannot be estimated. Remove it from the formula."
            )
    outnumbers_rows = term.size >= n_rows and term.size > _FEW_COLUMNS
    if term.size > limits.FIXED_EFFECTS or outnumbers_rows:
        raise FormulaError(
            f"{term.label} would need {term.size:,} fixed effects, for {n_rows:,} rows; the limit is "
            f"{limits.FIXED_EFFECTS:,}, and fewer than the rows. If it labels groups, write "
            f"(1 | {term.label}). If it labels rows, remove it."
        )


def _check_no_empty_cell(term: Parametric, values: Values) -> None:
    """Refuse an interaction of factors if some combination of their levels has no row."""
    factors = [variable for variable in term.arguments if variable.is_factor]
    if len(factors) < 2:
        return
    has_rows = np.zeros([len(factor.levels) for factor in factors], dtype=bool)
    has_rows[tuple(values[factor.key] for factor in factors)] = True
    empty_cells = []
    for cell in np.argwhere(~has_rows):
        levels = [str(factor.levels[code]) for factor, code in zip(factors, cell, strict=True)]
        empty_cells.append(":".join(levels))
    if empty_cells:
        factor_texts = ", ".join(factor.text for factor in factors)
        raise DataError(
            f"{term.label}: no row has the combination {listing(empty_cells)}, so its effect cannot "
            "be estimated. Merge levels, leave the interaction out, or replace these factors by "
            f"interaction({factor_texts}), which has the combinations that occur."
        )


def _codings(
    products: list[list[str]], variables: dict[str, Variable], intercept: bool
) -> list[list[list[str]]]:
    """Return the `Parametric.codings` of each product."""
    if not any(variable.is_factor for variable in variables.values()):
        return [[["full"] * len(product)] for product in products]
    placeholders = {text: f"v{number}" for number, text in enumerate(variables)}
    structures = _formulaic_structures(products, variables, placeholders, intercept)
    codings = []
    for product, structure in zip(products, structures, strict=True):
        names = [placeholders[text] for text in product]
        codings.append([_group_coding(group, names) for group in structure.scoped_terms])
    return codings


def _formulaic_structures(
    products: list[list[str]],
    variables: dict[str, Variable],
    placeholders: dict[str, str],
    intercept: bool,
) -> list[Any]:
    """Ask formulaic how it encodes each product, on a stand-in frame with the same kinds of column."""
    import formulaic  # on first use, as it is slow to import

    stand_ins = {}
    for text, variable in variables.items():
        stand_ins[placeholders[text]] = pd.Categorical([0, 1]) if variable.is_factor else [0.0, 1.0]
    summands = ["1" if intercept else "0"]
    for product in products:
        summands.append(":".join(placeholders[text] for text in product))
    formula = formulaic.Formula(" + ".join(summands))
    matrix = formula.get_model_matrix(pd.DataFrame(stand_ins), output="numpy", context={})
    structures = matrix.model_spec.structure
    if intercept:
        # The first is the intercept's.
        return structures[1:]
    return structures


def _group_coding(group: Any, placeholders: list[str]) -> list[str]:
    """Return how each variable enters one of formulaic's groups of columns."""
    coding = {}
    for scoped in group.factors:
        coding[scoped.factor.expr] = "contrasts" if scoped.reduced else "full"
    return [coding.get(placeholder, "absent") for placeholder in placeholders]


def _n_columns(variable: Variable) -> int:
    return len(variable.levels) if variable.is_factor else variable.width


def _variable_rows(variable: Variable, values: Array) -> Rows:
    """Return one variable's basis: indicators of its levels, or its numbers as they are."""
    if variable.is_factor:
        return Rows.indicators(values)
    return Rows.from_dense(values.reshape(len(values), variable.width))


def _coded_columns(variable: Variable, how: str) -> tuple[Array, list[str]]:
    """Return the matrix from a variable's basis to its columns under a coding, and their names."""
    size = _n_columns(variable)
    name = variable.name
    if how == "absent":
        # A factor's indicators sum to one, so adding them up takes it out of the product.
        return np.ones((size, 1)), [""]
    if not variable.is_factor:
        if size > 1:
            return np.eye(size), [f"{name}[{number}]" for number in range(1, size + 1)]
        return np.eye(size), [name]
    if how == "full":
        return np.eye(size), [f"{name}[{level}]" for level in variable.levels]
    if variable.contrast == "sum":
        contrasts = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
        return contrasts, [f"{name}[S.{level}]" for level in variable.levels[:-1]]
    treatment_contrasts = np.eye(size)[:, 1:]
    return treatment_contrasts, [f"{name}[T.{level}]" for level in variable.levels[1:]]
