"""Divide the fitted rows into folds: at random, by whole groups, or forward in time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pcgam.data.columns import Column
from pcgam.errors import DataError, FormulaError, check_integer, listing, plural
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.prediction.grouping import grouping_columns
from pcgam.results.prediction.reading import GivenRows

# Going forward, at least this share of the times is only ever fitted, so that no fit is starved.
_FIRST_SHARE = 1 / 3


class Fold(NamedTuple):
    """How many copies of each row are fitted, and how many are held out and scored."""

    fitted: Array
    held_out: Array


@dataclass(frozen=True)
class Folds:
    """A division of the rows.

    Attributes
    ----------
    description : str
        It in words.
    count : int
    of_row : ndarray
        Each row's fold, or -1 if it is never held out. Scattered copies go round the folds from it.
    copies : ndarray
        How many observations each row stands for.
    clusters : ndarray or None
        Labels of rows whose scores may rise and fall together.
    """

    description: str
    count: int
    of_row: Array
    copies: Array
    clusters: Array | None = None
    is_forward: bool = False
    scatters_copies: bool = False

    def __iter__(self) -> Iterator[Fold]:
        for number in range(self.count):
            if self.scatters_copies:
                rounds, rest = np.divmod(self.copies, self.count)
                held_out = rounds + ((number - self.of_row) % self.count < rest)
            else:
                held_out = self.copies * (self.of_row == number)
            fitted = self.copies - held_out
            if self.is_forward:
                fitted = self.copies * (self.of_row < number)
            yield Fold(fitted=fitted, held_out=held_out)


def make_folds(
    inputs: Inputs, count: Any, by: Any, forward: Any, rng: np.random.Generator
) -> Folds:
    """Read the arguments of `Fit.cross_validate`. There are never more folds than things to hold out."""
    if by is not None and forward is not None:
        raise FormulaError("Give by= for new groups, or forward= for later times, but not both.")
    count = check_integer("folds", count, low=2 if forward is None else 1)
    copies = np.ones(len(inputs.table)) if inputs.repeats is None else inputs.repeats
    if by is not None:
        return _by_groups(_columns(inputs, by, "by"), count, copies, rng)
    if forward is not None:
        return _forward(_columns(inputs, forward, "forward"), count, copies)
    count = int(min(count, copies.sum()))
    # The rows' copies are laid end to end in a random order, and dealt out to the folds in turn.
    order = rng.permutation(len(copies))
    of_row = np.empty(len(copies), dtype=int)
    of_row[order] = (np.cumsum(copies[order]) - copies[order]) % count
    return Folds(
        description=f"{count:,} folds of rows",
        count=count,
        of_row=of_row,
        copies=copies,
        scatters_copies=True,
    )


def _columns(inputs: Inputs, entries: Any, argument: str) -> dict[str, Column]:
    """Return the complete columns that an argument names or holds."""
    table = inputs.table
    given = GivenRows(table=table, labels=table.index, is_complete=np.ones(len(table), dtype=bool))
    columns = grouping_columns(inputs, given, entries, argument)
    if not columns:
        raise FormulaError(f"{argument}= is empty. Name a column.")
    for name, column in columns.items():
        if column.missing().any():
            raise DataError(
                f"{argument}= needs {name!r} in every row, but it is missing in "
                f"{table.name_rows(column.missing())}. Fill it in, or fit without those rows."
            )
    return columns


def _by_groups(
    columns: dict[str, Column], count: int, copies: Array, rng: np.random.Generator
) -> Folds:
    # Groups are numbered as they first appear, so that their names do not matter.
    combinations = pd.MultiIndex.from_arrays([column.values for column in columns.values()])
    group_of_row, groups = combinations.factorize()
    if len(groups) < 2:
        raise DataError(
            f"{listing(columns)} has one value in the fitted rows, so no group can be held out. Name "
            "another column."
        )
    count = min(count, len(groups))
    fold_of_group = rng.permutation(len(groups)) % count
    return Folds(
        description=f"{count:,} folds of the {len(groups):,} groups of {listing(columns)}",
        count=count,
        of_row=fold_of_group[group_of_row],
        copies=copies,
        clusters=group_of_row,
    )


def _forward(columns: dict[str, Column], count: int, copies: Array) -> Folds:
    if len(columns) > 1:
        raise FormulaError(f"forward= takes one column of times, but has {listing(columns)}.")
    ((name, column),) = columns.items()
    times, time_of_row = np.unique(_times(name, column), return_inverse=True)
    if len(times) < 2:
        raise DataError(f"{name!r} has one value in the fitted rows. Name a column of times.")
    n_first = math.ceil(len(times) * max(_FIRST_SHARE, 1 / (count + 1)))
    n_later = len(times) - n_first
    count = min(count, n_later)
    fold_of_time = np.r_[np.full(n_first, -1), np.arange(n_later) * count // n_later]
    of_row = fold_of_time[time_of_row]
    return Folds(
        description=(
            f"{plural(count, 'block')} of {name!r}, each predicted from all earlier rows; the first "
            f"{plural(int((of_row < 0).sum()), 'row')} only fitted"
        ),
        count=count,
        of_row=of_row,
        copies=copies,
        clusters=of_row,
        is_forward=True,
    )


def _times(name: str, column: Column) -> Array:
    """Return numbers in the order of time. Text sorts by its letters, so it must be ISO dates."""
    if column.kind != "text":
        return column.values
    try:
        dates = pd.to_datetime(column.levels, format="ISO8601", utc=True)
    except ValueError:
        raise DataError(
            f"forward= needs times, but {name!r} holds text such as {listing(column.levels, most=2)}. "
            f"Convert it, as in forward=pandas.to_datetime(data[{name!r}], format=...)."
        ) from None
    return dates.tz_localize(None).to_numpy()[column.values]
