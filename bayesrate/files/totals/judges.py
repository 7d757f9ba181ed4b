"""The ways to find totals: in rows that will be added up, and in rows that will be priced."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesrate.files.totals.judging import Totals, find_totals
from bayesrate.files.totals.marks import MarkedColumn, in_any
from bayesrate.files.totals.sums import Ledger
from bayesrate.files.totals.words import is_surely_total, says_total

_ADDITIVE_ROLES = ("exposure", "claims", "amount")
_TERMS_OF_COVER = ("deductible", "limit")
"""These say nothing of a total, which may have any value there. A role in neither list is a rate."""


@dataclass(frozen=True)
class Rows:
    """Rows to be judged."""

    frame: pd.DataFrame
    """The columns that were asked for."""
    labels: Collection[str]
    """Those of them that are not numbers."""
    unused: Sequence[pd.Series] = ()
    """Any other columns that have a word for a total."""
    size: np.ndarray | None = None
    """Set for an engine's groups, which have no order: how many rows each is the sum of."""

    def columns(self, levels: Collection[str], figures: Collection[str] = ()) -> list[MarkedColumn]:
        """All but the `figures`. A label that is among `levels` is no word for a total."""
        labels = [name for name in self.frame if name in self.labels]
        numbers = [name for name in self.frame if name not in (*labels, *figures)]
        return [
            *(MarkedColumn.of_labels(name, self.frame[name], levels) for name in labels),
            *(MarkedColumn.of_numbers(name, self.frame[name]) for name in numbers),
            *(MarkedColumn.of_unused(f"unused {i}", values) for i, values in enumerate(self.unused)),
        ]


@dataclass(frozen=True)
class Figures:
    """Finds the totals among rows of experience, by the columns in which a total has to be right."""

    sums: Sequence[str]
    rates: Sequence[str] = ()
    """A total has their average, or else their sum."""
    levels: Collection[str] = ()
    """Labels that are known to be real, whatever they say."""

    @classmethod
    def of(cls, roles: Mapping[str, str]) -> Self:
        """From the column that plays each role in a model."""
        sums = [roles[role] for role in _ADDITIVE_ROLES if role in roles]
        rates = [name for role, name in roles.items() if role not in (*_ADDITIVE_ROLES, *_TERMS_OF_COVER)]
        return cls(sums, rates) if sums else cls(rates)

    def totals(self, rows: Rows) -> Totals:
        frame = rows.frame
        names = [name for name in (*self.sums, *self.rates) if name in frame]
        if not names or len(frame) < 2:
            return Totals.none(len(frame))
        columns = rows.columns(self.levels, figures=names)
        values = np.array([_as_floats(frame[name]) for name in names]).T
        size = np.ones(len(frame), np.int64) if rows.size is None else rows.size
        ledger = Ledger(values, np.isin(names, self.rates), size)
        found = find_totals(columns, ledger, in_order=rows.size is None)
        return replace(found, notes=_kept_notes(columns, found))


def _as_floats(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def _kept_notes(columns: Sequence[MarkedColumn], found: Totals) -> tuple[str, ...]:
    is_level = ~found.is_total & ~found.is_doubtful
    return tuple(
        f"Kept {mark.word!r} as a level of {column.name!r}, since its rows are not sums of the others."
        for column in columns
        for mark in column.words
        if column.labels is not None and says_total(mark.word) and (mark.rows & is_level).any()
    )


@dataclass(frozen=True)
class Risks:
    """Finds the totals among rows to be priced, which have no figures. A row that has a price is never one.

    A total has a word that is no known level, and has no ordinary label unless the word leaves no doubt.
    """

    levels: Collection[str]
    """The labels that can be priced, in any column."""

    def totals(self, rows: Rows) -> Totals:
        count = len(rows.frame)
        columns = rows.columns(self.levels)
        labels = [column for column in columns if column.labels is not None]
        has_no_labels = np.ones(count, bool)
        for column in labels:
            has_no_labels &= column.is_marked
        is_blank = np.any([np.zeros(count, bool), *(column.is_blank for column in labels or columns)], axis=0)

        unknown = [mark for column in labels for mark in column.words]
        is_sure = in_any([mark for mark in unknown if is_surely_total(mark.word)], count)
        has_two_words = np.sum([mark.rows for mark in unknown], axis=0) > 1
        unused = [mark for column in columns if column.labels is None for mark in column.words]
        # A word that a row with a price has too is a value like any other.
        unused = [mark for mark in unused if is_blank[mark.rows].all()]
        has_word = in_any([*unknown, *unused], count)
        is_total = is_sure | (has_no_labels & (has_two_words | (has_word & is_blank)))
        return Totals(is_total, np.zeros(count, bool))


@dataclass(frozen=True)
class Settled:
    """For reading more columns of rows that have been judged."""

    verdict: Totals

    def totals(self, rows: Rows) -> Totals:
        return self.verdict


type Judge = Figures | Risks | Settled
