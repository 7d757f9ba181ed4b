"""Claim types modelled apart and summed, and the nearest multiplicative tariff (Taylor 1997, section 5.2)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.labels import label
from bayesrate.data.table import Column, merge_columns
from bayesrate.errors import DataError
from bayesrate.results.draws import chunks
from bayesrate.results.posterior import Fitted
from bayesrate.results.result import Result
from bayesrate.terms.encodings import cell_labels

type Results = Mapping[str, Result]

_RIDGE = 1e-12
"""Where tables overlap, this picks one answer."""
_NESTED_RIDGE = 1e-6
"""Larger, so that a parent is left what its nested levels share."""


def paired(results: Results) -> dict[str, Result]:
    """As many draws of each fit, in unrelated orders: fits that share a seed may have correlated draws."""
    size = min(result.size for result in results.values())
    rng = np.random.default_rng(0)
    shuffled = {}
    for name, result in results.items():
        parts = {
            measure: replace(part, stream=f"{name}\0{part.stream}") for measure, part in result.parts.items()
        }
        shuffled[name] = replace(result, parts=parts).take(rng.permutation(size) * result.size // size)
    return shuffled


def rating_columns(results: Results) -> list[Column]:
    return merge_columns(column for result in results.values() for column in result.columns())


def _summed_prices(results: Results, cells: pd.DataFrame) -> Callable[[slice], np.ndarray]:
    first, *others = (result.prices(cells) for result in results.values())
    return lambda rows: sum((prices(rows) for prices in others), first(rows))


@dataclass(frozen=True)
class Axis:
    """One table of the tariff."""

    levels: list[str]
    shares: sparse.csr_array
    """Cells by levels. A number between two of the table's points takes a share of each."""
    exposure: np.ndarray
    base: int | None
    """The position of the base level. None for a nested term, which is stated against its parent."""

    @property
    def free(self) -> np.ndarray:
        """The positions of the levels that have a relativity to find: all but the base."""
        return np.flatnonzero(np.arange(len(self.levels)) != self.base)


@dataclass(frozen=True)
class NearestTariff:
    """Draws of the multiplicative tariff, and of the sum that it stands for."""

    axes: Mapping[str, Axis]
    logs: Mapping[str, np.ndarray]
    """Each table's log relativities, levels by draws."""
    base_rate: np.ndarray
    summed: Callable[[slice], np.ndarray]

    def prices(self, rows: slice) -> np.ndarray:
        log_relativity = np.zeros((rows.stop - rows.start, 1))
        for name, axis in self.axes.items():
            log_relativity = log_relativity + axis.shares[rows] @ self.logs[name]
        return self.base_rate * np.exp(log_relativity)


def nearest_tariff(results: Results, cells: pd.DataFrame, exposure: np.ndarray) -> NearestTariff:
    """Least squares on the log of the summed price, weighted by expected cost, then scaled to the same total."""
    axes = _axes(results, cells, exposure)
    results = {name: result.thin_to_budget(len(cells)) for name, result in results.items()}
    draws = next(iter(results.values())).size
    summed = _summed_prices(results, cells)
    intercept = sparse.csr_array(np.ones((len(cells), 1)))
    design = sparse.hstack([intercept, *(axis.shares[:, axis.free] for axis in axes.values())], format="csr")

    blocks = chunks(len(cells), draws)
    cost = np.empty(len(cells))
    total = np.zeros(draws)
    target = np.zeros((design.shape[1], draws))
    for rows in blocks:
        prices = summed(rows)
        if not np.all((prices > 0) & np.isfinite(prices)):
            raise DataError(
                "Some draws give these rows a summed rate that is zero, negative or infinite, so no "
                "multiplicative tariff is near it. Fit each claim type in the multiplicative form."
            )
        cost[rows] = exposure[rows] * prices.mean(axis=1)
        total += exposure[rows] @ prices
        target += design[rows].T @ (cost[rows, None] * np.log(prices))

    logs = _solve(axes, design.T @ (design * cost[:, None]), target)
    unscaled = NearestTariff(axes, logs, np.ones(draws), summed)
    unscaled_total = sum(exposure[rows] @ unscaled.prices(rows) for rows in blocks)
    return replace(unscaled, base_rate=total / unscaled_total)


