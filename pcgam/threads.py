"""Share chunks of rows among threads, with results that do not depend on how many there are."""

import collections
import contextvars
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Python runs one thread at a time between NumPy's calls, so more than this gain nothing.
_MOST_THREADS = 8
# Starting threads costs about as much as this many operations on single numbers.
_LEAST_WORK = 400_000
# Items are handed out this far ahead for each thread, which bounds the results held at once.
_QUEUED_PER_THREAD = 2
# Where Linux keeps the limits of containers, and where it says which of those apply.
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def thread_count() -> int:
    """Return how many processors may be used. ``OMP_NUM_THREADS`` lowers that, as it does for BLAS."""
    count = min(_available_processors(), _MOST_THREADS)
    stated = os.environ.get("OMP_NUM_THREADS", "")
    if stated.isdecimal():
        count = min(count, int(stated))
    return max(count, 1)


def _available_processors() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, processor_quota(_CONTROL_GROUPS, _OWN_GROUPS))


@functools.cache
def processor_quota(root: Path, membership: Path) -> int:
    """Return how many processors' time a container allows, or `_MOST_THREADS` if it sets no limit.

    A container sees all of its host's processors, but threads beyond its quota only wait. Linux keeps
    the limits in folders under a `root`, and the file `membership` names this process's own folder.
    """
    folders = {root, root / "cpu"}
    for line in _words(membership):
        own = Path(line.split(":", maxsplit=2)[-1].lstrip("/"))
        for group in (own, *own.parents):
            folders |= {root / group, root / "cpu" / group}

    quota = _MOST_THREADS
    for folder in folders:
        # The second version of control groups has both numbers in one file.
        numbers = _words(folder / "cpu.max")
        numbers = numbers or _words(folder / "cpu.cfs_quota_us") + _words(
            folder / "cpu.cfs_period_us"
        )
        if len(numbers) == 2 and all(number.isdecimal() and int(number) for number in numbers):
            allowed, period = map(int, numbers)
            quota = min(quota, math.ceil(allowed / period))
    return quota


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def in_order(
    function: Callable[[Item], Result], items: Iterable[Item], work: int
) -> Iterator[Result]:
    """Map a function over items, in threads if the `work` is worth it, with few results held at once.

    The results come in the order of the items. `work` is roughly how many operations on single
    numbers all the items take together.
    """
    count = thread_count() if work > _LEAST_WORK else 1
    if count == 1:
        yield from map(function, items)
        return
    waiting: collections.deque[Future[Result]] = collections.deque()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            # The context carries NumPy's handling of overflow.
            context = contextvars.copy_context()
            waiting.append(pool.submit(context.run, function, item))
            if len(waiting) > _QUEUED_PER_THREAD * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
