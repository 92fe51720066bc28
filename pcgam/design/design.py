"""The recipe that turns any table into rows of the basis."""

import itertools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pcgam import limits
from pcgam.data.table import Table
from pcgam.errors import DataError, FormulaError, NotFinite
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.parser import ParsedFormula
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.linalg import DENSE_WIDTH, Array, Matrix
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.base import Rows, Term
from pcgam.terms.mgcv_syntax import translate
from pcgam.terms.parametric import parametric_terms
from pcgam.terms.random_effect import RandomEffect

# Few enough that a chunk of a dense basis stays in the processor's cache.
CHUNK_ROWS = 2048


MEAN = "mean"


@dataclass
class Predictor:
    """The additive predictor of one parameter of the family, on that parameter's link scale.

    Attributes
    ----------
    parameter : str
        `MEAN`, or the name of one of the family's own parameters.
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
        return [x for predictor in self.predictors for x in predictor.offsets]

    @property
    def parameters(self) -> list[str]:
        return [predictor.parameter for predictor in self.predictors]

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @property
    def slices(self) -> list[slice]:
        """Each term's columns in the basis."""
        ends = list(itertools.accumulate((term.width for term in self.terms), initial=0))
        return [slice(start, stop) for start, stop in itertools.pairwise(ends)]

    @property
    def penalised_columns(self) -> Array:
        """The columns of the basis that belong to penalised terms."""
        terms = self.terms
        return np.flatnonzero(np.repeat([t.penalised for t in terms], [t.width for t in terms]))

    def stated_terms(self) -> dict[int, Term]:
        """Return the terms by position, without the columns of ones."""
        return {position: term for position, term in enumerate(self.terms) if term.arguments}

    def only(self, parameter: str) -> "Design":
        return Design([self.predictors[self.parameters.index(parameter)]], self.context)

    def parameter_of(self, position: int) -> str:
        return [p.parameter for p in self.predictors for _ in p.terms][position]

    def positions(self, parameter: str) -> range:
        """Return the positions of one predictor's terms."""
        place = self.parameters.index(parameter)
        first = sum(len(earlier.terms) for earlier in self.predictors[:place])
        return range(first, first + len(self.predictors[place].terms))

    def columns(self, parameter: str) -> slice:
        """Return one predictor's columns in the basis."""
        slices, positions = self.slices, self.positions(parameter)
        return slice(slices[positions[0]].start, slices[positions[-1]].stop)

    def outside(self, parameters: Collection[str]) -> list[int]:
        """Return the positions of the terms that belong to none of these predictors."""
        return [
            i for name in self.parameters if name not in parameters for i in self.positions(name)
        ]

    def with_term(self, position: int, term: Term) -> "Design":
        """Return a copy in which one term is replaced."""
        old = self.terms[position]
        predictors = [
            replace(p, terms=[term if each is old else each for each in p.terms])
            for p in self.predictors
        ]
        return Design(predictors, self.context)

    def variables(self, skip: Collection[int] = ()) -> list[Variable]:
        """Return the variables of the offsets, and of all terms but those at the `skip` positions."""
        kept = [term for position, term in enumerate(self.terms) if position not in skip]
        # A predictor's offsets go with its column of ones.
        used = [p for p in self.predictors if self.positions(p.parameter)[0] not in skip]
        return [x for term in kept for x in term.variables] + [x for p in used for x in p.offsets]

    def values(self, table: Table) -> Values:
        return {x.key: x.values(table, self.context) for x in self.variables()}

    def offset(self, values: Values, parameter: str = MEAN) -> Array | None:
        offsets = self.only(parameter).offsets
        return np.sum([values[x.key] for x in offsets], axis=0) if offsets else None

    def basis(self, values: Values, rows: slice, skip: Collection[int] = ()) -> Matrix:
        """Return rows of the basis, dense if it is narrow. Skipped terms' columns are zero."""
        n_rows, width = rows.stop - rows.start, self.width
        pieces = [
            (columns.start, term.rows(values, rows, n_rows))
            for position, (term, columns) in enumerate(zip(self.terms, self.slices, strict=True))
            if position not in skip
        ]
        entries = sum(len(piece.columns) for _, piece in pieces)
        if not pieces:
            return sparse.csr_array((n_rows, width))
        if width > max(DENSE_WIDTH, 25 * entries):
            columns = np.vstack([start + piece.columns for start, piece in pieces])
            return Rows(columns, np.vstack([piece.values for _, piece in pieces])).matrix(width)
        flat, row_starts = np.zeros(n_rows * width), np.arange(n_rows) * width
        for start, piece in pieces:
            # A row may name a column more than once, and its entries then add, as sparse ones do.
            np.add.at(flat, (piece.columns + (row_starts + start)).ravel(), piece.values.ravel())
        return flat.reshape(n_rows, width)

    @property
    def chunk_rows(self) -> int:
        # Each sparse chunk costs time in proportion to the width too, so those are longer.
        return CHUNK_ROWS if self.width <= DENSE_WIDTH else 8 * CHUNK_ROWS


