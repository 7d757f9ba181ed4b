"""Run nutpie's NUTS on a compiled density."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow
from nutpie import _lib
from nutpie.sample import CompiledModel

from bayesrate.errors import BayesrateError
from bayesrate.sampling.compiler import Density

_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "depth")
_MOST_HELD = 50_000_000
"""Numbers that the sampler may hold at once. Chains of a larger model are run a few at a time."""


@numba.cfunc("int64(uint64, uint64, CPointer(double), CPointer(double), voidptr)", cache=True)
def _keep(size: int, kept: int, z: Any, out: Any, data: Any) -> int:
    for i in range(size):
        out[i] = z[i]
    return 0


@dataclass(frozen=True)
class _Compiled(CompiledModel):
    density: Density

    @property
    def n_dim(self) -> int:
        return self.density.size

    def _start(self, seed: int) -> np.ndarray:
        """A draw from where the posterior should be, pulled in if the density is zero there."""
        z = np.random.default_rng(seed).standard_normal(self.n_dim)
        return next(z * share for share in 0.5 ** np.arange(1100) if np.isfinite(self.density(z * share)[0]))

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        size, data = self.n_dim, self.density.table.ctypes.data
        logp, keep = (
            _lib.LogpFunc(self.density.address, data, self),
            _lib.ExpandFunc(size, size, _keep.address, data, self),
        )
        sizes: dict[str, int] = {}
        variables = _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {})
        model = _lib.PyMcModel(logp, keep, variables, size, sizes, {}, self._start, None)
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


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

    Every `thin`-th draw is kept, and is marked as diverging if any since the last one was.
    """
    if not np.isfinite(density(np.zeros(density.size))[0]):
        raise BayesrateError(
            "No rates could be found that make this data possible. Try the multiplicative form, or fewer terms."
        )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    together = chains if chains * (draws * thin + tune) * density.size <= _MOST_HELD else 2
    z = np.empty((density.size, chains * draws))
    statistics: dict[str, list[np.ndarray]] = {name: [] for name in _STATISTICS}
    for first, own_seed in zip(range(0, chains, together), seed.generate_state(chains), strict=False):
        count = min(together, chains - first)

        def report(states: list[Any], done: int = first) -> None:
            progress((done + sum(state.finished_draws / state.total_draws for state in states)) / chains)

        sampler = nutpie.sample(
            _Compiled({}, density),
            draws=draws * thin,
            tune=tune,
            chains=count,
            cores=min(count, cores),
            seed=int(own_seed),
            target_accept=target_accept,
            progress_bar=False,
            progress_callback=report,
            return_raw_trace=True,
            blocking=False,
        )
        try:
            traces = list(zip(*sampler.wait().get_arrow_trace(), strict=True))
        except RuntimeError as error:
            raise BayesrateError(f"The sampler could not run on this model: {error}") from error
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        for chain in range(first, first + count):
            trace, record = traces.pop(0)
            z[:, chain * draws : (chain + 1) * draws] = (
                _column(trace, "z").reshape(-1, density.size)[tune::thin].T
            )
            for name, kept in statistics.items():
                steps = _column(record, name)[tune:].reshape(draws, thin)
                kept.append(steps.any(axis=1) if name == "diverging" else steps[:, 0])
    return z, {name: np.array(kept) for name, kept in statistics.items()}


def _column(batch: Any, name: str) -> np.ndarray:

    values = pyarrow.array(batch.column(name))
    return (values.flatten() if hasattr(values, "flatten") else values).to_numpy(zero_copy_only=False)
