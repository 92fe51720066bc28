"""Check that the rows cover each term well enough to tell it from its base model."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pcgam.design.confounding import as_random_effect
from pcgam.design.design import Design
from pcgam.design.geometry import gram_rank
from pcgam.design.smooths import level_grams, smooth_label
from pcgam.errors import DataError, listing, plural
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import Matrix
from pcgam.terms.base import Term
from pcgam.terms.uneven_splines import UnevenSplines

# A curve's values may be crowded if its basis's rank on the rows is below this share of its size.
_LOW_RANK_SHARE = 0.25
# They are crowded, and not merely few, if there are more than this many for each degree of freedom.
_CROWDED_VALUES_PER_RANK = 2
# The quantiles that enclose the bulk of a covariate. The warning says "nine in ten".
_BULK_QUANTILES = (0.05, 0.95)
# A range of more than this many times the bulk's has wild values. The warning says "a fiftieth".
_WILD_RANGE_RATIO = 50
# The advice for values that crowd together.
_SPREAD_ADVICE = "Look for a wild value, or spread the covariate with a transform such as log()."


def check_coverage(design: Design, values: Values, gram: Matrix) -> list[str]:
    """Refuse a term that the rows cannot tell from its base model; return warnings of wild values.

    A wild value lies so far from the rest that most of the knots, which span the whole range, fall
    where there are no rows. `gram` is the whole basis's unweighted cross-products.
    """
    cautions: list[str] = []
    for position, term in enumerate(design.terms):
        if not term.penalised:
            continue
        others = [other for other in design.terms if other is not term]
        cautions += term.cautions(others, values)

        needed = _least_rank(term)
        grams = level_grams(design, position, gram)
        ranks = [gram_rank(level_gram) for level_gram in grams]
        for level, rank in enumerate(ranks):
            if rank < needed:
                raise _too_few_values(term, level, rank, needed, values)

        is_curve = len(term.row_arguments) == 1 and not term.arguments[0].is_factor
        if is_curve and max(ranks) < _LOW_RANK_SHARE * term.size:
            cautions += _crowding_cautions(term, grams, values)
        elif len(term.row_arguments) > 1:
            cautions += _wild_value_cautions(term, values)
    return cautions


def _least_rank(term: Term) -> int:
    """Return the rank that the basis needs on the rows of each level."""
    n_fixed = len(term.base().names)
    # Levels that share a precision can borrow all but their fixed effects from each other.
    if term.shared:
        return n_fixed
    # A level with a precision of its own needs one direction beyond its base model to inform it.
    return n_fixed + 1


def _count_distinct(term: Term, values: Values, rows: Any) -> int:
    """Count the points, among some rows, that a term can tell apart."""
    points = term.positions([values[argument.key][rows] for argument in term.arguments])
    table = pd.DataFrame(dict(enumerate(points)))
    return len(table.drop_duplicates())


def _name_with_range(variable: Variable) -> str:
    low, high = variable.decode(np.array([variable.low, variable.high]))
    return f"{variable.name!r} (from {listing([low])} to {listing([high])})"


def _crowding_message(label: str, term: Term, n_distinct: int, rank: int) -> str:
    ranges = " and ".join(_name_with_range(argument) for argument in term.arguments)
    return (
        f"{label}: the {n_distinct:,} distinct values of {ranges} crowd into a small part of the "
        f"range that the knots span, which leaves room for only {plural(rank, 'degree')} of "
        f"freedom. {_SPREAD_ADVICE}"
    )


def _crowding_cautions(term: Term, grams: list[Matrix], values: Values) -> Iterator[str]:
    """Warn if a curve has many distinct values that reach few of its basis functions."""
    # Levels may each cover a part of the range, so it is their union that must fill it.
    pooled_gram = sum(grams[1:], start=grams[0])
    rank = gram_rank(pooled_gram)
    if rank < _LOW_RANK_SHARE * term.size:
        n_distinct = _count_distinct(term, values, rows=slice(None))
        if n_distinct > _CROWDED_VALUES_PER_RANK * rank:
            yield _crowding_message(term.label, term, n_distinct, rank)


def _wild_value_cautions(term: Term, values: Values) -> Iterator[str]:
    """Warn of each covariate of a surface whose values mostly lie in a small part of its range.

    The rank cannot show this, as a surface's is low for innocent reasons too.
    """
    for argument, splines in itertools.zip_longest(term.arguments, term.knots()):
        if isinstance(splines, UnevenSplines):
            continue
        low, high = np.quantile(values[argument.key], _BULK_QUANTILES)
        if 0 < high - low < (argument.high - argument.low) / _WILD_RANGE_RATIO:
            yield (
                f"{term.label}: nine in ten values of {_name_with_range(argument)} lie in a "
                f"fiftieth of the range that the knots span. {_SPREAD_ADVICE}"
            )


def _rows_of_level(term: Term, level: int, values: Values) -> Any:
    """Return an index of the rows on which one level of a term is not zero."""
    if not term.by:
        return slice(None)
    # The term has levels if by= is a factor. Otherwise by= is a number that multiplies it.
    if term.levels:
        return values[term.by.key] == level
    return values[term.by.key] != 0


def _too_few_values(term: Term, level: int, rank: int, needed: int, values: Values) -> DataError:
    """Return the error for a level whose basis has less than the `needed` rank."""
    label = smooth_label(term, level)
    if term.is_summed:
        return DataError(
            f"{label}: the rows show only {plural(rank, 'different combination')} of its lags or "
            f"columns, but the term needs at least {needed}. Use more of them, or order=1."
        )
    n_distinct = _count_distinct(term, values, _rows_of_level(term, level, values))
    # There are enough values, so the rank is low because they lie too close together.
    if n_distinct >= needed and not term.arguments[0].is_factor:
        return DataError(_crowding_message(label, term, n_distinct, rank))
    names = " and ".join(repr(argument.name) for argument in term.arguments)
    # Only a cyclic curve has a tuning, which is its period.
    if term.tuning():
        remedy = "Values a whole period apart count as one: check period=."
    elif term.levels:
        remedy = f"Merge this level with another, drop it, or write {as_random_effect(term)}."
    else:
        remedy = "Use it as a linear term, or as a factor with factor()."
    return DataError(
        f"{label}: {names} has {plural(n_distinct, 'distinct value')} here, but the term needs at "
        f"least {needed}. {remedy}"
    )
