"""Explain why a column is not in a table, which is often that its file was read wrongly."""

import re
import unicodedata

import pandas as pd

from pcgam.data.frames import column_names
from pcgam.data.text import is_plain_number
from pcgam.errors import DataError, FormulaError, listing, suggestion

# What may part the fields of a file that was read into one column.
_SEPARATORS = (";", "\t", ",", "|", " ")
# The encodings that a UTF-8 file may have been taken to be in.
_WRONG_ENCODINGS = ("cp1252", "latin-1")
# A byte-order mark, the same mark in a wrong encoding, and a space of zero width.
_HIDDEN_MARKS = ("\ufeff", "ï»¿", "\u200b")
# The real header is looked for in this many rows at the top of the table.
_ROWS_SEARCHED = 10


def missing_column(frame: pd.DataFrame, name: str) -> ValueError:
    """Return the error for an absent column, with the likeliest fault in reading the file."""
    headers = column_names(frame)
    start = f"There is no column {name!r}"
    for header in headers:
        if error := _hidden_in_header(start, name, header, is_only_header=len(headers) == 1):
            return error
    if any(header.startswith("sep=") for header in headers):
        return DataError(
            f"{start}: the file begins with a spreadsheet's 'sep=' line. Read it with "
            "pandas.read_csv(path, skiprows=1) and that separator as sep=."
        )
    position = _row_that_holds(frame, name)
    if position is not None:
        return DataError(
            f"{start}, but row {position} holds that name, so a line above the header "
            f"({listing(headers, most=3)}) may have been taken for it. If so, read the file with "
            f"pandas.read_csv(path, header={position + 1})."
        )
    if any("." in header and is_plain_number(header) for header in headers):
        return DataError(
            f"{start}, and the names {listing(headers)} look like data. If the file has no header, "
            "read it with pandas.read_csv(path, header=None, names=[...])."
        )
    for header in headers:
        # Without backquotes, a formula reads a header such as flow-rate as several names.
        words = re.split(r"\W+", header)
        if name in words:
            return FormulaError(f"{start}. For {header!r}, write it in backquotes: `{header}`.")
    return FormulaError(f"{start} in the data. {suggestion(name, headers)}")


def _hidden_in_header(
    start: str, name: str, header: str, *, is_only_header: bool
) -> DataError | None:
    """Return an error that opens with `start`, if a header is the name garbled or joined to others."""
    if _tidy(header) == _tidy(name):
        return DataError(
            f"{start}, but there is {header!a}, which differs by spaces, a byte-order mark or "
            f"how an accent is encoded. Use data.rename(columns={{{header!a}: {name!r}}}), or "
            "read the file with encoding='utf-8-sig' and skipinitialspace=True."
        )
    if any(header == _misdecoded(name, encoding) for encoding in _WRONG_ENCODINGS):
        return DataError(
            f"{start}, but there is {header!r}: the file was read in the wrong encoding. "
            "Read it with pandas.read_csv(path, encoding='utf-8')."
        )
    for separator in _SEPARATORS:
        if separator == " " and not is_only_header:
            continue  # Among several headers, a space is just part of a name.
        fields = [_tidy(field).strip("\"'") for field in header.split(separator)]
        if name in fields and len(fields) > 1:
            return DataError(
                f"{start}: the whole file was read into one column, {listing([header])}. "
                f"Read it with pandas.read_csv(path, sep={separator!r})."
            )
    return None


def _row_that_holds(frame: pd.DataFrame, name: str) -> int | None:
    """Return the position of the first of the top rows that has the name as a field, if one has."""
    rows = frame.head(_ROWS_SEARCHED).itertuples(name=None)
    for position, (label, *cells) in enumerate(rows):
        # A title line with fewer fields than the table pushes the real columns into the index.
        index_cells = list(label) if isinstance(label, tuple) else [label]
        texts = [cell for cell in index_cells + cells if isinstance(cell, str)]
        for text in texts:
            fields = [_tidy(field) for field in re.split("[;\t]", text)]
            if name in fields:
                return position
    return None


def _tidy(header: str) -> str:
    """Drop hidden marks and outer spaces, and encode each accent in one way."""
    for mark in _HIDDEN_MARKS:
        header = header.replace(mark, "")
    return unicodedata.normalize("NFKC", header).strip()


def _misdecoded(name: str, encoding: str) -> str:
    """Return what a name in a UTF-8 file becomes when the file is read in another encoding."""
    return name.encode(errors="replace").decode(encoding, errors="replace")
