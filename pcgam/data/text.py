"""Catch text that is really numbers, dates or one level spelt twice.

Turned into dummies, any of these gives a fit that looks right and is wrong.
"""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from pcgam.data.columns import Column
from pcgam.errors import DataError, listing, warn

_PLAIN = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
_NUMBER_LIKE = re.compile(
    r"\s*['(]?[<>≤≥~=]{0,2}\s*[-+−–]?[$€£¥]?\s*[-−]?[.,]?\d[\d.,'’_\s]*([eE][-+]?\d+)?"
    r"\s*[%$€£*)-]?\s*"
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE_LIKE = re.compile(
    r"\s*(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.](\d{4}|\d{2})|\d{8}T\d+"
    r"|\d{4}[-/](0[1-9]|1[0-2])|\d{1,2}/\d{4}|\d{1,2}:\d{2}"
    rf"|([a-z]+,? )?(\d{{1,2}}\w*[- ])?{_MONTH}\.?[- ](\d{{1,2}}\w*,? )?\d{{2,4}})(?![\d.,]).*",
    re.IGNORECASE,
)
# Numbers with a unit, and dates in any language, start with a digit or hold a year.
_MEASURED = re.compile(r"\s*[-+−<>≤≥~]?\s*\d.*|.*\b(19|20)\d\d\b.*")
_BAND = re.compile(r"[\d.]+\s*[-–]\s*[\d.]+\D*")
_FEW_LEVELS = 12
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "nan", "null", "nd", "n.d.", "n.a.", "bdl"}


def is_plain_number(text: str) -> bool:
    """Tell whether text is a number that can be read in only one way."""
    return bool(_PLAIN.fullmatch(text))


def check_not_misread(name: str, column: Column) -> None:
    """Refuse text that is mostly numbers or dates."""
    counts = np.bincount(column.values, minlength=len(column.levels))
    telling = np.array([level.strip().casefold() not in _MISSING_MARKS for level in column.levels])

    def mostly(pattern: re.Pattern[str]) -> bool:
        matches = np.array([bool(pattern.fullmatch(level[:80])) for level in column.levels])
        by_rows = counts[matches].sum() >= counts[telling].sum() / 2
        return bool(matches.any() and (by_rows or matches.sum() > telling.sum() / 2))

    instead = f"If these are labels, write factor({_quoted(name)}) in the formula."
    if mostly(_DATE_LIKE):
        raise DataError(
            f"Column {name!r} holds dates or times as text, such as {listing(column.levels, 3)}. "
            f"Convert it with data[{name!r}] = pandas.to_datetime(data[{name!r}], format=...), "
            f"where the format, say '%d/%m/%Y', tells day from month. {instead}"
        )
    # Bands such as '<25', '25-29', '>35' are labels, though their ends look like detection limits.
    banded = sum(bool(_BAND.fullmatch(level)) for level in column.levels) >= max(
        1, telling.sum() - 2
    )
    if mostly(_NUMBER_LIKE) and not (banded and not any(map(is_plain_number, column.levels))):
        raise DataError(f"Column {name!r} holds numbers as text{_cause(name, column)} {instead}")
    if len(column.levels) > _FEW_LEVELS and mostly(_MEASURED):
        raise DataError(
            f"Column {name!r} holds {len(column.levels):,} different texts that look like dates, or "
            f"numbers with a unit, such as {listing(column.levels, 3)}. Convert it with "
            f"pandas.to_datetime, or remove the unit and use pandas.to_numeric. {instead}"
        )


def _cause(name: str, column: Column) -> str:
    odd = [level for level in column.levels if not is_plain_number(level)]
    convert = f"data[{name!r}] = pandas.to_numeric(data[{name!r}])"
    if not odd:
        return f", such as {listing(column.levels, 3)}. Convert it with {convert}."
    censored = [level for level in odd if re.match(r"\s*[<>≤≥]", level)]
    separated = [level for level in odd if re.search(r"\d[,'’\s]\d|\.\d+\.|^\s*-?,\d", level)]
    words = [level for level in odd if level[:1] == "#" or not re.search(r"\d", level)]
    fixes = []
    if separated:
        fixes.append(
            f"{listing(separated, 3)}: decimal commas or thousands separators. Read the file with "
            "pandas.read_csv(path, decimal=',') or with thousands=',' (or '.' or ' '), as it needs."
        )
    if censored:
        fixes.append(
            f"{listing(censored, 3)}: beyond a detection limit. Choose what such values stand for, "
            f"replace them with data[{name!r}].replace(...), then use {convert}."
        )
    if words:
        fixes.append(
            f"{listing(words, 3)}: not a number. If that means missing, read the file with "
            f"pandas.read_csv(path, na_values={words[:5]!r})."
        )
    others = sorted(set(odd) - set(separated) - set(censored) - set(words))
    if others:
        fixes.append(f"{listing(others, 3)}: remove the extra characters, then use {convert}.")
    return ", because of " + " Also ".join(fixes)


def check_levels(name: str, column: Column) -> None:
    """Refuse levels that are blank, or that differ only by spaces or case."""
    spellings = defaultdict(list)
    for level in column.levels:
        if isinstance(level, str):
            spellings[folded(level)].append(level)
    if "" in spellings:
        raise DataError(
            f"Column {name!r} has a blank level, {listing(spellings[''])}. Mark it as missing with "
            f"data[{name!r}].replace({spellings[''][0]!r}, None), or give it a name."
        )
    for alike in spellings.values():
        if len(alike) == 1:
            continue
        how, merge = "case or spaces", "str.strip().str.lower()"
        if len({level.strip().lower() for level in alike}) > 1:
            how, merge = "spacing or encoding", f"replace({alike[1:]!a}, {alike[0]!a})"
        message = (
            f"Column {name!r} has levels that differ only by {how}: {listing(alike)}. "
            f"Merge them with data[{name!r}] = data[{name!r}].{merge}."
        )
        if len({_trimmed(level) for level in alike}) < len(alike):
            raise DataError(message)
        if column.kind == "text":
            raise DataError(f"{message} If they are distinct, use .astype('category').")
        warn(f"{message} They are declared categories, so they are kept apart.")


def folded(level: str) -> str:
    """Return what is left of a level when case and spacing are ignored."""
    return _trimmed(level).casefold()


def _trimmed(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).split())


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
