"""The marks that laboratories put on a result, as far as their meaning is the same everywhere.

``U`` and ``J`` are the US Environmental Protection Agency's qualifiers for undetected and estimated,
and a leading ``E`` is the US Geological Survey's for estimated. Letters such as ``B``, ``K`` and ``L``
mean different things in different schemes, and are never read.
"""

import re
from typing import NamedTuple

# The true value lies below the reported number.
BELOW = -1
# The true value is the reported number.
EXACT = 0
# The true value lies above the reported number.
ABOVE = 1

# Only this many characters of a text are read as a result.
_LONGEST_RESULT = 80

# "Not detected", with no number: ND, BDL, BLQ, non-detect, <LOD and the like.
_NOT_DETECTED = (
    r"n\.?\s?d\.?|b\.?d\.?l\.?|bql|bloq|blq|(?:non|not|un)[- ]?detect(?:ed)?"
    r"|<\s*(?:lod|loq|lloq|lor|dl|mdl|mrl|rl|pql)"
)
# The signs for "less than", with or without "or equal".
_LESS = r"<=?|≤"
# The signs for "greater than", with or without "or equal".
_GREATER = r">=?|≥"
# A number with a decimal point, and never a comma: 5, -0.03 or 3e-2.
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
# A share (%, ppm), a turbidity (NTU), or one unit over another (mg/L, cfu/100 mL, ug/m3).
_UNIT = r"%|pp[mbt]v?|[nf]tu|fnu|[a-zµμ]+\s?/\s?[0-9]*\s?[a-zµμ]+[23²³]?"
# A mark that may follow the number.
_QUALIFIER = rf"uj|u|j|{_NOT_DETECTED}"
# A whole result, in which all but the number is optional.
_RESULT = re.compile(
    rf"""
    (?:(?P<leading>{_NOT_DETECTED}|e)[\s:]*)?       # the ND of "ND 0.03"
    (?P<bracket>\()?\s*                             # the opening of "ND (0.03)"
    (?:(?P<less>{_LESS})|(?P<greater>{_GREATER}))?\s*
    (?P<number>{_NUMBER})\s*
    (?:(?P<before_unit>{_QUALIFIER})\s+(?=\S))?     # the U of "0.03 U mg/L"
    (?P<unit>{_UNIT})?\s*
    (?(bracket)\))\s*                               # a bracket that was opened must close
    (?:(?P<trailing>{_QUALIFIER})                   # the U of "0.03 mg/L U"
      |\((?P<bracketed>{_QUALIFIER})\))?            # the U of "0.03 (U)"
    """,
    re.VERBOSE | re.IGNORECASE,
)
# The groups of `_RESULT` that can hold a mark.
_MARK_GROUPS = ("leading", "before_unit", "trailing", "bracketed")
# For each side, the remarks that stand for it by themselves. An empty remark means exact.
_REMARKS = {
    BELOW: re.compile(rf"{_LESS}|uj?|left|{_NOT_DETECTED}", re.IGNORECASE),
    ABOVE: re.compile(rf"{_GREATER}|right", re.IGNORECASE),
    EXACT: re.compile(r"|=|e|j|exact|detect(?:ed)?|estimated|none", re.IGNORECASE),
}


class Result(NamedTuple):
    """A reported number, the side of it on which the true value lies, and any unit."""

    number: float
    side: int
    unit: str
    is_estimate: bool


def read_result(text: str) -> Result | None:
    """Read text such as ``<0.03 mg/L``, ``ND (0.03)`` or ``0.035 J``; None if it is not sure."""
    text = text.replace("−", "-").strip()
    parts = _RESULT.fullmatch(text[:_LONGEST_RESULT])
    if parts is None:
        return None
    marks = [parts[group] for group in _MARK_GROUPS if parts[group]]
    is_below = bool(parts["less"]) or any(read_remark(mark) == BELOW for mark in marks)
    is_above = bool(parts["greater"])
    if parts["bracket"] and not (marks or is_below or is_above):
        return None  # An accountant's (5) is minus five.
    if is_below and is_above:
        return None
    if is_below:
        side = BELOW
    elif is_above:
        side = ABOVE
    else:
        side = EXACT
    # Every mark but E and J puts the value below, so a mark on an exact one means an estimate.
    return Result(
        number=float(parts["number"]),
        side=side,
        unit=_standard_unit(parts["unit"] or ""),
        is_estimate=side == EXACT and bool(marks),
    )


def _standard_unit(unit: str) -> str:
    """Drop spaces, and write u for both the Greek mu and the micro sign."""
    return unit.replace(" ", "").replace("μ", "u").replace("µ", "u")


def read_remark(text: str) -> int | None:
    """Return the side that a remark by itself, such as ``<`` or ``ND``, stands for; None if unsure."""
    for side, pattern in _REMARKS.items():
        if pattern.fullmatch(text.strip()):
            return side
    return None


def is_non_detect(text: str) -> bool:
    """Tell whether text says "not detected", and gives no limit."""
    return bool(re.fullmatch(_NOT_DETECTED, text.strip(), re.IGNORECASE))
