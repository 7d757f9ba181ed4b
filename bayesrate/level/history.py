"""The book's rate in each past and future period, for a fan chart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.data.time.spans import YEAR
from bayesrate.errors import SpecError
from bayesrate.results.result import Result
from bayesrate.results.segments import fitted_book_totals, mean_prices
from bayesrate.results.timeline import trend_effects, trend_periods, without_trend
from bayesrate.terms.time.periods import Periods


@dataclass(frozen=True)
class History:
    """Every period has the mix of risks of the whole fitted book, so that a change of mix does not show as a trend."""

    periods: Periods
    labels: Sequence[str]
    times: np.ndarray
    """The middle of each period, in years."""
    rates: np.ndarray
    """Periods by draws."""
    observed: np.ndarray
    """Of each fitted period, developed."""
    reported: np.ndarray
    """The same as it is reported so far."""

    @classmethod
    def of(cls, result: Result, until: float | None = None) -> "History":
        """For the periods that tables show, and any more up to a time."""
        periods = trend_periods(result)
        if periods is None:
            raise SpecError('This model has no trend. Add br.Trend("year") to its terms.')
        result = result.thin_to_budget(len(result.cells))
        last = max(periods.shown_starts[-1], int((until or 0) * YEAR))
        starts = np.array([*periods.starts, *range(periods.next_start, last + 1, periods.months)])
        labels = [periods.label(start) for start in starts.tolist()]
        factors = np.exp(trend_effects(result, labels))

        exposure = result.first.table.cell_weight
        period = pd.Index(periods.starts).get_indexer(periods.starts_of(result.cells))

        def by_period(values: np.ndarray) -> np.ndarray:
            return np.bincount(period + 1, values, len(periods.starts) + 1)[1:]

        expected = by_period(exposure * mean_prices(result, result.cells))
        rates = factors * fitted_book_totals(without_trend(result)) / exposure.sum()
        to_rate = rates[: len(expected)].mean(axis=1) / expected
        observed = by_period(result.cell_totals()) * to_rate
        return cls(
            periods,
            labels,
            periods.time(starts),
            rates,
            observed,
            by_period(result.reported_totals()) * to_rate,
        )
