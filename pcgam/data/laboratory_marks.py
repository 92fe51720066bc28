"""The marks that laboratories put on a result, as far as their meaning is the same everywhere.

``U`` and ``J`` are the US Environmental Protection Agency's qualifiers for undetected and estimated,
and a leading ``E`` is the US Geological Survey's for estimated. Letters such as ``B``, ``K`` and ``L``
mean different things in different schemes, and are never read.
"""

import re
from typing import NamedTuple

BELOW = -1
EXACT = 0
ABOVE = 1

_NOT_DETECTED = (
    r"n\.?\s?d\.?|b\.?d\.?l\.?|bql|bloq|blq|(?:non|not|un)[- ]?detect(?:ed)?"
    r"|<\s*(?:lod|loq|lloq|lor|dl|mdl|mrl|rl|pql)"
)
_LESS = r"<=?|≤"
_GREATER = r">=?|≥"
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_UNIT = r"%|pp[mbt]v?|[nf]tu|fnu|[a-zµμ]+\s?/\s?[0-9]*\s?[a-zµμ]+[23²³]?"
_QUALIFIER = rf"uj|u|j|{_NOT_DETECTED}"
_RESULT = re.compile(
    rf"""(?:(?P<leading>{_NOT_DETECTED}|e)[\s:]*)?
    (?P<bracket>\()?\s*(?:(?P<less>{_LESS})|(?P<greater>{_GREATER}))?\s*
    (?P<number>{_NUMBER})\s*
    (?:(?P<early>{_QUALIFIER})\s+(?=\S))?
    (?P<unit>{_UNIT})?\s*
    (?(bracket)\))\s*
    (?:(?P<trailing>{_QUALIFIER})|\((?P<bracketed>{_QUALIFIER})\))?""",
    re.VERBOSE | re.IGNORECASE,
)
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
    parts = _RESULT.fullmatch(text.replace("−", "-").strip()[:80])
    if parts is None:
        return None
    marks = [parts[name] for name in ("leading", "early", "trailing", "bracketed") if parts[name]]
    if parts["bracket"] and not (marks or parts["less"] or parts["greater"]):
        return None  # An accountant's (5) is minus five.
    is_below = bool(parts["less"]) or any(read_remark(mark) == BELOW for mark in marks)
    if is_below and parts["greater"]:
        return None
    side = BELOW if is_below else ABOVE if parts["greater"] else EXACT
    return Result(
        number=float(parts["number"]),
        side=side,
        unit=(parts["unit"] or "").replace(" ", "").replace("μ", "u").replace("µ", "u"),
        is_estimate=side == EXACT and bool(marks),
    )


def read_remark(text: str) -> int | None:
    """Return the side that a remark by itself, such as ``<`` or ``ND``, stands for; None if unsure."""
    return next((side for side, form in _REMARKS.items() if form.fullmatch(text.strip())), None)


def is_non_detect(text: str) -> bool:
    """Tell whether text says "not detected", and gives no limit."""
    return bool(re.fullmatch(_NOT_DETECTED, text.strip(), re.IGNORECASE))
