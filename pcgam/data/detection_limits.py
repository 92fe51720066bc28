"""Read a laboratory's column of text as numbers, and the side of each on which the true value lies."""

import re

import numpy as np

from pcgam.data.columns import Column
from pcgam.data.laboratory_marks import BELOW, EXACT, Result, is_non_detect, read_result
from pcgam.errors import DataError, listing, plural
from pcgam.linalg import Array


def read_limits(name: str, column: Column) -> tuple[Column, Array]:
    """Return the numbers, and -1 where the true value is below its number, 1 above, or else 0."""
    results = [read_result(str(level)) for level in column.levels]
    read = [result for result in results if result]
    if len(read) < len(results):
        raise _unreadable(name, column, results)
    _check_one_unit(name, read)
    numbers = np.array([result.number for result in read])
    sides = np.array([result.side for result in read])
    return Column(numbers[column.values]), sides[column.values]


def marked_texts(column: Column) -> list[str]:
    """Return the texts that mark a limit or an estimate, if the column holds numbers at all."""
    results = {str(level): read_result(str(level)) for level in column.levels}
    if not any(results.values()):
        return []
    return [
        text
        for text, result in results.items()
        if is_non_detect(text) or (result and (result.side != EXACT or result.is_estimate))
    ]


def estimates_note(name: str, column: Column) -> str:
    """Say how values that are marked as estimates were read, if there are any."""
    results = [read_result(str(level)) for level in column.levels]
    codes = [code for code, result in enumerate(results) if result and result.is_estimate]
    if not codes:
        return ""
    rows = plural(int(np.isin(column.values, codes).sum()), "row")
    example = column.levels[codes[0]]
    return (
        f"{name} is marked as an estimate in {rows}, as in {example!r}. Those are taken as exact."
    )


def _check_one_unit(name: str, results: list[Result]) -> None:
    # A litre is l or L. Any other difference of case, as in mg and Mg, may be one of size.
    units = {result.unit.replace("l", "L"): result.unit for result in results if result.unit}
    if len(units) > 1:
        raise DataError(
            f"Column {name!r} mixes the units {listing(list(units.values()))}. Convert its values, "
            "and their limits, to one of them."
        )


def _unreadable(name: str, column: Column, results: list[Result | None]) -> DataError:
    codes = [code for code, result in enumerate(results) if result is None]
    texts = [str(column.levels[code]) for code in codes]
    non_detects = [text for text in texts if is_non_detect(text)]
    if any(re.search(r"\d,\d", text) for text in texts):
        advice = (
            f"For decimal commas use data[{name!r}] = data[{name!r}].str.replace(',', '.'), and for "
            "thousands separators .str.replace(',', '')."
        )
    elif not "".join(texts).strip():
        advice = (
            "If a blank is a missing value, use "
            f"data[{name!r}] = data[{name!r}].replace({texts[0]!r}, None)."
        )
    elif non_detects:
        advice = _limit_needed(name, non_detects[0], [result for result in results if result])
    else:
        advice = (
            "Its meaning differs between laboratories, so ask what it is. Then write a measured value "
            "as its number, a non-detect as < and its own limit, and a missing value as None."
        )
    rows = plural(int(np.isin(column.values, codes).sum()), "row")
    return DataError(
        f"Column {name!r} has {listing(texts, 3)} in {rows}, where a number is needed, with any < or "
        f"> before it. {advice}"
    )


def _limit_needed(name: str, text: str, results: list[Result]) -> str:
    limits = sorted({result.number for result in results if result.side == BELOW})
    detected = [result.number for result in results if result.side == EXACT]
    hint = ""
    if limits:
        hint = f" Other rows have the limit {listing(limits)}."
    elif detected:
        hint = f" The least value that was detected is {min(detected):.10g}."
    return (
        "That is a non-detect, so give its limit, which the laboratory knows: with that in limit, use "
        f"data[{name!r}] = data[{name!r}].replace({text!r}, f'<{{limit}}').{hint} To drop such rows "
        'would bias the fit upwards. Only if it means "not determined", put None there.'
    )
