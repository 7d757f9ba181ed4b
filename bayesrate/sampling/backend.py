"""Compile the PyMC model to a C function, and run nutpie's NUTS on it.

`nutpie.compile_pymc_model` fixes the number of parameters, so every change of terms would compile again,
and it links its wrapper anew in every process. Here sizes travel with the data and the whole function is
cached on disk: a family compiles once on a machine.

Every use of the internals of nutpie and of PyTensor's compiler is in this file. Neither has types for them.
"""

import ctypes
import importlib.machinery
import importlib.util
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from types import ModuleType
from typing import Any, Self, cast

import numba
import numpy as np
import pyarrow
import pytensor
import pytensor.link.numba.cache
import pytensor.link.utils
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from pytensor.graph.replace import graph_replace
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src
from pytensor.link.utils import write_generated_src

from bayesrate.errors import BayesrateError
from bayesrate.families.base import Family
from bayesrate.machine.compiling import c_function, cached_jit
from bayesrate.sampling import kernels
from bayesrate.sampling.graph import WHITENING, build_model, named_scalars
from bayesrate.threads import usable_cores

# nutpie calls a function of (size, z, gradient, value, data), which returns 0 or a code of failure.
_DOUBLES = numba.types.CPointer(numba.types.double)
_SIGNATURE = numba.types.int64(numba.types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_CALL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)

_TABLE_WIDTH = 3
"""`data` points to a table with a row for each array: its address, and its length in up to two dimensions."""
_TEMPLATE = """
def log_density(size, z, gradient, value, data):
    table = carray(data, ({count}, {width}), np.int64)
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
"""The source of that function. As in nutpie's own, 1 means an exception and 3 a result that is not finite."""

_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth")
_MOST_HELD = 50_000_000
"""Numbers that the sampler may hold at once."""
_CHAINS_IF_LARGE = 2
"""The chains of a model that would pass `_MOST_HELD` are run so many at a time."""
_HALVINGS_TO_ZERO = 1100
"""Halving 1 so many times gives exactly 0."""
_PROGRESS_MILLISECONDS = 100
_CELLS_A_COORDINATE = 20
_ENTRIES_A_CELL = 4
"""A cell takes about as long as so many entries of the whitening's matrices."""

_compiled: dict[tuple[object, ...], CFunc] = {}
_lock = threading.Lock()


def _write_source_if_possible(source: str) -> str:
    """PyTensor keeps the code that it generates in temporary files, for tracebacks. A fit can do without them."""
    try:
        return cast(str, write_generated_src(source))
    except OSError:
        return "<string>"


pytensor.link.utils.write_generated_src = _write_source_if_possible
pytensor.link.numba.cache.write_generated_src = _write_source_if_possible


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    """An integer address as a pointer, inside Numba code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], numba.core.cgutils.voidptr_t)

    return numba.types.voidptr(address), generate


@intrinsic
def _call(typing: Any, function: Any, size: Any, z: Any, gradient: Any, value: Any, table: Any) -> Any:
    """Call a function of nutpie's kind inside Numba code. It and its arrays are given by their addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function, size, *addresses = arguments
        pointer = numba.core.cgutils.voidptr_t
        kind = ir.FunctionType(size.type, [size.type, *[pointer] * len(addresses)])
        pointers = [builder.inttoptr(address, pointer) for address in addresses]
        return builder.call(builder.inttoptr(function, kind.as_pointer()), [size, *pointers])

    return numba.types.int64(*[numba.types.int64] * 6), generate


@cached_jit(nogil=True)
def _call_on_each(
    function: int, tables: np.ndarray, z: np.ndarray, values: np.ndarray, gradients: np.ndarray
) -> None:
    """Fill `values` and `gradients` for the rows of `z`, each of which has a table of its own."""
    for row in range(len(z)):
        point = z[row].ctypes.data
        gradient = gradients[row].ctypes.data
        if _call(function, z.shape[1], point, gradient, values[row:].ctypes.data, tables[row].ctypes.data):
            values[row] = -np.inf


