"""The draws as ArviZ takes them."""

from typing import Any

import numpy as np

from bayesrate.analysis.parameters import parameter_draws
from bayesrate.analysis.predictive import predictive_groups
from bayesrate.analysis.relativities import relativity_draws
from bayesrate.posterior import chunks
from bayesrate.result import Result


def inference_data(result: Result) -> Any:
    """A DataTree whose posterior holds `parameters()` and each term's relativities, by level.

    The other groups serve ArviZ's predictive plots: see `predictive_groups`.
    """
    import xarray as xr

    shape, sample = (result.chains, result.size // result.chains), ("chain", "draw")
    coords: dict[str, Any] = {name: np.arange(size) for name, size in zip(sample, shape, strict=True)}
    variables: dict[str, Any] = {}

    def unused(name: str) -> str:
        name = name.replace("/", "_")  # A slash separates the groups of a DataTree.
        return unused(f"{name}_relativity") if name in variables or name in sample else name

    for name, values in parameter_draws(result).items():
        variables[unused(name)] = sample, values.reshape(shape)
    levels = {}
    for name, fitted in result.terms.items():
        grid, name = fitted.encoding.grid(), unused(name)
        draws = np.empty((len(grid), result.size))
        for rows in chunks(len(grid), result.size):
            draws[rows] = relativity_draws(result, fitted, grid.iloc[rows])
        variables[name] = (*sample, f"{name}_level"), draws.T.reshape(*shape, -1)
        levels[f"{name}_level"] = list(grid.index)
    groups = {"prior" if result.from_prior else "posterior": xr.Dataset(variables, coords | levels)}
    if result.first.statistics:
        statistics = dict(result.first.statistics)
        statistics["diverging"] = np.any(
            [part.statistics["diverging"] for part in result.parts.values()], axis=0
        )
        groups["sample_stats"] = xr.Dataset({name: (sample, v) for name, v in statistics.items()}, coords)
    return xr.DataTree.from_dict(groups | predictive_groups(result))
