"""Numba on a machine that cannot be trusted: a cache that is damaged, full or unwritable costs only a compilation.

Importing this module changes Numba for the whole process, because PyTensor makes caches of its own in the same way.
Every use of the internals of Numba's cache is in this file.
"""

import io
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event

from bayesrate.machine.folders import private_folder
from bayesrate.machine.interrupts import Hold, interrupts_held

_SEAL = b"\0sha256\0"
"""Ends the contents of a cache's file, and is followed by their digest. Numba itself stops reading before it."""
_DIGEST_BYTES = 32


def cached_jit(**options: object) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, with the result kept on disk."""
    return numba.njit(cache=True, **options)


def c_function(signature: object, *, cache: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """`numba.cfunc`, with the result kept on disk unless `cache` is false."""
    return numba.cfunc(signature, cache=cache)


def _is_altered(path: str) -> bool:
    """Whether a file no longer matches its digest. Altered machine code would crash the process, or worse, run."""
    contents = Path(path).read_bytes()
    sealed, digest = contents[:-_DIGEST_BYTES], contents[-_DIGEST_BYTES:]
    return sealed.endswith(_SEAL) and sha256(sealed.removesuffix(_SEAL)).digest() != digest


class _CheckedFiles(caching.IndexDataCacheFile):
    """One function's files. What cannot be read counts as never compiled, and what cannot be written is not kept."""

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # A damaged file may raise anything.
            if not _is_altered(self._index_path):
                return dict(super()._load_index())
        return {}

    def _load_data(self, name: str) -> Any:
        with suppress(Exception):
            if not _is_altered(self._data_path(name)):
                return super()._load_data(name)
        return None

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, data)
        except OSError:
            with suppress(OSError):  # The index is written first, and may now point to other code.
                Path(self._index_path).unlink()

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        contents = io.BytesIO()
        yield contents
        with super()._open_for_write(filepath) as stream:
            stream.write(contents.getvalue() + _SEAL + sha256(contents.getvalue()).digest())


class _PrivateLocator(caching.InTreeCacheLocator):
    """The last place that is tried for a function's files, when neither its own folder nor the home takes them."""

    def __init__(self, py_func: Callable[..., Any], py_file: str) -> None:
        super().__init__(py_func, py_file)
        # With no temporary folder either, what is beside the source can still be read.
        with suppress(OSError):
            self._cache_path = str(private_folder() / "numba" / self.get_suitable_cache_subpath(py_file))

    def ensure_cache_path(self) -> None:
        with suppress(OSError):
            super().ensure_cache_path()


class _HoldWhileCompiling(event.Listener):
    """LLVM calls back into Python, where Ctrl-C would be swallowed and leave code half built."""

    def __init__(self) -> None:
        self.hold: Hold | None = None
        self._held = ExitStack()
        self._depth = 0

    def on_start(self, _: event.Event) -> None:
        if _is_main_thread():
            if self._depth == 0:
                self.hold = self._held.enter_context(interrupts_held())
            self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if _is_main_thread() and self._depth > 0:
            self._depth -= 1
            if self._depth == 0:
                self.hold = None
                self._held.close()


class _StopBetweenPasses(event.Listener):
    """Any pass of the compiler may fail, so its start is a safe place to stop."""

    def __init__(self, compiling: _HoldWhileCompiling) -> None:
        self._compiling = compiling

    def on_start(self, _: event.Event) -> None:
        if _is_main_thread() and self._compiling.hold is not None:
            self._compiling.hold.let_through()

    def on_end(self, _: event.Event) -> None:
        pass


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _install() -> None:
    caching.IndexDataCacheFile = _CheckedFiles
    caching.CacheImpl._locator_classes.append(_PrivateLocator)
    compiling = _HoldWhileCompiling()
    event.register("numba:compiler_lock", compiling)
    event.register("numba:run_pass", _StopBetweenPasses(compiling))


_install()
