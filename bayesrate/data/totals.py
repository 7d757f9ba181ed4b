"""What becomes of rows of totals: a book is read without them, and among prices they keep a blank row."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.source import Data, Source, is_file, read
from bayesrate.data.table import Column
from bayesrate.errors import counted, warn
from bayesrate.files.totals import Figures, Judge, Risks, Settled

TOTAL = "a total of other rows"
"""The reason for which a fit leaves one out."""
LOOK_OF_TOTAL = "the look of a total of other rows, and a missing value"
ADVICE_ON_LOOK = "If they are totals, remove them. Only if they are real rows, fill in what is missing"


def warn_of_doubts(source: Source, used: np.ndarray) -> list[str]:
    """Warn if some of the `used` rows may be totals. Returns the sentence, if there is one."""
    doubtful = source.totals.is_doubtful & used
    if not doubtful.any():
        return []
    sentence = (
        f"Kept {counted(source.count(doubtful), 'row')} with the look of {TOTAL} "
        f"({source.where(doubtful, ())}), since the figures do not prove it. If they are totals, remove "
        "them, or the book counts twice."
    )
    warn(sentence)
    return [sentence]


def without_totals(source: Source) -> Source:
    is_kept = ~source.totals.is_total
    if is_kept.all():
        return source
    return replace(source, frame=source.frame[is_kept], found_totals=source.totals.take(is_kept))


@dataclass(frozen=True)
class Sifted:
    """The rows of some data that are no totals."""

    source: Source
    whole: Source
    """With the totals."""

    def read(self, data: Data, columns: Sequence[Column]) -> Source:
        """More columns of the same rows."""
        return without_totals(read(data, columns, judge=Settled(self.whole.totals)))

    def in_every_row[Table: (pd.DataFrame, pd.Series)](self, table: Table) -> Table:
        """A result for each row, with a blank row for each total, so that it lines up with the data."""
        is_total = self.whole.totals.is_total
        if not is_total.any():
            return table
        spread = table.set_axis(np.flatnonzero(~is_total)).reindex(range(len(is_total)))
        if isinstance(table, pd.DataFrame):
            flags = table.select_dtypes(bool).columns
            spread[flags] = spread[flags].eq(True)
        return spread.set_axis(self.whole.frame.index)


def risks_judge(data: Data, levels: Collection[str]) -> Judge | None:
    """For rows to be priced one by one, given the labels that have a price. Only a file is searched."""
    return Risks(levels) if is_file(data) else None


def sift(whole: Source, judge: Judge | None) -> Sifted:
    """Set aside the totals that `judge` found in reading `whole`, with a warning."""
    source = without_totals(whole)
    is_total = whole.totals.is_total
    warn_of_doubts(whole, ~is_total)
    if is_total.any():
        action = "Left out" if isinstance(judge, Figures) else "Gave no price to"
        count = counted(whole.count(is_total), "row")
        note = f"{action} {count} of totals ({whole.where(is_total, ())})."
        warn(note)
        source = replace(source, notes=tuple(dict.fromkeys([*source.notes, note])))
    return Sifted(source, whole)


def read_risks(
    data: Data, columns: Sequence[Column], levels: Collection[str], *, optional: Sequence[str] = ()
) -> Sifted:
    """Rows to be priced one by one. `levels` are the labels that have a price."""
    judge = risks_judge(data, levels)
    return sift(read(data, columns, optional=optional, judge=judge), judge)
