"""Split covers at the ends of periods."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesrate.data.time.covers import Covers
from bayesrate.data.time.spans import YEAR, plain_label

ENDS_EARLY = "No cover reaches the end of the last period. A trend takes it for a whole one."
_MONTH_OF_EPOCH = 1970 * YEAR
"""NumPy counts days and months from the start of 1970."""


@dataclass(frozen=True)
class Pieces:
    """Each row's cover in each period, row after row. A row with no cover has one piece, of no days."""

    row: np.ndarray
    period: np.ndarray
    """Positions among the periods that `edges` divides."""
    days: np.ndarray
    edges: np.ndarray
    """The first day of each period, and of the one after the last."""
    months: int

    @classmethod
    def of(cls, covers: Covers, rows: np.ndarray, months: int) -> Self:
        """For some of the rows, in periods of so many months."""
        first = covers.first[rows]
        last = np.maximum(covers.stop[rows] - 1, first)
        edges = _edges(int(first.min()), int(last.max()), months)
        first_period = np.searchsorted(edges, first, side="right") - 1
        counts = np.searchsorted(edges, last, side="right") - first_period
        row = np.repeat(rows, counts)
        first_piece = np.cumsum(counts) - counts
        period = (np.arange(len(row)) - np.repeat(first_piece - first_period, counts)).astype(np.int32)
        days = np.minimum(covers.stop[row], edges[period + 1]) - np.maximum(covers.first[row], edges[period])
        return cls(row, period, days, edges, months)

    @property
    def exposure(self) -> np.ndarray:
        """In years. A day is one of the 365 or 366 in its calendar year."""
        years = self.edges[:-1].astype("datetime64[D]").astype("datetime64[Y]")
        next_years = years + np.timedelta64(1, "Y")
        days_in_year = (next_years.astype("datetime64[D]") - years.astype("datetime64[D]")).astype(float)
        return self.days / days_in_year[self.period]

    @property
    def labels(self) -> np.ndarray | pd.Categorical:
        """Years as numbers, and shorter periods as "2024Q1" or "2024-01"."""
        starts = _months(self.edges[:-1]) + _MONTH_OF_EPOCH
        if self.months == YEAR:
            return (starts // YEAR)[self.period]
        names = [plain_label(int(start), self.months) for start in starts]
        return pd.Categorical.from_codes(self.period, names, ordered=True)

    def containing(self, row: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The piece of each of some rows that has a day on which it gives cover."""
        first_piece = np.searchsorted(self.row, row)
        return first_piece + np.searchsorted(self.edges, day, side="right") - 1 - self.period[first_piece]


def _months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _edges(first_day: int, last_day: int, months: int) -> np.ndarray:
    first, last = _months(np.array([first_day, last_day])) // months
    starts = months * np.arange(first, last + 2)
    return starts.astype("datetime64[M]").astype("datetime64[D]").astype(np.int32)
