"""Which suspects are totals, by the evidence of their figures.

The first look ignores the order of rows, and works as well on an engine's sums of rows as on the rows. Only
suspects that it leaves open get a second look, at the rows above and below them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesrate.files.totals.marks import Mark, MarkedColumn, in_any
from bayesrate.files.totals.sizes import LEAST_GRAND_SHARE, halved_cells, large_row
from bayesrate.files.totals.sums import Comparison, Ledger
from bayesrate.files.totals.words import is_surely_total, says_average

# The digits in which figures must agree before chance is ruled out. The less else shows a total, the more.
_DIGITS_UNLIKE_LEVEL = 1
_DIGITS_IN_PLACE = 2
_DIGITS_WITH_WORD = 3
_DIGITS_ALONE = 4

_LEAST_SHARE = 0.01
"""Suspects with less of the book than this cannot move a price."""
_LEAST_EXCESS = 1.5
_LEAST_EXCESS_WITH_NO_WORD = 2
"""Totals are at least this many times as large as plain rows, on average. Some groups may have one row."""
_SELDOM = 0.1
"""A column is seldom blank if fewer than this share of the other rows are."""
_NEARLY = 0.05
"""A figure within this share of the sum may be a total that was not brought up to date."""
_MANY_PARTS = 4
"""One real level is seldom as large as this many others together."""
_MOST_IN_SECOND_LOOK = 1000
"""More rows than this are a level such as "Total loss", unless something else casts doubt on them."""


@dataclass(frozen=True)
class Totals:
    """The verdict on each row."""

    is_total: np.ndarray
    is_doubtful: np.ndarray
    """Rows that look like totals, though their figures do not prove it. They are kept."""
    needs_order: bool = False
    """True if the order of the rows, which was not known, could change the verdict."""
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, rows: int) -> Self:
        return cls(np.zeros(rows, bool), np.zeros(rows, bool))

    def take(self, rows: np.ndarray) -> "Totals":
        return Totals(self.is_total[rows], self.is_doubtful[rows])


def find_totals(columns: Sequence[MarkedColumn], ledger: Ledger, *, in_order: bool) -> Totals:
    """Judge every mark, and the largest rows, which may be totals with no mark at all."""
    case = _Case(columns, ledger)
    case.take_first_look()
    marks = case.open_marks()
    doubtful = [mark for mark in marks if case.is_doubtful(mark)]
    unsettled = [mark for mark in marks if mark in doubtful or case.deserves_second_look(mark)]
    if in_order and unsettled:
        doubtful += case.take_second_look(unsettled)
    is_doubtful = in_any([*doubtful, *case.sum_of_all_others(_DIGITS_ALONE)], len(ledger.size))
    is_total = ~case.is_kept
    return Totals(is_total, is_doubtful & ~is_total, needs_order=bool(unsettled) and not in_order)


class _Case:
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

    # The first look

    def take_first_look(self) -> None:
        """Leave out one mark at a time, since a grand total hides that the subtotals add up."""
        while True:
            found = next(filter(self._is_total, self.open_marks()), None)
            if found is not None:
                self.is_kept &= ~found.rows
            elif not (self._drop_largest() or self._drop_unmarked()):
                return

    def _is_total(self, mark: Mark) -> bool:
        if not self.ledger.is_given[mark.rows].any():  # As where a workbook has not worked out its formulas.
            return bool(mark.word) and self._has_no_labels(mark.rows)
        may_be_average = says_average(mark.word) and is_surely_total(mark.word)
        may_be_average |= bool(mark.word) and self._lacks_values(mark)
        is_unlike_level = self._is_unlike_level(mark)
        if not (is_unlike_level or self._matters(mark)):
            return False
        for comparison, covers_book in self._comparisons(mark):
            if may_be_average and comparison.averages():
                return True
            # A row that is plainly no level may average its rates in a way of its own.
            adds_up = comparison.adds_up(with_rates=not is_unlike_level).all()
            has_parts = comparison.parts_each > 1 or is_unlike_level
            needed = _digits_needed(
                mark, comparison, covers_book=covers_book, is_unlike_level=is_unlike_level
            )
            if adds_up and has_parts and comparison.digits().sum() >= needed:
                return True
        return False

    def _comparisons(self, mark: Mark) -> Iterator[tuple[Comparison, bool]]:
        """Each way in which the rows could be totals, and whether it takes in the whole book.

        They may sum all other rows, or each those that share its labels. The others may include totals too.
        """
        rest = self.is_kept & ~mark.rows
        large = [other for other in self.open_marks() if self._stands_out(other)]
        without_large = rest & ~in_any(large, len(rest))
        choices = [rest] if np.array_equal(rest, without_large) else [rest, without_large]
        for group in self._groupings(mark):
            for parts in choices:
                comparison = self._compare(mark.rows, parts, group)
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

    def _compare(self, rows: np.ndarray, parts: np.ndarray, group: np.ndarray) -> Comparison:
        wanted = np.unique(group[rows])
        stated = self.ledger.by_group(rows, group, wanted)
        return Comparison(stated, self.ledger.by_group(parts, group, wanted), self.ledger.is_rate)

    def sum_of_all_others(self, digits: int) -> list[Mark]:
        """The largest row, if it is that sum to so many digits."""
        first = self.ledger.filled[:, 0]
        is_candidate = self.is_kept & (self.ledger.size == 1) & (first >= LEAST_GRAND_SHARE * first.sum())
        if not is_candidate.any():
            return []
        is_largest = np.arange(len(first)) == np.argmax(np.where(is_candidate, first, -np.inf))
        comparison = self._compare(is_largest, self.is_kept & ~is_largest, np.zeros(len(first), int))
        is_sum = comparison.parts_each >= 2 and comparison.adds_up().all()
        return [Mark("", "", is_largest)] if is_sum and comparison.digits().sum() >= digits else []

    def _drop_largest(self) -> bool:
        """A grand total may share its mark with real rows. One with ordinary labels and no mark is kept."""
        for largest in self.sum_of_all_others(_DIGITS_IN_PLACE):
            is_marked = any(marked[largest.rows].all() for marked in self.is_marked.values())
            signs = [is_marked, self._has_no_labels(largest.rows)]
            if all(signs) or (any(signs) and self.sum_of_all_others(_DIGITS_ALONE)):
                self.is_kept &= ~largest.rows
                return True
        return False

    def _drop_unmarked(self) -> bool:
        """Totals may have every label that the model reads, and so no mark but their size."""
        for rows in (self._halves_of_cells(), self._large_rows()):
            if not rows.any():
                continue
            for comparison, _ in self._comparisons(Mark("", "", rows)):
                is_sum = comparison.parts_each >= 2 and comparison.adds_up().all()
                if is_sum and comparison.digits().sum() >= _DIGITS_ALONE:
                    self.is_kept &= ~rows
                    return True
        return False

    def _large_rows(self) -> np.ndarray:
        """Those that are many times the average, if together they could be a layer of subtotals."""
        first = self.ledger.filled[:, 0]
        least = large_row(first.sum(), int(self.ledger.size.sum()))
        is_large = self.is_kept & (first >= least * self.ledger.size)
        return is_large & (first.sum(where=is_large) >= LEAST_GRAND_SHARE * first.sum())

    def _halves_of_cells(self) -> np.ndarray:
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

    def _has_no_labels(self, rows: np.ndarray) -> bool:
        return all(self.is_marked[column][rows].all() for column in self._labels)

    def _lacks_values(self, mark: Mark) -> bool:
        """Whether the rows are all blank in a column that other rows seldom are."""
        rest = self.is_kept & ~mark.rows
        blanks = [*(column.is_blank for column in self.columns), *(~self.ledger.is_given.T)]
        return any(
            is_blank[mark.rows].all() and self.count(is_blank & rest) < _SELDOM * self.count(rest)
            for is_blank in blanks
        )

    def _is_unlike_level(self, mark: Mark) -> bool:
        """Whether the rows have a word, and more to show that it is not the name of a level."""
        if not mark.word:
            return False
        others = [other for other in self.marks if other.word and other.column != mark.column]
        has_second_word = not says_average(mark.word) and any(
            np.array_equal(other.rows & self.is_kept, mark.rows) for other in others
        )
        return is_surely_total(mark.word) or has_second_word or self._lacks_values(mark)

    def _sizes(self, mark: Mark) -> np.ndarray:
        """Every row's size in the first figure that adds up and that the marked rows have."""
        is_usable = self.ledger.is_given[mark.rows].any(axis=0) & ~self.ledger.is_rate
        return self.ledger.filled[:, is_usable.argmax()]

    def _matters(self, mark: Mark) -> bool:
        sizes = self._sizes(mark)
        return bool(sizes.sum(where=mark.rows) > _LEAST_SHARE * abs(sizes.sum(where=self.is_kept)))

    def _stands_out(self, mark: Mark) -> bool:
        """Whether the rows are large, as totals are."""
        plain = self.is_kept & (self.is_plain if self.is_plain.any() else ~mark.rows)
        if not (plain.any() and self._matters(mark)):
            return False
        sizes = self._sizes(mark)
        usual = sizes.sum(where=plain) / self.count(plain)
        excess = _LEAST_EXCESS if mark.word else _LEAST_EXCESS_WITH_NO_WORD
        return bool(sizes.sum(where=mark.rows) / self.count(mark.rows) >= excess * usual)

    def is_doubtful(self, mark: Mark) -> bool:
        """Whether rows that were not proved to be totals still look more like totals than like a level."""
        if not self._stands_out(mark):
            return False
        if self._is_unlike_level(mark):
            return True
        for comparison, _ in self._comparisons(mark):
            if comparison.adds_up().all() or comparison.digits().sum() >= _DIGITS_ALONE:
                return True
            may_dwarf = mark.word and not says_average(mark.word) and comparison.parts_each >= _MANY_PARTS
            high = np.inf if may_dwarf else 1 + _NEARLY
            if comparison.is_one_each and comparison.share_between(1 - _NEARLY, high) > 0.5:
                return True
        return False

    # The second look

    def deserves_second_look(self, mark: Mark) -> bool:
        if self.count(mark.rows) > _MOST_IN_SECOND_LOOK:
            return False
        if mark.word:
            return self._stands_out(mark) or self._is_unlike_level(mark)
        return self._has_no_labels(mark.rows) and self._stands_out(mark)

    def take_second_look(self, marks: Sequence[Mark]) -> list[Mark]:
        """Leave out rows that sum the block above or below them, all rows so far, or the whole book.

        Most rows of a mark must do so. Returns the marks for which that holds: their other rows are in doubt.
        """
        is_data = self.is_kept & ~in_any(marks, len(self.is_kept))
        proved = []
        for mark in marks:
            places = np.flatnonzero(mark.rows)
            stated = self.ledger.between(mark.rows, places, places + 1)
            adds_up = np.zeros(len(places), bool)
            digits = np.zeros(len(places))
            for starts, stops in _blocks(places, is_data):
                parts = self.ledger.between(is_data, starts, stops)
                comparison = Comparison(stated, parts, self.ledger.is_rate)
                is_sum = comparison.adds_up() & (parts.rows[:, 0] > 0)
                adds_up |= is_sum
                digits = np.maximum(digits, comparison.digits() * (is_sum & (parts.rows[:, 0] > 1)))
            if adds_up.mean() > 0.5 and digits.sum() >= _DIGITS_IN_PLACE:
                self.is_kept[places[adds_up]] = False
                proved.append(mark)
        return proved


