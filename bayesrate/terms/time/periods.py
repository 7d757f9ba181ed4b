"""`Periods`: how a cell finds its place on a trend."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrate.data.table import Column
from bayesrate.data.time.spans import (
    HOW_TO_WRITE,
    LENGTHS,
    YEAR,
    is_on_calendar,
    label_like,
    plain_label,
    start_of,
)
from bayesrate.errors import DataError, listing
from bayesrate.terms.encodings import Design, Encoding, Levels, cell_labels
from bayesrate.terms.time.course import Course

GIVEN = 0
DRIFT = 1
"""The positions of the first two effects: a 1 that multiplies any given course, and the drift for a year."""
FIRST_SHOCK = 2

FURTHEST_YEARS = 50
"""A period that is further than this from the fitted ones is taken for a slip."""
_YEARS_SHOWN = 2
"""Tables go so far past the last fitted period."""
_OF_YEAR = "shock of the year "
_OF_PERIOD = "shock of "
_NAMES_A_SHORTER_PERIOD = re.compile(
    r"half|semest|quart|qtr|trimest|month|mth|mois|monat|week|^[qm]$", re.IGNORECASE
)


def is_of_whole_year(shock: str) -> bool:
    return shock.startswith(_OF_YEAR)


@dataclass(frozen=True, repr=False)
class Periods(Encoding):
    """A period takes the trend at its middle and the shock of its year. A shorter one has a shock of its own too."""

    column: str
    months: int
    """The length of a period."""
    fitted: Sequence[str]
    """The labels of the periods that have experience, in order."""
    middle: float
    """The average time of that experience, in years. There the trend is zero."""
    course: Course
    drifts_from: float | None = None
    """The time after which the drift acts, if it does not always."""
    empty: Sequence[int] = ()
    """The first months of any periods that have cells but no experience, as in a refit."""

    has_base = True
    nested = ("course",)

    def columns(self) -> list[Column]:
        return [Column(self.column, if_absent=self.label(self.next_start))]

    # The periods

    @property
    def noun(self) -> str:
        """``year``, ``quarter``."""
        return next(name for name, months in LENGTHS.items() if months == self.months)

    @property
    def are_numbered(self) -> bool:
        """Whether they are only counted, as 1, 2 and 3 are, so that their length of a year is assumed."""
        return not is_on_calendar(self.middle)

    @property
    def seem_shorter(self) -> bool:
        """Whether they are numbered, and the column's name speaks against a year."""
        return self.are_numbered and bool(_NAMES_A_SHORTER_PERIOD.search(self.column))

    @cached_property
    def starts(self) -> list[int]:
        """The first month of each fitted period."""
        return [start_of(text, self.months) or 0 for text in self.fitted]

    @property
    def next_start(self) -> int:
        return self.starts[-1] + self.months

    @cached_property
    def shown_starts(self) -> list[int]:
        """Of the periods that tables show: those fitted, and the next few."""
        return [*self.starts, *range(self.next_start, self.next_start + _YEARS_SHOWN * YEAR, self.months)]

    def label(self, start: int) -> str:
        if start in self.starts:
            return self.fitted[self.starts.index(start)]
        return label_like(start, self.months, self.fitted)

    def start(self, text: str) -> int | None:
        """The first month of a period. None if the label names none that is like those fitted."""
        start = start_of(text, self.months)
        if start is None or (start - self.starts[0]) % self.months:
            return None
        return start if abs(start / YEAR - self.middle) <= FURTHEST_YEARS else None

    @property
    def advice_on_labels(self) -> str:
        return f"The fit has {self.noun}s such as {self.fitted[-1]!r}. {HOW_TO_WRITE}"

    def starts_of(self, cells: pd.DataFrame) -> np.ndarray:
        """The first month of each cell's period, or -1."""
        labels = cell_labels(cells[self.column], None)
        starts = [self.start(text) for text in labels.categories]
        return np.array([-1 if start is None else start for start in starts], np.int64)[labels.codes]

    def time(self, starts: np.ndarray) -> np.ndarray:
        """The middle of each period, in years."""
        return (starts + self.months / 2) / YEAR

    # The effects

    def shocks(self, start: int) -> list[str]:
        """The names of those that a period takes."""
        of_year = f"{_OF_YEAR}{start // YEAR}"
        if self.months == YEAR:
            return [of_year]
        return [of_year, _OF_PERIOD + plain_label(start, self.months)]

    @cached_property
    def names(self) -> Sequence[str]:
        shocks = dict.fromkeys(name for start in [*self.starts, *self.empty] for name in self.shocks(start))
        return ["given", "drift", *sorted(shocks, key=is_of_whole_year, reverse=True)]

    def trend_columns(self, times: np.ndarray) -> np.ndarray:
        """Times by the effects `GIVEN` and `DRIFT`."""
        times = np.append(times, self.middle)
        drifting = times if self.drifts_from is None else np.maximum(times - self.drifts_from, 0)
        columns = np.column_stack([self.course.at(times), drifting])
        return columns[:-1] - columns[-1]

    def design(self, cells: pd.DataFrame) -> Design:
        of_cells = self.starts_of(cells)
        if np.any(of_cells < 0):
            texts = listing(pd.unique(cells[self.column][of_cells < 0]), quote=True)
            raise DataError(
                f"Column {self.column!r} has {texts} in place of a period. {self.advice_on_labels}."
            )
        codes, starts = pd.factorize(of_cells, sort=True)
        shocks = [self.shocks(start) for start in starts.tolist()]
        names = dict.fromkeys([*self.names, *(name for own in shocks for name in own)])
        position = {name: place for place, name in enumerate(names)}
        matrix = np.zeros((len(starts), len(names)))
        matrix[:, :FIRST_SHOCK] = self.trend_columns(self.time(starts))
        for row, own in zip(matrix, shocks, strict=True):
            row[[position[name] for name in own]] = 1.0
        return Design(codes, sparse.csr_array(matrix), new=list(names)[len(self.names) :])

    # The table

    @cached_property
    def level_parts(self) -> Sequence[Levels]:
        return (Levels(self.column, tuple(map(self.label, self.shown_starts))),)

    def grid(self) -> pd.DataFrame:
        return self.level_parts[0].grid()

    def locate(self, cells: pd.DataFrame) -> np.ndarray:
        return pd.Index(self.shown_starts).get_indexer(self.starts_of(cells))
