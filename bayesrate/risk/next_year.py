"""Which year a portfolio is of, and the same book a year on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.data.table import distinct_cells
from bayesrate.data.time.spans import YEAR
from bayesrate.results.segments import Portfolio
from bayesrate.terms.time.periods import Periods


@dataclass(frozen=True)
class Outlook:
    """Rows to forecast, and what their total is of."""

    rows: Portfolio
    subject: str
    """Completes "The total is of ..."."""
    is_next_year: bool = False
    """True only if it is known to be one year's exposure, in the year after the fitted ones."""


def is_of_the_past(rows: Portfolio, periods: Periods) -> bool:
    """Whether no row with any exposure is later than the fitted periods."""
    return bool(periods.starts_of(rows.cells)[rows.cell[rows.weight > 0]].max() < periods.next_start)


def a_year_on(rows: Portfolio, periods: Periods) -> Outlook:
    """The last twelve months of rows that are of past periods, moved to the year after the fit."""
    starts = periods.starts_of(rows.cells)[rows.cell]
    is_exposed = rows.weight > 0
    last = int(starts[is_exposed].max())
    is_kept = is_exposed & (starts > last - YEAR)
    moved = periods.next_start + (starts[is_kept] - periods.next_start) % YEAR
    codes, distinct = pd.factorize(moved, sort=True)
    labels = pd.Categorical.from_codes(codes, [periods.label(start) for start in distinct.tolist()])
    cell, cells = distinct_cells(rows.cells.iloc[rows.cell[is_kept]].assign(**{periods.column: labels}))
    used, segment = np.unique(rows.segment[is_kept], return_inverse=True)
    premium = None if rows.premium is None else rows.premium[is_kept]
    future = Portfolio(cells, cell, rows.weight[is_kept], segment, rows.labels[used], premium)
    subject = f"the book of {_range(starts[is_kept], periods)}, written again in {_range(moved, periods)}"
    return replace(as_they_are(future, periods), subject=subject)


def as_they_are(rows: Portfolio, periods: Periods) -> Outlook:
    """Rows in their own periods."""
    starts = np.unique(periods.starts_of(rows.cells)[rows.cell[rows.weight > 0]])
    next_year = np.arange(periods.next_start, periods.next_start + YEAR, periods.months)
    subject = f"the rows given, at the rates of {_range(starts, periods)}"
    return Outlook(rows, subject, np.array_equal(starts, next_year) and not periods.are_numbered)


def _range(starts: np.ndarray, periods: Periods) -> str:
    """``2024``, or ``2024Q1 to 2024Q4``."""
    ends = dict.fromkeys([int(starts.min()), int(starts.max())])
    return " to ".join(map(periods.label, ends))
