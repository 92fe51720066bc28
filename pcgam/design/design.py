"""The recipe that turns any table into rows of the basis."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.data.table import Table
from pcgam.design.learn_terms import learn_terms
from pcgam.errors import DataError, NotFinite
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.parser import ParsedFormula
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import DENSE_WIDTH, Array, Matrix
from pcgam.terms.base import Rows, Term

# The rows in a chunk of a dense basis: few enough that it stays in the processor's cache.
CHUNK_ROWS = 2048
# A sparse chunk is this many times as long, as each costs time in proportion to the width too.
_SPARSE_CHUNK_FACTOR = 8
# A wide basis is held sparse if it has more than this many columns for each entry of a row.
_SPARSE_COLUMNS_PER_ENTRY = 25

# The name of the predictor that every model has.
MEAN = "mean"


@dataclass
class Predictor:
    """The additive predictor of one parameter of the family, on that parameter's link scale.

    Attributes
    ----------
    parameter : str
        `MEAN`, or the name of one of the family's distributional parameters.
    terms : list of Term
        A column of ones, the parametric terms, then the penalised terms.
    offsets : list of Variable
    """

    parameter: str
    terms: list[Term]
    offsets: list[Variable]


@dataclass
class Design:
    """The predictors of a model, the mean's first, with all that they learned from the fitted rows.

    Their terms, side by side, make one basis, so a term is known by one position whatever it
    predicts. `only` gives the design of a single predictor.

    Attributes
    ----------
    context : dict
        The constants and functions that the variables refer to.
    """

    predictors: list[Predictor]
    context: dict[str, Any]

    @property
    def terms(self) -> list[Term]:
        return [term for predictor in self.predictors for term in predictor.terms]

    @property
    def offsets(self) -> list[Variable]:
        return [offset for predictor in self.predictors for offset in predictor.offsets]

    @property
    def parameters(self) -> list[str]:
        return [predictor.parameter for predictor in self.predictors]

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @property
    def slices(self) -> list[slice]:
        """Each term's columns in the basis."""
        widths = [term.width for term in self.terms]
        edges = itertools.accumulate(widths, initial=0)
        return [slice(start, stop) for start, stop in itertools.pairwise(edges)]

    @property
    def penalised_columns(self) -> Array:
        """The columns of the basis that belong to penalised terms.

        The draws of ``spline_coef`` have one entry for each, in this order.
        """
        terms = self.terms
        is_penalised = [term.penalised for term in terms]
        widths = [term.width for term in terms]
        return np.flatnonzero(np.repeat(is_penalised, widths))

    def stated_terms(self) -> dict[int, Term]:
        """Return the terms by position, without the columns of ones."""
        return {position: term for position, term in enumerate(self.terms) if term.arguments}

    def only(self, parameter: str) -> "Design":
        """Return the design of one predictor."""
        predictor = self.predictors[self.parameters.index(parameter)]
        return Design(predictors=[predictor], context=self.context)

    def parameter_of(self, position: int) -> str:
        """Return the parameter that the term at a position predicts."""
        parameter_by_term = []
        for predictor in self.predictors:
            parameter_by_term += [predictor.parameter] * len(predictor.terms)
        return parameter_by_term[position]

    def positions(self, parameter: str) -> range:
        """Return the positions of one predictor's terms."""
        index = self.parameters.index(parameter)
        first = sum(len(earlier.terms) for earlier in self.predictors[:index])
        return range(first, first + len(self.predictors[index].terms))

    def columns(self, parameter: str) -> slice:
        """Return one predictor's columns in the basis."""
        slices = self.slices
        positions = self.positions(parameter)
        return slice(slices[positions[0]].start, slices[positions[-1]].stop)

    def outside(self, parameters: Collection[str]) -> list[int]:
        """Return the positions of the terms that belong to none of these predictors.

        A prediction that needs only some of the parameters skips those terms.
        """
        positions: list[int] = []
        for parameter in self.parameters:
            if parameter not in parameters:
                positions.extend(self.positions(parameter))
        return positions

    def with_term(self, position: int, term: Term) -> "Design":
        """Return a copy in which one term is replaced."""
        replaced = self.terms[position]
        predictors = []
        for predictor in self.predictors:
            terms = [term if current is replaced else current for current in predictor.terms]
            predictors.append(replace(predictor, terms=terms))
        return Design(predictors=predictors, context=self.context)

    def variables(self, skip: Collection[int] = ()) -> list[Variable]:
        """Return the variables of the offsets, and of all terms but those at the `skip` positions."""
        variables = []
        for position, term in enumerate(self.terms):
            if position not in skip:
                variables += term.variables
        for predictor in self.predictors:
            # A predictor's offsets go with its column of ones.
            column_of_ones = self.positions(predictor.parameter)[0]
            if column_of_ones not in skip:
                variables += predictor.offsets
        return variables

    def values(self, table: Table) -> Values:
        """Evaluate every variable on a table."""
        return {variable.key: variable.values(table, self.context) for variable in self.variables()}

    def offset(self, values: Values, parameter: str = MEAN) -> Array | None:
        """Return the sum of a predictor's offsets in each row, if it has any."""
        offsets = self.only(parameter).offsets
        if not offsets:
            return None
        return np.sum([values[offset.key] for offset in offsets], axis=0)

    def basis(self, values: Values, rows: slice | Array, skip: Collection[int] = ()) -> Matrix:
        """Return rows of the basis, dense if it is narrow. Skipped terms' columns are zero.

        `rows` is a slice with both its start and its stop, or the rows' positions. `skip` holds
        positions of terms.
        """
        n_rows = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        width = self.width
        pieces = []  # each term's first column, and its rows
        for position, (term, columns) in enumerate(zip(self.terms, self.slices, strict=True)):
            if position not in skip:
                pieces.append((columns.start, term.rows(values, rows, n_rows)))
        if not pieces:
            return sparse.csr_array((n_rows, width))
        entries_per_row = sum(len(piece.columns) for _, piece in pieces)
        if width > max(DENSE_WIDTH, _SPARSE_COLUMNS_PER_ENTRY * entries_per_row):
            return _sparse_basis(pieces, width)
        return _dense_basis(pieces, n_rows, width)

    @property
    def chunk_rows(self) -> int:
        """The number of rows of the basis to build at a time."""
        if self.width <= DENSE_WIDTH:
            return CHUNK_ROWS
        return _SPARSE_CHUNK_FACTOR * CHUNK_ROWS


