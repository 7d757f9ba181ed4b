"""Compile the PyMC model to the C function that nutpie calls.

`nutpie.compile_pymc_model` fixes the number of parameters, so every change of terms would compile again,
and it links its wrapper anew in every process. Here sizes travel with the data and the whole function is
cached on disk: a family compiles once on a machine.
"""

import ctypes
import threading
from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor
from numba.extending import intrinsic
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from bayesrate.families.base import Family
from bayesrate.sampling.graph import build_model, named_scalars

_DOUBLES = numba.types.CPointer(numba.types.double)
_SIGNATURE = numba.types.int64(numba.types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

_TEMPLATE = """
def log_density(size, z, gradient, value, data):
    table = carray(data, ({count}, 3), np.int64)
    out = carray(gradient, (size,))
    try:
        result, slopes = graph(carray(z, (size,)), {arrays})
    except Exception:
        return 1
    value[0] = total = result.item()
    for i in range(size):
        out[i] = slopes[i]
        total += slopes[i]
    return 0 if np.isfinite(total) else 3
"""

_compiled: dict[Any, Any] = {}
_lock = threading.Lock()


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], numba.core.cgutils.voidptr_t)

    return numba.types.voidptr(address), generate


class Density:
    """The log density and gradient of a compiled model on one set of data."""

    def __init__(self, family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]) -> None:
        if arrange := getattr(family, "arrange", None):  # A family may rework the arrays that it will read.
            data = arrange(data)
        self.data = {name: np.require(array, requirements=["C", "W"]) for name, array in data.items()}
        self.size = data["mixing"].shape[1] + data["curves"].shape[1]
        self.free = data["mixing"].shape[1]
        kinds = tuple((name, array.dtype.name, array.ndim) for name, array in data.items())
        key = type(family), tuple(named_scalars(family).items()), tuple(numbers), kinds
        with _lock:
            if key not in _compiled:
                _compiled[key] = _compile(family, numbers, self.data)
        self.address = _compiled[key].address
        self.table = np.array([(a.ctypes.data, *a.shape, 0)[:3] for a in self.data.values()], np.int64)
        self._call = _CALL(self.address)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus infinity where the value or the gradient is not finite."""
        z, gradient, value = np.array(z, dtype=float), np.zeros(self.size), np.zeros(1)
        if z.shape != gradient.shape:
            raise ValueError(f"Expected {self.size} coordinates, not {z.shape}.")
        failed = self._call(
            self.size, z.ctypes.data, gradient.ctypes.data, value.ctypes.data, self.table.ctypes.data
        )
        return -np.inf if failed else float(value[0]), gradient


def _compile(family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]) -> Any:
    model, shared = build_model(family, numbers, data)
    (z,) = model.value_vars
    inputs = {variable: variable.type(name) for name, variable in shared.items()}
    logp = graph_replace(model.logp(), inputs, strict=False)
    outputs = [logp, pytensor.grad(logp, z)]
    function = pytensor.function([z, *inputs.values()], outputs, mode="NUMBA", on_unused_input="ignore")
    graph = function.vm.jit_fn
    arrays = [
        f"carray(pointer(table[{i}, 0]), ({''.join(f'table[{i}, {1 + d}], ' for d in range(a.ndim))}), np.{a.dtype})"
        for i, a in enumerate(data.values())
    ]
    source = _TEMPLATE.format(count=len(arrays), arrays=", ".join(arrays))
    key = CACHED_SRC_FUNCTIONS.get(graph.py_func)
    key = key and sha256((key + source).encode()).hexdigest()
    names = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": _pointer, "graph": graph}
    wrapper = compile_numba_function_src(source, "log_density", names, cache_key=key)
    return numba.cfunc(_SIGNATURE, cache=key is not None)(wrapper)
