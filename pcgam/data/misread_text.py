"""Tell labels from text that is really numbers or dates.

Turned into dummies, either gives a fit that looks right and is wrong. But labels often look like
numbers too, so text is refused only on strong evidence, and otherwise gets a warning. The best sign of
labels is that each occurs in several rows.
"""

import re
from typing import NamedTuple

import numpy as np

from pcgam.data import text
from pcgam.data.columns import Column
from pcgam.data.detection_limits import marked_texts
from pcgam.data.spellings import WELL_FILLED_ROWS, folded
from pcgam.errors import DataError, listing, warn
from pcgam.linalg import Array

# A column with at most this many levels has few enough for them to be labels.
_FEW_LEVELS = 12
# A level is well filled if it has at least `WELL_FILLED_ROWS` rows. A column is well filled if this
# share of its rows belong to such levels.
_WELL_FILLED_SHARE = 0.9
# Measurements are written in at most this many different units.
_MOST_UNITS = 3
# In a well filled column of measurements, at least this share of the levels end in a unit.
_LEAST_SHARE_WITH_UNIT = 0.9
# Only this many characters of a level are compared with a pattern.
_LONGEST_LEVEL = 80
# What may come before the unit in a measurement.
_NUMBER_CHARACTERS = "-+−<>≤≥~ .,0123456789"
# Words that stand where a number could not be had, and so name no category.
_IN_PLACE_OF_A_NUMBER = {"missing", "unknown", "none", "trace", "refused", "error"}
# What makes a category of a level that stands among numbers: a letter, a final + or a >.
_CATEGORY_MARK = re.compile(r"[^\W\d]|\+\s*$|>")
# A whole number with a zero in front: 007.
_ZERO_PADDED = re.compile(r"0\d+$")
# The sign of a limit, at the start of a text.
_LIMIT_SIGN = re.compile(r"\s*[<>≤≥]")
# A decimal comma or a thousands separator: 1,5 or 1 200, 1.200.000, or ,5.
_SEPARATOR_IN_NUMBER = re.compile(r"\d[,'’\s]\d|\.\d+\.|^\s*-?,\d")


class Misreading(NamedTuple):
    """What text seems to be in place of labels, and whether the evidence is strong enough to refuse."""

    message: str
    is_sure: bool


class _Levels:
    """The levels of a column of text, and how its rows are shared among them.

    Attributes
    ----------
    texts : list of str
    counts : ndarray of int
        The rows that each level has.
    means_missing : ndarray of bool
        Whether each level is a mark such as ``NA``.
    are_few : bool
        Whether there are at most `_FEW_LEVELS` levels.
    are_well_filled : bool
        Whether nearly all rows belong to levels that have several.
    """

    def __init__(self, column: Column) -> None:
        self.texts: list[str] = column.levels
        self.counts = np.bincount(column.values, minlength=len(self.texts))
        self.means_missing = np.array([text.means_missing(level) for level in self.texts])
        self.are_few = len(self.texts) <= _FEW_LEVELS
        rows_in_well_filled = self.counts[self.counts >= WELL_FILLED_ROWS].sum()
        self.are_well_filled = rows_in_well_filled >= _WELL_FILLED_SHARE * self.counts.sum()

    def matching(self, pattern: re.Pattern[str]) -> Array:
        """Tell for each level whether it fits a pattern."""
        return np.array([bool(pattern.fullmatch(level[:_LONGEST_LEVEL])) for level in self.texts])

    def are_mostly(self, chosen: Array) -> bool:
        """Tell whether the chosen levels have most of the rows, or are most of the levels.

        `chosen` has a truth value for each level. Marks for a missing value do not count in the
        totals.
        """
        has_most_rows = self.counts[chosen].sum() >= self.counts[~self.means_missing].sum() / 2
        has_most_levels = chosen.sum() > np.sum(~self.means_missing) / 2
        return bool(chosen.any() and (has_most_rows or has_most_levels))

    def mostly_match(self, pattern: re.Pattern[str]) -> bool:
        return self.are_mostly(self.matching(pattern))