class Density:
    """The log density and gradient of a compiled model on one set of data."""

    def __init__(self, family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]) -> None:
        self._family = family
        self.numbers = list(numbers)
        """The names of those in the array "numbers"."""
        self.data = {}
        for name, array in data.items():
            # The compiled function sees only addresses, and takes each array to be contiguous and writeable.
            self.data[name] = np.require(array, requirements=["C", "W"])
        self.free = self.data["mixing"].shape[1]
        """How many of the coordinates are learned scalars. They come before the coefficients."""
        self.size = self.free + self.data["curves"].shape[1]
        self.address = _compile_once(family, numbers, self.data)
        self.table = _address_table(list(self.data.values()))
        self._function = _CALL(self.address)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus infinity where the value or the gradient is not finite."""
        z = np.array(z, dtype=float)
        if z.shape != (self.size,):
            raise ValueError(f"Expected {self.size} coordinates, not {z.shape}.")
        gradient = np.zeros(self.size)
        value = np.zeros(1)
        failed = self._function(
            self.size, z.ctypes.data, gradient.ctypes.data, value.ctypes.data, self.table.ctypes.data
        )
        if failed:
            return -np.inf, gradient
        return float(value[0]), gradient

    def at_each(self, z: np.ndarray, **of_rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the gradient at each row of `z`. `of_rows` replaces vectors of the data, row by row."""
        z = _rows_of(z, (len(z), self.size))
        of_rows = {name: _rows_of(rows, (len(z), len(self.data[name]))) for name, rows in of_rows.items()}
        tables = np.tile(self.table, (len(z), 1, 1))
        for name, rows in of_rows.items():
            addresses = rows.ctypes.data + rows.strides[0] * np.arange(len(z))
            tables[:, list(self.data).index(name), 0] = addresses
        values = np.empty(len(z))
        gradients = np.zeros_like(z)
        _call_on_each(self.address, tables, z, values, gradients)
        return values, gradients

    def unwhiten(self, z: np.ndarray, *, with_effects: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of `z`: the log prior, the scalars followed by the coefficients, and any effects."""
        whitening = {name: self.data[name] for name in WHITENING}
        if not with_effects:
            whitening["offset"] = np.zeros(0)  # The kernel then skips them.
        return kernels.unwhiten_each(z, *whitening.values())

    @property
    def work(self) -> float:
        """Of one gradient, roughly, in cells. It follows from sizes, so choices by it are alike on every machine."""
        longest = max(len(array) for name, array in self.data.items() if name not in WHITENING)
        return longest + _CELLS_A_COORDINATE * self.size + len(self.data["values"]) / _ENTRIES_A_CELL

    def with_data(self, changes: Mapping[str, np.ndarray]) -> Self:
        return type(self)(self._family, self.numbers, self.data | dict(changes))

    def is_finite_at(self, z: np.ndarray) -> bool:
        value, _ = self(z)
        return bool(np.isfinite(value))


def _rows_of(array: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """As the compiled function can read them."""
    if array.shape != shape:
        raise ValueError(f"Expected an array of shape {shape}, not {array.shape}.")
    return np.require(array, float, requirements=["C", "W"])


def _address_table(arrays: Sequence[np.ndarray]) -> np.ndarray:
    table = np.zeros((len(arrays), _TABLE_WIDTH), np.int64)
    for row, array in zip(table, arrays, strict=True):
        row[0] = array.ctypes.data
        row[1 : 1 + array.ndim] = array.shape
    return table


def _array_source(row: int, array: np.ndarray) -> str:
    """Source code that rebuilds an array like this one from a row of the `_address_table`."""
    lengths = "".join(f"table[{row}, {1 + axis}], " for axis in range(array.ndim))
    return f"carray(pointer(table[{row}, 0]), ({lengths}), np.{array.dtype})"


def _compile_once(family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]) -> int:
    """The function's address. One serves all the data that agrees in everything that shapes the graph."""
    array_types = tuple((name, array.dtype.name, array.ndim) for name, array in data.items())
    key = type(family), tuple(named_scalars(family).items()), tuple(numbers), array_types
    with _lock:
        if key not in _compiled:
            _compiled[key] = _compile(family, numbers, data)
        return cast(int, _compiled[key].address)


def _compile(family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]) -> CFunc:
    graph = _jit_graph(family, numbers, data)
    arrays = [_array_source(row, array) for row, array in enumerate(data.values())]
    source = _TEMPLATE.format(count=len(arrays), width=_TABLE_WIDTH, arrays=", ".join(arrays))
    graph_key = CACHED_SRC_FUNCTIONS.get(graph.py_func)  # None if PyTensor does not cache the graph.
    key = None
    if graph_key is not None:
        # A cached function names the module that it came from, so it cannot serve one with another name.
        key = sha256((graph_key + source + __name__).encode()).hexdigest()
    names = {"__name__": __name__, "np": np, "carray": numba.carray, "pointer": _pointer, "graph": graph}
    wrapper = compile_numba_function_src(source, "log_density", names, cache_key=key)
    return c_function(_SIGNATURE, cache=key is not None)(wrapper)


