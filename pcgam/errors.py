"""The errors and warnings that users see, and the phrases that they share."""

import contextlib
import difflib
import inspect
import itertools
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

# A text that a message quotes is cut to this many characters.
_LONGEST_QUOTE = 60
# How similar to a misspelt name, from 0 to 1, a known name must be for it to be suggested.
_LEAST_SIMILARITY = 0.6
# A slip of the fingers changes one letter in a name this long, and no letter in a shorter one.
_SHORTEST_WITH_ONE_SLIP = 4
# In a name this long it may change two.
_SHORTEST_WITH_TWO_SLIPS = 10
# With nothing to suggest, a message lists at most this many of the known names.
_MOST_CHOICES_SHOWN = 16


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


_already_said: ContextVar[set[str] | None] = ContextVar("already_said", default=None)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Give no warning twice, in work that repeats a step for the user's one call."""
    token = _already_said.set(set())
    try:
        yield
    finally:
        _already_said.reset(token)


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
    already_said = _already_said.get()
    if already_said is not None:
        if message in already_said:
            return
        already_said.add(message)
    package = os.path.dirname(__file__) + os.sep
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[Any], most: int = 5) -> str:
    """Quote the first few items, and count the rest."""
    if not isinstance(items, Collection):
        items = list(items)
    shown = [_quote(item) for item in itertools.islice(items, most)]
    text = ", ".join(shown)
    n_hidden = len(items) - len(shown)
    if n_hidden:
        text += f" and {n_hidden:,} more"
    return text


def _quote(item: Any) -> str:
    """Write one value for a message: text in quotes, and a float to ten digits."""
    if isinstance(item, str):
        if len(item) > _LONGEST_QUOTE:
            return repr(item[: _LONGEST_QUOTE - len("...")] + "...")
        return repr(str(item))  # The repr of NumPy's own strings would show their type.
    if isinstance(item, float):
        return f"{item:.10g}"
    return str(item)


def suggestion(name: str, known: Iterable[str], strict: bool = False) -> str:
    """Offer the known name nearest to a misspelt one, or else list what is known.

    Be `strict` with options: there a wrong guess, such as sigma for gamma, would be accepted. Only a
    slip of the fingers is then mended.
    """
    by_lower_case = {str(candidate).casefold(): str(candidate) for candidate in known}
    if not by_lower_case:
        return "There are none."
    typed = name.casefold()
    candidates = [other for other in by_lower_case if not strict or _is_slip(typed, other)]
    nearest = difflib.get_close_matches(typed, candidates, n=1, cutoff=_LEAST_SIMILARITY)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from {listing(by_lower_case.values(), most=_MOST_CHOICES_SHOWN)}."


def _is_slip(typed: str, meant: str) -> bool:
    """Tell whether two names differ only in the order of their letters, or in one or two of them."""
    if sorted(typed) == sorted(meant):
        return True
    n_changed = 0
    edits = difflib.SequenceMatcher(None, typed, meant).get_opcodes()
    for kind, start, end, other_start, other_end in edits:
        if kind != "equal":
            n_changed += max(end - start, other_end - other_start)
    length = max(len(typed), len(meant))
    n_allowed = (length >= _SHORTEST_WITH_ONE_SLIP) + (length >= _SHORTEST_WITH_TWO_SLIPS)
    return n_changed <= n_allowed


def plural(count: int, noun: str) -> str:
    """Write a count with its noun."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse an option that is not one of its choices."""
    if not isinstance(value, str) or value not in choices:
        advice = suggestion(str(value), choices, strict=True)
        raise FormulaError(f"{name}={value!r} is not known. {advice}")


def check_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """Return a number that lies strictly between two bounds, or refuse it."""
    if _is_number(value) and low < value < high:
        return float(value)
    if high < math.inf:
        wanted = f"between {low:g} and {high:g}, exclusive"
    elif low > -math.inf:
        wanted = f"that is finite and above {low:g}"
    else:
        wanted = "that is finite"
    raise FormulaError(f"{name} must be a number {wanted}, but is {value!r}.")


def check_integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return a whole number that lies within two bounds, or refuse it."""
    if _is_number(value) and low <= value <= high and value % 1 == 0:
        return int(value)
    wanted = f"from {low} to {high:,}" if high < math.inf else f"of at least {low}"
    shown = _quote(value) if _is_number(value) else repr(value)
    raise FormulaError(f"{name} must be a whole number {wanted}, but is {shown}.")


def _is_number(value: Any) -> bool:
    """Tell whether a value is a real number, and not True or False, which Python counts as such."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
