"""Tell labels from text that is really numbers, dates or one level spelt twice.

Turned into dummies, any of those gives a fit that looks right and is wrong. But labels often look
like numbers too, so text is refused only on strong evidence, and otherwise gets a warning. The best
sign of labels is that each occurs in several rows.
"""

import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pcgam.data.columns import Column
from pcgam.data.detection_limits import marked_texts
from pcgam.errors import DataError, listing, warn
from pcgam.linalg import Array

_PLAIN = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)
_WHOLE = re.compile(r"\s*[-+]?\d+\s*")
_NUMBER_LIKE = re.compile(
    r"\s*['(]?[<>≤≥~=]{0,2}\s*[-+−–]?[$€£¥]?\s*[-−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?"
    r"\s*[%$€£*)-]?\s*"
)
_WITH_UNIT = re.compile(
    r"\s*[-+−<>≤≥~]?\s*[\d.,]*\d(?!(st|nd|rd|th)\b)(\s*(?:[^\W\d_]{2,}|°\w?)|\s+[^\W\d_]|[gmshkKM])"
    r"(?:[/ ][^\W\d_]+|[23²³])*\.?\s*"
)
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?)(?![a-z])"
)
_YEAR = r"(1[6-9]|20)\d\d"
_DAY = r"(0?[1-9]|[12]\d|3[01])"
_DATE_LIKE = re.compile(
    rf"\s*({_YEAR}[-/.年]{_DAY}[-/.月]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](\d{{4}}|\d{{2}})|\d{{8}}T\d+"
    rf"|{_YEAR}[-/M](0[1-9]|1[0-2])|{_YEAR}[- ]?(Q[1-4]|W\d\d|{_MONTH})|(Q[1-4][- ]|{_DAY}/){_YEAR}"
    rf"|\d{{1,2}}:[0-5]\d|{_DAY}[- ]?{_MONTH}|{_DAY}\.? [^\W\d].*\b{_YEAR}"
    rf"|([a-z]+,? )?(\d{{1,2}}\w*[- ])?{_MONTH}\.?[- ](\d{{1,2}}\w*,? )?\d{{1,4}})(?![\d.,]).*",
    re.IGNORECASE,
)
_BAND = re.compile(r"\D{0,3}[\d.,]+\s*(-|–|to|<|-<)\s*\D?[\d.,]+\D*")
_BOUND = re.compile(r"\s*([<>≤≥=]{1,2}\s*[-$€£]?[\d.,]+\D*|[\d.,]+\s*(\+|-|or .*|and .*))")
_NUMBER_PAIR = re.compile(r"\s*\d+[/:]\d+\s*")
_NUMBER_FIRST = re.compile(r"\s*[-+−<>≤≥~]?\s*\d.*")
_ID = re.compile(r"\d+[A-Z]+")
_GENOTYPE = re.compile(r"(?i)(([a-z])/?\2)+")
_MISSING_MARKS = {"", "-", "--", ".", "?", "na", "n/a", "nan", "null", "nd", "n.d.", "n.a.", "bdl"}
_IN_PLACE_OF_A_NUMBER = {"missing", "unknown", "none", "trace", "refused", "error"}
_FEW_LEVELS = 12
# Levels are well filled if nine rows in ten belong to one that has this many.
_WELL_FILLED = 3


class Doubt(NamedTuple):
    """What text seems to be in place of labels, and whether the evidence is `strong`."""

    message: str
    strong: bool


def is_plain_number(text: str) -> bool:
    """Tell whether text is a number that can be read in only one way."""
    return bool(_PLAIN.fullmatch(text))


def check_not_misread(name: str, column: Column) -> None:
    """Refuse text that is surely numbers or dates, and warn of text that may be."""
    if doubt := find_doubt(name, column):
        labels = f"If these are labels, write factor({_quoted(name)}) in the formula."
        if doubt.strong:
            raise DataError(f"{doubt.message} {labels}")
        warn(f"{doubt.message} It is fitted as a factor of {len(column.levels):,} levels. {labels}")