def _jit_graph(family: Family, numbers: Sequence[str], data: Mapping[str, np.ndarray]) -> Any:
    """A Numba function from the coordinates and each array of `data` to the log density and its gradient."""
    model, shared = build_model(family, numbers, data)
    (z,) = model.value_vars
    inputs = {variable: variable.type(name) for name, variable in shared.items()}
    logp = graph_replace(model.logp(), inputs, strict=False)
    outputs = [logp, pytensor.grad(logp, z)]
    function = pytensor.function([z, *inputs.values()], outputs, mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn


def _load_nutpie() -> ModuleType:
    """nutpie's compiled core alone. Its package would import all of ArviZ, which takes a third of a fit's time."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package: Any = importlib.util.find_spec("nutpie")
        spec: Any = importlib.machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


_nutpie = _load_nutpie()


@c_function("int64(uint64, uint64, CPointer(double), CPointer(double), voidptr)")
def _keep(size: int, kept: int, z: Any, out: Any, data: Any) -> int:
    """What nutpie stores of a draw: the coordinates as they are."""
    for i in range(size):
        out[i] = z[i]
    return 0


@dataclass(frozen=True)
class Settings:
    draws: int
    """Kept from each chain."""
    chains: int
    thin: int
    """Every `thin`-th draw is kept, and is marked as diverging if any in its stretch was."""
    warm_up: int
    target_accept: float


@dataclass(frozen=True)
class _Chain:
    """nutpie's Arrow tables for one chain, warm-up included."""

    trace: Any
    record: Any

    def kept_draws(self, settings: Settings, size: int) -> np.ndarray:
        """Coordinates by draws."""
        every_draw = _column(self.trace, "z").reshape(-1, size)
        return every_draw[settings.warm_up :: settings.thin].T

    def kept_statistic(self, settings: Settings, name: str) -> np.ndarray:
        stretches = _column(self.record, name)[settings.warm_up :].reshape(settings.draws, settings.thin)
        if name == "diverging":
            return stretches.any(axis=1)
        return stretches[:, 0]


def _column(batch: Any, name: str) -> np.ndarray:
    """A column of an Arrow table as one vector. A column of lists is put end to end."""
    values = pyarrow.array(batch.column(name))
    if pyarrow.types.is_nested(values.type):
        values = values.flatten()
    return values.to_numpy(zero_copy_only=False)


def chains_at_once(settings: Settings, size: int) -> int:
    """For a density with so many coordinates."""
    numbers_in_chain = (settings.draws * settings.thin + settings.warm_up) * size
    if settings.chains * numbers_in_chain <= _MOST_HELD:
        return settings.chains
    return min(settings.chains, _CHAINS_IF_LARGE)


def run(
    density: Density, settings: Settings, seed: np.random.SeedSequence, progress: Callable[[float], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Whitened draws, as coordinates by (chain, draw), and the sampler's statistics by chain and draw."""
    if not density.is_finite_at(np.zeros(density.size)):
        raise BayesrateError(
            "No rates could be found that make this data possible. Try the multiplicative form, or fewer terms."
        )
    chains = settings.chains
    draws = settings.draws
    together = chains_at_once(settings, density.size)
    batch_seeds = seed.generate_state(chains)
    z = np.empty((density.size, chains * draws))
    statistics: dict[str, list[np.ndarray]] = {name: [] for name in _STATISTICS}

    def report(chains_done: int, states: Sequence[Any]) -> None:
        running = sum(state.finished_draws / state.total_draws for state in states)
        progress((chains_done + running) / chains)

    for batch, first in enumerate(range(0, chains, together)):
        count = min(together, chains - first)
        finished = _sample(density, settings, count, int(batch_seeds[batch]), partial(report, first))
        for number in range(first, first + count):
            chain = finished.pop(0)
            z[:, number * draws : (number + 1) * draws] = chain.kept_draws(settings, density.size)
            for name in _STATISTICS:
                statistics[name].append(chain.kept_statistic(settings, name))
            del chain  # Its memory is free before the next batch is sampled.
    return z, {name: np.array(by_chain) for name, by_chain in statistics.items()}


def _sample(
    density: Density, settings: Settings, chains: int, seed: int, report: Callable[[Sequence[Any]], None]
) -> list[_Chain]:
    """Run so many chains at once."""
    nuts = _nutpie.PyNutsSettings.Diag(seed)
    nuts.update(
        {
            "num_draws": settings.draws * settings.thin,
            "num_tune": settings.warm_up,
            "num_chains": chains,
            "target_accept": settings.target_accept,
        }
    )
    cores = min(usable_cores(), chains)
    no_bar = _nutpie.ProgressType.none()
    storage = _nutpie.PyStorage.arrow()
    sampler = _nutpie.PySampler.from_pymc(
        nuts, cores, _nutpie_model(density), no_bar, report, _PROGRESS_MILLISECONDS, storage
    )
    try:
        sampler.wait(None)
    except RuntimeError as error:
        first_line = str(error).splitlines()[0]
        raise BayesrateError(f"The sampler could not run on this model: {first_line}") from error
    except BaseException:  # Ctrl-C, or whatever the handler of another signal raises.
        sampler.abort()
        raise
    traces, records = sampler.take_results().get_arrow_trace()
    return [_Chain(trace, record) for trace, record in zip(traces, records, strict=True)]


def _nutpie_model(density: Density) -> Any:
    """A model with one vector, "z". It is given the density itself too, which keeps the arrays alive."""
    size = density.size
    data_address = density.table.ctypes.data
    dimension_sizes: dict[str, int] = {}
    logp = _nutpie.LogpFunc(density.address, data_address, density)
    keep = _nutpie.ExpandFunc(size, size, _keep.address, data_address, density)
    variables = _nutpie.PyVariable.new_variables(["z"], ["float64"], [(size,)], dimension_sizes, {})
    return _nutpie.PyMcModel(logp, keep, variables, size, dimension_sizes, {}, partial(_start, density), None)


def _start(density: Density, seed: int) -> np.ndarray:
    """A draw from where the posterior should be, pulled in if the density is zero there."""
    z = np.random.default_rng(seed).standard_normal(density.size)
    for share in 0.5 ** np.arange(_HALVINGS_TO_ZERO):
        start = z * share
        if density.is_finite_at(start):
            break
    return start  # At worst it is zero, which `run` has tried.
