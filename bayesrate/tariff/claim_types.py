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


def paired(results: Mapping[str, Result]) -> dict[str, Result]:
    """As many draws of each fit, in unrelated orders: fits that share a seed may have correlated draws."""
    size, rng = min(result.size for result in results.values()), np.random.default_rng(0)
    found = {}
    for name, result in results.items():
        order = rng.permutation(size) * result.size // size
        found[name] = replace(result, parts={key: part.take(order) for key, part in result.parts.items()})
    return found


def rating_columns(results: Mapping[str, Result]) -> list[Column]:
    return merge_columns(column for result in results.values() for column in result.columns())


def summed_prices(results: Mapping[str, Result], cells: pd.DataFrame) -> Callable[[slice], np.ndarray]:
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
    """None for a nested term, which is stated against its parent."""


@dataclass(frozen=True)
class Tariff:
    """Draws of the multiplicative tariff, and of the sum that it stands for."""

    axes: Mapping[str, Axis]
    logs: Mapping[str, np.ndarray]
    """Each table's log relativities, levels by draws."""
    base_rate: np.ndarray
    summed: Callable[[slice], np.ndarray]

    def prices(self, rows: slice) -> np.ndarray:
        logs = (axis.shares[rows] @ self.logs[name] for name, axis in self.axes.items())
        return self.base_rate * np.exp(sum(logs, np.zeros((rows.stop - rows.start, 1))))


def nearest_tariff(results: Mapping[str, Result], cells: pd.DataFrame, exposure: np.ndarray) -> Tariff:
    """Least squares on the log of the summed price, weighted by expected cost, then scaled to the same total."""
    from scipy.sparse.linalg import splu

    axes = _axes(results, cells, exposure)
    results = {name: result.thin_to_budget(len(cells)) for name, result in results.items()}
    size, summed = next(iter(results.values())).size, summed_prices(results, cells)
    free = {name: np.flatnonzero(np.arange(len(a.levels)) != a.base) for name, a in axes.items()}
    columns = [sparse.csr_array(np.ones((len(cells), 1))), *(axes[n].shares[:, at] for n, at in free.items())]
    design, blocks = sparse.hstack(columns, format="csr"), chunks(len(cells), size)
    cost, total, target = np.empty(len(cells)), np.zeros(size), np.zeros((design.shape[1], size))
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
    normal = design.T @ (design * cost[:, None])
    # Where tables overlap, a slight ridge picks one answer, and leaves a parent what its nested levels share.
    ridge = [np.full(len(at), 1e-6 if axes[name].base is None else 1e-12) for name, at in free.items()]
    normal = normal + sparse.diags_array(np.concatenate([np.zeros(1), *ridge]) * normal.diagonal())
    solved = splu(sparse.csc_array(normal), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(target)
    logs, start = {name: np.zeros((len(axis.levels), size)) for name, axis in axes.items()}, 1
    for name, at in free.items():
        logs[name][at], start = solved[start : start + len(at)], start + len(at)
    tariff = Tariff(axes, logs, np.ones(size), summed)
    return replace(tariff, base_rate=total / sum(exposure[rows] @ tariff.prices(rows) for rows in blocks))


def _axes(results: Mapping[str, Result], cells: pd.DataFrame, exposure: np.ndarray) -> dict[str, Axis]:
    """A table for each main or nested term of any fit. The first fit that has the term gives its base."""
    columns, axes = {column.name: column for column in rating_columns(results)}, {}
    for result in results.values():
        for name, fitted in result.terms.items():
            if name in axes or not (fitted.encoding.has_base or not fitted.term.in_base_rate):
                continue
            if not fitted.term.in_base_rate:
                levels, shares, at = *_nested(fitted, cells), None
            elif columns[name].numeric and not columns[name].cuts:
                levels, shares, at = _points(results, name, cells[name].to_numpy(), result.base[name])
            else:
                labels = cell_labels(cells[name], columns[name].cuts)
                levels, shares = list(labels.categories), _indicators(labels.codes, len(labels.categories))
                at = cell_labels(pd.Series([result.base[name]]), columns[name].cuts)[0]
            held = exposure @ shares
            used = np.flatnonzero(held > 0)
            levels = [levels[i] for i in used]
            position = None if at is None else levels.index(at) if at in levels else int(held[used].argmax())
            axes[name] = Axis(levels, shares[:, used], held[used], position)
    return axes


def _indicators(codes: np.ndarray, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape=(len(codes), size))


def _nested(fitted: Fitted, cells: pd.DataFrame) -> tuple[list[str], sparse.csr_array]:
    design = fitted.encoding.design(cells)
    levels = [*fitted.encoding.names, *design.new]
    return levels, _indicators(design.codes, len(levels))


def _points(
    results: Mapping[str, Result], name: str, x: np.ndarray, base: float | str
) -> tuple[list[str], sparse.csr_array, str]:
    """A number's table: the values in the data nearest the fits' own points, with straight lines between."""
    grids = [r.terms[name].encoding.grid()[name] for r in results.values() if name in r.terms]
    shown = np.concatenate([np.asarray(grid, dtype=float) for grid in grids])
    values = np.unique(x)
    points = np.unique(values[np.searchsorted((values[1:] + values[:-1]) / 2, [*shown, -np.inf, np.inf])])
    place = np.interp(x, points, np.arange(len(points)))
    low = place.astype(int)
    high, share = np.minimum(low + 1, len(points) - 1), (place - low)[:, None]
    shares = _indicators(low, len(points)) * (1 - share) + _indicators(high, len(points)) * share
    return (
        list(map(label, points)),
        sparse.csr_array(shares),
        label(points[np.abs(points - float(base)).argmin()]),
    )
