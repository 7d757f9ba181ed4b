"""From the information about each cell's predictor to that about the coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from bayesrate.passes.tables import add_crossed
from bayesrate.plan import MEAN
from bayesrate.sampling.layout import Layout
from bayesrate.threads import in_threads

_FEW_CELLS = 5000
"""With no more, a product of sparse matrices is as quick as the tables."""
_ENTRIES_A_CELL = 8
"""A table with more entries than this for each cell is mostly empty, and is made as a sparse matrix."""
_MOST_DENSE = 100_000
"""Entries."""
_CELLS_OF_THREAD = 50_000

type _Matrix = np.ndarray | sparse.csr_array
type _Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows, columns and values."""


@dataclass(frozen=True)
class _Section:
    """One column of the mean's codes."""

    effects: slice
    """Among the effects, once those are sorted by the size of their sections."""
    coefficients: np.ndarray
    """The positions of those that move its effects."""
    from_effects: _Matrix
    """Those coefficients by its effects."""
    earlier: np.ndarray
    """The positions of the coefficients that move the effects of the smaller sections."""
    to_earlier: _Matrix
    """Those effects by those coefficients."""


class Crossing:
    """Sums the cells into a table for each section, of its levels by those of every smaller one."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._sections: list[_Section] = []
        if len(layout.plan.table.cells) <= _FEW_CELLS:
            return
        self._used = np.flatnonzero(layout.plan.table.cell_rows)
        columns = layout.codes[MEAN].T.take(self._used, axis=1)
        numbers = np.searchsorted(layout.section_starts, columns[:, 0], side="right") - 1
        sizes = np.diff(layout.section_starts)[numbers]
        self._columns = np.empty_like(columns)
        to_earlier = sparse.csr_array((0, layout.size))
        for place, column in enumerate(np.argsort(sizes, kind="stable")):
            start, end = layout.section_starts[numbers[column] : numbers[column] + 2]
            first = to_earlier.shape[0]
            self._columns[place] = columns[column] - np.uint32(start) + np.uint32(first)
            to_own = layout.to_effects[start:end]
            coefficients = np.unique(to_own.indices)
            from_effects = _dense_if_small(to_own[:, coefficients].T)
            earlier = np.unique(to_earlier.indices)
            effects = slice(first, first + end - start)
            self._sections.append(_Section(effects, coefficients, from_effects, earlier, _dense_if_small(to_earlier[:, earlier])))
            to_earlier = sparse.vstack([to_earlier, to_own], format="csr")

    def information(self, about_cells: Mapping[str, np.ndarray | sparse.csr_array]) -> sparse.csr_array:
        """`about_cells` has a vector for each predictor, or a matrix if its cells are correlated."""
        total = sparse.csr_array((self._layout.size, self._layout.size))
        for predictor, values in about_cells.items():
            if predictor == MEAN and self._sections and not sparse.issparse(values):
                total += self._by_tables(values[self._used])
            else:
                total += self._by_products(predictor, values)
        return total.tocsr()

    def _by_products(self, predictor: str, values: np.ndarray | sparse.csr_array) -> sparse.csr_array:
        incidence = self._layout.incidence[predictor]
        to_effects = self._layout.to_effects
        matrix = values if sparse.issparse(values) else sparse.diags_array(values)
        return to_effects.T @ (incidence.T @ (matrix @ incidence)) @ to_effects

    def _by_tables(self, values: np.ndarray) -> sparse.csr_array:
        def half_of_section(place: int) -> list[_Entries]:
            """Its entries with the smaller sections, and half of those with itself."""
            section = self._sections[place]
            table = self._table(place, values)
            with_earlier = section.from_effects @ table @ section.to_earlier
            # The smallest section has one effect, which every cell takes.
            own = table @ np.eye(table.shape[1], 1)[:, 0] if place else values.sum(keepdims=True)
            with_itself = _scaled(section.from_effects, own / 2) @ section.from_effects.T
            return [
                _entries(with_earlier, section.coefficients, section.earlier),
                _entries(with_itself, section.coefficients, section.coefficients),
            ]

        threads = 1 + len(values) // _CELLS_OF_THREAD
        pieces = chain.from_iterable(in_threads(half_of_section, reversed(range(len(self._sections))), threads))
        rows, columns, entries = map(np.concatenate, zip(*pieces, strict=True))
        half = sparse.csr_array((entries, (rows, columns)), shape=(self._layout.size, self._layout.size))
        return half + half.T

    def _table(self, place: int, values: np.ndarray) -> np.ndarray | sparse.csr_array:
        """One section's levels by those of the smaller ones."""
        effects = self._sections[place].effects
        shape = effects.stop - effects.start, effects.start
        rows = self._columns[place]
        earlier = self._columns[:place]
        if shape[0] * shape[1] > _ENTRIES_A_CELL * len(values):
            places = np.tile(rows - np.uint32(effects.start), place), earlier.ravel()
            return sparse.csr_array((np.tile(values, place), places), shape=shape)
        table = np.zeros(shape)
        add_crossed(values, rows, int(effects.start), earlier, table)
        return table


def _dense_if_small(matrix: sparse.sparray) -> _Matrix:
    rows, columns = matrix.shape
    return matrix.toarray() if rows * columns <= _MOST_DENSE else matrix.tocsr()


def _scaled(matrix: _Matrix, of_columns: np.ndarray) -> _Matrix:
    return matrix @ sparse.diags_array(of_columns) if sparse.issparse(matrix) else matrix * of_columns


def _entries(block: _Matrix, rows: np.ndarray, columns: np.ndarray) -> _Entries:
    """Of a block that lies at these rows and columns of the whole."""
    if isinstance(block, np.ndarray):
        row, column = np.nonzero(block)
        return rows[row], columns[column], block[row, column]
    listed = block.tocoo()
    return rows[listed.row], columns[listed.col], listed.data
