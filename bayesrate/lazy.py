"""Heavy libraries, imported on first use so that loading a fit and pricing with it stay quick."""

import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from bayesrate.machine.interrupts import interrupts_held


@contextmanager
def heavy_import() -> Iterator[None]:
    """Ctrl-C waits for it, since a library that is left half imported cannot be imported again.

    Its many objects all stay, so searching them for garbage as they come would be wasted.
    """
    was_running = gc.isenabled()
    gc.disable()
    try:
        with interrupts_held():
            yield
    finally:
        if was_running:
            gc.enable()


class _Module:
    """Stands for a module, and imports it when one of its public names is asked for."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._module: ModuleType | None = None

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Tools that copy or inspect objects must not set off the import.
            raise AttributeError(attribute)
        if self._module is None:
            with heavy_import():
                self._module = importlib.import_module(self._name)
        return getattr(self._module, attribute)


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
special: Any = _Module("scipy.special")
stats: Any = _Module("scipy.stats")