def find_doubt(name: str, column: Column) -> Doubt | None:
    """Say what else a column of text may be, unless it is plainly labels."""
    counts = np.bincount(column.values, minlength=len(column.levels))
    missing = np.array([_means_missing(level) for level in column.levels])

    def matching(pattern: re.Pattern[str]) -> Array:
        return np.array([bool(pattern.fullmatch(level[:80])) for level in column.levels])

    def mostly(matches: Array) -> bool:
        by_rows = counts[matches].sum() >= counts[~missing].sum() / 2
        return bool(matches.any() and (by_rows or matches.sum() > np.sum(~missing) / 2))

    filled = counts[counts >= _WELL_FILLED].sum() >= 0.9 * counts.sum()
    few = len(counts) <= _FEW_LEVELS
    bands, bounds, plain = matching(_BAND), matching(_BOUND), matching(_PLAIN)
    if mostly(dates := matching(_DATE_LIKE)) and not np.any(bands & ~dates):
        message = (
            f"Column {name!r} holds dates or times as text, such as {listing(column.levels, 3)}. "
            f"Convert it with data[{name!r}] = pandas.to_datetime(data[{name!r}], format=...), "
            "where the format, say '%d/%m/%Y', tells day from month."
        )
        return Doubt(message, strong=not (few and filled))
    # The ends of a set of bands look like detection limits, and a band may be a single number.
    among_bands = bands.any() and few and filled and counts[bands].min() >= _WELL_FILLED
    if (
        mostly(bands)
        or (among_bands and not missing.any())
        or (bounds.sum() > 1 and bounds[~missing].all())
    ):
        return None
    if mostly(matching(_NUMBER_LIKE)):
        return _doubt_of_numbers(name, column, counts, plain, missing, filled)
    units = {
        m[0].lstrip("-+−<>≤≥~ .,0123456789") for m in map(_WITH_UNIT.fullmatch, column.levels) if m
    }
    # IDs such as 101M and 101F are well filled, and end in capitals or in letters that are no unit.
    with_unit = matching(_WITH_UNIT)
    like_ids = filled and (with_unit.mean() < 0.9 or all(map(_ID.fullmatch, column.levels)))
    if not few and len(units) <= 3 and mostly(with_unit) and not like_ids:
        message = (
            f"Column {name!r} holds {len(counts):,} different texts that look like numbers with a "
            f"unit, such as {listing(column.levels, 3)}. To use the numbers, remove the unit and "
            "apply pandas.to_numeric."
        )
        return Doubt(message, strong=True)
    if not few and (
        mostly(matching(_NUMBER_PAIR)) or (not filled and mostly(matching(_NUMBER_FIRST)))
    ):
        message = (
            f"Column {name!r} holds texts that may be dates or measurements, such as "
            f"{listing(column.levels, 3)}. If so, convert it with pandas.to_datetime or to_numeric."
        )
        return Doubt(message, strong=False)
    return None


def _doubt_of_numbers(
    name: str, column: Column, counts: Array, plain: Array, missing: Array, filled: bool
) -> Doubt | None:
    odd = [level for level, is_plain in zip(column.levels, plain, strict=True) if not is_plain]
    numbers = [level for level, is_plain in zip(column.levels, plain, strict=True) if is_plain]
    whole, few = all(map(_WHOLE.fullmatch, numbers)), len(counts) <= _FEW_LEVELS
    if not odd and len(set(map(len, numbers))) == 1 and any(re.match(r"0\d+$", n) for n in numbers):
        return None  # codes padded with zeros
    # As in 0, 1, 2, 3+ or 4, 6, rotary: what is not a number is a category like the others.
    named = all(re.search(r"[^\W\d]|\+\s*$|>", level) for level in odd)
    named &= not any(folded(level) in _IN_PLACE_OF_A_NUMBER for level in odd)
    stray = np.any(counts[~plain] < _WELL_FILLED)
    message = f"Column {name!r} holds numbers as text{_cause(name, column)}"
    if missing.any() or not filled:
        return Doubt(message, strong=True)
    if few:
        return None if odd and named and whole and not stray else Doubt(message, strong=False)
    # Many whole numbers, each in several rows, may well be IDs.
    return Doubt(message, strong=not (whole and numbers and named and not stray))