def _solve(axes: Mapping[str, Axis], normal: sparse.csr_array, target: np.ndarray) -> dict[str, np.ndarray]:
    """Each table's log relativities, from the normal equations. Their first unknown is the intercept."""
    from scipy.sparse.linalg import splu

    ridges = [
        np.full(len(axis.free), _NESTED_RIDGE if axis.base is None else _RIDGE) for axis in axes.values()
    ]
    ridge = np.concatenate([np.zeros(1), *ridges]) * normal.diagonal()
    matrix = sparse.csc_array(normal + sparse.diags_array(ridge))
    solved = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(target)
    logs = {}
    start = 1
    for name, axis in axes.items():
        stop = start + len(axis.free)
        logs[name] = np.zeros((len(axis.levels), target.shape[1]))
        logs[name][axis.free] = solved[start:stop]
        start = stop
    return logs


@dataclass(frozen=True)
class _Levels:
    """The levels that a table might have, before those with no exposure are left out."""

    names: list[str]
    shares: sparse.csr_array
    base: str | None


def _axes(results: Results, cells: pd.DataFrame, exposure: np.ndarray) -> dict[str, Axis]:
    """A table for each main or nested term of any fit. The first fit that has the term gives its base."""
    columns = {column.name: column for column in rating_columns(results)}
    axes = {}
    for result in results.values():
        for name, fitted in result.terms.items():
            if name in axes or not fitted.is_main_or_nested:
                continue
            if fitted.is_nested:
                levels = _nested_levels(fitted, cells)
            elif columns[name].numeric and not columns[name].cuts:
                levels = _points(results, name, cells[name].to_numpy(), float(result.base[name]))
            else:
                levels = _factor_levels(columns[name], cells, result.base[name])
            axes[name] = _axis(levels, exposure)
    return axes


def _axis(levels: _Levels, exposure: np.ndarray) -> Axis:
    """The levels that have exposure. If the base has none, the level with most takes its place."""
    by_level = exposure @ levels.shares
    used = np.flatnonzero(by_level > 0)
    names = [levels.names[i] for i in used]
    if levels.base is None:
        base = None
    elif levels.base in names:
        base = names.index(levels.base)
    else:
        base = int(by_level[used].argmax())
    return Axis(names, levels.shares[:, used], by_level[used], base)


def _indicators(codes: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=(len(codes), size))


def _factor_levels(column: Column, cells: pd.DataFrame, base: float | str) -> _Levels:
    labels = cell_labels(cells[column.name], column.cuts)
    names = list(labels.categories)
    base_label = cell_labels(pd.Series([base]), column.cuts)[0]
    return _Levels(names, _indicators(labels.codes, len(names)), base_label)


def _nested_levels(fitted: Fitted, cells: pd.DataFrame) -> _Levels:
    design = fitted.encoding.design(cells)
    names = [*fitted.encoding.names, *design.new]
    return _Levels(names, _indicators(design.codes, len(names)), None)


def _points(results: Results, name: str, x: np.ndarray, base: float) -> _Levels:
    """A number's table: the values in the data nearest the fits' own points, with straight lines between."""
    grids = [result.terms[name].encoding.grid() for result in results.values() if name in result.terms]
    shown = np.concatenate([np.asarray(grid[name], dtype=float) for grid in grids])
    values = np.unique(x)
    midpoints = (values[1:] + values[:-1]) / 2
    nearest = np.searchsorted(midpoints, [*shown, -np.inf, np.inf])  # The infinities bring in both ends.
    points = np.unique(values[nearest])

    place = np.interp(x, points, np.arange(len(points)))
    below = place.astype(int)
    above = np.minimum(below + 1, len(points) - 1)
    way_up = (place - below)[:, None]
    shares = _indicators(below, len(points)) * (1 - way_up) + _indicators(above, len(points)) * way_up
    base_point = points[np.abs(points - base).argmin()]
    return _Levels([label(point) for point in points], sparse.csr_array(shares), label(base_point))