def check_not_misread(name: str, column: Column) -> None:
    """Refuse text that is surely numbers or dates, and warn of text that may be."""
    misreading = find_misreading(name, column)
    if misreading is None:
        return
    in_formula = name if name.isidentifier() else f"`{name}`"
    advice = f"If these are labels, write factor({in_formula}) in the formula."
    if misreading.is_sure:
        raise DataError(f"{misreading.message} {advice}")
    n_levels = len(column.levels)
    warn(f"{misreading.message} It is fitted as a factor of {n_levels:,} levels. {advice}")


def find_misreading(name: str, column: Column) -> Misreading | None:
    """Say what else a column of text may be, unless it is plainly labels."""
    levels = _Levels(column)
    examples = listing(levels.texts, most=3)
    is_band = levels.matching(text.BAND)
    if _are_dates(levels, is_band):
        message = (
            f"Column {name!r} holds dates or times as text, such as {examples}. "
            f"Convert it with data[{name!r}] = pandas.to_datetime(data[{name!r}], format=...), "
            "where the format, say '%d/%m/%Y', tells day from month."
        )
        may_be_labels = levels.are_few and levels.are_well_filled
        return Misreading(message=message, is_sure=not may_be_labels)
    if _are_bands(levels, is_band):
        return None
    if levels.mostly_match(text.NUMBER_LIKE):
        return _misread_numbers(name, column, levels)
    if levels.are_few:
        return None
    if _are_numbers_with_unit(levels):
        message = (
            f"Column {name!r} holds {len(levels.texts):,} different texts that look like numbers with "
            f"a unit, such as {examples}. To use the numbers, remove the unit and apply "
            "pandas.to_numeric."
        )
        return Misreading(message=message, is_sure=True)
    if _may_be_measurements(levels):
        message = (
            f"Column {name!r} holds texts that may be dates or measurements, such as {examples}. If "
            "so, convert it with pandas.to_datetime or to_numeric."
        )
        return Misreading(message=message, is_sure=False)
    return None


def _are_dates(levels: _Levels, is_band: Array) -> bool:
    """Tell whether most levels look like dates, and none can only be a band.

    A band is a range of values, such as 18-24, and `is_band` tells which levels look like one. Some
    texts, such as 2010-11, can be either.
    """
    is_date = levels.matching(text.DATE_LIKE)
    return levels.are_mostly(is_date) and not np.any(is_band & ~is_date)


def _are_bands(levels: _Levels, is_band: Array) -> bool:
    """Tell whether the levels are classes of a number, such as <18, 18-64 and 65+."""
    if levels.are_mostly(is_band):
        return True
    # The ends of a set of bands look like detection limits, and a band may be a single number.
    look_like_labels = levels.are_few and levels.are_well_filled and not levels.means_missing.any()
    if look_like_labels and is_band.any() and levels.counts[is_band].min() >= WELL_FILLED_ROWS:
        return True
    # An open band has one end, as <18 has. Without plain numbers beside them, several such are
    # classes, and not detection limits.
    is_open_band = levels.matching(text.OPEN_BAND)
    return bool(is_open_band.sum() > 1 and is_open_band[~levels.means_missing].all())


def _are_numbers_with_unit(levels: _Levels) -> bool:
    """Tell whether most levels are a number and one of a few units, and are not IDs."""
    units = set()
    for level in levels.texts:
        if text.NUMBER_WITH_UNIT.fullmatch(level):
            units.add(level.lstrip(_NUMBER_CHARACTERS))
    has_unit = levels.matching(text.NUMBER_WITH_UNIT)
    if len(units) > _MOST_UNITS or not levels.are_mostly(has_unit):
        return False
    # IDs such as 101M and 101F are well filled, and end in capitals or in letters that are no unit.
    end_in_capitals = all(text.ID_LIKE.fullmatch(level) for level in levels.texts)
    many_lack_a_unit = has_unit.mean() < _LEAST_SHARE_WITH_UNIT
    are_ids = levels.are_well_filled and (end_in_capitals or many_lack_a_unit)
    return not are_ids


