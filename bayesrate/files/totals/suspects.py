"""The rows that may be totals: how they look, and what they could be the totals of."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesrate.files.totals.marks import Mark, MarkedColumn, in_any
from bayesrate.files.totals.sizes import LEAST_GRAND_SHARE, halved_cells, large_row
from bayesrate.files.totals.sums import Comparison, Ledger
from bayesrate.files.totals.words import is_surely_total, says_average

_LEAST_SHARE = 0.01
"""Suspects with less of the book than this cannot move a price."""
LEAST_EXCESS = 1.5
_LEAST_EXCESS_WITH_NO_WORD = 2
"""Totals are at least this many times as large as plain rows, on average. Some groups may have one row."""
_SELDOM = 0.1
"""A column is seldom blank if fewer than this share of the other rows are."""


class Suspects:
    """The rows under judgement. `is_kept` loses each total as it is found."""

    def __init__(self, columns: Sequence[MarkedColumn], ledger: Ledger) -> None:
        self.columns = columns
        self.ledger = ledger
        self.is_kept = np.ones(len(ledger.size), bool)
        self.is_marked = {column: column.is_marked for column in columns}
        every_mark = [mark for column in columns for mark in column.marks]
        # Totals are never the greater part of the rows.
        self.marks = [mark for mark in every_mark if 2 * self.count(mark.rows) <= self.count(self.is_kept)]
        self.is_plain = ~in_any(self.marks, len(ledger.size))

    def count(self, rows: np.ndarray) -> int:
        return int(self.ledger.size.sum(where=rows))

    def open_marks(self) -> list[Mark]:
        """The marks, less the rows that have been found to be totals."""
        marks = [Mark(mark.column, mark.word, mark.rows & self.is_kept) for mark in self.marks]
        return [mark for mark in marks if mark.rows.any()]

    # What they could be the totals of

    def comparisons(self, mark: Mark) -> Iterator[tuple[Comparison, bool]]:
        """Each way in which the rows could be totals, and whether it takes in the whole book.

        They may sum all other rows, or each those that share its labels. The others may include totals too.
        """
        rest = self.is_kept & ~mark.rows
        large = [other for other in self.open_marks() if self.stands_out(other)]
        without_large = rest & ~in_any(large, len(rest))
        choices = [rest] if np.array_equal(rest, without_large) else [rest, without_large]
        for group in self._groupings(mark):
            for parts in choices:
                comparison = self.compare(mark.rows, parts, group)
                if comparison.parts.rows.any():
                    yield comparison, bool(comparison.parts.rows.sum() == self.count(parts))

    def _groupings(self, mark: Mark) -> Iterator[np.ndarray]:
        yield np.zeros(len(mark.rows), int)
        shared = [column for column in self._labels if not self.is_marked[column][mark.rows].all()]
        if not shared or self.ledger.size[mark.rows].max() > 1:
            return
        keys = _keys(shared)
        if not keys[mark.rows].duplicated().any():
            yield _numbered(keys)

    def compare(self, rows: np.ndarray, parts: np.ndarray, group: np.ndarray) -> Comparison:
        wanted = np.unique(group[rows])
        stated = self.ledger.by_group(rows, group, wanted)
        return Comparison(stated, self.ledger.by_group(parts, group, wanted), self.ledger.is_rate)

    # Suspects by their size alone

    def large_rows(self) -> np.ndarray:
        """Those that are many times the average, if together they could be a layer of subtotals."""
        first = self.ledger.filled[:, 0]
        least = large_row(first.sum(), int(self.ledger.size.sum()))
        is_large = self.is_kept & (first >= least * self.ledger.size)
        return is_large & (first.sum(where=is_large) >= LEAST_GRAND_SHARE * first.sum())

    def halves_of_cells(self) -> np.ndarray:
        first = self.ledger.filled[:, 0] * self.is_kept
        single = np.where(self.ledger.size == 1, first, 0)
        are_mostly_policies = single.sum(where=single > 1) <= LEAST_GRAND_SHARE * first.sum()
        if are_mostly_policies or not self._labels:
            return np.zeros(len(first), bool)
        cell = _numbered(_keys(self._labels))
        largest = np.zeros(cell.max() + 1)
        np.maximum.at(largest, cell, single)
        rows = np.bincount(cell, self.ledger.size * self.is_kept)
        return halved_cells(largest, np.bincount(cell, first), rows)[cell] & (single == largest[cell])

    # The look of the rows

    @property
    def _labels(self) -> list[MarkedColumn]:
        return [column for column in self.columns if column.labels is not None]

    def has_no_labels(self, rows: np.ndarray) -> bool:
        return all(self.is_marked[column][rows].all() for column in self._labels)

    def lacks_values(self, mark: Mark) -> bool:
        """Whether the rows are all blank in a column that other rows seldom are."""
        rest = self.is_kept & ~mark.rows
        blanks = [*(column.is_blank for column in self.columns), *(~self.ledger.is_given.T)]
        return any(
            is_blank[mark.rows].all() and self.count(is_blank & rest) < _SELDOM * self.count(rest)
            for is_blank in blanks
        )

    def is_unlike_level(self, mark: Mark) -> bool:
        """Whether the rows have a word, and more to show that it is not the name of a level."""
        if not mark.word:
            return False
        others = [other for other in self.marks if other.word and other.column != mark.column]
        has_second_word = not says_average(mark.word) and any(
            np.array_equal(other.rows & self.is_kept, mark.rows) for other in others
        )
        return is_surely_total(mark.word) or has_second_word or self.lacks_values(mark)

    def _sizes(self, mark: Mark) -> np.ndarray:
        """Every row's size in the first figure that adds up and that the marked rows have."""
        is_usable = self.ledger.is_given[mark.rows].any(axis=0) & ~self.ledger.is_rate
        return self.ledger.filled[:, is_usable.argmax()]

    def matters(self, mark: Mark) -> bool:
        sizes = self._sizes(mark)
        return bool(sizes.sum(where=mark.rows) > _LEAST_SHARE * abs(sizes.sum(where=self.is_kept)))

    def stands_out(self, mark: Mark) -> bool:
        """Whether the rows are large, as totals are."""
        plain = self.is_kept & (self.is_plain if self.is_plain.any() else ~mark.rows)
        if not (plain.any() and self.matters(mark)):
            return False
        sizes = self._sizes(mark)
        usual = sizes.sum(where=plain) / self.count(plain)
        excess = LEAST_EXCESS if mark.word else _LEAST_EXCESS_WITH_NO_WORD
        return bool(sizes.sum(where=mark.rows) / self.count(mark.rows) >= excess * usual)


def _keys(columns: Sequence[MarkedColumn]) -> pd.DataFrame:
    return pd.DataFrame({each.name: each.labels.array for each in columns if each.labels is not None})


def _numbered(keys: pd.DataFrame) -> np.ndarray:
    """A number for each combination of labels."""
    return keys.groupby(list(keys), dropna=False, observed=True, sort=False).ngroup().to_numpy()
