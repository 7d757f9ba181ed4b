"""Heavy libraries, imported on first use so that loading a fit and pricing with it stay quick."""

import gc
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def garbage_collector_paused() -> Iterator[None]:
    """For a heavy import. Its many objects all stay, so searching them for garbage as they come is wasted."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


class _Module:
    """Stands for a module, and imports it when one of its public names is asked for."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Tools that copy or inspect objects must not set off the import.
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
special: Any = _Module("scipy.special")
stats: Any = _Module("scipy.stats")
