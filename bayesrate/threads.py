"""How many threads the package uses."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def usable_cores() -> int:
    """The cores that this process may run on, which in a container can be fewer than the machine has."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
