"""Read a response of ordered categories, and advise the ordinal family where it would suit."""

from typing import Any, NamedTuple

import numpy as np

from pcgam.data.columns import Column, plain_level
from pcgam.data.table import Table
from pcgam.errors import DataError, listing, plural
from pcgam.formula.evaluate import evaluate
from pcgam.formula.expression import expression
from pcgam.formula.variable import Learner, Variable
from pcgam.linalg import Array

# A response with more distinct values than this is taken for a measurement.
_MOST_CATEGORIES = 60


class Grades(NamedTuple):
    """The `categories` from the lowest, each row's position among them, and those with no rows."""

    response: Variable
    categories: list[Any]
    codes: Array
    empty: list[Any]


def read_grades(text: str, learner: Learner, known: list[Any]) -> Grades:
    """Evaluate a response. A model that is fitted again has `known` categories, and keeps them."""
    column = evaluate(expression(text), learner.table.columns, learner.context)
    has_labels = isinstance(column, Column) and (column.coded or column.kind == "boolean")
    response = learner.variable(text, "factor" if has_labels else "number")
    values = learner.values[response.key]
    if has_labels:
        seen = response.levels
        codes = values
    else:
        distinct, codes = np.unique(values, return_inverse=True)
        seen = [plain_level(value) for value in distinct]

    if known:
        order = _known_order(text, seen, known, has_labels)
    else:
        order = _declared_order(text, column, seen, learner.table)
    categories = [category for category in order if category in seen]
    _check_count(text, categories, learner.table)
    positions = np.array([categories.index(category) for category in seen])
    return Grades(
        response=response,
        categories=known or categories,
        codes=positions[codes],
        empty=[category for category in order if category not in seen],
    )


def scores_of(categories: list[Any]) -> Array:
    """Return the numbers that stand for categories: their own if they rise, or else 0, 1, 2..."""
    if _are_numbers(categories) and np.all(np.diff(np.array(categories, dtype=float)) > 0):
        return np.array(categories, dtype=float)
    return np.arange(len(categories), dtype=float)


def _are_numbers(categories: list[Any]) -> bool:
    return all(isinstance(category, int | float) for category in categories)


def _declared_order(text: str, column: Column, seen: list[Any], table: Table) -> list[Any]:
    """Return the categories from the lowest, with any that the scale has but no row does."""
    if column.order:
        by_name = {str(category): category for category in seen}
        return [by_name.get(str(category), category) for category in column.order]
    if _are_numbers(seen):
        return _with_skipped_steps(sorted(seen))
    if len(seen) < 2:
        return seen

    name = text.strip("`")
    if name in table.columns:
        way = f"data[{name!r}] = pandas.Categorical(data[{name!r}], [...], ordered=True)"
    else:
        way = "factor(..., levels=c(...)) left of the ~"
    raise DataError(
        f"{text} holds labels with no order in its {plural(len(table), 'row')}: "
        f"{listing(seen, most=8)}. family='ordinal' needs one. List them from the lowest to the "
        f"highest, with {way}. If they have none, fit family='binomial' to one at a time."
    )


def _with_skipped_steps(numbers: list[Any]) -> list[Any]:
    """Fill in a scale of whole steps, such as 1, 2, 4, 5, of which most have rows."""
    if not all(type(number) is int for number in numbers):
        return numbers
    n_steps = numbers[-1] - numbers[0] + 1
    if 2 * len(numbers) <= n_steps or np.diff(numbers).min(initial=2) > 1:
        return numbers
    return list(range(numbers[0], numbers[-1] + 1))


def _known_order(text: str, seen: list[Any], known: list[Any], has_labels: bool) -> list[Any]:
    """Return the known categories, as labels or as the numbers that stand for them."""
    order = known if has_labels else [plain_level(score) for score in scores_of(known)]
    if set(order) != set(seen):
        raise DataError(
            f"{text} has the values {listing(seen, most=8)}, but the model was made for "
            f"{listing(order, most=8)}. Merge any rare category with its neighbour."
        )
    return order


def _check_count(text: str, categories: list[Any], table: Table) -> None:
    rows = plural(len(table), "row")
    if len(categories) < 2:
        raise DataError(
            f"{text} has one value only, {listing(categories)}, in all {rows}, so there is nothing "
            "to explain. Check the response, and any filter on the rows."
        )
    if len(categories) > _MOST_CATEGORIES:
        raise DataError(
            f"{text} has {len(categories):,} distinct values in {rows}, but family='ordinal' takes "
            f"up to {_MOST_CATEGORIES}. Group them with pandas.cut(), or for a measurement use "
            "family='sinh_arcsinh'."
        )


def refuse_labels(text: str, table: Table, family: str) -> None:
    """Refuse a column of labels under a `family` for numbers, and name the family that takes it."""
    column = table.columns.get(text.strip("`"))
    if column is None or not column.coded:
        return
    levels = listing(column.levels)
    if len(column.levels) == 2:
        raise DataError(
            f"The response {text} holds two labels, {levels}, but family={family!r} needs numbers. "
            "For the chance of one of them, use family='binomial'."
        )
    if column.order and len(column.levels) > 2:
        raise DataError(
            f"The response {text} holds ordered categories, {levels}, in its "
            f"{plural(len(table), 'row')}, but family={family!r} needs numbers. Use family='ordinal'."
        )
    if 2 < len(column.levels) <= _MOST_CATEGORIES and not _has_a_digit(column):
        raise DataError(
            f"The response {text} holds labels, {levels}, but family={family!r} needs numbers. If "
            "they are grades, use family='ordinal', with an ordered pandas.Categorical. For the "
            f"chance of one, use family='binomial', with {text} == {column.levels[-1]!r} left of the ~."
        )


def _has_a_digit(column: Column) -> bool:
    """Labels with digits may be numbers that were misread, which have their own advice."""
    return any(character.isdigit() for level in column.levels for character in str(level))
