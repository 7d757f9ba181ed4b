"""The linear predictor of some cells, for every draw, worked out a block at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesrate.results.draws import CHUNK, chunks
from bayesrate.terms.encodings import Design

type RowIndex = slice | np.ndarray


class Piece(NamedTuple):
    """A part of a linear predictor: ``matrix @ effects`` is cells by draws."""

    matrix: sparse.csr_array
    effects: np.ndarray


class Predictor:
    """Index it by cells to get their predictor, cells by draws."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        # Small pieces are stacked, so that one product serves them all. Large ones are not worth a copy.
        small = [piece for piece in pieces if piece.effects.size <= CHUNK]
        self._pieces = [piece for piece in pieces if piece.effects.size > CHUNK]
        if small:
            matrix = sparse.hstack([piece.matrix for piece in small], format="csr")
            self._pieces.append(Piece(matrix, np.vstack([piece.effects for piece in small])))

    def __getitem__(self, cells: RowIndex) -> np.ndarray:
        first, *others = (matrix[cells] @ effects for matrix, effects in self._pieces)
        return sum(others, first)

    def total(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum over the cells, for each draw."""
        return np.sum([(weights @ matrix) @ effects for matrix, effects in self._pieces], axis=0)

    def mean(self) -> np.ndarray:
        """The mean over the draws, for each cell."""
        return np.sum([matrix @ effects.mean(axis=1) for matrix, effects in self._pieces], axis=0)

    def variance(self) -> np.ndarray:
        """The variance over the draws, for each cell."""
        matrix, effects = self._pieces[0]
        return np.concatenate(
            [self[cells].var(axis=1) for cells in chunks(matrix.shape[0], effects.shape[1])]
        )


def design_matrix(design: Design, known: int) -> sparse.csr_array:
    """The matrix from a term's effects, those of new levels last, to the cells."""
    if design.matrix is not None:
        return design.matrix[design.codes]
    cells = len(design.codes)
    row_starts = np.arange(cells + 1)  # Each row has one entry, a 1 in the column of its code.
    return sparse.csr_array(
        (np.ones(cells), design.codes, row_starts), shape=(cells, known + len(design.new))
    )
