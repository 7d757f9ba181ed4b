"""Run nutpie's NUTS on a compiled density."""

import importlib.machinery
import importlib.util
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import pyarrow

from bayesrate.errors import BayesrateError
from bayesrate.sampling.compiler import Density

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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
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
