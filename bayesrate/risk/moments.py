"""What a fit expects of rows of experience, and how far chance can move their totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayesrate.data.table import Table, group
from bayesrate.families.base import Extra, Family, Params
from bayesrate.results.posterior import Posterior

_BUDGET = 4_000_000
"""Distinct rows times draws. The draws are thinned to keep near it."""
_LAYER = ("floor", "ceiling")


@dataclass(frozen=True)
class Moments:
    """On the scale that was fitted: before any loading for a cap, and through any deductible and limit."""

    expected: np.ndarray
    """The posterior mean of each row's total."""
    variance: np.ndarray
    """The process variance of each row's total."""
    group_variance: np.ndarray
    """The predictive variance of each group's total: process, parameters and whatever its rows share."""


def block_extra(table: Table, rows: slice | np.ndarray) -> Extra:
    """The extras of some rows, shaped to go with a block of rows by draws."""
    return {name: values[rows, None] for name, values in table.extra.items()}


def moments(parts: Sequence[Posterior], table: Table, groups: np.ndarray | None = None) -> Moments:
    """The moments of the rows of `table`, which fall in `groups`, numbered from 0, or in one.

    With several parts, each one's total is the next one's weight: claims, and then their cost.
    """
    groups = np.zeros(len(table), np.int64) if groups is None else groups
    keys = [table.cell, groups, *(table.extra[name] for name in _LAYER if name in table.extra)]
    unit, example = group(keys if _in_proportion(parts[0], table) else [*keys, table.weight], len(table))
    draws = int(np.clip(_BUDGET // max(len(example), 1), 40, 1000))
    parts = [part.thin(draws) for part in parts]
    size = int(groups.max(initial=0)) + 1
    entries = np.bincount(unit, table.weight), (groups[example], np.arange(len(example)))
    summing = sparse.csc_array(entries, shape=(size, len(example)))
    rate, spread = np.empty(len(example)), np.empty(len(example))
    totals = np.zeros((size, parts[0].size))
    process, rng = np.zeros(size), np.random.default_rng(0)
    local: Any = parts[0].local(table.cells)
    for (rows, eta, p), *later in zip(
        *(part.blocks(table.cells, table.cell[example]) for part in parts), strict=True
    ):
        w, extra = table.weight[example[rows], None], block_extra(table, example[rows])
        mean, variance = recorded_moments(parts[0].family, eta, p, w, extra, rng)
        variance = variance * w
        for part, (_, later_eta, later_p) in zip(parts[1:], later, strict=True):
            each, scatter = recorded_moments(part.family, later_eta, later_p, np.ones((1, 1)), {}, rng)
            mean, variance = mean * each, mean * scatter + variance * each**2
        rate[rows], spread[rows] = mean.mean(axis=1), variance.mean(axis=1)
        if p.keys() - parts[0].scalars.keys():
            # Rows with local parameters are independent only given a draw of what they have in common.
            shared = {**p, **local(table.cell[example[rows]], rng)}
            mean, variance = recorded_moments(parts[0].family, eta, shared, w, extra, rng)
            variance = variance * w
        totals += summing[:, rows] @ mean
        process += summing[:, rows] @ variance.mean(axis=1)
    return Moments(rate[unit] * table.weight, spread[unit] * table.weight, process + totals.var(axis=1))


def recorded_moments(
    family: Family, eta: np.ndarray, p: Params, w: np.ndarray, extra: Extra, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of rows as recorded. A variance with no finite formula is a simulated square."""
    mean, variance = family.mean_as_recorded(eta, p, w, extra), family.variance(eta, p, w)
    if any(name in extra for name in _LAYER) or np.isposinf(variance).any():
        variance = (family.as_recorded(eta, p, w, extra).sample(rng) - mean) ** 2
    return mean, np.broadcast_to(np.maximum(variance, 0), mean.shape)


def _in_proportion(part: Posterior, table: Table) -> bool:
    """Whether a total's mean and variance are proportional to its weight, so that one row can stand for a cell."""
    _, eta, p = next(part.thin(2).blocks(table.cells.iloc[table.cell[:1]]))
    w = part.family.unit * np.array([[0.1], [10.0]])
    pairs = np.broadcast_arrays(part.family.mean(eta, p, w), part.family.variance(eta, p, w) * w)
    return all(np.allclose(pair[0], pair[1], rtol=1e-9, atol=0) for pair in pairs)
