"""Compile the PyMC model to the C function that nutpie calls.

`nutpie.compile_pymc_model` fixes the number of parameters, so every change of terms would compile again,
and it links its wrapper anew in every process. Here sizes travel with the data and the whole function is
cached on disk: a family compiles once on a machine.

Run nutpie's NUTS on a compiled density.
"""

import ctypes
import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pyarrow
import pytensor
from numba.extending import intrinsic
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from bayesrate.errors import BayesrateError
from bayesrate.families.base import Family
from bayesrate.sampling.graph import build_model, named_scalars
from bayesrate.threads import usable_cores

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
    # A cached function names the module that it came from, so it cannot serve one with another name.
    key = key and sha256((key + source + __name__).encode()).hexdigest()
    names = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": _pointer, "graph": graph}
    wrapper = compile_numba_function_src(source, "log_density", names, cache_key=key)
    return numba.cfunc(_SIGNATURE, cache=key is not None)(wrapper)


_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth")
_MOST_HELD = 50_000_000
"""Numbers that the sampler may hold at once. Chains of a larger model are run two at a time."""


def _load_nutpie() -> Any:
    """nutpie's compiled core alone. Its package would import all of ArviZ, which takes a third of a fit's time."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package: Any = importlib.util.find_spec("nutpie")
        spec: Any = importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


_nutpie = _load_nutpie()


@numba.cfunc("int64(uint64, uint64, CPointer(double), CPointer(double), voidptr)", cache=True)
def _keep(size: int, kept: int, z: Any, out: Any, data: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


def _start(density: Density, seed: int) -> np.ndarray:
    """A draw from where the posterior should be, pulled in if the density is zero there."""
    z = np.random.default_rng(seed).standard_normal(density.size)
    return next(z * share for share in 0.5 ** np.arange(1100) if np.isfinite(density(z * share)[0]))


def _sample(density: Density, seed: int, options: dict[str, Any], report: Callable[..., None]) -> list[Any]:
    """For each chain, Arrow tables of its draws and of the sampler's statistics, warm-up included."""
    size, data, sizes = density.size, density.table.ctypes.data, dict[str, int]()
    logp = _nutpie.LogpFunc(density.address, data, density)
    keep = _nutpie.ExpandFunc(size, size, _keep.address, data, density)
    variables = _nutpie.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {})
    model = _nutpie.PyMcModel(logp, keep, variables, size, sizes, {}, partial(_start, density), None)
    settings = _nutpie.PyNutsSettings.Diag(seed)
    settings.update(options)
    cores = usable_cores()
    quiet, storage = _nutpie.ProgressType.none(), _nutpie.PyStorage.arrow()
    sampler = _nutpie.PySampler.from_pymc(
        settings, min(cores, options["num_chains"]), model, quiet, report, 100, storage
    )
    try:
        sampler.wait(None)
    except RuntimeError as error:
        raise BayesrateError(
            f"The sampler could not run on this model: {str(error).splitlines()[0]}"
        ) from error
    except KeyboardInterrupt:
        sampler.abort()
        raise
    return list(zip(*sampler.take_results().get_arrow_trace(), strict=True))


def run(
    density: Density,
    *,
    draws: int,
    tune: int,
    thin: int = 1,
    chains: int,
    target_accept: float,
    seed: np.random.SeedSequence,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Whitened draws, as coordinates by (chain, draw), and the sampler's statistics by chain and draw.

    Every `thin`-th draw is kept, and is marked as diverging if any in its stretch was.
    """
    if not np.isfinite(density(np.zeros(density.size))[0]):
        raise BayesrateError(
            "No rates could be found that make this data possible. Try the multiplicative form, or fewer terms."
        )
    together = chains if chains * (draws * thin + tune) * density.size <= _MOST_HELD else 2
    z = np.empty((density.size, chains * draws))
    statistics: dict[str, list[np.ndarray]] = {name: [] for name in _STATISTICS}
    for first, own_seed in zip(range(0, chains, together), seed.generate_state(chains), strict=False):
        count = min(together, chains - first)

        def report(states: list[Any], done: int = first) -> None:
            progress((done + sum(state.finished_draws / state.total_draws for state in states)) / chains)

        options = {
            "num_draws": draws * thin,
            "num_tune": tune,
            "num_chains": count,
            "target_accept": target_accept,
        }
        traces = _sample(density, int(own_seed), options, report)
        for chain in range(first, first + count):
            trace, record = traces.pop(0)
            z[:, chain * draws : (chain + 1) * draws] = (
                _column(trace, "z").reshape(-1, density.size)[tune::thin].T
            )
            for name, kept in statistics.items():
                steps = _column(record, name)[tune:].reshape(draws, thin)
                kept.append(steps.any(axis=1) if name == "diverging" else steps[:, 0])
            del trace
    return z, {name: np.array(kept) for name, kept in statistics.items()}


def _column(batch: Any, name: str) -> np.ndarray:
    values = pyarrow.array(batch.column(name))
    return (values.flatten() if hasattr(values, "flatten") else values).to_numpy(zero_copy_only=False)
