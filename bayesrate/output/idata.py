"""The draws as ArviZ takes them.

The rows and their replicates, as the groups that ArviZ's predictive plots and `loo` read.
"""

from typing import Any

import numpy as np

from bayesrate.data.table import Table
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Posterior
from bayesrate.results.result import Result
from bayesrate.risk.moments import block_extra
from bayesrate.tariff.parameters import parameter_draws
from bayesrate.tariff.relativities import relativity_draws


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


_WHOLE = 10_000_000
"""Rows times draws up to which every row and draw is kept."""
_MOST_ROWS = 10_000
_FEW_DRAWS = 400


def predictive_groups(result: Result) -> dict[str, Any]:
    """`observed_data`, `constant_data`, `posterior_predictive` and, on small tables, `log_likelihood`.

    Each part has one variable: counts of claims, or else the rows' averages, labelled by position in the data.
    A large table is represented by a random sample of rows and by thinned draws, as each group's `note` says.
    """
    import xarray as xr

    rng, length = np.random.default_rng(result.seed), result.size // result.chains
    whole = max(map(len, result.tables.values())) * result.size <= _WHOLE
    kept = length if whole else min(max(_FEW_DRAWS // result.chains, 1), length)
    draws = np.arange(kept) * length // kept
    chosen = (np.arange(result.chains)[:, None] * length + draws).ravel()
    replicates = "prior_predictive" if result.from_prior else "posterior_predictive"
    names = ("observed_data", "constant_data", replicates, "log_likelihood")
    groups: dict[str, dict[str, Any]] = {name: {} for name in names}
    notes = [f"{len(chosen):,} of {result.size:,} draws"]
    for name, part in result.parts.items():
        table, variable = part.table, result.component(name).observed_name
        if not whole and len(table) > _MOST_ROWS:
            table = table.take(np.sort(rng.choice(len(table), _MOST_ROWS, replace=False)))
        notes.append(f"{len(table):,} of {len(part.table):,} rows of {variable}")
        rows = {f"{name}_row" if len(result.parts) > 1 else "row": _labels(table)}
        observed = table.total.astype(int) if part.family.counts else table.y
        groups["observed_data"][variable] = xr.DataArray(observed, rows)
        groups["constant_data"][f"{variable}_weight"] = xr.DataArray(table.weight, rows)
        found = _by_draw(part.take(chosen), table, rng, densities=whole and not result.from_prior)
        if not found:
            notes.append(f"no replicates of {variable}, as some draws give a row an impossible rate")
        coords = {"chain": np.arange(result.chains), "draw": draws} | rows
        for group, values in zip(names[2:], found, strict=False):
            groups[group][variable] = xr.DataArray(values.T.reshape(result.chains, kept, -1), coords)
    attrs = {"note": f"Holds {'; '.join(notes)}."}
    return {name: xr.Dataset(variables, attrs=attrs) for name, variables in groups.items() if variables}


def _labels(table: Table) -> np.ndarray:
    """Positions in the data; but claims that share a policy are numbered in order."""
    return table.position if len(np.unique(table.position)) == len(table) else np.arange(len(table))


def _by_draw(part: Posterior, table: Table, rng: np.random.Generator, *, densities: bool) -> list[np.ndarray]:
    """Replicates, and log densities if asked for, rows by draws. Nothing if the rows cannot be simulated."""
    family, shape = part.family, (len(table), part.size)
    found = [np.empty(shape, int if family.counts else float), *([np.empty(shape)] if densities else [])]
    for rows, eta, p in part.blocks(table.cells, table.cell):
        if family.impossible(eta, p):
            return []
        w, extra = table.weight[rows, None], block_extra(table, rows)
        sample = family.as_recorded(eta, p, w, extra).sample(rng)
        found[0][rows] = np.rint(sample * w) if family.counts else sample
        if densities:
            found[1][rows] = family.row_logpdf(table.y[rows, None], eta, p, w, extra)
    return found
