"""Progress bars that stay hidden unless the work turns out to be slow."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar

from tqdm import tqdm

PATIENCE_SECONDS = 2.0
_silent = ContextVar("silent", default=False)


class _Bar(tqdm):
    # tqdm's monitor thread would outlive the bar, and a live thread makes fork() unsafe.
    monitor_interval = 0


@contextlib.contextmanager
def silenced(silent: bool) -> Iterator[None]:
    """Hide every bar in a block, even those of steps that take no ``progress`` argument."""
    token = _silent.set(silent)
    try:
        yield
    finally:
        _silent.reset(token)


def _is_watched() -> bool:
    """Tell whether stderr is a terminal or a notebook, and not a file that would keep every frame."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if getattr(sys.stderr, "closed", False):
        return False
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def progress_bar(total: int, description: str, progress: bool | None, unit: str = "it") -> tqdm:
    """Return a bar that shows at once (True), never (False) or if watched after two seconds (None)."""
    is_wanted = _is_watched() if progress is None else progress
    # A windowed program, or a service, may have no stderr to write to.
    has_stream = sys.stderr is not None and not getattr(sys.stderr, "closed", False)
    is_shown = is_wanted and has_stream and not _silent.get()
    return _Bar(
        total=total,
        desc=description,
        unit=unit,
        disable=not is_shown,
        delay=0 if progress else PATIENCE_SECONDS,
        miniters=1,
        mininterval=0.5,
        leave=False,
    )


def row_chunks(
    n_rows: int, size: int, description: str = "", progress: bool | None = False
) -> Iterator[slice]:
    """Yield consecutive slices of rows, under a progress bar."""
    with progress_bar(n_rows, description, progress, "row") as bar:
        for start in range(0, n_rows, size):
            stop = min(start + size, n_rows)
            yield slice(start, stop)
            bar.update(stop - start)