def _sparse_basis(pieces: list[tuple[int, Rows]], width: int) -> Matrix:
    """Lay terms' rows side by side in a sparse matrix, each from its first column on."""
    columns = np.vstack([start + piece.columns for start, piece in pieces])
    values = np.vstack([piece.values for _, piece in pieces])
    return Rows(columns=columns, values=values).matrix(width)


def _dense_basis(pieces: list[tuple[int, Rows]], n_rows: int, width: int) -> Array:
    """Lay terms' rows side by side in an array, each from its first column on."""
    flat = np.zeros(n_rows * width)
    row_starts = np.arange(n_rows) * width
    for start, piece in pieces:
        flat_positions = piece.columns + (row_starts + start)
        # If the columns of every row ascend, none is named twice.
        if np.all(piece.columns[1:] > piece.columns[:-1]):
            flat[flat_positions] = piece.values
        else:
            # Slower, but the entries of a row that names a column twice then add, as sparse ones do.
            np.add.at(flat, flat_positions.ravel(), piece.values.ravel())
    return flat.reshape(n_rows, width)


def source_names(variables: list[Variable]) -> list[str]:
    """Return the names that some variables read, each once."""
    names: list[str] = []
    for variable in variables:
        names.extend(variable.sources)
    return list(dict.fromkeys(names))


def build_predictor(parameter: str, formula: ParsedFormula, learner: Learner) -> Predictor:
    """Learn every term and offset from the rows being fitted."""
    label_prefix = "" if parameter == MEAN else f"{parameter}: "
    terms = learn_terms(formula, learner, label_prefix)
    offsets = [_learn_offset(text, learner) for text in formula.offsets]
    return Predictor(parameter=parameter, terms=terms, offsets=offsets)


def _learn_offset(text: str, learner: Learner) -> Variable:
    """Learn an offset, with special advice if it is the logarithm of a zero exposure."""
    try:
        return learner.variable(text, "number")
    except NotFinite as error:
        offset = evaluate(expression(text), learner.table.columns, learner.context)
        if not np.all(offset.values[error.rows] == -np.inf):
            raise
        raise DataError(
            f"The offset {error.found} With zero exposure nothing can be counted: drop those rows."
        ) from None
