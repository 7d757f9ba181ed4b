"""Run several fits on any `concurrent.futures` executor, with the same results on all of them."""

import importlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import partial

from bayesrate.errors import SpecError


class _OneThread:
    """Holds linear algebra to one thread while any task runs in this process.

    The limit is global, so without a count the first task to finish would lift it for the others, and their
    sums would then round differently.
    """

    def __init__(self) -> None:
        self._lock, self._tasks, self._limits = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._tasks:
                # A limit reaches only the libraries that are loaded, and these are not safe to import twice at once.
                importlib.import_module("bayesrate.sampling.sampler")
                self._limits.enter_context(threadpool_limits(1))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._limits.close()


_one_thread = _OneThread()


def _run[T](task: Callable[[], T]) -> T:
    with _one_thread.held():
        return task()


def check_executor(executor: Executor | None) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise SpecError(
            f"executor must be a concurrent.futures executor, such as ThreadPoolExecutor(2), not {executor!r}. "
            "For Dask, pass client.get_executor()."
        )


def run_all[T](tasks: Sequence[Callable[[], T]], executor: Executor | None) -> list[T]:
    """The tasks' results in order. Each task carries its own seed. The executor is left open."""
    check_executor(executor)
    if executor is None:
        return [_run(task) for task in tasks]
    futures = [executor.submit(partial(_run, task)) for task in tasks]
    try:
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise
