"""Errors for a response that seems to hold non-detects, which must be censored and never dropped.

A non-detect is a value below a laboratory's detection limit. It may be written as text, such as
``<0.01`` or ``ND``, as a zero, or as the limit with a minus sign.
"""

import numpy as np

from pcgam.data.detection_limits import marked_texts
from pcgam.data.laboratory_marks import is_non_detect
from pcgam.data.table import Table
from pcgam.errors import DataError, NotFinite, listing
from pcgam.formula.expression import expression
from pcgam.formula.functions import LOGARITHMS
from pcgam.formula.rewrite import call_text
from pcgam.formula.tokens import quoted
from pcgam.linalg import Array


def refuse_marked_text(response: str, table: Table) -> None:
    """Refuse a response whose column has marks such as ``<0.01``, and advise ``censored()``."""
    name = _only_column(response, table)
    if not name:
        return
    marks = marked_texts(table.columns[name])
    if not marks or expression(response).calls_any("censored", "interval"):
        return
    message = (
        f"Column {name!r} holds numbers as text, with a laboratory's marks such as "
        f"{listing(marks, most=3)}. A value beyond a detection limit is not missing, and to drop it "
        f"would bias the fit. Left of the ~, write censored({response})."
    )
    ambiguous = [mark for mark in marks if is_non_detect(mark)]
    if ambiguous:
        message += (
            f' Only if {ambiguous[0]!r} means "not determined", read the file with '
            f"pandas.read_csv(path, na_values={ambiguous[:1]!r})."
        )
    raise DataError(message)


def with_advice(error: NotFinite, response: str, table: Table) -> DataError:
    """Return a better error for the logarithm of a response that has zeros or negative values.

    A square root is treated alike. If the cause is anything else, `error` itself is returned.
    """
    name = _only_column(response, table)
    if not name or not expression(response).calls_any(*LOGARITHMS, "sqrt"):
        return error
    column = table.columns[name]
    if column.kind != "number" or np.any(column.values[error.rows] > 0):
        return error
    if np.any(column.values[error.rows] < 0):
        otherwise = f"If they are true readings, fit {quoted(name)} itself."
    else:
        are_counts = np.all(column.values % 1 == 0)
        family = "negative_binomial" if are_counts else "tweedie"
        otherwise = f"If they are true zeros, fit {quoted(name)} itself with family={family!r}."
    return DataError(
        f"{error.found} {name} is not above zero there, and to drop those rows would bias the fit. "
        f"{as_non_detects(response, table, error.rows)} {otherwise}"
    )


def as_non_detects(response: str, table: Table, rows: Array) -> str:
    """Say how to censor some rows whose response is zero or negative."""
    name = _only_column(response, table)
    if not name or table.columns[name].kind != "number":
        return "If they are below a detection limit, give that limit, and flag them in censored()."
    flag = f"{name}_below"
    censored = call_text("censored", [response], {"left": quoted(flag)})
    column = f"data[{name!r}]"
    set_flag = f"data[{flag!r}] = {column} <= 0"
    if np.all(table.columns[name].values[rows] < 0):
        return (
            f"If a minus sign marks a detection limit, use {set_flag}; "
            f"{column} = {column}.abs(), and write {censored}."
        )
    return (
        f"If they are below a detection limit, put that in limit, use {set_flag}; "
        f"{column} = {column}.where({column} > 0, limit), and write {censored}."
    )


def _only_column(response: str, table: Table) -> str:
    """Name the one column that a response reads, or return "" if it reads several or none."""
    names = [name for name in expression(response).names if name in table.columns]
    return names[0] if len(names) == 1 else ""