def source_names(variables: list[Variable]) -> list[str]:
    """Return the names that some variables read."""
    return list(dict.fromkeys(name for x in variables for name in expression(x.text).names))


def build_predictor(parameter: str, formula: ParsedFormula, learner: Learner) -> Predictor:
    """Learn every term from the rows being fitted."""
    terms = parametric_terms(formula.parametric, formula.intercept, learner)
    for call in formula.specials:
        try:
            ours = translate(call, learner)
            terms.append(PENALISED_TERMS[ours.name].from_call(ours, learner))
        except (FormulaError, DataError) as error:
            raise type(error)(f"{call.text}: {str(error).removeprefix(f'{call.text}: ')}") from None
    _make_labels_unique(terms)
    for term in terms if parameter != MEAN else []:
        term.label = f"{parameter}: {term.label}"
        if isinstance(term, RandomEffect) and term.joint:
            term.joint = f"{parameter}: {term.joint}"
    smooths = sorted((term for term in terms if term.penalised), key=lambda t: len(t.arguments))
    for place, term in enumerate(smooths):
        term.adapt_to(smooths[:place], [t for t in terms if t is not term], learner.values)
    _check_size(terms)
    _leave_heights_to_groups(terms, learner.values)
    return Predictor(parameter, terms, [_offset(text, learner) for text in formula.offsets])


def _leave_heights_to_groups(terms: list[Term], values: Values) -> None:
    """In ``s(x, by=g) + (1 | g)`` the levels' intercepts are the random ones."""
    for term in terms:
        for other in terms if term.by and term.levels and not term.exchangeable else []:
            if term.by and other.has_random_intercepts and len(other.group.levels) == term.n_levels:
                pairs = values[term.by.key] * np.int64(term.n_levels) + values[other.group.key]
                term.fixed_heights &= len(np.unique(pairs)) > term.n_levels


def _offset(text: str, learner: Learner) -> Variable:
    try:
        return learner.variable(text, "number")
    except NotFinite as error:
        offset = evaluate(expression(text), learner.table.columns, learner.context)
        if not np.all(offset.values[error.rows] == -np.inf):
            raise
        raise DataError(
            f"The offset {error.found} With zero exposure nothing can be counted: drop those rows."
        ) from None


def _make_labels_unique(terms: list[Term]) -> None:
    counts = Counter(term.label for term in terms[1:])
    for term in terms[1:]:
        if counts[term.label] > 1 and term.tuning():
            term.label = f"{term.label[:-1]}, {term.tuning()})"
    for label, count in Counter(term.label for term in terms[1:]).items():
        if count > 1:
            raise FormulaError(f"{label} is in the formula {count} times. Keep one.")


def _check_size(terms: list[Term]) -> None:
    fixed = [len(t.base().names) * t.n_levels if t.penalised else t.size for t in terms]
    for sizes, limit, what in (
        ([term.width for term in terms], limits.COEFFICIENTS, "coefficients"),
        (fixed, limits.FIXED_EFFECTS, "fixed effects"),
    ):
        if sum(sizes) > limit:
            largest = int(np.argmax(sizes))
            raise FormulaError(
                f"The model would have {sum(sizes):,} {what}, {sizes[largest]:,} of them in "
                f"{terms[largest].label}; the limit is {limit:,}. Use fewer levels or a lower k, "
                "and check that no ID column is taken as a factor."
            )
