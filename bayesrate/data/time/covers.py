"""The days on which each row of a table of policies gives cover, and which row covers a claim.

Days are whole numbers. A cover runs from its `first` day up to its `stop`, which is the first day without cover.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bayesrate.data.rules import rows_have
from bayesrate.data.source import locate
from bayesrate.errors import DataError, counted

Overlap = Literal["raise", "replace", "add"]

_DAYS = 2**23
"""More than lie between any two dates, so that a policy and a day make one number that sorts as they do."""


@dataclass(frozen=True)
class Covers:
    first: np.ndarray
    stop: np.ndarray
    term: np.ndarray
    """The days that each row's premium pays for."""
    notes: tuple[str, ...] = ()

    def cut(self, stop: np.ndarray, note: str) -> "Covers":
        """With no cover from `stop` on. `note` has a place for the number of rows that lose any."""
        new_stop = np.clip(stop, self.first, self.stop)
        count = int(np.sum(new_stop < self.stop))
        if count == 0:
            return self
        return replace(self, stop=new_stop, notes=(*self.notes, note.format(counted(count, "row"))))

    def in_order(self, key: np.ndarray) -> np.ndarray:
        """The rows that give any cover, by policy, then by first day, then by place in the table."""
        rows = np.flatnonzero(self.stop > self.first)
        return rows[np.argsort(_sortable(key[rows], self.first[rows]), kind="stable")]


def _sortable(key: np.ndarray, day: np.ndarray) -> np.ndarray:
    return key.astype(np.int64) * _DAYS + day


def end_day_seems_covered(starts: np.ndarray, ends: np.ndarray) -> bool:
    """False if more policies end on the day of the month on which they start than on the day before it."""

    def day_of_month(dates: np.ndarray) -> np.ndarray:
        return dates - dates.astype("datetime64[M]")

    start_day = day_of_month(starts)
    same_day = np.sum((day_of_month(ends) == start_day) & (ends > starts))
    day_before = np.sum(day_of_month(ends + np.timedelta64(1, "D")) == start_day)
    return bool(day_before >= same_day)


def without_overlaps(
    covers: Covers, key: np.ndarray, overlap: Overlap, index: pd.Index, columns: Sequence[str]
) -> Covers:
    """Covers in which no policy has two rows on one day, unless those are to be added."""
    if overlap == "add":
        return covers
    order = covers.in_order(key)
    is_followed = key[order[1:]] == key[order[:-1]]
    earlier = order[:-1][is_followed]
    later = order[1:][is_followed]
    shared_days = covers.stop[earlier] - covers.first[later]
    hands_over = (shared_days == 1) & (covers.first[earlier] < covers.first[later])
    clashes = (shared_days > 0) & ~hands_over
    if overlap == "raise" and clashes.any():
        advice = (
            'If a later row is a change that takes over from the earlier one, pass overlap="replace". If they are '
            'separate risks, pass overlap="add", or add the column that tells them apart to policy='
        )
        raise _refusal(index, columns, [earlier[clashes], later[clashes]], "days in common", advice)
    ends_sooner = clashes & (covers.stop[later] < covers.stop[earlier])

    def stopping(pairs: np.ndarray) -> np.ndarray:
        stop = covers.stop.copy()
        stop[earlier[pairs]] = covers.first[later[pairs]]
        return stop

    is_handed_over = stopping(hands_over) < covers.stop
    settled = replace(covers, term=covers.term - is_handed_over).cut(
        stopping(hands_over), "The next row of the policy starts on the end day of {}, and has that day."
    )
    note = "A later row of the policy takes over from {}, whose premium is earned only until then."
    if ends_sooner.any():
        note += f" In {ends_sooner.sum():,} of these it ends sooner, and the policy is taken to end with it."
    return settled.cut(stopping(clashes), note)


def _refusal(
    index: pd.Index, columns: Sequence[str], positions: Sequence[np.ndarray], problem: str, advice: str
) -> DataError:
    rows = np.zeros(len(index), bool)
    rows[np.concatenate(positions)] = True
    problem = f"{problem} with another row of the same policy"
    return DataError(f"{rows_have(rows, problem)} ({locate(index, rows, columns)}). {advice}.")


def covering_rows(covers: Covers, key: np.ndarray, claim_key: np.ndarray, day: np.ndarray) -> np.ndarray:
    """For each claim, the row of its policy that gives cover on its day, or -1. Of several, the last to start."""
    order = covers.in_order(key)
    if not len(order):
        return np.full(len(day), -1)
    firsts = _sortable(key[order], covers.first[order])
    stops = _sortable(key[order], covers.stop[order])
    wanted = _sortable(claim_key, day)
    latest = np.searchsorted(firsts, wanted, side="right") - 1
    # If the last row to start has ended, an earlier one may still run.
    is_longest_so_far = stops == np.maximum.accumulate(stops)
    longest = np.maximum.accumulate(np.where(is_longest_so_far, np.arange(len(order)), 0))
    found = np.where(stops[latest] > wanted, latest, longest[latest])
    return np.where((latest >= 0) & (stops[found] > wanted), order[found], -1)
