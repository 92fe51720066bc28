"""Read a laboratory's text, such as ``<0.01``, as numbers and the side that each lies on."""

import re

import numpy as np

from pcgam.data.columns import Column
from pcgam.data.text import is_plain_number
from pcgam.errors import DataError, listing, plural
from pcgam.linalg import Array

_MARKED = re.compile(r"\s*(?:(?P<left><=?|≤)|(?P<right>>=?|≥))?(?P<number>.*)", re.DOTALL)


def read_limits(name: str, column: Column) -> tuple[Column, Array]:
    """Return the numbers, and -1 where the true value is below its number, 1 above, or else 0."""
    parts = [_MARKED.fullmatch(str(level).replace("−", "-")) for level in column.levels]
    texts = [part["number"] if part else "" for part in parts]
    unread = [code for code, text in enumerate(texts) if not is_plain_number(text)]
    if unread:
        raise _unreadable(name, column, unread)
    sides = [bool(part["right"]) - bool(part["left"]) if part else 0 for part in parts]
    numbers = np.array([float(text) for text in texts])
    return Column(numbers[column.values]), np.array(sides)[column.values]


def _unreadable(name: str, column: Column, codes: list[int]) -> DataError:
    texts = [str(column.levels[code]) for code in codes]
    if any(re.search(r"\d,\d", text) for text in texts):
        advice = (
            f"For decimal commas use data[{name!r}] = data[{name!r}].str.replace(',', '.'), and for "
            "thousands separators .str.replace(',', '')."
        )
    else:
        advice = (
            f"If that is a non-detect, give its limit, as in data[{name!r}] = "
            f"data[{name!r}].replace({texts[0][:40]!r}, '<0.01'). If it is missing, put None there."
        )
    rows = plural(int(np.isin(column.values, codes).sum()), "row")
    return DataError(
        f"Column {name!r} has {listing(texts, 3)} in {rows}, where a number or a limit such as "
        f"'<0.01' is needed. {advice}"
    )
