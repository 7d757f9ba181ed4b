"""A sum of weights * exp(eta) over cells, written as a' M b for `kernels.exp_sum`.

The terms are split in two, so that each half has few combinations of levels. a and b hold the relativities
of those combinations, and the sparse matrix M holds the weight of each pair of them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.data.table import group

CONTRACTION = ("left", "right", "starts", "columns", "weights")
"""The names of the arrays, in the order in which the kernel takes them."""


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
    used = np.flatnonzero(weights)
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
