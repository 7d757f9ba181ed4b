"""A fit as ArviZ takes it: the draws, and the rows with their replicates for its predictive plots and `loo`."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrate.claims.description import LARGE_LOSS
from bayesrate.data.table import Table
from bayesrate.families.poisson import are_whole
from bayesrate.output.large_losses import chance_draws, chance_terms
from bayesrate.plan import prefix
from bayesrate.results.draws import FEWEST_DRAWS, chunks
from bayesrate.results.layer import Layer
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.results.segments import Portfolio
from bayesrate.risk.moments import block_extra
from bayesrate.risk.simulation import simulate_recorded
from bayesrate.risk.widening import widened_part
from bayesrate.tariff.parameters import parameter_draws
from bayesrate.tariff.relativities import relativity_draws

if TYPE_CHECKING:
    import xarray as xr

_SAMPLE = ("chain", "draw")
"""The dimensions that ArviZ gives to the draws."""
_MOST_KEPT_WHOLE = 10_000_000
"""Rows times draws up to which every row and draw is kept."""
_MOST_ROWS = 10_000
"""The rows that are kept of a larger table."""


def inference_data(result: Result) -> Any:
    """A DataTree whose posterior holds `parameters()` and each term's relativities, by level.

    With a cap, ``large_loss_<term>`` has those of the chance of a loss above it. The other groups serve
    ArviZ's predictive plots: see `_predictive_groups`.
    """
    import xarray as xr

    groups = {"prior" if result.from_prior else "posterior": _estimates(result)}
    if result.first.statistics:
        groups["sample_stats"] = _sampler_statistics(result)
    return xr.DataTree.from_dict(groups | _predictive_groups(result))


def _chain_length(result: Result) -> int:
    return result.size // result.chains


def _sample_coordinates(result: Result) -> dict[str, Any]:
    return {"chain": np.arange(result.chains), "draw": np.arange(_chain_length(result))}


def _estimates(result: Result) -> "xr.Dataset":
    import xarray as xr

    shape = (result.chains, _chain_length(result))
    coordinates = _sample_coordinates(result)
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for name, draws in parameter_draws(result).items():
        variables[_unused_name(name, variables)] = (_SAMPLE, draws.reshape(shape))
    tables = [(fitted.name, fitted, _relativities(result, fitted)) for fitted in result.terms.values()]
    for fitted in chance_terms(result):
        tables.append((prefix(LARGE_LOSS) + fitted.name, fitted, chance_draws(result, fitted)))
    for wanted, fitted, draws in tables:
        name = _unused_name(wanted, variables)
        variables[name] = ((*_SAMPLE, f"{name}_level"), draws.T.reshape(*shape, -1))
        coordinates[f"{name}_level"] = list(fitted.encoding.grid().index)
    return xr.Dataset(variables, coordinates)


def _unused_name(wanted: str, taken: Collection[str]) -> str:
    name = wanted.replace("/", "_")  # A slash separates the groups of a DataTree.
    while name in taken or name in _SAMPLE:
        name += "_relativity"
    return name


def _relativities(result: Result, fitted: Fitted) -> np.ndarray:
    """Levels by draws."""
    grid = fitted.encoding.grid()
    draws = np.empty((len(grid), result.size))
    for rows in chunks(len(grid), result.size):
        draws[rows] = relativity_draws(result, fitted, grid.iloc[rows])
    return draws


def _sampler_statistics(result: Result) -> "xr.Dataset":
    """Those of the first part, except that a draw has diverged if it has in any part."""
    import xarray as xr

    statistics = dict(result.first.statistics)
    statistics["diverging"] = np.any([part.statistics["diverging"] for part in result.parts.values()], axis=0)
    variables = {name: (_SAMPLE, values) for name, values in statistics.items()}
    return xr.Dataset(variables, _sample_coordinates(result))


def _predictive_groups(result: Result) -> dict[str, "xr.Dataset"]:
    """`observed_data`, `constant_data`, `posterior_predictive` and, on small tables, `log_likelihood`.

    Each part has one variable: counts of claims, or else the rows' averages, labelled by position in the data.
    Replicates scatter as `simulate` does, and are cut at any cap and limit as the observed rows are.
    A large table is represented by a random sample of rows and by thinned draws, as each group's `note` says.
    """
    import xarray as xr

    rng = np.random.default_rng(result.seed)
    most_rows = max(len(table) for table in result.tables.values())
    keeps_all = most_rows * result.size <= _MOST_KEPT_WHOLE
    draws_in_chain = np.arange(_chain_length(result)) if keeps_all else _thinned_chain(result)
    chain_starts = np.arange(result.chains) * _chain_length(result)
    kept_draws = (chain_starts[:, None] + draws_in_chain).ravel()
    sample_coordinates = _sample_coordinates(result) | {"draw": draws_in_chain}

    def by_chain(values: np.ndarray, row_coordinates: dict[str, np.ndarray]) -> xr.DataArray:
        chains = values.T.reshape(result.chains, len(draws_in_chain), -1)
        return xr.DataArray(chains, sample_coordinates | row_coordinates)

    observed = {}
    weights = {}
    replicates = {}
    log_densities = {}
    notes = [f"{len(kept_draws):,} of {result.size:,} draws"]
    for name, part in result.parts.items():
        variable = result.component(name).observed_name
        table = part.table if keeps_all else _sampled_rows(part.table, rng)
        notes.append(f"{len(table):,} of {len(part.table):,} rows of {variable}")
        dimension = f"{name}_row" if len(result.parts) > 1 else "row"
        rows = {dimension: _row_labels(table)}
        if part.table.is_capped:
            notes.append(f"{variable} as capped")
        outcomes = table.y
        if part.family.counts:
            outcomes = table.total.astype(int) if are_whole(table.total) else table.total
        observed[variable] = xr.DataArray(outcomes, rows)
        weights[f"{variable}_weight"] = xr.DataArray(table.weight, rows)

        with_densities = keeps_all and not result.from_prior
        predicted = _predict_rows(
            result.only(name).take(kept_draws), table, rng, with_densities=with_densities
        )
        if predicted is None:
            notes.append(f"no replicates of {variable}, as some draws give a row an impossible rate")
            continue
        replicates[variable] = by_chain(predicted.replicates, rows)
        if predicted.log_densities is not None:
            log_densities[variable] = by_chain(predicted.log_densities, rows)
            if part.overdispersion is not None:
                notes.append(
                    f"the family's own log likelihood of {variable}, not divided by the overdispersion"
                )

    groups = {
        "observed_data": observed,
        "constant_data": weights,
        "prior_predictive" if result.from_prior else "posterior_predictive": replicates,
        "log_likelihood": log_densities,
    }
    attrs = {"note": f"Holds {'; '.join(notes)}."}
    return {name: xr.Dataset(variables, attrs=attrs) for name, variables in groups.items() if variables}


def _thinned_chain(result: Result) -> np.ndarray:
    """Evenly spaced positions in a chain, which over all the chains make about `FEWEST_DRAWS`."""
    length = _chain_length(result)
    count = min(max(FEWEST_DRAWS // result.chains, 1), length)
    return np.arange(count) * length // count


def _sampled_rows(table: Table, rng: np.random.Generator) -> Table:
    if len(table) <= _MOST_ROWS:
        return table
    return table.take(np.sort(rng.choice(len(table), _MOST_ROWS, replace=False)))


def _row_labels(table: Table) -> np.ndarray:
    """Positions in the data; but claims that share a policy are numbered in order."""
    are_distinct = len(np.unique(table.position)) == len(table)
    return table.position if are_distinct else np.arange(len(table))


@dataclass(frozen=True)
class _Predicted:
    """Rows by draws."""

    replicates: np.ndarray
    log_densities: np.ndarray | None


def _predict_rows(
    result: Result, table: Table, rng: np.random.Generator, *, with_densities: bool
) -> _Predicted | None:
    """For a fit of one part. None if the rows cannot be simulated."""
    part = result.first.as_fitted()
    family = part.family
    widened = widened_part(part)
    widened_at = widened.evaluator(table.cells)
    shape = (len(table), part.size)
    replicates = np.empty(shape, int if family.counts else float)
    log_densities = np.empty(shape) if with_densities else None
    for rows, eta, params in part.blocks(table.cells, table.cell):
        if family.impossible(eta, params):
            return None
        weight = table.weight[rows, None]
        extra = block_extra(table, rows)
        if result.first.has_own_law:
            averages = _from_own_law(result, table.take(np.arange(len(table))[rows]), rng)
        else:
            averages = widened.family.as_recorded(*widened_at(table.cell[rows]), weight, extra).sample(rng)
        replicates[rows] = np.rint(averages * weight) if family.counts else averages
        if log_densities is not None:
            log_densities[rows] = family.row_logpdf(table.y[rows, None], eta, params, weight, extra)
    return _Predicted(replicates, log_densities)


def _from_own_law(result: Result, table: Table, rng: np.random.Generator) -> np.ndarray:
    """Each row's average as the table would record it, for claims that are not simply the family's."""
    each = np.arange(len(table))
    rows = Portfolio(table.cells.iloc[table.cell], each, table.weight, each, pd.Index(each))
    layer = Layer(*table.policy_layer)
    if table.cap is not None:
        layer = layer.up_to(table.cap)
    is_cut = table.is_layered or table.is_capped
    paid = simulate_recorded(result, rows, layer if is_cut else None, rng)
    return (paid + layer.floor[:, None]) / table.weight[:, None]
