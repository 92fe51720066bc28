"""Share chunks of rows among threads, with results that do not depend on how many there are."""

import collections
import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# Python runs one thread at a time between NumPy's calls, so more than this gain nothing.
_MOST_THREADS = 8
# Starting threads costs about as much as this many operations on single numbers.
_LEAST_WORK = 400_000
# Items are handed out this far ahead for each thread, which bounds the results held at once.
_QUEUED_PER_THREAD = 2


def thread_count() -> int:
    """Return how many processors may be used. ``OMP_NUM_THREADS`` lowers that, as it does for BLAS."""
    count = min(_available_processors(), _MOST_THREADS)
    stated = os.environ.get("OMP_NUM_THREADS", "")
    if stated.isdecimal():
        count = min(count, int(stated))
    return max(count, 1)


def _available_processors() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
