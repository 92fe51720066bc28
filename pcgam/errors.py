"""The errors and warnings that users see, and the phrases that they share."""

import contextlib
import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from typing import Any


class FormulaError(ValueError):
    """A mistake in a formula, or in an option that describes the model."""


class DataError(ValueError):
    """Data, or a saved file, that cannot be used as it stands."""


class NotFinite(DataError):
    """An expression that is infinite or undefined in some `rows`, as the sentence `found` says.

    Whoever knows what the expression is for can catch this, and give better advice.
    """

    found = ""
    rows: Any = None


class DataWarning(UserWarning):
    """Something about the data that the user should know, such as dropped rows."""


class ConvergenceWarning(UserWarning):
    """Draws, or an estimate from them, that are too unreliable to trust as they are."""


_is_silent = ContextVar("is_silent", default=False)


@contextlib.contextmanager
def silenced_warnings() -> Iterator[None]:
    """Give no warning of work that the user did not ask for. Other threads are not affected."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, and point at the user's own line however deep the call is."""
    if _is_silent.get():
        return
    package = os.path.dirname(__file__) + os.sep
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Quote the first few items, and count the rest."""
    items = items if isinstance(items, Collection) else list(items)
    shown = [_quote(item) for item, _ in zip(items, range(most), strict=False)]
    rest = len(items) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest else "")


def _quote(item: Any) -> str:
    if isinstance(item, str):
        return repr(str(item) if len(item) <= 60 else item[:57] + "...")
    return f"{item:.10g}" if isinstance(item, float) else str(item)


def suggestion(name: str, known: Iterable[str], strict: bool = False) -> str:
    """Offer the known name nearest to a misspelt one, or else list what is known.

    Be `strict` with options: there a wrong guess, such as sigma for gamma, would be accepted.
    """
    folded = {str(candidate).casefold(): str(candidate) for candidate in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.7 if strict else 0.6)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listing(list(folded.values()), 16)}." if folded else "There are none."


def plural(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        advice = suggestion(str(value), choices, strict=True)
        raise FormulaError(f"{name}={value!r} is not known. {advice}")


def check_number(name: str, value: Any, low: float = 0, high: float = float("inf")) -> float:
    """Return a number that lies strictly between two bounds, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < value < high:  # type: ignore[operator]
        wanted = f"between {low:g} and {high:g}, exclusive"
        if high == float("inf"):
            wanted = "that is finite" + (f" and above {low:g}" if low > -high else "")
        raise FormulaError(f"{name} must be a number {wanted}, but is {value!r}.")
    return float(value)


def check_integer(name: str, value: Any, low: int, high: float = float("inf")) -> int:
    """Return a whole number that lies within two bounds, or refuse it."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not low <= value <= high or value % 1 != 0:
        wanted = f"from {low} to {high:,}" if high < float("inf") else f"of at least {low}"
        shown = _quote(value) if real else repr(value)
        raise FormulaError(f"{name} must be a whole number {wanted}, but is {shown}.")
    return int(value)
