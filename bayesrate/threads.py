"""How many threads the package uses."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context

_AHEAD = 2
"""Items for each thread."""


def usable_cores() -> int:
    """The cores that this process may run on, which in a container can be fewer than the machine has."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads[Item, Done](
    work: Callable[[Item], Done], items: Iterable[Item], most: int | None = None
) -> Iterator[Done]:
    """The `work` on each item, in their order, done on all the cores or on at `most` so many.

    The items fix how the work is split, so the results are the same on any number of cores. NumPy's
    `errstate` carries over to the threads.
    """
    items = list(items)
    threads = min(usable_cores(), len(items), most or len(items))
    if threads <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        # Few are begun ahead, so that results do not pile up and Ctrl-C has little to wait for.
        begun: deque[Future[Done]] = deque()
        for item in items:
            begun.append(pool.submit(copy_context().run, work, item))
            if len(begun) > _AHEAD * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


class _OneThread:
    """Holds linear algebra to one thread while anything in this process asks for that.

    One thread makes sums round alike on any number of cores. The limit is global, so its holders are counted:
    else the first fit to finish would lift it for the others. It reaches only the libraries already loaded.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if self._holders == 0:
                self._limits.enter_context(threadpool_limits(1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limits.close()


one_thread = _OneThread()
