"""Check that the rows cover each term well enough to tell it from its base model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pcgam.design.confounding import as_random_effect
from pcgam.design.design import Design
from pcgam.design.smooths import gram_rank, level_grams, smooth_label
from pcgam.errors import DataError, listing, plural
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import Matrix
from pcgam.terms.base import Term

_SPREAD = "Look for a wild value, or spread the covariate with a transform such as log()."


def check_coverage(design: Design, values: Values, gram: Matrix) -> list[str]:
    """Refuse a term that the rows cannot tell from its base model; return warnings of wild values."""
    cautions: list[str] = []
    for position, term in enumerate(design.terms):
        if not term.penalised:
            continue
        cautions += term.cautions([other for other in design.terms if other is not term], values)
        # Levels that share a precision can borrow all but their fixed effects from each other.
        needed, blocks = (
            len(term.base().names) + (not term.shared),
            level_grams(design, position, gram),
        )
        ranks = [gram_rank(block) for block in blocks]
        for level, rank in enumerate(ranks):
            if rank < needed:
                raise _too_few_values(term, level, rank, needed, values)
        # Levels may each cover a part of the range, so it is their union that must fill it.
        curve = len(term.arguments) == 1 and not term.arguments[0].is_factor
        if curve and max(ranks) < term.size / 4:
            cautions += _crowding(term, gram_rank(sum(blocks[1:], blocks[0])), values)
        elif len(term.arguments) > 1:
            cautions += _wild_covariates(term, values)
    return cautions


def _count_distinct(term: Term, values: Values, rows: Any) -> int:
    points = term.positions([values[x.key][rows] for x in term.arguments])
    return len(pd.DataFrame(dict(enumerate(points))).drop_duplicates())


def _with_range(x: Variable) -> str:
    low, high = (listing([end]) for end in x.decode(np.array([x.low, x.high])))
    return f"{x.name!r} (from {low} to {high})"


def _crowded(label: str, term: Term, distinct: int, rank: int) -> str:
    ranges = " and ".join(map(_with_range, term.arguments))
    return (
        f"{label}: the {distinct:,} distinct values of {ranges} crowd into a small part of the range "
        f"that the knots span, which leaves room for only {plural(rank, 'degree')} of freedom. {_SPREAD}"
    )


def _crowding(term: Term, rank: int, values: Values) -> Iterator[str]:
    if rank < term.size / 4:
        distinct = _count_distinct(term, values, slice(None))
        if distinct > 2 * rank:
            yield _crowded(term.label, term, distinct, rank)


def _wild_covariates(term: Term, values: Values) -> Iterator[str]:
    """A surface's rank is low for innocent reasons too, so look at each covariate's own spread."""
    for x in term.arguments:
        low, high = np.quantile(values[x.key], [0.05, 0.95])
        if 0 < high - low < (x.high - x.low) / 50:
            yield (
                f"{term.label}: nine in ten values of {_with_range(x)} lie in a fiftieth of the range "
                f"that the knots span. {_SPREAD}"
            )


def _too_few_values(term: Term, level: int, rank: int, needed: int, values: Values) -> DataError:
    rows: Any = slice(None)
    if term.by:
        rows = values[term.by.key] == level if term.levels else values[term.by.key] != 0
    label, distinct = smooth_label(term, level), _count_distinct(term, values, rows)
    if distinct >= needed and not term.arguments[0].is_factor:
        return DataError(_crowded(label, term, distinct, rank))
    names = " and ".join(repr(x.name) for x in term.arguments)
    remedy = "Use it as a linear term, or as a factor with factor()."
    if term.tuning():
        remedy = "Values a whole period apart count as one: check period=."
    elif term.levels:
        remedy = f"Merge this level with another, drop it, or write {as_random_effect(term)}."
    return DataError(
        f"{label}: {names} has {plural(distinct, 'distinct value')} here, but the term needs at "
        f"least {needed}. {remedy}"
    )
