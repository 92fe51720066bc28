"""Find levels of a factor that are one level spelt in two ways, such as ``Oak`` and ``oak``."""

import re
import unicodedata
from collections import defaultdict

import numpy as np

from pcgam.data.columns import Column
from pcgam.errors import DataError, listing, warn

# A level in at least this many rows is well filled, and so unlikely to be a stray entry.
WELL_FILLED_ROWS = 3
# A spelling that is not well filled is a slip if another is at least this many times as common.
_SLIP_RATIO = 5
# Pairs of alleles, in which case is what tells them apart: AA, Aa, a/a or AaBb.
_GENOTYPE = re.compile(r"(?i)(([a-z])/?\2)+")


def check_levels(name: str, column: Column) -> None:
    """Refuse levels that are blank or spelt in two ways, and warn of those that may be."""
    spellings_of = defaultdict(list)
    for level in column.levels:
        if isinstance(level, str):
            spellings_of[folded(level)].append(level)
    if "" in spellings_of:
        blanks = spellings_of[""]
        raise DataError(
            f"Column {name!r} has a blank level, {listing(blanks)}. Mark it as missing with "
            f"data[{name!r}].replace({blanks[0]!r}, None), or give it a name."
        )
    cautions = []
    for spellings in spellings_of.values():
        if len(spellings) == 1:
            continue
        message = _advice_to_merge(name, spellings)
        if _any_look_the_same(spellings):
            raise DataError(message)
        # A declared factor's levels are the user's own choice, so they get at most a warning.
        if column.kind == "text" and is_slip(spellings, column):
            raise DataError(f"{message} If they are distinct, use .astype('category').")
        if not _are_genotypes(spellings):
            cautions.append(message)
    if cautions:
        warn(f"{cautions[0]} They may be distinct, so they are kept apart.")


def _advice_to_merge(name: str, spellings: list[str]) -> str:
    """Say how some spellings differ, and give the code that makes them one level."""
    lower_case = {spelling.strip().lower() for spelling in spellings}
    if len(lower_case) == 1:
        difference = "case or spaces"
        merge = "str.strip().str.lower()"
    else:
        difference = "spacing or encoding"
        merge = f"replace({spellings[1:]!a}, {spellings[0]!a})"
    return (
        f"Column {name!r} has levels that differ only by {difference}: {listing(spellings)}. "
        f"Merge them with data[{name!r}] = data[{name!r}].{merge}."
    )


def is_slip(spellings: list[str], column: Column) -> bool:
    """Tell whether spellings of a level are surely one level. In a short code, case can matter."""
    if _any_look_the_same(spellings):
        return True
    if _are_genotypes(spellings):
        return False
    if all(_is_word(spelling) for spelling in spellings):
        return True
    # Short codes are taken for one level only if a spelling is rare, and much rarer than another.
    counts = [_count_rows(column, spelling) for spelling in spellings]
    rarest = min(counts)
    return rarest < WELL_FILLED_ROWS and _SLIP_RATIO * rarest <= max(counts)


def _any_look_the_same(spellings: list[str]) -> bool:
    """Tell whether two spellings differ only by spacing or encoding, and not even by case."""
    return len({_trimmed(spelling) for spelling in spellings}) < len(spellings)


def _are_genotypes(spellings: list[str]) -> bool:
    return all(_GENOTYPE.fullmatch(spelling) for spelling in spellings)


def _is_word(text: str) -> bool:
    """Tell whether text has three letters in a row and no digit, unlike a short code."""
    return bool(re.search(r"[^\W\d]{3}", text)) and not re.search(r"\d", text)


def _count_rows(column: Column, level: str) -> int:
    is_the_level = np.isin(column.levels, level)
    return is_the_level[column.values].sum()


def folded(level: str) -> str:
    """Return what is left of a level when case and spacing are ignored."""
    return _trimmed(level).casefold()


def _trimmed(level: str) -> str:
    """Encode each character in one way, and leave only single spaces between words."""
    words = unicodedata.normalize("NFKC", level).split()
    return " ".join(words)
