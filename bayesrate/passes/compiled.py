"""How the passes are compiled."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np

from bayesrate.machine.compiling import cached_jit

type Array = np.ndarray

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}

inlined = numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True)
"""Compiles a small function that makes no array, and that only compiled code calls."""

index: Callable[[Any], Any] = np.uint64
"""An index of this type is not checked for a sign, which would stop a loop from vectorising."""


@cache
def _digest_of_lanes() -> str:
    return sha256(Path(__file__).with_name("lanes.py").read_bytes()).hexdigest()[:12]


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a function that Python calls on any thread, and keep it on disk.

    Numba notices a change only in the function's own file, so the name that it is kept under covers `lanes.py` too.
    """
    function.__qualname__ += f"_{_digest_of_lanes()}"
    return cast(Function, cached_jit(**_OPTIONS, nogil=True, no_cfunc_wrapper=True)(function))
