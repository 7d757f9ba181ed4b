"""A design matrix held as each cell's codes, so that its products cost a look-up for each term.

Written out, the matrix of four smooths has sixty entries for each cell, and its square takes 3,600 multiplications.
Here the cells are summed into tables of one term's levels by another's, and the bases are applied to those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.threads import in_threads

_FEW_CELLS = 5000
"""With no more, the matrix is written out, which is as quick and needs no compiled code."""
_ENTRIES_A_CELL = 8
"""A table with more entries than this for each cell is mostly empty, and is made as a sparse matrix."""
_MOST_DENSE = 100_000
"""Entries of a basis."""
_CELLS_OF_THREAD = 50_000

type Matrix = np.ndarray | sparse.csr_array
type _Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows, columns and values."""


@dataclass(frozen=True)
class _Basis:
    """Some rows of the basis, with only the columns that they use."""

    columns: np.ndarray
    matrix: Matrix

    @classmethod
    def of(cls, rows: sparse.csr_array) -> Self:
        columns = np.unique(rows.indices)
        matrix = rows[:, columns]
        return cls(columns, matrix.toarray() if rows.shape[0] * len(columns) <= _MOST_DENSE else matrix)


class CodedMatrix:
    """Cell i's row is the sum of the rows of `basis` that ``codes[:, i]`` lists, one from each term."""

    def __init__(self, terms: Sequence[tuple[np.ndarray, sparse.csr_array]]) -> None:
        """Each term has its cells' codes, and the rows that those count among. All the rows are equally long."""
        terms = sorted(terms, key=lambda term: term[1].shape[0])
        self._starts = np.cumsum([0, *(rows.shape[0] for _, rows in terms)])
        self._basis = sparse.vstack([rows for _, rows in terms], format="csr")
        self._codes = np.empty((len(terms), len(terms[0][0])), np.uint32)
        for own, (codes, _), start in zip(self._codes, terms, self._starts, strict=False):
            np.add(codes, start, out=own, casting="unsafe")
        self.shape = self._codes.shape[1], self._basis.shape[1]
        self._is_small = self.shape[0] <= _FEW_CELLS

    @classmethod
    def side_by_side(cls, terms: Sequence[tuple[np.ndarray, sparse.csr_array]]) -> Self:
        """Of terms that each have columns of their own, in their order."""
        whole = sparse.csr_array(sparse.block_diag([rows for _, rows in terms], format="csr"))
        ends = np.cumsum([rows.shape[0] for _, rows in terms])
        return cls(
            [
                (codes, whole[end - rows.shape[0] : end])
                for (codes, rows), end in zip(terms, ends, strict=True)
            ]
        )

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        terms, cells = self._codes.shape
        entries = np.ones(terms * cells), self._codes.T.ravel().astype(np.int64), np.arange(cells + 1) * terms
        return sparse.csr_array(entries, shape=(cells, self._starts[-1]))

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        of_rows = self._basis @ values
        if self._is_small or values.ndim > 1:
            return self._incidence @ of_rows
        from bayesrate.passes.tables import to_cells

        return to_cells(of_rows, self._codes)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Its transpose times a value of each cell, or several columns of them."""
        return self._basis.T @ self._by_rows(values)

    def _by_rows(self, values: np.ndarray) -> np.ndarray:
        if self._is_small or values.ndim > 1:
            return self._incidence.T @ values
        from bayesrate.passes.tables import to_levels

        return to_levels(np.ascontiguousarray(values, float), self._codes, int(self._starts[-1]))

    def crossed(self, weights: np.ndarray | sparse.sparray) -> sparse.csr_array:
        """Its transpose times the weights times itself. Those are a vector, or cells by cells."""
        if self._is_small or sparse.issparse(weights):
            matrix = weights if sparse.issparse(weights) else sparse.diags_array(weights)
            return (self._basis.T @ (self._incidence.T @ (matrix @ self._incidence)) @ self._basis).tocsr()
        weights = np.ascontiguousarray(weights, float)
        by_rows = self._by_rows(weights)
        bases = self._own_and_earlier

        def half_of_term(term: int) -> list[_Entries]:
            """Its entries with the smaller terms, and half of those with itself."""
            own, earlier = bases[term]
            start, stop = self._starts[term : term + 2]
            table = self._table(self._codes[term], int(start), int(stop - start), term, weights)
            with_earlier = own.matrix.T @ table @ earlier.matrix
            with_itself = own.matrix.T @ (sparse.diags_array(by_rows[start:stop] / 2) @ own.matrix)
            return [
                _entries(with_earlier, own.columns, earlier.columns),
                _entries(with_itself, own.columns, own.columns),
            ]

        threads = 1 + len(weights) // _CELLS_OF_THREAD
        pieces = chain.from_iterable(in_threads(half_of_term, reversed(range(len(bases))), threads))
        rows, columns, entries = map(np.concatenate, zip(*pieces, strict=True))
        half = sparse.csr_array((entries, (rows, columns)), shape=(self.shape[1], self.shape[1]))
        return half + half.T

    @cached_property
    def _own_and_earlier(self) -> list[tuple[_Basis, _Basis]]:
        """For each term, its basis and that of all the smaller terms."""
        spans = zip(self._starts[:-1], self._starts[1:], strict=True)
        return [(_Basis.of(self._basis[start:stop]), _Basis.of(self._basis[:start])) for start, stop in spans]

    def by_group(self, group: np.ndarray, weights: np.ndarray) -> Matrix:
        """The weighted sum of the rows in each group of cells."""
        count = int(group.max()) + 1
        if self._is_small:
            summing = sparse.csr_array((weights, (group, np.arange(len(group)))))
            return summing @ self._incidence @ self._basis
        table = self._table(
            group.astype(np.uint32), 0, count, len(self._codes), np.ascontiguousarray(weights, float)
        )
        return table @ self._basis

    def _table(self, codes: np.ndarray, least: int, count: int, terms: int, weights: np.ndarray) -> Matrix:
        """The sums of the weights, by `count` values of some codes and by the rows of the smallest `terms`."""
        from bayesrate.passes.tables import add_crossed

        shape = count, int(self._starts[terms])
        if shape[0] * shape[1] > _ENTRIES_A_CELL * len(weights):
            places = np.tile(codes - np.uint32(least), terms), self._codes[:terms].ravel()
            return sparse.csr_array((np.tile(weights, terms), places), shape=shape)
        table = np.zeros(shape)
        add_crossed(weights, codes, least, self._codes[:terms], table)
        return table


def _entries(block: Matrix, rows: np.ndarray, columns: np.ndarray) -> _Entries:
    """Of a block that lies at these rows and columns of the whole."""
    if isinstance(block, np.ndarray):
        row, column = np.nonzero(block)
        return rows[row], columns[column], block[row, column]
    listed = block.tocoo()
    return rows[listed.row], columns[listed.col], listed.data
