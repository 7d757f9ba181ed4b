"""Multiplicative prices of many cells in every draw, summed or summarised by the compiled passes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from bayesrate.data.table import group
from bayesrate.results.draws import CHUNK, MOST_THREADS, Columns, join, summarise_rows
from bayesrate.results.predictor import Piece
from bayesrate.threads import in_threads

_CELLS_AT_ONCE = 8192
_MOST_DRAWS_AT_ONCE = 256


@dataclass(frozen=True)
class Products:
    """A cell's price in a draw is the draw's `unit` times the exponential of the sum of the pieces."""

    pieces: Sequence[Piece]
    unit: np.ndarray

    def times(self, other: Self) -> Self:
        """Two prices of the same cells. Pieces that tell the cells apart alike become one."""
        pieces = list(self.pieces)
        for piece in other.pieces:
            alike = [place for place, own in enumerate(pieces) if _can_join(own, piece)]
            if alike:
                pieces[alike[0]] = Piece(piece.codes, None, pieces[alike[0]].rows() + piece.rows())
            else:
                pieces.append(piece)
        return type(self)(pieces, self.unit * other.unit)

    def of_cells(self, cell: np.ndarray) -> Self:
        """The prices of rows that lie in these cells."""
        return replace(self, pieces=[replace(piece, codes=piece.codes[cell]) for piece in self.pieces])

    def thin(self, count: int) -> Self:
        """At most `count` evenly spaced draws, as `Posterior.thin` takes them."""
        size = len(self.unit)
        return self if count >= size else self._take(np.arange(count) * size // count)

    def _take(self, draws: np.ndarray | slice) -> Self:
        return type(self)(
            [replace(piece, effects=piece.effects[:, draws]) for piece in self.pieces], self.unit[draws]
        )

    def totals(self, weights: np.ndarray, segment: np.ndarray | None = None, segments: int = 1) -> np.ndarray:
        """The sum of each cell's weight times its price over each segment, segments by draws."""
        from bayesrate.passes.sums import SegmentSums

        varying, known = self._varying()
        sums = SegmentSums(_codes(varying, len(weights)), weights * known, segment, segments)

        def of_draws(draws: slice) -> np.ndarray:
            return sums(_table(varying, draws).T) * self.unit[draws]

        return np.hstack(list(in_threads(of_draws, self._lots_of_draws(varying), MOST_THREADS)))

    def means(self) -> np.ndarray:
        """Each cell's mean price."""
        from bayesrate.passes.tables import summed_products

        varying, known = self._varying()
        codes = _codes(varying, len(known))
        sums = np.zeros(len(known))
        for draws in self._lots_of_draws(varying):
            sums += summed_products(np.exp(_table(varying, draws)), self.unit[draws], codes.T)
        return known * sums / len(self.unit)

    def summary(self, prob: float) -> Columns:
        """As `summarise` of each cell's draws."""
        from bayesrate.passes.quantiles import padded

        varying, known = self._varying()
        varying.sort(key=lambda piece: -piece.count)
        wide = [piece for piece in varying if not piece.fits_a_table]
        narrow = [piece for piece in varying if piece.fits_a_table]
        distinct, example = group([piece.codes for piece in [*wide, *narrow]], len(known))
        wide_row, _ = group([piece.codes[example] for piece in wide], len(example))
        codes = _codes(narrow, len(known))[example]
        table = padded(_table(narrow, slice(None), len(self.unit)))
        np.exp(table, out=table)

        def of_cells(cells: slice) -> Columns:
            _, firsts, first_row = np.unique(wide_row[cells], return_index=True, return_inverse=True)
            eta = sum(piece.rows(piece.codes[example[cells][firsts]]) for piece in wide)
            first = padded(np.atleast_2d(self.unit * np.exp(eta)))
            return summarise_rows(
                first, table, np.column_stack([first_row, codes[cells]]), len(self.unit), prob
            )

        columns = join(in_threads(of_cells, _lots_of_cells(wide_row, len(self.unit)), MOST_THREADS))
        return {name: known * values[distinct] for name, values in columns.items()}

    def _varying(self) -> tuple[list[Piece], np.ndarray]:
        """The pieces that differ by draw, of which there is one at least; and each cell's factor from the others."""
        first, *others = self.pieces
        varying = [first]
        known = np.zeros(len(first.codes))
        for piece in others:
            if np.all(piece.effects[:, 0] == piece.effects[:, -1]) and np.all(
                piece.effects == piece.effects[:, :1]
            ):
                known += piece.at(piece.effects[:, 0])
            else:
                varying.append(piece)
        return varying, np.exp(known)

    def _lots_of_draws(self, pieces: Sequence[Piece]) -> list[slice]:
        from bayesrate.passes.lanes import LANES

        affordable = min(
            CHUNK // sum(piece.count for piece in pieces), _MOST_DRAWS_AT_ONCE, len(self.unit) // 2
        )
        step = max(affordable // LANES, 1) * LANES
        return [slice(start, start + step) for start in range(0, len(self.unit), step)]


def _can_join(one: Piece, other: Piece) -> bool:
    return one.count == other.count and one.fits_a_table and np.array_equal(one.codes, other.codes)


def _codes(pieces: Sequence[Piece], cells: int) -> np.ndarray:
    """Cells by pieces: rows of the `_table`. Stored by columns."""
    codes = np.empty((len(pieces), cells), np.uint32)
    first_row = 0
    for own, piece in zip(codes, pieces, strict=True):
        np.add(piece.codes, first_row, out=own, casting="unsafe")
        first_row += piece.count
    return codes.T


def _table(pieces: Sequence[Piece], draws: slice, size: int = 0) -> np.ndarray:
    """The rows of all the pieces, by some draws."""
    if not pieces:
        return np.zeros((0, size))
    return np.vstack([replace(piece, effects=piece.effects[:, draws]).rows() for piece in pieces])


def _lots_of_cells(wide_row: np.ndarray, draws: int) -> Iterator[slice]:
    """Stretches of sorted cells, each with no more rows of the wide pieces than one block holds."""
    by_rows = np.flatnonzero(np.diff(wide_row // max(CHUNK // draws, 1))) + 1
    edges = np.union1d(by_rows, np.arange(0, len(wide_row), _CELLS_AT_ONCE))
    return (slice(start, stop) for start, stop in pairwise([*edges, len(wide_row)]))
