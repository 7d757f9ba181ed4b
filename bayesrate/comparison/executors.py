"""Run several fits on any `concurrent.futures` executor, with the same results on all of them."""

import importlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from bayesrate.errors import SpecError
from bayesrate.lazy import heavy_import
from bayesrate.threads import one_thread

type Task[T] = Callable[[], T]

_importing = threading.Lock()


def check_executor(executor: Executor | None) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise SpecError(
            f"executor must be a concurrent.futures executor, such as ThreadPoolExecutor(2), not {executor!r}. "
            "For Dask, pass client.get_executor()."
        )


def task_seeds(seed: int, count: int) -> list[int]:
    """A seed for each of `count` tasks, below 2**31 like those that a fit chooses for itself."""
    unsigned = np.random.SeedSequence(seed).generate_state(count)
    return [int(value) for value in unsigned >> 1]


def run_all[T](
    tasks: Sequence[Task[T]], executor: Executor | None, finished: dict[int, T] | None = None
) -> list[T]:
    """The tasks' results in order. Each task carries its own seed. The executor is left open.

    If the run stops early, `finished` has the results that were ready, by position.
    """
    check_executor(executor)
    if finished is None:
        finished = {}
    if executor is None:
        for position, task in enumerate(tasks):
            finished[position] = _run(task)
        return list(finished.values())
    futures = [executor.submit(partial(_run, task)) for task in tasks]
    try:
        return [future.result() for future in futures]
    except BaseException:
        for position, future in enumerate(futures):
            if not future.done():
                future.cancel()
            elif not future.cancelled() and future.exception() is None:
                finished[position] = future.result()
        raise


def _run[T](task: Task[T]) -> T:
    # The limit reaches only the libraries that are loaded, and these are not safe to import twice at once.
    with _importing, heavy_import():
        importlib.import_module("bayesrate.sampling.sampler")
    with one_thread():
        return task()
