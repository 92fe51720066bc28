"""Progress bars that stay hidden unless the work turns out to be slow."""

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar

from tqdm import tqdm

# A bar that was not asked for appears once the work has taken this long.
PATIENCE_SECONDS = 2.0
# A bar is redrawn no more often than this.
_REDRAW_SECONDS = 0.5

_silent = ContextVar("silent", default=False)


class _Bar(tqdm):
    # tqdm's monitor thread would outlive the bar, and a live thread makes fork() unsafe.
    monitor_interval = 0
    warm_up_steps = 0


@contextlib.contextmanager
def silenced(silent: bool) -> Iterator[None]:
    """Hide every bar in a block, even those of steps that take no ``progress`` argument."""
    token = _silent.set(silent)
    try:
        yield
    finally:
        _silent.reset(token)


def _has_stderr() -> bool:
    """Tell whether there is a stderr to write to, which a windowed program or a service may lack."""
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def _is_watched() -> bool:
    """Tell whether stderr is a terminal or a notebook, and not a file that would keep every frame."""
    if not _has_stderr():
        return False
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    if is_notebook:
        return True
    return hasattr(sys.stderr, "isatty") and bool(sys.stderr.isatty())


def progress_bar(total: int, description: str, progress: bool | None, unit: str = "it") -> tqdm:
    """Return a bar that shows at once (True), never (False) or if watched after two seconds (None)."""
    is_wanted = _is_watched() if progress is None else progress
    is_shown = is_wanted and _has_stderr() and not _silent.get()
    return _Bar(
        total=total,
        desc=description,
        unit=unit,
        disable=not is_shown,
        delay=0 if progress else PATIENCE_SECONDS,
        miniters=0,
        mininterval=_REDRAW_SECONDS,
        leave=False,
    )


def count_warm_up_step(bar: tqdm) -> None:
    """Show a step of warm-up beside the bar, which waits: how many there will be is not known."""
    bar.warm_up_steps += 1
    bar.set_postfix_str(f"warming up, step {bar.warm_up_steps}", refresh=False)
    bar.update(0)


def show_share_done(bar: tqdm, share: float) -> None:
    """Move a bar to a share of its total."""
    bar.set_postfix_str("", refresh=False)
    bar.update(round(share * bar.total) - bar.n)


def row_chunks(
    n_rows: int, size: int, description: str = "", progress: bool | None = False
) -> Iterator[slice]:
    """Yield consecutive slices of rows, under a progress bar.

    Each has `size` rows, but the last may have fewer. `progress` is as in `progress_bar`.
    """
    with progress_bar(n_rows, description, progress, unit="row") as bar:
        for start in range(0, n_rows, size):
            stop = min(start + size, n_rows)
            yield slice(start, stop)
            bar.update(stop - start)
