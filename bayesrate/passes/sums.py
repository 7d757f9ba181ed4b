"""Sums over grouped cells in many draws, with one draw in each lane.

A draw's sum does not depend on which other draws are beside it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesrate.passes.compiled import Array, index, inlined, kernel
from bayesrate.passes.grouping import Grouping, grouping
from bayesrate.passes.lanes import LANES, empty_rows, load, log1p, same, store


def exp_sums(effects: Array, cells: Grouping, weights: Array, k: Array | float = 1.0) -> Array:
    """sum(weights * exp(k * eta)) in each draw. `effects` is draws by effects, and `k` may differ by draw."""
    return _segment_sums(effects, cells, weights, k, np.zeros(len(cells.starts) - 1, np.uint32), 1)[0]


class SegmentSums:
    """Call it on effects, draws by effects, for sum(weights * exp(eta)) over each segment: segments by draws."""

    def __init__(self, codes: Array, weights: Array, segment: Array | None, segments: int) -> None:
        used = np.flatnonzero(weights)
        segment = np.zeros(len(used), np.uint32) if segment is None else segment[used]
        self._cells, order = grouping(codes.T.take(used, axis=1).T, segment)
        self._weights = weights[used].take(order)
        self._segment_of_run = segment[order[self._cells.starts[:-1]]].astype(np.uint32)
        self._segments = segments

    def __call__(self, effects: Array) -> Array:
        return _segment_sums(effects, self._cells, self._weights, 1.0, self._segment_of_run, self._segments)


def _segment_sums(
    effects: Array, cells: Grouping, weights: Array, k: Array | float, segment_of_run: Array, segments: int
) -> Array:
    totals = np.empty((segments, _whole_lanes(len(effects))))
    for lanes, products in _products(effects, cells, k):
        of_lanes = np.zeros((segments, LANES))
        _exp_sum(products, cells.starts, cells.others, weights, segment_of_run, of_lanes)
        totals[:, lanes] = of_lanes
    return totals[:, : len(effects)]


def risk_sums(effects: Array, a: Array, cells: Grouping, weights: Array, rows: Array, claims: Array) -> Array:
    """sum((rows / a + claims) * log1p(a * weights * exp(eta))) in each draw. `a` has a value for each."""
    a = np.resize(a, _whole_lanes(len(a)))
    totals = np.empty(len(a))
    for lanes, products in _products(effects, cells):
        _risk_sum(
            products, cells.starts, cells.others, weights, rows, claims, a[lanes], 1 / a[lanes], totals[lanes]
        )
    return totals[: len(effects)]


def _whole_lanes(draws: int) -> int:
    return -(-draws // LANES) * LANES


def _products(effects: Array, cells: Grouping, k: Array | float = 1.0) -> Iterator[tuple[slice, Array]]:
    """For one set of lanes at a time, the relativity of each combination."""
    k = np.broadcast_to(k, len(effects))
    factors = empty_rows(effects.shape[1])
    products = empty_rows(len(cells.member_starts) - 1)
    for start in range(0, len(effects), LANES):
        lanes = slice(start, start + LANES)
        some = effects[lanes]
        np.multiply(some.T, k[lanes], out=factors[:, : len(some)])
        factors[:, len(some) :] = 0.0
        with np.errstate(over="ignore"):
            np.exp(factors, out=factors)
        _multiply(factors, cells.members, cells.member_starts, products)
        yield lanes, products


@kernel
def _multiply(factors: Array, members: Array, member_starts: Array, products: Array) -> None:
    for combination in range(len(products)):
        product = same(1.0)
        for member in range(member_starts[combination], member_starts[combination + 1]):
            product = product * load(factors, members[index(member)])
        store(products, combination, product)


@inlined
def _of_cell(products: Array, others: Array, cell: int, weight: float) -> Any:
    """A cell's weight times its relativity, but for the combination that heads its run."""
    product = same(weight)
    for group in range(1, others.shape[1]):
        product = product * load(products, others[cell, index(group)])
    return product * load(products, others[cell, 0])


@kernel
def _exp_sum(
    products: Array, starts: Array, others: Array, weights: Array, segment_of_run: Array, totals: Array
) -> None:
    for run in range(len(starts) - 1):
        of_run = same(0.0)
        cells = range(index(starts[run]), index(starts[run + 1]))
        # The usual numbers of groups are written out, since a loop over them would take half the time.
        if others.shape[1] == 1:
            for cell in cells:
                of_run = of_run + same(weights[cell]) * load(products, others[cell, 0])
        elif others.shape[1] == 2:
            for cell in cells:
                first = same(weights[cell]) * load(products, others[cell, 0])
                of_run = of_run + first * load(products, others[cell, 1])
        else:
            for cell in cells:
                of_run = of_run + _of_cell(products, others, cell, weights[cell])
        segment = segment_of_run[run]
        store(totals, segment, load(totals, segment) + of_run * load(products, run))


@kernel
def _risk_sum(
    products: Array,
    starts: Array,
    others: Array,
    weights: Array,
    rows: Array,
    claims: Array,
    a: Array,
    over_a: Array,
    totals: Array,
) -> None:
    size = load(over_a, 0)
    total = same(0.0)
    for run in range(len(starts) - 1):
        head = load(a, 0) * load(products, run)
        of_run = same(0.0)
        for cell in range(index(starts[run]), index(starts[run + 1])):
            logs = log1p(head * _of_cell(products, others, cell, weights[cell]))
            of_run = of_run + (same(rows[cell]) * size + same(claims[cell])) * logs
        total = total + of_run
    store(totals, 0, total)