def _means_missing(level: str) -> bool:
    return level.strip().casefold() in _MISSING_MARKS or bool(
        re.fullmatch(r"#[A-Z/0]+[!?]?", level)
    )


def _cause(name: str, column: Column) -> str:
    odd = [level for level in column.levels if not is_plain_number(level)]
    convert = f"data[{name!r}] = pandas.to_numeric(data[{name!r}])"
    if not odd:
        return f", such as {listing(column.levels, 3)}. Convert it with {convert}."
    marked = marked_texts(column)
    censored = [level for level in odd if level in marked or re.match(r"\s*[<>≤≥]", level)]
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
            f"{listing(censored, 3)}: at or near a detection limit, and so not missing. Only a "
            "response can be censored(). For a covariate, choose the numbers that they stand for "
            f"with data[{name!r}].replace(...), then use {convert}."
        )
    if words:
        fixes.append(
            f"{listing(words, 3)}: not a number. Only if that means missing, read the file with "
            f"pandas.read_csv(path, na_values={words[:5]!r})."
        )
    others = sorted(set(odd) - set(separated) - set(censored) - set(words))
    if others:
        fixes.append(f"{listing(others, 3)}: remove the extra characters, then use {convert}.")
    return ", because of " + " Also ".join(fixes)


def check_levels(name: str, column: Column) -> None:
    """Refuse levels that are blank or spelt in two ways, and warn of those that may be."""
    spellings = defaultdict(list)
    for level in column.levels:
        if isinstance(level, str):
            spellings[folded(level)].append(level)
    if "" in spellings:
        raise DataError(
            f"Column {name!r} has a blank level, {listing(spellings[''])}. Mark it as missing with "
            f"data[{name!r}].replace({spellings[''][0]!r}, None), or give it a name."
        )
    cautions = []
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        how, merge = "case or spaces", "str.strip().str.lower()"
        if len({level.strip().lower() for level in alike}) > 1:
            how, merge = "spacing or encoding", f"replace({alike[1:]!a}, {alike[0]!a})"
        message = (
            f"Column {name!r} has levels that differ only by {how}: {listing(alike)}. "
            f"Merge them with data[{name!r}] = data[{name!r}].{merge}."
        )
        if len({_trimmed(level) for level in alike}) < len(alike):
            raise DataError(message)
        if column.kind == "text" and is_slip(alike, column):
            raise DataError(f"{message} If they are distinct, use .astype('category').")
        if not _are_genotypes(alike):
            cautions.append(message)
    if cautions:
        warn(f"{cautions[0]} They may be distinct, so they are kept apart.")


def is_slip(alike: list[str], column: Column) -> bool:
    """Tell whether spellings of a level are surely one level. In a short code, case can matter."""
    if len({_trimmed(level) for level in alike}) < len(alike):
        return True
    if _are_genotypes(alike):
        return False
    is_word = all(
        re.search(r"[^\W\d]{3}", level) and not re.search(r"\d", level) for level in alike
    )
    counts = [np.isin(column.levels, spelling)[column.values].sum() for spelling in alike]
    return is_word or (min(counts) < _WELL_FILLED and 5 * min(counts) <= max(counts))


def _are_genotypes(alike: list[str]) -> bool:
    return all(_GENOTYPE.fullmatch(level) for level in alike)


def folded(level: str) -> str:
    """Return what is left of a level when case and spacing are ignored."""
    return _trimmed(level).casefold()


def _trimmed(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).split())


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