def _keys(columns: Sequence[MarkedColumn]) -> pd.DataFrame:
    return pd.DataFrame({each.name: each.labels.array for each in columns if each.labels is not None})


def _numbered(keys: pd.DataFrame) -> np.ndarray:
    """A number for each combination of labels."""
    return keys.groupby(list(keys), dropna=False, observed=True, sort=False).ngroup().to_numpy()


def _digits_needed(mark: Mark, comparison: Comparison, *, covers_book: bool, is_unlike_level: bool) -> int:
    if covers_book and comparison.is_one_each:
        return 0 if mark.word else _DIGITS_IN_PLACE
    if is_unlike_level and comparison.parts_each >= _LEAST_EXCESS:
        return _DIGITS_UNLIKE_LEVEL
    return _DIGITS_WITH_WORD if mark.word and covers_book else _DIGITS_ALONE


def _blocks(places: np.ndarray, is_data: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each place, the starts and stops of the runs of rows that it could be the total of."""
    breaks = np.concatenate([[-1], np.flatnonzero(~is_data), [len(is_data)]])
    own = np.searchsorted(breaks, places)
    top = np.zeros(len(places), int)
    bottom = np.full(len(places), len(is_data))
    return [(breaks[own - 1] + 1, places), (places, breaks[own + 1]), (top, places), (top, bottom)]
