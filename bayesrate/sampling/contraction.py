"""A sum of weights * exp(eta) over cells, written as a' M b for `kernels.exp_sum`.

The terms are split in two, so that each half has few combinations of levels. a and b hold the relativities
of those combinations, and the sparse matrix M holds the weight of each pair of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.data.table import group
from bayesrate.families.base import ExpSum

CONTRACTION = ("left", "right", "starts", "columns", "weights")
"""The names of the arrays, in the order in which the kernel takes them."""
_ROUNDING = 1e-12
"""In proportion: about what rounding costs a sum over a large book."""
_WORK_OF_EXP = 8
"""About as many entries of the matrix as take the time of one exponential."""


@dataclass(frozen=True)
class _Half:
    """Some columns of the codes, and the combinations of their levels that occur."""

    columns: list[int]
    combination: np.ndarray
    """For each cell, the number of its combination."""
    examples: np.ndarray
    """For each combination, a cell that has it."""

    @property
    def size(self) -> int:
        return len(self.examples)

    def with_column(self, column: int, levels: np.ndarray) -> Self:
        combination, examples = group([self.combination, levels], len(levels))
        return type(self)([*self.columns, column], combination, examples)


def contract(codes: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """The kernel's arrays, for cells that each have a row of `codes` and a weight."""
    # The kernel needs a cell even if none has any weight, as when every claim of a fold is at its limit.
    used = np.flatnonzero(weights) if weights.any() else np.arange(1)
    codes = codes[used]
    left, right = _split(codes)
    pairs = left.combination, right.combination
    matrix = sparse.csr_array((weights[used], pairs), shape=(left.size, right.size))
    return {
        "left": codes[left.examples][:, left.columns],
        "right": codes[right.examples][:, right.columns],
        "starts": matrix.indptr.astype(np.uint64),
        "columns": matrix.indices.astype(np.uint32),
        "weights": matrix.data,
    }


def contract_with_known(
    codes: np.ndarray, wanted: ExpSum, known: np.ndarray, *, effects: int
) -> dict[str, np.ndarray]:
    """As `contract`, for cells whose predictors also hold a `known` number, which may differ in every one.

    For one power k, exp(k * known) is part of the weight. For a range of powers it is a weighted sum of
    exp(k * node) over a few "nodes", which follow the `effects` and are one more column of the codes.
    """
    least, most = wanted.powers
    if least == most:
        return contract(codes, wanted.weights * np.exp(least * known))
    used = np.flatnonzero(wanted.weights)
    codes, weights, known = codes[used], wanted.weights[used], known[used]
    combination, examples = group(codes.T, len(codes))
    nodes, node = np.unique(known, return_inverse=True)
    count = _node_count((most - least) / 2 * np.ptp(known) / 2)
    work_with_own_values = min(len(nodes) * len(examples), len(codes)) + _WORK_OF_EXP * len(nodes)
    if work_with_own_values > count * len(examples):
        nodes = _chebyshev_nodes(known.min(), known.max(), count)
        middle = (least + most) / 2
        sums = [
            np.bincount(
                combination, weights * _lagrange(nodes, i, known) * np.exp(middle * (known - nodes[i]))
            )
            for i in range(count)
        ]
        codes = np.tile(codes[examples], (count, 1))
        node = np.repeat(np.arange(count), len(examples))
        weights = np.concatenate(sums)
    return contract(np.column_stack([codes, effects + node]).astype(np.uint32), weights) | {"nodes": nodes}


def _node_count(reach: float) -> int:
    """Enough for a polynomial through them to follow exp(x) from -`reach` to `reach`, to rounding."""
    count = 1
    error = reach * np.exp(2 * reach)
    while error > _ROUNDING:
        count += 1
        error *= reach / (2 * count)
    return count


def _chebyshev_nodes(low: float, high: float, count: int) -> np.ndarray:
    return (low + high) / 2 + (high - low) / 2 * np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _lagrange(nodes: np.ndarray, own: int, x: np.ndarray) -> np.ndarray:
    """The polynomial that is 1 at one node and 0 at the others."""
    value = np.ones(len(x))
    for other in np.delete(nodes, own):
        value *= (x - other) / (nodes[own] - other)
    return value


def _split(codes: np.ndarray) -> tuple[_Half, _Half]:
    """Two halves, the smaller first. From the widest column down, each joins the half that it enlarges less."""
    levels = np.asfortranarray(codes - codes.min(axis=0)).astype(np.int64)
    first = second = _Half([], np.zeros(len(codes), np.int64), np.zeros(1, np.int64))
    for column in np.argsort(-levels.max(axis=0), kind="stable"):
        grown_first = first.with_column(column, levels[:, column])
        grown_second = second.with_column(column, levels[:, column])
        if grown_second.size - second.size < grown_first.size - first.size:
            second = grown_second
        else:
            first = grown_first
    if second.size < first.size:
        return second, first
    return first, second
