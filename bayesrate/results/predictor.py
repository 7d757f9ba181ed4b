"""The linear predictor of some cells, for every draw, worked out a block at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from bayesrate.results.draws import CHUNK, TABLE_VALUES, chunks
from bayesrate.terms.encodings import Design

type RowIndex = slice | np.ndarray

_CELLS_A_ROW = 4
"""A piece's rows are worked out ahead only if each serves so many cells."""


@dataclass(frozen=True)
class Piece:
    """A part of a linear predictor: cell i takes row ``codes[i]`` of ``matrix @ effects``, which is rows by draws."""

    codes: np.ndarray
    matrix: sparse.csr_array | None
    """None if the rows are the effects themselves."""
    effects: np.ndarray

    @classmethod
    def of_cells(cls, matrix: sparse.csr_array, effects: np.ndarray) -> Self:
        """From a matrix with a row for each cell. The cells whose rows are empty share one."""
        matrix = sparse.csr_array(matrix)
        is_filled = np.diff(matrix.indptr) > 0
        rows = sparse.vstack([sparse.csr_array((1, matrix.shape[1])), matrix[is_filled]], format="csr")
        return cls(np.cumsum(is_filled) * is_filled, rows, effects)

    @property
    def count(self) -> int:
        """Of its rows."""
        return len(self.effects) if self.matrix is None else self.matrix.shape[0]

    @property
    def fits_a_table(self) -> bool:
        return self.count * self.effects.shape[1] <= TABLE_VALUES

    def rows(self, chosen: RowIndex = slice(None)) -> np.ndarray:
        """Some rows by draws."""
        return self.effects[chosen] if self.matrix is None else self.matrix[chosen] @ self.effects

    def at(self, effects: np.ndarray) -> np.ndarray:
        """Each cell's value under one vector of effects."""
        return (effects if self.matrix is None else self.matrix @ effects)[self.codes]


class Predictor:
    """Index it by cells to get their predictor, cells by draws."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = pieces

    @cached_property
    def _stacked(self) -> tuple[np.ndarray, np.ndarray, list[Piece]]:
        """One table of the small pieces' rows, so that one product serves them all; its codes; and the others."""
        tables = [np.zeros((0, self.pieces[0].effects.shape[1]))]
        codes = [np.zeros((0, len(self.pieces[0].codes)), np.int32)]
        others = []
        for piece in self.pieces:
            is_small = piece.count * piece.effects.shape[1] <= CHUNK
            if is_small or (piece.fits_a_table and piece.count * _CELLS_A_ROW <= len(piece.codes)):
                codes.append(piece.codes.astype(np.int32) + np.int32(sum(map(len, tables))))
                tables.append(piece.rows())
            else:
                others.append(piece)
        return np.vstack(tables), np.vstack(codes).T, others

    def __getitem__(self, cells: RowIndex) -> np.ndarray:
        table, codes, others = self._stacked
        codes = codes[cells]
        row_starts = np.arange(len(codes) + 1, dtype=np.int32) * codes.shape[1]
        eta = (
            sparse.csr_array((np.ones(codes.size), codes.ravel(), row_starts), (len(codes), len(table)))
            @ table
        )
        for piece in others:
            eta += piece.rows(piece.codes[cells])
        return eta

    def total(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum over the cells, for each draw."""
        totals = []
        for piece in self.pieces:
            of_rows = np.bincount(piece.codes, weights, piece.count)
            totals.append((of_rows if piece.matrix is None else of_rows @ piece.matrix) @ piece.effects)
        return np.sum(totals, axis=0)

    def mean(self) -> np.ndarray:
        """The mean over the draws, for each cell."""
        mean = np.zeros(len(self.pieces[0].codes))
        for piece in self.pieces:
            mean += piece.at(piece.effects.mean(axis=1))
        return mean

    def variance(self) -> np.ndarray:
        """The variance over the draws, for each cell."""
        first = self.pieces[0]
        return np.concatenate(
            [self[cells].var(axis=1) for cells in chunks(len(first.codes), first.effects.shape[1])]
        )


def coded_design(design: Design, known: int) -> tuple[np.ndarray, sparse.csr_array]:
    """A term as a `CodedMatrix` takes it: the cells' codes, and the matrix from its `known` effects to those."""
    rows = design.matrix
    if rows is None:
        rows = sparse.eye_array(known + len(design.new), format="csr")
    return design.codes, rows[:, :known] if design.new else rows


def design_matrix(design: Design, known: int) -> sparse.csr_array:
    """The matrix from a term's effects, those of new levels last, to the cells."""
    if design.matrix is not None:
        return design.matrix[design.codes]
    cells = len(design.codes)
    row_starts = np.arange(cells + 1)  # Each row has one entry, a 1 in the column of its code.
    return sparse.csr_array(
        (np.ones(cells), design.codes, row_starts), shape=(cells, known + len(design.new))
    )
