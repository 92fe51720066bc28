"""Read a laboratory's column of text as numbers, and the side of each on which the true value lies."""

import re

import numpy as np

from pcgam.data.columns import Column
from pcgam.data.laboratory_marks import BELOW, EXACT, Result, is_non_detect, read_result
from pcgam.errors import DataError, listing, plural
from pcgam.linalg import Array


def read_limits(name: str, column: Column) -> tuple[Column, Array]:
    """Return the numbers, and -1 where the true value is below its number, 1 above, or else 0.

    Both have one value for each row. The `column` holds text, and has no missing values.
    """
    results = [read_result(str(level)) for level in column.levels]
    readable = [result for result in results if result is not None]
    if len(readable) < len(results):
        raise _unreadable(name, column, results)
    _check_one_unit(name, readable)
    numbers = np.array([result.number for result in readable])
    sides = np.array([result.side for result in readable])
    return Column(values=numbers[column.values]), sides[column.values]


def marked_texts(column: Column) -> list[str]:
    """Return the texts that mark a limit or an estimate, if the column holds numbers at all.

    They show that a column is a laboratory's results, so that an error can advise ``censored()``.
    """
    results = {str(level): read_result(str(level)) for level in column.levels}
    if all(result is None for result in results.values()):
        return []
    marked = []
    for text, result in results.items():
        is_marked_number = result is not None and (result.side != EXACT or result.is_estimate)
        if is_marked_number or is_non_detect(text):
            marked.append(text)
    return marked


def estimates_note(name: str, column: Column) -> str:
    """Say how values that are marked as estimates were read, if there are any."""
    results = [read_result(str(level)) for level in column.levels]
    codes = [code for code, result in enumerate(results) if result and result.is_estimate]
    if not codes:
        return ""
    rows = _count_rows(column, codes)
    example = column.levels[codes[0]]
    return (
        f"{name} is marked as an estimate in {rows}, as in {example!r}. Those are taken as exact."
    )


def _count_rows(column: Column, codes: list[int]) -> str:
    """Say how many rows have one of these levels, as in "3 rows"."""
    n_rows = int(np.isin(column.values, codes).sum())
    return plural(n_rows, "row")


def _check_one_unit(name: str, results: list[Result]) -> None:
    """Refuse results in more than one unit. A result that states no unit agrees with any."""
    # A litre is l or L. Any other difference of case, as in mg and Mg, may be one of size.
    units = {result.unit.replace("l", "L"): result.unit for result in results if result.unit}
    if len(units) > 1:
        raise DataError(
            f"Column {name!r} mixes the units {listing(list(units.values()))}. Convert its values, "
            "and their limits, to one of them."
        )


def _unreadable(name: str, column: Column, results: list[Result | None]) -> DataError:
    """Return the error for the levels that have no result, with advice for the likeliest cause."""
    codes = [code for code, result in enumerate(results) if result is None]
    texts = [str(column.levels[code]) for code in codes]
    non_detects = [text for text in texts if is_non_detect(text)]
    has_comma_in_number = any(re.search(r"\d,\d", text) for text in texts)
    are_all_blank = not any(text.strip() for text in texts)
    if has_comma_in_number:
        advice = (
            f"For decimal commas use data[{name!r}] = data[{name!r}].str.replace(',', '.'), and for "
            "thousands separators .str.replace(',', '')."
        )
    elif are_all_blank:
        advice = (
            "If a blank is a missing value, use "
            f"data[{name!r}] = data[{name!r}].replace({texts[0]!r}, None)."
        )
    elif non_detects:
        readable = [result for result in results if result is not None]
        advice = _advice_to_give_limit(name, non_detects[0], readable)
    else:
        advice = (
            "Its meaning differs between laboratories, so ask what it is. Then write a measured value "
            "as its number, a non-detect as < and its own limit, and a missing value as None."
        )
    rows = _count_rows(column, codes)
    return DataError(
        f"Column {name!r} has {listing(texts, most=3)} in {rows}, where a number is needed, with any "
        f"< or > before it. {advice}"
    )


def _advice_to_give_limit(name: str, text: str, results: list[Result]) -> str:
    """Ask for the limit of a non-detect, with a hint from the `results` that could be read."""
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
