"""Which suspects are totals, by the evidence of their figures.

The first look ignores the order of rows, and works as well on an engine's sums of rows as on the rows. Only
suspects that it leaves open get a second look, at the rows above and below them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesrate.files.totals.marks import Mark, MarkedColumn, in_any
from bayesrate.files.totals.sizes import LEAST_GRAND_SHARE
from bayesrate.files.totals.sums import Comparison, Ledger
from bayesrate.files.totals.suspects import LEAST_EXCESS, Suspects
from bayesrate.files.totals.words import is_surely_total, says_average

# The digits in which figures must agree before chance is ruled out. The less else shows a total, the more.
_DIGITS_UNLIKE_LEVEL = 1
_DIGITS_IN_PLACE = 2
_DIGITS_WITH_WORD = 3
_DIGITS_ALONE = 4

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
    suspects = Suspects(columns, ledger)
    _take_first_look(suspects)
    marks = suspects.open_marks()
    doubtful = [mark for mark in marks if _is_doubtful(suspects, mark)]
    unsettled = [mark for mark in marks if mark in doubtful or _deserves_second_look(suspects, mark)]
    if in_order and unsettled:
        doubtful += _take_second_look(suspects, unsettled)
    is_doubtful = in_any([*doubtful, *_sum_of_all_others(suspects, _DIGITS_ALONE)], len(ledger.size))
    is_total = ~suspects.is_kept
    return Totals(is_total, is_doubtful & ~is_total, needs_order=bool(unsettled) and not in_order)


def _take_first_look(suspects: Suspects) -> None:
    """Leave out one mark at a time, since a grand total hides that the subtotals add up."""
    while _drop_largest(suspects) or _drop_a_mark(suspects) or _drop_unmarked(suspects):
        pass


def _drop_a_mark(suspects: Suspects) -> bool:
    for mark in suspects.open_marks():
        if _is_total(suspects, mark):
            suspects.is_kept &= ~mark.rows
            return True
    return False


def _is_total(suspects: Suspects, mark: Mark) -> bool:
    if not suspects.ledger.is_given[mark.rows].any():  # As where a workbook has not worked out its formulas.
        return bool(mark.word) and suspects.has_no_labels(mark.rows)
    may_be_average = says_average(mark.word) and is_surely_total(mark.word)
    may_be_average |= bool(mark.word) and suspects.lacks_values(mark)
    is_unlike_level = suspects.is_unlike_level(mark)
    if not (is_unlike_level or suspects.matters(mark)):
        return False
    for comparison, covers_book in suspects.comparisons(mark):
        if may_be_average and comparison.averages():
            return True
        # A row that is plainly no level may average its rates in a way of its own.
        adds_up = comparison.adds_up(with_rates=not is_unlike_level).all()
        has_parts = comparison.parts_each > 1 or is_unlike_level
        needed = _digits_needed(mark, comparison, covers_book=covers_book, is_unlike_level=is_unlike_level)
        if adds_up and has_parts and comparison.digits().sum() >= needed:
            return True
    return False


def _sum_of_all_others(suspects: Suspects, digits: int) -> list[Mark]:
    """The largest row, if it is that sum to so many digits."""
    first = suspects.ledger.filled[:, 0]
    is_candidate = suspects.is_kept & (suspects.ledger.size == 1) & (first >= LEAST_GRAND_SHARE * first.sum())
    if not is_candidate.any():
        return []
    is_largest = np.arange(len(first)) == np.argmax(np.where(is_candidate, first, -np.inf))
    comparison = suspects.compare(is_largest, suspects.is_kept & ~is_largest, np.zeros(len(first), int))
    is_sum = comparison.parts_each >= 2 and comparison.adds_up().all()
    return [Mark("", "", is_largest)] if is_sum and comparison.digits().sum() >= digits else []


def _drop_largest(suspects: Suspects) -> bool:
    """A grand total may share its mark with real rows. One with ordinary labels and no mark is kept."""
    for largest in _sum_of_all_others(suspects, _DIGITS_IN_PLACE):
        is_marked = any(marked[largest.rows].all() for marked in suspects.is_marked.values())
        signs = [is_marked, suspects.has_no_labels(largest.rows)]
        if all(signs) or (any(signs) and _sum_of_all_others(suspects, _DIGITS_ALONE)):
            suspects.is_kept &= ~largest.rows
            return True
    return False


def _drop_unmarked(suspects: Suspects) -> bool:
    """Totals may have every label that the model reads, and so no mark but their size."""
    for rows in (suspects.halves_of_cells(), suspects.large_rows()):
        if not rows.any():
            continue
        for comparison, _ in suspects.comparisons(Mark("", "", rows)):
            is_sum = comparison.parts_each >= 2 and comparison.adds_up().all()
            if is_sum and comparison.digits().sum() >= _DIGITS_ALONE:
                suspects.is_kept &= ~rows
                return True
    return False


def _is_doubtful(suspects: Suspects, mark: Mark) -> bool:
    """Whether rows that were not proved to be totals still look more like totals than like a level."""
    if not suspects.stands_out(mark):
        return False
    if suspects.is_unlike_level(mark):
        return True
    for comparison, _ in suspects.comparisons(mark):
        if comparison.adds_up().all() or comparison.digits().sum() >= _DIGITS_ALONE:
            return True
        may_dwarf = mark.word and not says_average(mark.word) and comparison.parts_each >= _MANY_PARTS
        high = np.inf if may_dwarf else 1 + _NEARLY
        if comparison.is_one_each and comparison.share_between(1 - _NEARLY, high) > 0.5:
            return True
    return False


def _deserves_second_look(suspects: Suspects, mark: Mark) -> bool:
    if suspects.count(mark.rows) > _MOST_IN_SECOND_LOOK:
        return False
    if mark.word:
        return suspects.stands_out(mark) or suspects.is_unlike_level(mark)
    return suspects.has_no_labels(mark.rows) and suspects.stands_out(mark)


def _take_second_look(suspects: Suspects, marks: Sequence[Mark]) -> list[Mark]:
    """Leave out rows that sum the block above or below them, all rows so far, or the whole book.

    Most rows of a mark must do so. Returns the marks for which that holds: their other rows are in doubt.
    """
    is_data = suspects.is_kept & ~in_any(marks, len(suspects.is_kept))
    proved = []
    for mark in marks:
        places = np.flatnonzero(mark.rows)
        stated = suspects.ledger.between(mark.rows, places, places + 1)
        adds_up = np.zeros(len(places), bool)
        digits = np.zeros(len(places))
        for starts, stops in _blocks(places, is_data):
            parts = suspects.ledger.between(is_data, starts, stops)
            comparison = Comparison(stated, parts, suspects.ledger.is_rate)
            is_sum = comparison.adds_up() & (parts.rows[:, 0] > 0)
            adds_up |= is_sum
            digits = np.maximum(digits, comparison.digits() * (is_sum & (parts.rows[:, 0] > 1)))
        if adds_up.mean() > 0.5 and digits.sum() >= _DIGITS_IN_PLACE:
            suspects.is_kept[places[adds_up]] = False
            proved.append(mark)
    return proved


def _digits_needed(mark: Mark, comparison: Comparison, *, covers_book: bool, is_unlike_level: bool) -> int:
    if covers_book and comparison.is_one_each:
        return 0 if mark.word else _DIGITS_IN_PLACE
    if is_unlike_level and comparison.parts_each >= LEAST_EXCESS:
        return _DIGITS_UNLIKE_LEVEL
    return _DIGITS_WITH_WORD if mark.word and covers_book else _DIGITS_ALONE


def _blocks(places: np.ndarray, is_data: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each place, the starts and stops of the runs of rows that it could be the total of."""
    breaks = np.concatenate([[-1], np.flatnonzero(~is_data), [len(is_data)]])
    own = np.searchsorted(breaks, places)
    top = np.zeros(len(places), int)
    bottom = np.full(len(places), len(is_data))
    return [(breaks[own - 1] + 1, places), (places, breaks[own + 1]), (top, places), (top, bottom)]