def _may_be_measurements(levels: _Levels) -> bool:
    """Tell whether most levels are pairs of numbers, or begin with a number and seldom repeat."""
    if levels.mostly_match(text.NUMBER_PAIR):
        return True
    return not levels.are_well_filled and levels.mostly_match(text.NUMBER_FIRST)


def _misread_numbers(name: str, column: Column, levels: _Levels) -> Misreading | None:
    """Judge a column in which most levels look like numbers.

    Return None if they are labels after all: codes such as 007, or a few categories such as 1, 2,
    3+.
    """
    is_number = levels.matching(text.PLAIN_NUMBER)
    numbers = [levels.texts[code] for code in np.flatnonzero(is_number)]
    non_numbers = [levels.texts[code] for code in np.flatnonzero(~is_number)]
    if not non_numbers and _are_padded_codes(numbers):
        return None
    message = _numbers_as_text_message(name, column)
    if levels.means_missing.any() or not levels.are_well_filled:
        return Misreading(message=message, is_sure=True)

    # As in 0, 1, 2, 3+ or 4, 6, rotary: what is not a number is a category like the others.
    look_like_categories = (
        all(text.WHOLE_NUMBER.fullmatch(number) for number in numbers)
        and all(_names_a_category(level) for level in non_numbers)
        and np.all(levels.counts[~is_number] >= WELL_FILLED_ROWS)
    )
    if levels.are_few:
        if non_numbers and look_like_categories:
            return None
        return Misreading(message=message, is_sure=False)
    # Many whole numbers, each in several rows, may well be IDs.
    may_be_ids = bool(numbers) and look_like_categories
    return Misreading(message=message, is_sure=not may_be_ids)


def _are_padded_codes(numbers: list[str]) -> bool:
    """Tell whether numbers are padded with zeros to one length, as codes are."""
    lengths = {len(number) for number in numbers}
    return len(lengths) == 1 and any(_ZERO_PADDED.match(number) for number in numbers)


def _names_a_category(level: str) -> bool:
    """Tell whether a level among numbers is a class, such as 3+, and not a word like "unknown"."""
    return bool(_CATEGORY_MARK.search(level)) and folded(level) not in _IN_PLACE_OF_A_NUMBER


def _numbers_as_text_message(name: str, column: Column) -> str:
    """Say which levels kept a column from being read as numbers, and what to do about each kind."""
    start = f"Column {name!r} holds numbers as text"
    convert = f"data[{name!r}] = pandas.to_numeric(data[{name!r}])"
    non_numbers = [level for level in column.levels if not text.is_plain_number(level)]
    if not non_numbers:
        return f"{start}, such as {listing(column.levels, most=3)}. Convert it with {convert}."

    marked = marked_texts(column)
    censored = [level for level in non_numbers if level in marked or _LIMIT_SIGN.match(level)]
    separated = [level for level in non_numbers if _SEPARATOR_IN_NUMBER.search(level)]
    # A spreadsheet's error, such as #DIV/0!, counts as a word even if it holds a digit.
    words = [level for level in non_numbers if level.startswith("#") or not re.search(r"\d", level)]
    others = sorted(set(non_numbers) - set(separated) - set(censored) - set(words))
    fixes = []
    if separated:
        fixes.append(
            f"{listing(separated, most=3)}: decimal commas or thousands separators. Read the file with "
            "pandas.read_csv(path, decimal=',') or with thousands=',' (or '.' or ' '), as it needs."
        )
    if censored:
        fixes.append(
            f"{listing(censored, most=3)}: at or near a detection limit, and so not missing. Only a "
            "response can be censored(). For a covariate, choose the numbers that they stand for "
            f"with data[{name!r}].replace(...), then use {convert}."
        )
    if words:
        fixes.append(
            f"{listing(words, most=3)}: not a number. Only if that means missing, read the file with "
            f"pandas.read_csv(path, na_values={words[:5]!r})."
        )
    if others:
        fixes.append(f"{listing(others, most=3)}: remove the extra characters, then use {convert}.")
    return f"{start}, because of " + " Also ".join(fixes)
